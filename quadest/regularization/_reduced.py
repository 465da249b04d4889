"""Choosing and solving on a reduction to standard form: for a path, and for several right sides."""

import dataclasses
import math
from collections.abc import Sequence
from typing import Any

from quadest._engine.stopping import Stopping
from quadest._util.checks import as_real
from quadest._util.floats import length
from quadest._util.progress import Progress
from quadest.regularization._answers import as_limits, make_choice, make_solution, warn_of_steps
from quadest.regularization._criteria import ROOT_POWERS, criterion_for
from quadest.regularization._enclosures import in_units
from quadest.regularization._iterative import Iterative
from quadest.regularization._pooled import Pooled
from quadest.regularization._reduction import Reduction
from quadest.regularization._results import Choice, TikhonovSolution
from quadest.regularization._roots import find_root
from quadest.regularization._search import find_minimum
from quadest.regularization._settings import PROBES, Settings
from quadest.regularization._standard_form import StandardForm
from quadest.regularization._svd import Svd

__all__ = ["Reduced", "choose_on", "solve_on"]


def choose_on(
    reduction: Reduction, rule: str, options: dict[str, Any], mu_range: Any, rtol: float | None,
    stop: Stopping,
) -> Choice:  # fmt: skip
    """Return the choice, without its warning."""
    criterion, ends, limits = criterion_for(rule, options, reduction), as_limits(mu_range), None
    if rule not in ROOT_POWERS:
        if ends is not None:
            low, high = in_units(ends, reduction, "mu_range")
            limits = float(low), float(high)
        found = find_minimum(criterion, reduction, limits, rtol, stop)
    elif ends is None:
        found = find_root(criterion, reduction, rtol, stop)
    else:
        raise ValueError(f"mu_range has no effect on {rule!r}, whose root is unique")
    found = found._replace(steps=min(found.steps, reduction.steps(criterion.traces)))
    return make_choice(
        found, rule, reduction.scale**-2, stop, reduction.problem.source, reduction.matvecs
    )


def solve_on(reduction: Reduction, mu: float | Choice, stop: Stopping) -> TikhonovSolution:
    """Return the solution for one mu, and warn if it misses the tolerance."""
    value = as_real(mu.mu if isinstance(mu, Choice) else mu, "mu", minimum=0.0)
    if (shift := value * reduction.scale**2) > 1e200:
        raise ValueError(f"mu must be at most 1e200·‖A‖², but is {value:g}")
    solved, form = reduction.solve(shift, stop), reduction.problem
    unit, method = (
        reduction.data_norm * reduction.scale,
        "svd" if isinstance(reduction, Svd) else "golub_kahan",
    )
    if not solved.converged:
        warn_of_steps(stop, value, "more memory")
    size = float(length(solved.y)) * unit
    if math.isfinite(size):
        x, error = (
            form.expand(solved.y[:, None] * unit, [form.column])[:, 0],
            solved.error * unit if unit else 0.0,
        )
        solved = solved._replace(
            y=x, residual_norm=solved.residual_norm * reduction.data_norm, error=error
        )
    return make_solution(form.source, form.column, mu, solved, size, method, reduction.matvecs)


class Reduced:
    """The route of `tikhonov` that bidiagonalizes, or decomposes, for each right side in turn.

    All of them share the probes, which run beside the first.
    """

    def __init__(
        self, form: StandardForm, method: str, settings: Settings, progress: Progress
    ) -> None:
        self._form, self._method, self._settings, self._progress = form, method, settings, progress
        count = form.source.B.shape[1]
        self._memory = settings.memory / (count if settings.shared else min(count, 2))
        self._parts, self._spent = {0: self._reduction(form)}, 0

    def _reduction(self, form: StandardForm) -> Reduction:
        settings = self._settings
        if self._method == "svd":
            return Svd(form)
        reduction = Iterative(form, settings.probes or PROBES, settings.rng, self._memory)
        reduction.progress = self._progress
        return reduction

    def _part(self, column: int) -> Reduction:
        if column not in self._parts:
            self._parts[column] = self._reduction(self._form.for_column(column))
        return self._parts[column]

    def own_matvecs(self) -> int:
        return self._spent + sum(part.own_matvecs() for part in self._parts.values())

    def choose(
        self, columns: Sequence[int], rule: str, options: dict[str, Any], stop: Stopping
    ) -> Choice:
        """Return one mu for these right sides."""
        reduction = self._parts[0]
        if list(columns) != [0]:
            reduction = Pooled([self._part(column) for column in columns], reduction)
            reduction.progress = self._progress
        return choose_on(reduction, rule, options, self._settings.mu_range, None, stop)

    def solve(self, column: int, mus: Sequence[float | Choice]) -> list[TikhonovSolution]:
        """Return the solutions for one right side, whose run is then given up."""
        solutions = [solve_on(self._part(column), mu, self._settings.stop) for mu in mus]
        if column:
            self._spent += self._parts.pop(column).own_matvecs()
        matvecs = self._form.source.matvecs + self.own_matvecs()
        return [dataclasses.replace(solution, matvecs=matvecs) for solution in solutions]
