"""From a checked problem to its solution: the start, the choice of mu, and the last run."""

import math
from collections.abc import Callable
from typing import Any

import numpy as np

from quadest._engine.stopping import WORDS, Status, Stopping
from quadest._engine.table import make_bounds, table_of
from quadest._util.floats import Array, length
from quadest._util.progress import Progress
from quadest.regularization._answers import make_choice
from quadest.regularization._lplq.block import is_small
from quadest.regularization._lplq.choice import cross_validate, folds, match_noise
from quadest.regularization._lplq.descent import Descent
from quadest.regularization._lplq.duality import Gap
from quadest.regularization._lplq.metric import metric_for
from quadest.regularization._lplq.objective import Objective
from quadest.regularization._lplq.run import Run
from quadest.regularization._lplq.schedule import Schedule
from quadest.regularization._lplq.splitting import Splitting
from quadest.regularization._results import Choice, LpLqSolution
from quadest.regularization._search import Found

__all__ = ["Solver"]

# The default tolerances: for a duality gap; for estimates on small, middling and large problems.
_GAP, _SMALL, _MIDDLING, _LARGE = 1e-8, 1e-6, 1e-3, 5e-3


class _Stopped(Exception):
    pass


class Solver:
    """``smoothing``, ``start`` and all arguments of the methods are in the caller's units."""

    def __init__(
        self, objective: Objective, rtol: float | None, stop: Stopping, smoothing: float | None,
        start: Array | None, callback: Callable[[LpLqSolution], Any] | None, progress: Progress,
    ) -> None:  # fmt: skip
        self._objective, self._metric = objective, metric_for(objective)
        self._rtol, self._stop, self._callback, self._progress = rtol, stop, callback, progress
        self._gap = Gap(objective) if Gap.exists(objective) else None
        self._is_smoothed = smoothing is not None
        self._is_free = smoothing is None and start is None
        self._floors = [
            objective.convert(smoothing or 0.0, kind, inward=True) for kind in ("data", "rough")
        ]
        is_one_norm = objective.problem.L is None and objective.penalty.power == 1
        has_signs = objective.nonnegative or (objective.is_lasso and not objective.is_complex)
        self._is_linear = is_one_norm and has_signs and smoothing is None
        self._choice: Choice | None = None
        self._earlier_steps = self._shown = 0
        self._X = np.zeros((objective.problem.unknowns, 1), objective.b.dtype)
        self._sizes, self._top, guess = self._scales()
        self._smoothing = self._sizes
        powers = objective.misfit.power, objective.penalty.power
        self._splits = {*powers} <= {1, 2} and not (is_small(objective) or self._is_smoothed)
        self._splits &= powers[0] == 1 or (objective.problem.L is not None and powers[1] == 1)
        if start is None and self._splits:
            self._X = np.maximum(guess, 0) if objective.nonnegative else guess
        if start is not None:
            self._X = self._X + objective.convert(start, "x", inward=True)[:, None]
            self._X = np.maximum(self._X, 0) if objective.nonnegative else self._X
            self._smoothing = [size / 100 * (smoothing is None) for size in self._smoothing]

    def _scales(self) -> tuple[list[float], float, Array]:
        """From one gradient step: the first smoothings, a mu that damps nearly all, and its x."""
        objective, b = self._objective, self._objective.b
        misfit, penalty = objective.misfit, objective.penalty
        g = objective.apply(b, True)
        image = objective.apply(g)
        typical = length(b) / math.sqrt(len(b)) or 1.0
        if not length(image):
            return [typical, 1.0], 1.0, self._X
        objective.norm = max(objective.norm, length(image) / length(g))
        x = g * (length(g) / length(image)) ** 2
        rough = penalty.squares(objective.penalize(x))
        rough = np.maximum(rough, 1e-12 * (abs(x) ** 2).max())
        if objective.is_lasso:
            return [typical, math.sqrt(rough.max())], float(abs(g).max()), x
        top = misfit.values(misfit.squares(b)).sum() / penalty.values(rough).sum()
        return [typical, math.sqrt(rough.max()) / 3], float(top), x

    def _schedule(self, kept: Array | None = None) -> Schedule:
        X = self._X if kept is None else self._X.repeat(kept.shape[1], axis=1)
        run: Run
        if self._splits:
            run = Splitting(self._objective, self._metric, X, kept, self._sizes)
        else:
            run = Descent(self._objective, self._metric, X, kept, self._is_linear)
        schedule = Schedule(run, self._floors, self._stop.maxiter, self._watch)
        schedule.smooth(self._smoothing)
        return schedule

    def _watch(self, run: Run) -> None:
        self._progress(self._earlier_steps + run.steps - self._shown)
        self._shown = self._earlier_steps + run.steps
        if self._progress.bar is not None:
            self._progress.show(mu=self._objective.convert(run.mu, "mu"), accuracy=run.error)
        if self._callback is not None and run.kept is None:
            try:
                self._callback(self._solution(run, Status.RUNNING))
            except StopIteration:
                raise _Stopped from None

    def _limits(self, has_penalty: bool = True) -> tuple[Stopping, Gap | None]:
        """The tolerance, and the gap if that can meet it."""
        gap = (
            self._gap
            if has_penalty and not (self._is_smoothed and self._objective.is_lasso)
            else None
        )
        default = _MIDDLING if len(self._X) <= 2**14 else _LARGE
        default = _GAP if gap else _SMALL if is_small(self._objective) else default
        return self._stop._replace(rtol=default) if self._rtol is None else self._stop, gap

    def _choose(self, found: Found, rule: str) -> None:
        problem, unit = self._objective.problem, self._objective.convert(1.0, "mu")
        self._choice = make_choice(found, rule, unit, self._stop, problem, problem.matvecs)

    def with_mu(self, mu: float) -> LpLqSolution:
        inner = self._objective.convert(mu, "mu", inward=True)
        if mu and not 1e-100 < inner < 1e100:
            raise ValueError(f"mu={mu:g} is out of range for the sizes of A, b and L; scale them")
        schedule = self._schedule()
        try:
            status = schedule.settle(inner, *self._limits(mu > 0))
            if status == Status.CONVERGED and mu:
                self._try_least_norm(schedule.run)
        except _Stopped:
            status = Status.STOPPED
        return self._finish(schedule.run, status, mu)

    def _try_least_norm(self, run: Run) -> None:
        """For a small, wide, nonconvex problem, see if the reference's start ends lower."""
        objective, (m, n) = self._objective, self._objective.problem.A.shape
        is_plain = self._is_free and objective.problem.L is None and not objective.nonnegative
        if not (is_plain and objective.penalty.power < 1 and m < n and is_small(objective)):
            return
        X = np.linalg.lstsq(objective.apply(np.eye(n)), objective.b, rcond=1e-8)[0]
        other = Descent(objective, self._metric, X, None, False)
        schedule = Schedule(other, self._floors, self._stop.maxiter, lambda _: None)
        schedule.smooth([self._sizes[0], self._sizes[1] / 1e4])
        if schedule.settle(run.mu, *self._limits()) == Status.CONVERGED:
            run.smoothing = other.smoothing = list(map(min, run.smoothing, other.smoothing))
            if other.value() < run.value():
                run.at, run.offset = other.at, other.offset
        self._earlier_steps += other.steps

    def by_cross_validation(self, rng: np.random.Generator) -> LpLqSolution:
        if not self._objective.b.any():
            found = Found(self._top, 0)
        else:
            kept = folds(self._objective, rng)
            found, self._X, self._smoothing = cross_validate(self._schedule(kept), self._top)
        self._earlier_steps = found.steps
        self._choose(found._replace(proven=None), "cross_validation")
        assert self._choice is not None
        return self.with_mu(self._choice.mu)

    def by_discrepancy(self, noise_norm: float) -> LpLqSolution:
        schedule, goal = self._schedule(), self._objective.convert(noise_norm, "data", inward=True)
        try:
            found, status = match_noise(schedule, self._top, goal, *self._limits())
        except _Stopped:
            status = Status.STOPPED
            found = Found(schedule.run.mu, schedule.run.steps, status=status)
        self._choose(found._replace(proven=None), "discrepancy")
        return self._finish(schedule.run, status, found.mu * self._objective.convert(1.0, "mu"))

    def _finish(self, run: Run, status: int, mu: float) -> LpLqSolution:
        """Turn what the smoothing has left of zeros into zeros, if that lowers the objective."""
        objective, X = self._objective, run.at.X
        run.move_to(X)
        if objective.problem.L is None and objective.penalty.power <= 1 and not self._is_smoothed:
            small = (abs(X) < 10 * run.smoothing[1]) & (X != 0)
            if small.any() and status != Status.STOPPED:
                before = run.value(smoothed=False)
                run.move_to(np.where(small, 0, X))
                if run.value(smoothed=False) > before:
                    run.move_to(X)
        return self._solution(run, status, mu)

    def _bounds(self, run: Run, status: int) -> Any:
        gap, objective = self._gap, self._objective
        if gap is None or not run.mu or not objective.problem.certified:
            return None
        proven = gap.lower if status != Status.RUNNING and gap.mu == run.mu else 0.0
        gap.evaluate(run.at.X, run.mu)
        ends = np.array([max(gap.lower, proven), gap.upper])
        lower, upper = objective.convert(ends, "objective")
        if upper < 1e-300 < ends[1]:
            lower, upper = 0.0, 1e-300
        is_met = ends[1] - ends[0] <= self._limits()[0].tolerance(ends[1])
        code = (
            Status.CONVERGED if is_met else Status.RUNNING if status == Status.CONVERGED else status
        )
        value = objective.convert(run.value(smoothed=False), "objective")
        table = table_of(lower, upper, value, upper - lower, run.steps, code)
        return make_bounds(
            table,
            objective.problem.matvecs,
            unfinished=Status.RUNNING if status == Status.RUNNING else Status.ROUNDING,
        )

    def _solution(self, run: Run, status: int, mu: float | None = None) -> LpLqSolution:
        objective, problem, choice = self._objective, self._objective.problem, self._choice
        offset = objective.convert(run.offset[:, 0], "data")
        x, intercept = problem.restore(objective.convert(run.at.X[:, 0], "x"), 0, offset)
        word = WORDS.item(status) if status != Status.CONVERGED or choice is None else choice.status
        bounds = self._bounds(run, status)
        return LpLqSolution(
            x=x, intercept=intercept, mu=objective.convert(run.mu, "mu") if mu is None else mu,
            choice=choice, objective=objective.convert(run.value(smoothed=False), "objective"),
            smoothed_objective=objective.convert(run.value(), "objective"), bounds=bounds,
            residual_norm=objective.convert(length(run.at.R), "data"), status=word,
            converged=word == "converged", iterations=self._earlier_steps + run.steps,
            matvecs=problem.matvecs,
        )  # fmt: skip
