"""From a curve in an engine's units to `Bounds` in the caller's."""

import math
from typing import Any

import numpy as np

from quadest._checks import Array, as_integer, as_real, as_real_array
from quadest._errors import warn
from quadest.forms._bounds import Bounds
from quadest.regularization._criteria import Criterion
from quadest.regularization._engine import Engine, View

__all__ = ["enclose", "in_units", "plain_form"]

_WIDEST = 1e40


def in_units(mu: Array, engine: Engine, name: str = "mu") -> Array:
    """Check the range of a nonempty mu, and return it flattened, in the engine's units."""
    least, greatest, unit = float(mu.min()), float(mu.max()), engine.scale**2
    if least <= 0:
        raise ValueError(f"{name} must be positive, but is as small as {least:g}")
    if least * unit < 1 / _WIDEST or greatest * unit > _WIDEST:
        raise ValueError(
            f"{name} must be within a factor {_WIDEST:g} of ‖A‖², about {1 / unit:.1g}, but "
            f"reaches {least if least * unit < 1 / _WIDEST else greatest:g}"
        )
    return mu.ravel() * unit


def plain_form(name: str, p: int, weighted: bool) -> Criterion:
    """Return one of the path's two norms or two families of forms."""
    if not 1 <= (p := as_integer(p, "p")) <= 4:
        raise ValueError(f"p must be 1, 2, 3 or 4, but is {p}")

    def norm(view: View, mu: Array) -> Array:
        form = view.forms(mu, [2], weighted)[0]
        return np.sqrt(form / mu if weighted else form)

    def form(view: View, mu: Array) -> Array:
        return view.forms(mu, [p], weighted)[0] / mu ** (p - weighted)

    if name.endswith("norm"):
        return Criterion(name, {}, norm, (1, weighted))
    return Criterion(name, {}, form, (2, 2 * (p - weighted)))


def _rescaled(pair: Array, criterion: Criterion, engine: Engine) -> Array:
    """Multiply by the units, whose product need not be representable."""
    mantissa, exponent = math.frexp(engine.data_norm)
    of_data, of_scale = criterion.units
    exponent = of_data * exponent + of_scale * (math.frexp(engine.scale)[1] - 1)
    if abs(exponent) < 300:
        return pair * math.ldexp(mantissa**of_data, exponent)
    with np.errstate(over="ignore"):
        result = np.ldexp(pair * mantissa**of_data, exponent)
    if (np.isinf(result[0]) & np.isfinite(pair[0])).any():
        raise OverflowError(f"{criterion.rule} overflows; scale the problem")
    result[1] += 5e-324 * (pair[1] > 0)  # An upper bound must not underflow to zero.
    return result


def enclose(
    criterion: Criterion, engine: Engine, mu: Any, rtol: float, atol: float, maxiter: int
) -> Bounds:
    """Add steps until the curve is known to the tolerances at every mu."""
    mu = as_real_array(mu, "mu")
    rtol, atol = as_real(rtol, "rtol", minimum=0.0), as_real(atol, "atol", minimum=0.0)
    shifts = in_units(mu, engine) if mu.size else mu.ravel()
    fixed = rtol == atol == 0
    obstacle = f"maxiter={maxiter} was reached; raise it"
    for steps in engine.schedule(maxiter, criterion.traces, first=maxiter if fixed else 2):
        _require_defined(criterion, engine)
        lower, upper = _rescaled(
            criterion.curve(View(engine, steps, True), shifts), criterion, engine
        )
        certified = np.isfinite(upper)
        everywhere = certified.all()
        value = 0.5 * lower + 0.5 * (upper if everywhere else np.where(certified, upper, lower))
        error = upper - lower if everywhere else upper - np.where(certified, lower, 0)
        converged = certified & (error <= np.maximum(atol, rtol * np.abs(value)))
        if fixed or converged.all():
            break
        raw = _rescaled(criterion.curve(View(engine, steps), shifts), criterion, engine)
        with np.errstate(invalid="ignore"):
            stuck = ~(raw[1] - raw[0] > 0.01 * np.minimum(error, np.abs(raw[0])))
        if (converged | stuck).all() or engine.is_exact(steps, criterion.traces):
            obstacle = "the allowance for rounding is wider than that; raise rtol"
            break
    if not (fixed or converged.all()):
        warn(
            f"{criterion.rule} misses rtol={rtol:g} for mu up to "
            f"{mu.ravel()[~converged].max():.3g}: {obstacle}"
        )

    def shaped(field: Array) -> Any:
        return field.reshape(mu.shape) if mu.ndim else field.item()

    return Bounds(
        lower=shaped(lower),
        upper=shaped(upper),
        value=shaped(value),
        error=shaped(error),
        certified=shaped(certified),
        converged=shaped(converged),
        iterations=shaped(np.full(mu.size, min(steps, engine.steps(criterion.traces)))),
        matvecs=engine.matvecs,
        spectrum=(0.0, math.inf),
    )


def _require_defined(criterion: Criterion, engine: Engine) -> None:
    if criterion.rule in ("lcurve", "error_estimate") and not engine.size():
        raise ValueError(
            f"the criterion of {criterion.rule!r} is undefined, because Aᴴb = 0 and so x is the "
            "same for every mu"
        )
