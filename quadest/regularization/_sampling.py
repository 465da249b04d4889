"""Choosing mu on a route that evaluates one mu at a time, each at the cost of a solve.

The search walks over the decades, and then halves the gaps beside the best mu. It works on all
right sides at once.
"""

import math
from abc import ABC, abstractmethod
from typing import NamedTuple

import numpy as np

from quadest._engine.stopping import Status
from quadest._factors.explicit import Unavailable
from quadest._util.floats import Array, column_lengths, length
from quadest._util.progress import Progress
from quadest.regularization._criteria import Criterion, Guard, hints_at_more
from quadest.regularization._problem import Problem
from quadest.regularization._reduction import IDLE_SHARE, Solved
from quadest.regularization._search import MORE, Found, at_edge_of
from quadest.regularization._settings import Settings

__all__ = ["Route", "Sample", "Samples", "sampled_minima", "sampled_roots"]

_DECADE = math.log(10)
# Beyond the best mu, this many decades must be worse before a walk that is dear ends.
_OVERSHOOT = 2


class Sample(NamedTuple):
    """P₁ and P₂ as [right side, mu], in units of the squared data; tr(H) and tr(H²) as [mu]."""

    objective: Array
    misfit: Array
    fitted: Array
    squared: Array


class Route(ABC):
    """A way to solve for one mu. Each method may raise `Unavailable`.

    Attributes
    ----------
    span : tuple of float
        The mu that it can handle.
    start : float
        Where a search begins.
    spacing : float
        That of the first samples, in log mu.
    batch : int
        The samples that cost little more than one.
    is_dear : bool
        Whether the next smaller mu costs too much to be tried without a reason.
    data_norms : ndarray
        The units of the samples.
    unpenalized : int
        The directions that are known to be fitted for free.
    steps : int
    """

    name: str
    span: tuple[float, float]
    start: float
    spacing, batch, steps, unpenalized = _DECADE, 1, 0, 0
    is_dear = sampled = False
    certified = True

    def __init__(self, problem: Problem) -> None:
        self.problem, self.data_norms = problem, column_lengths(problem.B)
        self.B = problem.B / np.where(self.data_norms > 0, self.data_norms, 1.0)

    def set_span(self, least: float, greatest: float) -> None:
        """Set the span, in units of ‖A‖²/‖L‖²."""
        problem = self.problem
        natural = (problem.norm / (1.0 if problem.L is None else problem.penalty_matrix[1])) ** 2
        if not 1e-200 < natural < 1e200:
            raise Unavailable(ValueError("‖A‖/‖L‖ is zero or out of range; scale the problem"))
        self.start, self.span = natural, (least * natural, greatest * natural)

    @abstractmethod
    def sample(self, mu: Array) -> Sample: ...

    @abstractmethod
    def solve(self, mu: float, columns: Array) -> list[Solved]:
        """Return x for these right sides, in the units of ``B``."""


