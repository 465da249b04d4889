"""The rules that minimise a function of mu, of which only an enclosure is known.

The least value of the upper bound always lies where the bounds are tight. It is settled once the
lower bound has its own minimum at the same place, and further steps, which uncover smaller mu,
have found nothing better. A rule with traces goes on beyond that while the bounds leave room for a
much deeper minimum and steps are cheap, or while the residual does not look like noise.
"""

import math
from typing import NamedTuple

import numpy as np

from quadest._engine.stopping import Status, Stopping
from quadest._util.floats import Array
from quadest.regularization._criteria import Criterion, Guard, hints_at_more
from quadest.regularization._reduction import Reduction, View

__all__ = ["MORE", "Found", "at_edge_of", "default_range", "find_minimum", "log_grid"]

_PER_DECADE = 8
# A dip that is shallower than this, relatively, is rounding error.
_RIPPLE = 1e-12
# A minimum this much lower is much deeper, and one within this factor of mu is nearby.
_DEEPER, _NEARBY = 0.5, 1e12
# The nanoseconds of steps that are cheap. A hint of more repays these, or so many times the steps.
_CHEAP, _HINTED, _HINTED_STEPS = 3e7, 2e9, 4
#: The complaint for a choice with a hint of more.
MORE = (
    "the residual does not look like white noise, so a far smaller mu may be better; raise "
    "maxiter, or pass a lower mu_range"
)


class Found(NamedTuple):
    """A choice in a reduction's units, with what is wrong with it, if anything."""

    mu: float
    steps: int
    interval: tuple[float, float] | None = None
    status: int = Status.CONVERGED
    complaint: str = ""
    proven: tuple[float, float] | None = (0.0, math.inf)


def log_grid(low: float, high: float, points: int) -> Array:
    return low * np.exp(np.arange(points) * ((math.log(high) - math.log(low)) / (points - 1)))


def default_range(reduction: Reduction) -> tuple[float, float]:
    """Return from 1e-16 to 1e3 times ‖A‖², or about that; the first steps must have been taken."""
    size = reduction.size() or 1.0
    natural = min(size, (reduction.problem.natural_norm * reduction.scale) ** 2 or size)
    low = max(1e-16 * natural, (16 * reduction.delta) ** 2)
    return low, 1e3 * max(size, low)


def _with_guard(criterion: Criterion, view: View, grid: Array) -> Criterion:
    """Return the criterion whose plain minimum, for this view, is the rule's choice."""
    if criterion.rule != "auto":
        return criterion
    targets = view.reduction.targets
    ceiling = Guard.of(view, grid, targets).ceiling

    def curve(view: View, mu: Array) -> Array:
        return Guard.of(view, mu, targets).penalized(criterion.curve(view, mu), ceiling)

    return criterion._replace(curve=curve)


def _rivals(criterion: Criterion, view: View, grid: Array, lower: Array, best: float) -> Array:
    """Return how low each mu may still turn out to be, as a share of the best one's value."""
    with np.errstate(all="ignore"):
        shares = best / lower if criterion.maximize else lower / best
        if criterion.rule == "auto":  # It could also reject the best one.
            guard = Guard.of(view, grid, view.reduction.targets)
            shares = np.fmin(shares, np.exp(guard.levels[0] - guard.ceiling))
    return np.where(shares > 0, shares, 1.0 * criterion.maximize)


def _around(beaten: Array, grid: Array, index: int) -> tuple[float, float]:
    """Return the stretch of the grid about a point that is free of ``beaten`` ones."""
    places = np.flatnonzero(beaten)
    low = places[places < index].max(initial=-1) + 1
    return float(grid[low]), float(grid[places[places > index].min(initial=grid.size) - 1])


def _to_minimise(criterion: Criterion, view: View, mu: Array) -> Array:
    pair = criterion.curve(view, mu)
    if criterion.rule == "quasi_optimality":
        # A zero singular value that rounding has made positive would add a dip of its own.
        noise = 16 * view.reduction.delta * np.sqrt(view.forms(mu, [2])[0][0]) / mu
        return np.where(pair[1] > noise, pair, 0)
    return -pair[::-1] if criterion.maximize else pair


def _best(criterion: Criterion, values: Array) -> int:
    """Return the index of the least value, or of the least proper dip if the rule is local."""
    if criterion.local:
        inner = values[1:-1]
        level = inner * (1 + np.copysign(_RIPPLE, inner))
        dips = np.flatnonzero(
            (inner <= np.minimum(values[:-2], values[2:]))
            & (level < np.maximum(values[:-2], values[2:]))
            & (inner < 0 if criterion.maximize else inner > 0)
        )
        if dips.size:
            return 1 + int(dips[inner[dips].argmin()])
        return 0 if values[0] <= values[-1] or criterion.maximize else values.size - 1
    best = int(values.argmin())
    return 0 if values[0] <= values[best] * (1 + _RIPPLE / 100) < np.inf else best


