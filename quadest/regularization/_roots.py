"""The rules that match a measure of misfit to the noise."""

import math

import numpy as np

from quadest._engine.stopping import Status, Stopping
from quadest._util.floats import Array
from quadest.regularization._criteria import Criterion
from quadest.regularization._reduction import Reduction, View
from quadest.regularization._search import Found, log_grid

__all__ = ["find_root", "misfit_target"]


def _bracket(
    criterion: Criterion, view: View, grid: Array, target: float, rtol: float
) -> tuple[float, float]:
    """Return points at which the misfit, which increases, is surely below and above the target.

    This is no bisection, because a whole grid of mu costs little more than one.
    """
    low, high = 0.0, math.inf
    # Each round shrinks the cells, which start at a factor of two, 23 times.
    for _ in range(1 + math.ceil(math.log(64 / min(max(rtol, 1e-14), 1), 23))):
        lower, upper = criterion.curve(view, grid)
        below, above = np.flatnonzero(upper < target), np.flatnonzero(lower > target)
        # Each end lies in the cell next to the best point for it so far; search those cells.
        cells = []
        if below.size:
            low = float(grid[below[-1]])
            cells.append(grid[below[-1] : below[-1] + 2])
        if above.size:
            high = float(grid[above[0]])
            cells.append(grid[max(above[0] - 1, 0) : above[0] + 1])
        if not cells:
            break
        grid = np.unique([log_grid(cell[0], cell[-1], 24) for cell in cells])
    return low, high


def misfit_target(criterion: Criterion, data_norm: float) -> tuple[float, str]:
    """Return the misfit to reach, beside the norm of the data, and its name for messages."""
    noise_norm, safety = criterion.options["noise_norm"], criterion.options["safety"]
    if noise_norm is None:
        raise ValueError(
            f"the rule {criterion.rule!r} needs noise_norm, the 2-norm of the noise in b; "
            "if that is unknown, use 'auto'"
        )
    name = f"{'' if safety == 1 else 'safety·'}noise_norm = {safety * noise_norm:.6g}"
    if safety * noise_norm >= data_norm > 0:
        raise ValueError(
            f"{name} is not below {data_norm:.6g}, the residual norm for infinite mu "
            "(‖b‖, without L and x0); it must be the 2-norm of the noise alone"
        )
    return safety * noise_norm / (data_norm or math.inf), name


def find_root(
    criterion: Criterion, reduction: Reduction, rtol: float | None, stop: Stopping
) -> Found:
    """Add steps until the root lies in an interval of relative width ``rtol``.

    The default is 1e-3, or up to 0.1 if rounding allows no better, as in single precision.
    """
    rtol, tolerated = (1e-3, 0.1) if rtol is None else (rtol, rtol)
    target, name = misfit_target(criterion, reduction.data_norm)
    for steps in reduction.schedule(stop, first=4, afresh=True):
        if not reduction.data_norm:
            return Found(1.0, steps)
        raw, rigorous = View(reduction, steps), View(reduction, steps, True)
        # Below the floor, mu is lost in the rounding errors of A.
        grid = log_grid((16 * reduction.delta or 1e-16) ** 2, 1e18, 192)
        lower, upper = criterion.curve(raw, grid)
        last = steps == stop.maxiter or reduction.is_exact(steps)
        if upper[0] > target:
            # The target is not met yet. It never will be, once the bounds at the floor agree.
            solution_norm = math.sqrt(raw.forms(grid[:1], [2], True)[0][0, 0] / grid[0])
            rounding = 16 * reduction.delta * (1 + solution_norm)
            if upper[0] <= target + rounding:
                return Found(
                    0.0, steps, (0.0, _bracket(criterion, rigorous, grid, target, rtol)[1])
                )
            if lower[0] > target + rounding or reduction.is_exact(steps):
                raise ValueError(
                    f"{name} is below the least-squares residual, which is at least "
                    f"{lower[0] * reduction.data_norm:.6g}, so no mu reaches it; raise noise_norm "
                    "or safety"
                )
        if not last and np.count_nonzero((lower <= target) & (target <= upper)) > 1:
            continue
        low, high = _bracket(criterion, rigorous, grid, target, rtol)
        reduction.progress.show(mu=low / reduction.scale**2, accuracy=high / (low or 1e-300) - 1)
        if high <= low * (1 + rtol):
            return Found(math.sqrt(low * high), steps, (low, high))
        near, far = _bracket(criterion, raw, grid, target, rtol)
        if reduction.is_exact(steps) or far <= near * (1 + max(rtol / 16, 1e-14)):
            status = Status.CONVERGED if high <= low * (1 + tolerated) else Status.ROUNDING
            return Found(min(far, grid[-1]), steps, (low, high), status)
    return Found(min(far, grid[-1]), steps, (low, high), Status.MAXITER)