class Samples:
    """A route's samples, sorted by mu. They serve the criteria as a `View` does."""

    def __init__(self, route: Route, shared: bool, progress: Progress) -> None:
        self.route, self._shared, self._progress = route, shared, progress
        problem, self.logs = route.problem, np.empty(0)
        self.rows, self.free = problem.rows, max(problem.rows - route.unpenalized, 1)
        self.targets = len(route.data_norms) if shared else 1
        self._idle = (abs(problem.idle.Q.T @ route.B) ** 2).sum(axis=0)[:, None]
        self._table = np.empty((2 * len(route.data_norms) + 2, 0))

    @property
    def mu(self) -> Array:
        return np.exp(self.logs)

    def add(self, logs: Array) -> None:
        new = self.route.sample(np.exp(logs))
        table, self.logs = np.hstack([self._table, np.vstack(new)]), np.append(self.logs, logs)
        order = np.argsort(self.logs)
        self._table, self.logs = table[:, order], self.logs[order]
        self._progress(len(logs))

    def _at(self, values: Array, mu: Array) -> Array:
        """Return the pair for the samples that are nearest to these mu."""
        nearest = np.searchsorted((self.logs[1:] + self.logs[:-1]) / 2, np.log(mu))
        values = values.reshape(-1, len(self.logs))[:, nearest]
        return np.broadcast_to(values, (2, *values.shape))

    def misfit(self, mu: Array, power: int, *, idle: bool = False) -> Array:
        values = np.split(self._table[:-2], 2)[power - 1] - (0 if idle else self._idle * IDLE_SHARE)
        if self._shared:
            values = (self.route.data_norms / (length(self.route.data_norms) or 1)) ** 2 @ values
        return self._at(np.maximum(values, 0), mu)

    def traces(self, mu: Array) -> tuple[Array, Array]:
        fitted, squared = self._table[-2:] / self.rows
        return self._at(1 - fitted, mu), self._at(squared, mu)

    def log_det(self, mu: Array) -> Array:
        """Up to a constant, by Hermite's rule: the slope of tr(H) in log mu is tr(H²) − tr(H)."""
        (fitted, squared), gaps = self._table[-2:], np.diff(self.logs)
        means = (fitted[1:] + fitted[:-1]) / 2 - self.route.unpenalized
        panels = gaps * means - gaps**2 / 12 * np.diff(squared - fitted)
        return self._at(np.append(np.cumsum(panels[::-1])[::-1], 0) / self.free, mu)

    def is_undamped(self) -> Array:
        """For each right side and mu, whether the data are fitted all but exactly."""
        objective, misfit = (self.misfit(self.mu, power)[0] for power in (1, 2))
        return np.asarray((misfit <= 1e-6 * objective) | (misfit < 1e-28))

    def values(self, criterion: Criterion) -> Array:
        """Return what the rule minimises, as [right side, mu]."""
        values = criterion.curve(self, self.mu)
        if criterion.rule == "auto":
            guard = Guard.of(self, self.mu, self.targets)
            values = guard.penalized(values, guard.ceiling)
        return np.asarray(values[0])

    def leaders(self, criterion: Criterion) -> Array:
        """Return the best sample of each right side, and for "auto" also that by the guard."""
        values = self.values(criterion)
        best = values.argmin(axis=1)
        best = np.where(values[:, 0] <= values.min(axis=1) * (1 + 1e-13), 0, best)
        if criterion.rule != "auto":
            return best[None]
        return np.array([best, Guard.of(self, self.mu, self.targets).levels[0].argmin(axis=1)])

    def is_saturated(self) -> bool:
        """Whether no larger mu fits noticeably less."""
        fitted, squared = self._table[-2:, -1]
        return bool(fitted - squared < 2e-3 and fitted < self.rows - 0.5)

    def extend(self, side: int, span: tuple[float, float]) -> bool:
        """Take the next samples below (−1) or above (1) the others; False at the span's end."""
        route, last, end = self.route, self.logs[-(side > 0)], math.log(span[side > 0])
        count = min(route.batch, math.ceil(side * (end - last) / route.spacing - 1e-6))
        if count > 0:
            logs = last + side * route.spacing * np.arange(1, count + 1)
            self.add(np.minimum(logs, end) if side > 0 else np.maximum(logs, end))
        return count > 0


def _begin(
    route: Route, settings: Settings, progress: Progress
) -> tuple[Samples, tuple[float, float]]:
    samples, span = Samples(route, settings.shared, progress), route.span
    if settings.mu_range is not None:
        span = float(settings.mu_range[0]), float(settings.mu_range[1])
    samples.add(np.log([min(max(route.start, span[0]), span[1])]))
    return samples, span


def _is_excluded_above(samples: Samples, criterion: Criterion) -> bool:
    """Whether no larger mu can win: the misfit rises with mu, and the other factors are bounded."""
    if samples.is_saturated():
        return True
    if criterion.rule == "evidence":
        least = samples.misfit(samples.mu[-1:], 1)[0, :, 0] / samples.free
        fitted = 1 - samples.traces(samples.mu[-1:])[0][0].item()
        least = least * math.exp(-40 * fitted * samples.rows / samples.free)
    else:
        least = samples.misfit(samples.mu[-1:], 2)[0, :, 0] / samples.rows
        least = least * criterion.options.get("gamma", 1.0)
    if criterion.rule == "auto":
        ceiling = Guard.of(samples, samples.mu, samples.targets).ceiling[:, 0]
        return bool((np.log(least + 1e-300) > ceiling).all())
    return bool((least > samples.values(criterion).min(axis=1)).all())


def _hints(samples: Samples, criterion: Criterion) -> bool:
    chosen = samples.mu[samples.leaders(criterion)[0].min()]
    return bool(np.any(hints_at_more(samples, chosen, samples.mu[0])))


