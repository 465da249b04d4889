"""The argument f, and its form in the kernels."""

import functools
from typing import Any

import numpy as np

from quadest import functions
from quadest._checks import Array
from quadest._errors import SpectrumError
from quadest._kernels.integrals import MAX_INVERSE_POWER, Integrator, InversePower
from quadest._kernels.monitor import UNKNOWN_SIGN
from quadest._kernels.spectral import Spectral
from quadest.functions import Function

__all__ = ["as_function", "integrator_for", "inverse_power_of", "traits_of"]

_NAMED = {
    "inv": functions.inv,
    "log": functions.log,
    "exp": functions.exp(),
    "sqrt": functions.sqrt,
    "invsqrt": functions.invsqrt,
    "xlogx": functions.xlogx,
}


def as_function(f: Any) -> Function:
    """Return the `Function` that a name, a function or a plain callable stands for."""
    if isinstance(f, str):
        if f not in _NAMED:
            raise ValueError(
                f"f={f!r} is unknown; choose {', '.join(map(repr, _NAMED))}, something from "
                "quadest.functions, or a callable"
            )
        return _NAMED[f]
    if isinstance(f, Function):
        return f
    if f in (functions.exp, functions.power, functions.fermi):
        raise TypeError(f"quadest.functions.{f.__name__} makes an f; call it with its parameters")
    if not callable(f):
        raise TypeError(f"f must be a name, a quadest.Function or a callable, but is {f!r}")
    return Function(f)


def inverse_power_of(f: Function) -> int:
    """Return m if f is t⁻ᵐ for a positive integer m, and otherwise 0."""
    family, p = f._family or ("", 0.0)
    return int(-p) if family == "power" and p < 0 and p.is_integer() else 0


def traits_of(f: Function) -> tuple[Any, ...]:
    """Return what the kernels' `Monitor` needs to know of f.

    Two entries place the guess for an unknown end of the spectrum: at ``depth`` times
    the Ritz values' distance from a singularity, where a power is 10⁴ times as large, or at
    ``reach`` beyond them, where an exponential is 1/ε times as large. The last says that f
    grows no faster than 1/t at its singularity.
    """
    if "_traits" not in f.__dict__:
        f.__dict__["_traits"] = _traits(f)
    return f.__dict__["_traits"]


def _traits(f: Function) -> tuple[Any, ...]:
    family, parameter = f._family or ("", 0.0)
    even, odd = f.signs
    depth = 1e-4 ** (1 / max(-parameter, 0.5)) if family == "power" else 1e-8
    reach = 36 / abs(parameter) if family == "exp" and parameter else 0.0
    return (
        UNKNOWN_SIGN if even is None else even,
        UNKNOWN_SIGN if odd is None else odd,
        min(f.from_order, 2**30),
        f.domain,
        f.closed,
        depth,
        reach,
        family == "log" or (family == "power" and -1 <= parameter < 0),
    )


def integrator_for(f: Function) -> Integrator:
    """Return a new evaluator of rules; each run needs its own."""
    if 0 < (m := inverse_power_of(f)) <= MAX_INVERSE_POWER:
        return InversePower(m)
    family, parameter = f._family or (functools.partial(_evaluate, f), 0.0)
    return Spectral(family, parameter, f.domain[0], f.domain[1], f.closed)


def _evaluate(f: Function, points: Array) -> Array:
    """Return f at the nodes, then at their left and at their right neighbours."""
    with np.errstate(all="ignore"):
        try:
            values = np.asarray(f.function(points.copy()))
        except TypeError:  # A function of one number, such as math.log.
            values = np.array([f.function(t) for t in points.tolist()])
    if values.shape != points.shape or values.dtype.kind not in "biuf":
        raise TypeError(
            f"f must return one real number for each point, but for an array of shape "
            f"{points.shape} it returned {values.dtype} values of shape {values.shape}"
        )
    centre, left, right = values = values.astype(float).reshape(3, -1)
    if not np.isfinite(values).all():
        # Rounding may carry a point just past the end of a domain that was never declared.
        for target, source in ((centre, right), (centre, left), (left, centre), (right, centre)):
            np.copyto(target, source, where=np.isnan(target))
        if np.isnan(centre).any():
            raise SpectrumError(
                f"f is NaN at {points[np.isnan(centre).argmax()]:.6g}, which lies within the "
                "spectrum of A + shift·I or its enclosure; check f, or add a shift"
            )
    return values.ravel()