def _descend(values: Array, index: int) -> float:
    """Walk downhill, and return the fractional index of the vertex of a parabola there."""
    while 0 < index < values.size - 1:
        left, middle, right = values[index - 1 : index + 2].tolist()
        if middle <= min(left, right):
            bend = left - 2 * middle + right
            return index + (0.5 * (left - right) / bend if 0 < bend < math.inf else 0)
        index += -1 if left < right else 1
    return index


def _refine(
    criterion: Criterion, view: View, grid: Array, index: int, rtol: float
) -> tuple[float, float]:
    """Return the minimiser near a grid point, and how far apart, in log mu, the bounds put it."""
    fine = log_grid(grid[max(index - 2, 0)], grid[min(index + 2, grid.size - 1)], 48)
    lower, upper = _to_minimise(criterion, view, fine)
    at_upper = _descend(upper, min(int(np.searchsorted(fine, grid[index])), fine.size - 1))
    at_lower = _descend(lower, round(at_upper))
    spacing = math.log(fine[1] / fine[0])
    spread = abs(at_upper - at_lower) * spacing if 0 < at_lower < fine.size - 1 else math.inf
    # The vertex of a parabola is off by about the square of the spacing.
    if spread < spacing and spacing**2 > max(rtol, 1e-7):
        return _refine(criterion, view, fine, round(at_upper), rtol)
    centre = (at_upper + at_lower) / 2 if spread < 0.1 else at_upper
    return float(fine[0] * math.exp(centre * spacing)), spread


def _is_undamped(view: View, mu: float) -> bool:
    """Whether the data are fitted all but exactly, so that no smaller mu would change x."""
    point = np.array([mu])
    second, third = (form[1, 0] for form in view.forms(point, [2, 3]))
    solution_norm = math.sqrt(view.forms(point, [2], True)[0][0, 0] / mu)
    return bool(
        third < 1e-6 * second or math.sqrt(second) < 16 * view.reduction.delta * solution_norm
    )


def _resolved(view: View, grid: Array) -> tuple[int, Array, Array]:
    """Return the index from which the L-ribbon is thin, and P₂ and Q₂ on the grid."""
    misfit, penalty = view.forms(grid, [2])[0], view.forms(grid, [2], True)[0]
    wide = np.flatnonzero((misfit[1] > 1.01 * misfit[0]) | (penalty[1] > 1.01 * penalty[0]))
    return min(int(wide[-1]) + 1, grid.size - 1) if wide.size else 0, misfit[1], penalty[0]


def _has_turned(view: View, grid: Array) -> bool:
    """Whether the known part of the L-curve ends steeply, as it does past the corner."""
    first, misfit, penalty = _resolved(view, grid)
    return bool(first == 0 or penalty[first] < misfit[first])


def _standstill(view: View, grid: Array, corner: int) -> tuple[float, float] | None:
    """Return the stretch of the grid about the corner in which neither norm moves by 0.01 decades.

    Its lower end is 0 if the ribbon is not thin far enough to show it.
    """
    first, misfit, penalty = _resolved(view, grid)
    moves = np.abs(np.diff(np.log10([misfit, penalty / grid]))).max(axis=0) / 2
    moving = np.flatnonzero(moves >= 0.01)
    if moves[min(corner, moves.size - 1)] >= 0.01:
        return None
    start = int(moving[moving < corner].max(initial=-1)) + 1
    stop = int(moving[moving > corner].min(initial=moves.size))
    return float(grid[start]) if first <= max(start - 1, 0) else 0.0, float(grid[stop])


def _is_deep(criterion: Criterion, view: View, grid: Array, index: int) -> bool:
    """Whether a dip is more than one of the ripples that a function has before its real one."""
    lower, upper = criterion.curve(view, grid[: index + 1])
    return bool(lower.max() > 1.5 * upper[-1] or upper[0] <= 1.01 * lower[0])


