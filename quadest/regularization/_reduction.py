"""What the rules need of a problem, whether it comes from an SVD or from Golub–Kahan steps."""

import math
from abc import ABC, abstractmethod
from collections.abc import Iterator, Sequence
from typing import Any, NamedTuple

import numpy as np

from quadest._engine.bidiagonal import allowances
from quadest._engine.stopping import Stopping
from quadest._util.floats import EPS, Array, length, unit_scale
from quadest._util.progress import Progress
from quadest.regularization._standard_form import StandardForm

__all__ = ["IDLE_SHARE", "Reduction", "Solved", "View"]


#: A search takes out only this much of what holds no data, so that rounding makes no minimum.
IDLE_SHARE = 1 - 1e-12


class Solved(NamedTuple):
    """A solution in a reduction's units."""

    y: Array
    residual_norm: float
    error: float
    converged: bool
    steps: int


class Reduction(ABC):
    """A problem in standard form, reduced to a diagonal or a bidiagonal matrix.

    It is in the units of `quadest._engine.bidiagonal`.

    The matrix is ``scale``·Ā and the data are b̄/``data_norm``.

    Attributes
    ----------
    delta : float
        The change in the matrix that stands for rounding errors.
    deflation : float
        The further change from entries that the reduction has dropped.
    sampled : bool
        Traces are random estimates.
    targets : int
        The right sides that the forms are a mean of.
    """

    delta: float
    deflation = 0.0
    sampled = False
    targets = 1
    progress = Progress()

    def __init__(self, problem: StandardForm) -> None:
        self.problem = problem
        self.scale = unit_scale(problem.norm)
        self.data_norm = length(problem.b)
        # Data that are all rounding error still need a unit for their bounds.
        self.unit = self.data_norm or problem.data_error

    @property
    def matvecs(self) -> int:
        return self.problem.source.matvecs + self.own_matvecs()

    def own_matvecs(self) -> int:
        """Return the products of its own runs."""
        return 0

    def idle_share(self) -> float:
        """Return the share of the squared data that lies in directions which hold none."""
        return (length(self.problem.source.idle.Q.T @ self.problem.b) / (self.data_norm or 1)) ** 2

    def steps(self, traces: bool = False) -> int:
        """Return the steps taken for the data, and also for the traces if they are asked for."""
        return 0

    def extend(self, steps: int, traces: bool = False) -> None:  # noqa: B027
        """Take steps up to this total."""

    def is_exact(self, steps: int, traces: bool = False) -> bool:
        """Return whether more than this many steps would change nothing."""
        return True

    def stride(self, steps: int, traces: bool = False) -> int:
        """Return how many steps to take before the next test."""
        return 1

    def schedule(
        self, stop: Stopping, traces: bool = False, first: int = 1, *, afresh: bool = False
    ) -> Iterator[int]:
        """Extend, and yield the steps to use, until the caller has enough or there are no more.

        ``afresh`` yields those that a new reduction would, whatever this one has taken.
        """
        first = first if afresh else max(self.steps(traces), first)
        for steps in stop.looks(lambda k: self.stride(k, traces), first):
            self.extend(steps, traces)
            yield steps
            if self.is_exact(steps, traces):
                return

    @abstractmethod
    def unseen(self, mu: Array, weighted: bool, steps: int) -> Any:
        """Return the argument of `allowances` that has this name, for the data."""

    @abstractmethod
    def size(self) -> float:
        """Return about the square of the largest singular value that the data excite, or 0."""

    @abstractmethod
    def rules(self, mu: Array, order: int, weighted: bool, steps: int) -> Array:
        """Return what `quadest._engine.bidiagonal.rules` does, for the data."""

    @abstractmethod
    def trace_rules(self, mu: Array, order: int, steps: int) -> tuple[Array, Array]:
        """Return such rules for lanes whose mean, with the weights returned, is a trace.

        It is the normalized trace over the directions that hold data, and are not fitted for free.
        """

    @abstractmethod
    def solve(self, mu: float, stop: Stopping) -> Solved: ...


