"""Which route `tikhonov` takes. As for forms, steps are rented until a factorization is cheaper."""

import math
from collections.abc import Sequence
from contextlib import suppress
from functools import cached_property
from typing import Any

import numpy as np

from quadest._factors.explicit import Unavailable
from quadest._util.floats import length
from quadest._util.progress import Progress
from quadest.regularization._answers import make_choice, make_solution, stopping, warn_of_steps
from quadest.regularization._criteria import TRACE_RULES, criterion_for
from quadest.regularization._difference import Difference
from quadest.regularization._factored import Banded, SparseFactor, sparse_penalty
from quadest.regularization._penalty import is_readable
from quadest.regularization._problem import Problem
from quadest.regularization._reduced import Reduced
from quadest.regularization._reduction import Solved
from quadest.regularization._results import Choice, TikhonovSolution
from quadest.regularization._roots import misfit_target
from quadest.regularization._sampling import Route, sampled_minima, sampled_roots
from quadest.regularization._settings import Settings
from quadest.regularization._spectral import Spectral, decomposition_price, decomposition_size
from quadest.regularization._stacked import Stacked
from quadest.regularization._standard_form import StandardForm

__all__ = ["METHODS", "Task"]

METHODS = ("auto", "golub_kahan", "svd", "factor", "stacked")
# The fewest Golub–Kahan steps that a choice is likely to take, and the factors of a search.
_FEWEST_STEPS, _FACTORS = 25, 45
# With more unknowns than this, inverting an L of no known structure is the dearer way.
_LARGE = 4096


class _Dearer(Exception):
    pass