def _stands(criterion: Criterion, view: View, grid: Array, index: int) -> bool:
    """Whether the candidate was the best already some steps ago, and looks like the last."""
    steps = view.steps
    lag = max(5, steps // 4) if criterion.local else max(3, steps // 6)
    lag = max(
        lag, view.reduction.stride(steps, criterion.traces)
    )  # Look further where it is cheap.
    if index == grid.size - 1 or grid[index] > view.reduction.size() / 10:
        lag = max(lag, 30)  # The first steps always favour a large mu.
    if steps <= lag:
        return False
    if criterion.local and not (
        _has_turned(view, grid)
        if criterion.rule == "lcurve"
        else _is_deep(criterion, view, grid, index)
    ):
        return False
    view = View(view.reduction, steps - lag)
    earlier = _to_minimise(_with_guard(criterion, view, grid), view, grid)[1]
    return abs(_best(criterion, earlier) - index) <= 3


def _edge_complaint(criterion: Criterion, low_edge: bool) -> str:
    if criterion.rule == "lcurve":
        return "the L-curve has no corner within the range of mu; use another rule"
    if low_edge:
        return (
            "the criterion falls all the way to the lower edge of the range of mu; the data may "
            "need no regularization, or else use another rule or mu_range"
        )
    return (
        "the criterion falls all the way to the upper edge of the range of mu; b may be all "
        "noise, or else use another rule or mu_range"
    )


def find_minimum(
    rule: Criterion,
    reduction: Reduction,
    limits: tuple[float, float] | None,
    rtol: float | None,
    stop: Stopping,
) -> Found:
    """Add steps until the minimiser is known to ``rtol``."""
    rtol = rtol or (5e-2 if rule.traces and reduction.sampled else 1e-2)
    grid, settled, found = np.empty(0), 0, None
    for steps in reduction.schedule(stop, rule.traces, first=4, afresh=True):
        if not reduction.size():  # x is the same for every mu.
            return Found(limits[1] if limits else 1.0, steps)
        if not grid.size:
            if limits is None and rule.rule == "moment_gcv":  # The range of its authors.
                limits = 1e-12 * reduction.size(), 10 * reduction.size()
            low, high = limits or default_range(reduction)
            grid = log_grid(low, high, 8 + round(_PER_DECADE * math.log10(high / low)))
        view, found = View(reduction, steps), None
        criterion = _with_guard(rule, view, grid)
        lower, upper = _to_minimise(criterion, view, grid)
        index = _best(criterion, upper)
        with np.errstate(invalid="ignore", divide="ignore"):
            gaps = np.where(upper == lower, 0, (upper - lower) / np.abs(lower))
        final = reduction.is_exact(steps, criterion.traces) or gaps.max() <= _RIPPLE
        at_edge = index in (0, grid.size - 1)
        reduction.progress.show(mu=grid[index] / reduction.scale**2, accuracy=gaps[index])
        if at_edge:
            mu, sharp = float(grid[index]), bool(gaps[0 if criterion.local else index] <= 1e-3)
        elif final or steps == stop.maxiter or gaps[index] < 0.5:
            mu, spread = _refine(criterion, view, grid, index, rtol)
            sharp = spread <= rtol
        else:
            continue
        undamped = not at_edge and _is_undamped(view, mu)
        if not (final or undamped or (sharp and _stands(rule, view, grid, index))):
            continue
        rivals = _rivals(rule, view, grid, lower, upper[index])
        found = Found(mu, steps, proven=_around(rivals < 1 - 1e-3, grid, index))
        if rule.traces and not (final or undamped):
            settled = settled or steps
            spent = (steps - settled) * reduction.problem.step_cost(8)
            least = grid[min(_resolved(view, grid)[0], index)]
            if rivals.min() < _DEEPER and hints_at_more(view, mu, least):
                found = found._replace(status=Status.MAXITER, complaint=MORE)
                if spent < _HINTED or steps < _HINTED_STEPS * settled:
                    continue
            elif spent < _CHEAP and (rivals[grid > mu / _NEARBY] < _DEEPER).any():
                found = found if not at_edge else at_edge_of(found, rule, index == 0)
                continue
        if (at_edge or undamped) and not found.complaint:
            return at_edge_of(found, rule, undamped or index == 0)
        differences = criterion.options.get("corner") == "differences"
        stretch = _standstill(view, grid, index) if differences else None
        if stretch is None:
            return found
        if stretch[0]:
            return found._replace(mu=stretch[1], interval=stretch)
        found = None
    return found or Found(mu, steps, None, Status.MAXITER, proven=(mu, mu))


def at_edge_of(found: Found, criterion: Criterion, low_edge: bool) -> Found:
    """Return the choice with the complaint that it is no proper minimum."""
    return found._replace(status=Status.EDGE, complaint=_edge_complaint(criterion, low_edge))