class View(NamedTuple):
    """The bounds after so many steps, each as a pair of rows (lower, upper).

    With ``rigorous`` they include the allowance for rounding. A search for a minimum does without
    it, because it would bend the curves.
    """

    reduction: Reduction
    steps: int
    rigorous: bool = False

    def forms(self, mu: Array, powers: Sequence[int], weighted: bool = False) -> list[Array]:
        """Return Pₚ, or Qₚ if ``weighted``, for each of the powers."""
        values = self.reduction.rules(mu, max(powers) * (1 + self.rigorous), weighted, self.steps)
        if not self.rigorous:
            return [values[:, 0, power - 1] for power in powers]
        unseen = self.reduction.unseen(mu, weighted, self.steps)
        forms = (self._widened(values, mu, power, weighted, unseen)[:, 0] for power in powers)
        return [
            self._for_the_caller(form, values[1, 0, 0], mu, power, weighted)
            for form, power in zip(forms, powers, strict=True)
        ]

    def _for_the_caller(
        self, pair: Array, first: Array, mu: Array, power: int, weighted: bool
    ) -> Array:
        """Allow for the errors of the reduction to standard form, given P₁ or Q₁ as ``first``.

        The root of each form is the norm of the data times a matrix of norm at most one, which
        for the Qₚ is also at most ‖Ā‖/√mu. An error in L of relative size η scales the penalty,
        and so moves that root by no more than pη times the root of the first form.
        """
        reduction, problem = self.reduction, self.reduction.problem
        if not (problem.data_error or problem.penalty_error):
            return pair
        moved: Any = problem.data_error / (reduction.unit or 1.0)
        moved = moved * (np.minimum(1 / np.sqrt(mu), 1) if weighted else 1.0)
        moved = moved + power * problem.penalty_error * np.sqrt(first)
        moved = moved + problem.leak / (reduction.unit or 1.0) * np.sqrt(mu) / reduction.scale
        roots = np.sqrt(pair) * bool(reduction.data_norm)
        return np.array([np.maximum(roots[0] - moved, 0), roots[1] + moved]) ** 2

    @property
    def rows(self) -> int:
        """The directions that hold data."""
        return self.reduction.problem.source.rows

    @property
    def free(self) -> int:
        """Those of them that are not fitted without a penalty."""
        return max(self.rows - self.reduction.problem.fitted, 1)

    def misfit(self, mu: Array, power: int) -> Array:
        """Return Pₚ without what lies in directions that hold no data."""
        pair, idle = self.forms(mu, [power])[0], self.reduction.idle_share()
        slack = np.array([[1], [-1]]) * 64 * EPS * self.rigorous * math.sqrt(idle)
        return (
            np.maximum(pair - idle * (1 if self.rigorous else IDLE_SHARE) - slack, 0)
            if idle
            else pair
        )

    def log_det(self, mu: Array) -> Array:
        """Return −log det(I − H) over ``free``, as the integral of tr(H) over log mu from mu on."""
        logs, order = np.unique(np.log(mu), return_inverse=True)
        # The integrand is analytic within π of the real axis, and below 1e-17 beyond the last edge.
        edges = np.union1d(
            logs, np.arange(logs.min(initial=0), max(logs.max(initial=0), 0) + 42, 0.5)
        )
        nodes, weights = np.polynomial.legendre.leggauss(4 if self.rigorous else 2)
        halves = np.diff(edges)[:, None] / 2
        points = np.exp(edges[:-1, None] + halves * (1 + nodes)).ravel()
        fitted = 1 - self._unfitted(points, 1)[0][::-1]
        panels = (fitted.reshape(2, len(halves), -1) * halves * weights).sum(axis=2)
        sums = np.cumsum(panels[:, ::-1], axis=1)[:, ::-1][:, np.searchsorted(edges, logs)[order]]
        return np.asarray(sums + np.array([[-1], [1]]) * self.rigorous * 1e-10 * (abs(sums) + 1e-3))

    def _unfitted(self, mu: Array, order: int) -> list[Array]:
        """Return the normalized traces of I − H and of its powers."""
        values, weights = self.reduction.trace_rules(mu, order * (1 + self.rigorous), self.steps)
        return [weights @ self._widened(values, mu, p, False) for p in range(1, order + 1)]

    def traces(self, mu: Array) -> tuple[Array, Array]:
        """Return tr(I − H)/m and tr(H²)/m, for the influence matrix H."""
        first, second = self._unfitted(mu, 2)
        fitted = 1 - first[::-1]
        squared = np.clip(2 * fitted - 1 + second, fitted[0] ** 2, fitted[1])
        fixed = min(self.reduction.problem.fitted / self.rows, 1)
        return (1 - fixed) * first, fixed + (1 - fixed) * squared

    def _widened(
        self, values: Array, mu: Array, power: int, weighted: bool, unseen: Any = 0.0
    ) -> Array:
        pair = values[:, :, power - 1]
        if not self.rigorous:
            return pair
        count = 2 * self.steps + 1
        reduction = self.reduction
        delta = (
            reduction.delta + reduction.deflation + reduction.problem.matrix_error * reduction.scale
        )
        margin = allowances(values, mu, power, delta, count, weighted=weighted, unseen=unseen)
        np.maximum(pair[0] - margin[0], 0, out=margin[0])
        np.minimum(pair[1] + margin[1], 1 + (count + 32) * EPS, out=margin[1])
        return margin