class Task:
    """A call's problem, and either its ``rule`` with the options or its ``mus``.

    ``mus`` has one entry for each right side, or several for a single one.
    """

    def __init__(
        self, problem: Problem, rule: str | None, options: dict[str, Any],
        mus: Sequence[float | Choice], settings: Settings, progress: Progress,
    ) -> None:  # fmt: skip
        self.problem, self.rule, self.options, self.mus = problem, rule, options, mus
        self.settings, self.progress, self.count = settings, progress, problem.B.shape[1]

    @cached_property
    def form(self) -> StandardForm:
        return StandardForm(self.problem)

    def run(self, method: str) -> list[TikhonovSolution]:
        try:
            return self._automatic() if method == "auto" else self._named(method)
        except Unavailable as failure:
            raise failure.args[0] from None

    def _named(self, method: str) -> list[TikhonovSolution]:
        if method == "svd" and self.count > 1 and self.rule in (None, *TRACE_RULES):
            return self._sampled(Spectral(self.form))
        if method in ("golub_kahan", "svd"):
            return self._reduced(method)
        if self.rule not in (None, "discrepancy", *TRACE_RULES):
            raise ValueError(f'the rule {self.rule!r} needs method="golub_kahan" or "svd"')
        if method == "stacked":
            return self._sampled(Stacked(self.problem, self.settings, self.progress))
        if (L := sparse_penalty(self.problem)) is None:
            raise ValueError('method="factor" needs A and L real and sparse, and no intercept')
        if Banded.suits(self.problem, L):
            return self._sampled(Banded(self.problem, L))
        return self._sampled(SparseFactor(self.problem, L, self.settings.memory))

    def _automatic(self) -> list[TikhonovSolution]:
        problem, L = self.problem, None
        if problem.L is not None:
            L = problem.penalty_matrix[0]
            if not is_readable(L) and self.rule in (None, "discrepancy", *TRACE_RULES):
                return self._named("stacked")
        positive = all(float(mu) > 0 for mu in self.mus)
        if self.settings.capped or not positive or self.rule not in (None, *TRACE_RULES):
            return self._reduced("golub_kahan")
        if L is not None and problem.unknowns > 128:
            with suppress(Unavailable):
                if (solutions := self._general_form(L)) is not None:
                    return solutions
        return self._standard_form()

    def _general_form(self, L: Any) -> list[TikhonovSolution] | None:
        """Solve without inverting L, or return None where that is not expected to be quicker."""
        problem, settings = self.problem, self.settings
        on_a_grid = isinstance(L, Difference) and len(L.grid) > 1
        matrix = None if on_a_grid and min(L.grid[1:]) > 32 else sparse_penalty(problem)
        if matrix is not None and Banded.suits(problem, matrix):
            return self._sampled(Banded(problem, matrix))
        if problem.unknowns <= (512 if on_a_grid else _LARGE) or (
            isinstance(L, Difference) and not on_a_grid
        ):
            return None
        factors = _FACTORS if self.rule else len(set(map(float, self.mus)))
        offered: list[SparseFactor | None] = []

        def watch(work: float) -> None:
            if not offered and work > 5000 * factors * problem.unknowns:
                entries = sparse_penalty(problem)
                offered.append(
                    None if entries is None else SparseFactor(problem, entries, settings.memory)
                )
            if (
                offered
                and (factor := offered[0]) is not None
                and work > factors * factor.ordering_price
            ):
                try:
                    if work > factors * factor.price():
                        raise _Dearer
                except Unavailable:
                    offered[0] = None

        with suppress(_Dearer):
            return self._sampled(Stacked(problem, settings, self.progress, watch))
        assert offered[0] is not None
        with suppress(Unavailable):
            return self._sampled(offered[0])
        return self._named("stacked")

    def _standard_form(self) -> list[TikhonovSolution]:
        form = self.form
        if decomposition_size(form) > self.settings.memory or not form.norm:
            return self._reduced("golub_kahan")
        step = (
            3e4 * self.count
            + (self.count - 1) * form.step_cost(1)
            + form.step_cost(8 if self.rule else 1)
        )
        steps = int(decomposition_price(form) / step)
        if self.rule is None and self.count == 1:
            return self._reduced("golub_kahan")
        if steps > 2 * _FEWEST_STEPS:
            with suppress(_Dearer):
                return self._reduced("golub_kahan", steps)
        return self._sampled(Spectral(form))

    def _options(self, column: int) -> dict[str, Any]:
        noise: Any = self.options.get("noise_norm")
        return self.options | {"noise_norm": noise[column]} if np.ndim(noise) else self.options

    def _reduced(self, method: str, affordable: int = 0) -> list[TikhonovSolution]:
        """Raises `_Dearer` if a choice needs more steps than are ``affordable``."""
        route, rule, stop = (
            Reduced(self.form, method, self.settings, self.progress),
            self.rule,
            self.settings.stop,
        )
        limited = 0 < affordable < stop.maxiter
        stop, solutions = stopping(1.0, 0.0, affordable if limited else stop.maxiter), []
        for column in range(self.count):
            if rule is None:
                mus = self.mus if self.count == 1 else self.mus[column : column + 1]
            elif not (column and self.settings.shared):
                columns = range(self.count) if self.settings.shared else [column]
                mus = [choice := route.choose(columns, rule, self._options(column), stop)]
                if limited and choice.status == "maxiter":
                    self.problem.matvecs += route.own_matvecs()
                    raise _Dearer
            solutions += route.solve(column, mus)
        return solutions

    def _choices(self, route: Route) -> list[float | Choice]:
        assert self.rule is not None
        settings, criterion = self.settings, criterion_for(self.rule, self._options(0))
        if self.rule in TRACE_RULES:
            found = sampled_minima(criterion, route, settings, self.progress)
        else:
            norms = [length(route.data_norms)] if settings.shared else route.data_norms.tolist()
            rules = (criterion_for(self.rule, self._options(j)) for j in range(len(norms)))
            goals = [
                misfit_target(rule, norm)[0] * norm for rule, norm in zip(rules, norms, strict=True)
            ]
            found = sampled_roots(
                np.array(goals), route, settings._replace(mu_range=None), self.progress
            )
        matvecs = self.problem.matvecs
        choices: list[float | Choice] = [
            make_choice(f, self.rule, 1.0, settings.stop, self.problem, matvecs) for f in found
        ]
        return choices * (self.count if settings.shared else 1)

    def _sampled(self, route: Route) -> list[TikhonovSolution]:
        problem, mus = self.problem, self._choices(route) if self.rule else self.mus
        values, columns = np.array([float(mu) for mu in mus]), np.arange(len(mus)) % self.count
        if isinstance(route, Spectral):
            solved = dict(enumerate(route.solve(values, columns)))
        else:
            solved = {}
            for value in np.unique(values)[::-1].tolist():
                which = np.flatnonzero(values == value)
                solved |= zip(which.tolist(), route.solve(value, columns[which]), strict=True)
        solutions = []
        for i, (mu, column) in enumerate(zip(mus, columns.tolist(), strict=True)):
            (x, residual, error, converged, steps), unit = (
                solved[i],
                float(route.data_norms[column]),
            )
            if not converged:
                warn_of_steps(self.settings.stop, float(mu))
            size = length(problem.penalize(x[:, None])) * unit
            scaled = Solved(
                x * unit if math.isfinite(size) else x,
                residual * unit,
                error * unit,
                converged,
                steps,
            )
            solutions.append(
                make_solution(
                    problem, column, mu, scaled, size, route.name, problem.matvecs, route.certified
                )
            )
        return solutions
