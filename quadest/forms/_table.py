"""From the kernels' table of results to `Bounds` and warnings.

A table has shape (vectors, shifts, 6): lower, upper, value, error, steps and status.
"""

import math
from typing import Any

import numpy as np

from quadest._checks import Array, require_memory
from quadest._errors import SpectrumError, warn
from quadest._kernels.monitor import Status
from quadest.forms._bounds import Bounds, History
from quadest.forms._integrand import inverse_power_of
from quadest.forms._request import Request

__all__ = ["bounds_from", "history_from", "new_table", "remedy_for", "warn_unconverged"]

_CONVERGED = int(Status.CONVERGED)


def new_table(vectors: int, shifts: int) -> Array:
    require_memory(128.0 * vectors * shifts, f"a result for {vectors} vectors and {shifts} shifts")
    return np.empty((vectors, shifts, 6))


def _shaped(request: Request, values: Array, shape: tuple[int, ...]) -> Array:
    """Give the last two axes, vectors and shifts, the caller's shape and order."""
    if request.order is None:
        return values.reshape(values.shape[:-2] + shape)
    return values[..., request.order].reshape(*values.shape[:-2], *shape, len(request.order))


def bounds_from(
    request: Request,
    table: Array,
    shape: tuple[int, ...],
    matvecs: int,
    history: History | None = None,
) -> Bounds:
    """Return the bounds of vectors of this shape, which is () for a single one."""
    lower: Any
    if shape == () and request.order is None:
        lower, upper, value, error, steps, status = table[0, 0].tolist()
        certified, steps = -math.inf < lower and upper < math.inf, int(steps)
        finite, ordered, complete = math.isfinite(value), lower <= upper, certified
        value = min(max(value, lower), upper)
    else:
        lower, upper, value, error, steps, status = _shaped(
            request, table.transpose(2, 0, 1), shape
        ).copy()
        certified, steps = np.isfinite(lower) & np.isfinite(upper), steps.astype(int)
        finite, ordered = bool(np.isfinite(value).all()), bool((lower <= upper).all())
        complete = certified.all()
        value = np.minimum(np.maximum(value, lower), upper)
    if not finite:
        raise OverflowError("the form is too large for double precision; scale u or A")
    if not ordered:
        raise SpectrumError(
            "the lower bound exceeds the upper one, so spectrum does not enclose the eigenvalues "
            "or the signs of f are wrong; correct them"
        )
    # A frozen dataclass sets its fields one slow call at a time, which a small problem notices.
    bounds = object.__new__(Bounds)
    bounds.__dict__.update(
        lower=lower,
        upper=upper,
        value=value,
        error=error,
        certified=certified,
        converged=status == _CONVERGED,
        iterations=steps,
        matvecs=matvecs + request.probes,
        spectrum=request.spectrum,
        history=history,
        _remedy="" if complete else remedy_for(request),
    )
    return bounds


def history_from(request: Request, lanes: list[Array], shape: tuple[int, ...]) -> History:
    """Join each vector's [rule, step, shift] array, in which a missing value is NaN."""
    steps = max((lane.shape[1] for lane in lanes), default=0)
    values = np.zeros((4, steps, len(lanes), len(request.shifts)))
    ran = np.array([lane.shape[1] > 0 for lane in lanes], dtype=bool)
    for column in np.flatnonzero(ran):
        lane = lanes[column]
        values[:, :, column] = lane[:, np.minimum(np.arange(steps), lane.shape[1] - 1)]
    even, odd = (sign or 1 for sign in request.f.signs)
    rules: list[Any] = []
    for rule, side in zip(values, (-even, -odd, odd, even), strict=True):
        missing = np.isnan(rule)
        rule[missing] = side * math.inf
        absent = missing.any() and missing[:, ran].all()
        rules.append(None if absent else _shaped(request, rule, shape))
    return History(*rules)


def remedy_for(request: Request) -> str:
    """Say what would supply a missing side."""
    f = request.f
    even, odd = f.signs
    if even is None and odd is None:
        return "bounds need a quadest.Function with derivative signs"
    a, b = request.spectrum
    lacking = [
        a + request.shifts.item(-1) <= f.domain[0] and not (f.closed and math.isfinite(a)),
        b + request.shifts.item(0) >= f.domain[1] and not (f.closed and math.isfinite(b)),
    ]
    if even and odd:  # Gauss gives one side, so one end is enough.
        lacking[even != odd] = False
    if not any(lacking):
        return "try more steps, or a spectrum that is tighter or further from a singularity of f"
    ends = f"{'a' if lacking[0] else None}, {'b' if lacking[1] else None}"
    return f"pass spectrum=({ends}), for example from quadest.spectrum_bounds"


def warn_unconverged(request: Request, table: Array) -> None:
    """Warn once, about the form that is furthest from its tolerance."""
    if request.fixed:
        return
    if table.size == 6 and table.item(5) == _CONVERGED:
        return
    rows = table.reshape(-1, 6)
    failed = rows[rows[:, 5] != _CONVERGED]
    if not len(failed):
        return
    with np.errstate(all="ignore"):
        _, _, value, error, steps, status = failed[
            np.nan_to_num(failed[:, 3] / abs(failed[:, 2])).argmax()
        ]
    jacobi = ', or M="jacobi"' if request.M is None and inverse_power_of(request.f) == 1 else ""
    if status == Status.RUNNING:
        why = f"maxiter={request.maxiter} was reached; try more steps, a tighter spectrum{jacobi}"
    elif status == Status.SINGULAR:
        why = f"A + shift·I is singular to working precision; try a larger shift{jacobi}"
    else:
        why = "rounding errors allow no better; raise rtol or atol, or try a tighter spectrum"
        why += jacobi
    subject = "the form" if len(rows) == 1 else f"{len(failed)} of {len(rows)} forms"
    warn(
        f"{subject} missed the tolerance (error {error:.2g} on a value of {value:.6g} after "
        f"{steps:.0f} steps): {why}"
    )
