"""The argument f, and its form in the kernels."""

import functools
from typing import Any

import numpy as np

from quadest import functions
from quadest._engine.unseen import unseen_error, values_of
from quadest._kernels.rules.integrals import MAX_INVERSE_POWER, Integrator, InversePower
from quadest._kernels.rules.spectral import Spectral
from quadest._util.errors import SpectrumError
from quadest._util.floats import Array
from quadest.functions import Function

__all__ = [
    "as_function",
    "evaluate",
    "family_of",
    "integrator_for",
    "inverse_power_of",
    "is_steep",
    "rate_of",
]

_NAMED = {
    "inv": functions.inv,
    "log": functions.log,
    "exp": functions.exp(),
    "sqrt": functions.sqrt,
    "invsqrt": functions.invsqrt,
    "xlogx": functions.xlogx,
}


def as_function(f: Any, *, may_be_complex: bool = False) -> Function:
    """Return the `Function` that a name, a function or a plain callable stands for."""
    if isinstance(f, str):
        if f not in _NAMED:
            raise ValueError(
                f"f={f!r} is unknown; choose {', '.join(map(repr, _NAMED))}, something from "
                "quadest.functions, or a callable"
            )
        return _NAMED[f]
    if isinstance(f, Function):
        if f._rate and not may_be_complex:
            raise ValueError(
                f"f={f.name} is complex, which only quadform, diagonal, trace and bilinear by "
                "polarization take"
            )
        return f
    if f in (functions.exp, functions.power, functions.fermi):
        raise TypeError(f"quadest.functions.{f.__name__} makes an f; call it with its parameters")
    if not callable(f):
        raise TypeError(f"f must be a name, a quadest.Function or a callable, but is {f!r}")
    return Function(f)


def family_of(f: Function) -> tuple[str, float]:
    """Return ("power", p), ("log", 0) or ("exp", t) if the kernels know f, else ("", 0)."""
    return f._family or ("", 0.0)


def inverse_power_of(f: Function) -> int:
    """Return m if f is t⁻ᵐ for a positive integer m, and otherwise 0."""
    family, p = f._family or ("", 0.0)
    return int(-p) if family == "power" and p < 0 and p.is_integer() else 0


def is_steep(f: Function) -> bool:
    """Return whether f may grow by many orders of magnitude within the spectrum's width."""
    family, p = family_of(f)
    return family != "log" and (family != "power" or abs(p) > 1)


def rate_of(f: Function) -> float:
    """Return t if f is exp(t·x), and otherwise 0."""
    family, parameter = family_of(f)
    return parameter if family == "exp" else 0.0


def integrator_for(f: Function) -> Integrator:
    """Return a new evaluator of rules; each run needs its own."""
    if 0 < (m := inverse_power_of(f)) <= MAX_INVERSE_POWER:
        return InversePower(m)
    family, parameter = f._family or (functools.partial(evaluate, f), 0.0)
    return Spectral(family, parameter, *f.domain, f.closed, functools.partial(unseen_error, f))


def evaluate(f: Function, points: Array) -> Array:
    """Return f at the nodes, then at their left and at their right neighbours."""
    centre, left, right = values = values_of(f, points).reshape(3, -1)
    if not np.isfinite(values).all():
        # Rounding may carry a point just past the end of a domain that was never declared.
        for target, source in ((centre, right), (centre, left), (left, centre), (right, centre)):
            np.copyto(target, source, where=np.isnan(target))
        if np.isnan(centre).any():
            raise SpectrumError(
                f"f is NaN at {points[np.isnan(centre).argmax()]:.6g}, which lies within the "
                "spectrum or its enclosure; check f and A"
            )
    return values.ravel()
