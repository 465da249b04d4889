"""From a curve in a reduction's units to `Bounds` in the caller's."""

from typing import Any

import numpy as np

from quadest._engine.bounds import Bounds
from quadest._engine.stopping import Status, Stopping
from quadest._engine.table import Fields, make_bounds
from quadest._util.checks import as_integer, as_real_array
from quadest._util.floats import Array, scale_back
from quadest.regularization._criteria import Criterion
from quadest.regularization._reduction import Reduction, View

__all__ = ["bound_curve", "in_units", "plain_form"]

_WIDEST = 1e40
_UNCHECKED = "bounds need the exact adjoint, and check_adjoint=True"


def in_units(mu: Array, reduction: Reduction, name: str = "mu") -> Array:
    """Check the range of a nonempty mu, and return it flattened, in the reduction's units."""
    least, greatest, unit = float(mu.min()), float(mu.max()), reduction.scale**2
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


def _rescaled(pair: Array, criterion: Criterion, reduction: Reduction) -> Array:
    """Multiply by the units, whose product need not be representable."""
    of_data, of_scale = criterion.units
    result = scale_back(pair, (reduction.unit, of_data), (reduction.scale, of_scale))
    if 1e-30 < reduction.unit < 1e30 and 1e-8 < reduction.scale < 1e8:
        return result
    if (np.isinf(result[0]) & np.isfinite(pair[0])).any():
        raise OverflowError(f"{criterion.rule} overflows; scale the problem")
    if reduction.unit:  # An upper bound must not underflow to zero.
        result[1] += 5e-324 * (pair[1] > 0)
    return result


def bound_curve(criterion: Criterion, reduction: Reduction, mu: Any, stop: Stopping) -> Bounds:
    """Add steps until the curve is known to the tolerances at every mu."""
    mu = as_real_array(mu, "mu")
    shifts = in_units(mu, reduction) if mu.size else mu.ravel()
    unfinished = Status.MAXITER
    for steps in reduction.schedule(stop, criterion.traces, first=2):
        _require_defined(criterion, reduction)
        lower, upper = _rescaled(
            criterion.curve(View(reduction, steps, True), shifts), criterion, reduction
        )
        certified = np.isfinite(upper)
        everywhere = certified.all()
        value = 0.5 * lower + 0.5 * (upper if everywhere else np.where(certified, upper, lower))
        error = upper - lower if everywhere else upper - np.where(certified, lower, 0)
        converged = certified & (error <= stop.tolerance(value))
        if reduction.progress.bar is not None and mu.size:
            reduction.progress.show(mu=mu.min(), accuracy=(error / (abs(value) + 1e-300)).max())
        if (done := converged.all()) or stop.fixed:
            break
        raw = _rescaled(criterion.curve(View(reduction, steps), shifts), criterion, reduction)
        with np.errstate(invalid="ignore"):
            stuck = ~(raw[1] - raw[0] > 0.01 * np.minimum(error, np.abs(raw[0])))
        if (converged | stuck).all() or reduction.is_exact(steps, criterion.traces):
            unfinished = Status.ROUNDING
            break
    if not done:
        finding = f"for mu up to {mu.ravel()[~converged].max():.3g}"
        stop.warn(criterion.rule, finding, stop.explain(unfinished))
    taken = np.full(mu.size, min(steps, reduction.steps(criterion.traces)))
    status = np.where(converged, Status.CONVERGED, unfinished)
    certified = reduction.problem.source.certified
    if not certified:
        lower, upper = np.full((2, mu.size), [[-np.inf], [np.inf]])
    fields = (field.reshape(mu.shape) for field in (lower, upper, value, error, taken, status))
    return make_bounds(
        Fields(*fields), reduction.matvecs, remedy=lambda: "" if certified else _UNCHECKED
    )


def _require_defined(criterion: Criterion, reduction: Reduction) -> None:
    if criterion.rule in ("lcurve", "error_estimate") and not reduction.size():
        raise ValueError(
            f"the criterion of {criterion.rule!r} is undefined, because Aᴴb = 0 and so x is the "
            "same for every mu"
        )