def sampled_minima(
    criterion: Criterion, route: Route, settings: Settings, progress: Progress
) -> list[Found]:
    """Return the choice for each right side, or the one that they share."""
    samples, span = _begin(route, settings, progress)
    while True:  # Downwards first, since the best value so far lets the other walk end sooner.
        leaders, hinted = samples.leaders(criterion), False
        progress.show(mu=samples.mu[leaders[0, 0]], accuracy=math.expm1(route.spacing))
        if samples.is_undamped()[:, 0].all():
            break
        if route.is_dear and (beyond := leaders.min()) >= _OVERSHOOT:
            hinted = _hints(samples, criterion)
            if not hinted or beyond >= 3 * _OVERSHOOT:
                break
        if not samples.extend(-1, span):
            hinted = False
            break
    while not (closed := _is_excluded_above(samples, criterion)) and samples.extend(1, span):
        pass
    # The vertex of a parabola is off by about a sixth of the squared spacing.
    finest = math.sqrt(6 * (5e-2 if route.sampled else 1e-2)) * 1.1
    while True:
        leaders, gaps = np.unique(samples.leaders(criterion)), np.diff(samples.logs)
        beside = np.intersect1d(np.append(leaders - 1, leaders), np.flatnonzero(gaps > finest))
        if not beside.size:
            break
        samples.add(samples.logs[beside] + gaps[beside] / 2)
    undamped, greatest = samples.is_undamped(), samples.misfit(samples.mu[-1:], 1)[0, :, 0]
    best, mu = samples.leaders(criterion)[0], samples.mu
    proven = float(mu[0]), math.inf if closed and settings.mu_range is None else float(mu[-1])
    logs, choices = _vertices(samples, criterion, best), []
    for row, (index, log_mu) in enumerate(zip(best.tolist(), logs.tolist(), strict=True)):
        found = Found(math.exp(log_mu), route.steps, proven=proven)
        if not greatest[row] > 1e-28:
            found = found._replace(mu=float(np.clip(route.start, *span)))  # Every mu gives one x.
        elif index in (0, len(mu) - 1) or undamped[row, index]:
            found = at_edge_of(found, criterion, index < len(mu) - 1)
        elif hinted:
            found = found._replace(status=Status.MAXITER, complaint=MORE)
        choices.append(found)
    progress.show(mu=choices[0].mu, accuracy=finest**2 / 6)
    return choices


def _vertices(samples: Samples, criterion: Criterion, best: Array) -> Array:
    """Return log mu between the samples: at a parabola's vertex, but not beyond the guard."""
    logs = samples.logs
    if len(logs) < 3:
        return np.asarray(logs[best])
    near = np.clip(best, 1, len(logs) - 2)[:, None] + np.arange(-1, 2)
    fine = logs[near[:, :1]] + (logs[near[:, 2:]] - logs[near[:, :1]]) * np.linspace(0, 1, 129)

    def parabola(curve: Array) -> Array:
        x, y = logs[near].T[..., None], np.take_along_axis(curve, near, 1).T[..., None]
        slopes = np.diff(y, axis=0) / np.diff(x, axis=0)
        bend = (slopes[1] - slopes[0]) / (x[2] - x[0])
        return np.asarray(y[0] + (fine - x[0]) * (slopes[0] + bend * (fine - x[1])))

    with np.errstate(all="ignore"):
        curve = parabola(np.log(criterion.curve(samples, samples.mu)[0]))
        if criterion.rule == "auto":
            guard = Guard.of(samples, samples.mu, samples.targets)
            ceiling = np.fmin(guard.ceiling, parabola(guard.levels[0]).min(axis=1, keepdims=True))
            curve += parabola(np.log(np.broadcast_to(guard.doubt[0], guard.log_gcv[0].shape)))
            curve += guard.weight * np.maximum(parabola(guard.log_gcv[0]) - ceiling, 0)
    inner = (best == near[:, 1]) & np.isfinite(curve).all(axis=1)
    return np.where(inner, fine[np.arange(len(best)), curve.argmin(axis=1)], logs[best])


def sampled_roots(
    noise_norms: Array, route: Route, settings: Settings, progress: Progress
) -> list[Found]:
    """Return the mu at which each residual has this norm. No interval is proven for it."""
    samples, span = _begin(route, settings, progress)
    units = np.array([length(route.data_norms)]) if settings.shared else route.data_norms
    goals = np.log(np.maximum(noise_norms / np.where(units > 0, units, 1.0), 1e-150))[:, None] * 2
    for _ in range(200):
        excess = np.log(samples.misfit(samples.mu, 2, idle=True)[0] + 1e-300) - goals
        for side, missed in ((-1, excess[:, 0] > 0), (1, excess[:, -1] < 0)):
            if missed.any() and not (samples.extend(side, span)):
                where = "below the least" if side < 0 else "not below the greatest"
                raise ValueError(
                    f"noise_norm is {where} residual that a mu from {span[0]:.3g} to {span[1]:.3g} "
                    "leaves; it must be the 2-norm of the noise alone"
                )
            if missed.any():
                break
        else:
            above = np.maximum((excess >= 0).argmax(axis=1), min(len(samples.logs) - 1, 1))
            ends, pair = (
                samples.logs[[above - 1, above]],
                excess[np.arange(len(above)), [above - 1, above]],
            )
            share = pair[0] / np.minimum(pair[0] - pair[1], -1e-300)
            logs, gaps = ends[0] + share * (ends[1] - ends[0]), ends[1] - ends[0]
            progress.show(mu=math.exp(logs[0]), accuracy=gaps.max() ** 2 / 4)
            if (gaps * gaps * share * (1 - share) <= 1e-3).all():
                break
            samples.add(np.setdiff1d(ends[0] + np.clip(share, 0.02, 0.98) * gaps, samples.logs))
    return [Found(math.exp(log_mu), route.steps) for log_mu in logs.tolist()]
