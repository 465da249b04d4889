"""The routes that factor AᴴA + mu·LᴴL for each mu: by rotations in a band, or by Cholesky.

Each gives the least value Φ of the objective, and F = log det(AᴴA + mu·LᴴL). All that the rules
need follows from their derivatives in log mu: the misfit is Φ − Φ′, tr(H) = n − F′, and
tr(H²) = tr(H) − F″.
"""

import math
from abc import abstractmethod
from functools import cached_property
from typing import Any

import numpy as np
import scipy.sparse as sp

from quadest._factors.cholesky import Factor
from quadest._factors.explicit import Explicit, Unavailable, require_room
from quadest._factors.pattern import Pattern, ordering_price
from quadest._factors.purchases import Purchases
from quadest._kernels.factors import banded
from quadest._linear.gram import Gram
from quadest._linear.operator import as_linear
from quadest._linear.sparse import Sparse
from quadest._util.checks import generator_for
from quadest._util.csr import checked_csr
from quadest._util.floats import Array, length, unit_scale
from quadest.regularization._difference import Difference
from quadest.regularization._problem import Problem
from quadest.regularization._reduction import Solved
from quadest.regularization._sampling import Route, Sample

__all__ = ["Banded", "SparseFactor", "sparse_penalty"]

# The step of the central differences. They err by about a sixth of its square, smoothly in mu.
_STEP = 0.05
_WIDEST_BAND = 32


def sparse_penalty(problem: Problem) -> Any:
    """Return L as a real CSR array if it is one, and A is sparse and real too; else None."""
    if not isinstance(problem.A, Sparse) or problem.A.is_complex:
        return None
    if problem.L is None:
        return sp.eye_array(problem.unknowns, format="csr")
    L = problem.penalty_matrix[0]
    if isinstance(L, Difference):
        return L.tocsr()
    return L.matrix() if isinstance(L, Sparse) and not L.is_complex else None


def _not_unique() -> Unavailable:
    return Unavailable(
        ValueError(
            "AᴴA + mu·LᴴL is singular to working precision: mu is out of range, or A and L have a "
            'null vector in common; choose method="golub_kahan"'
        )
    )


class _Factored(Route):
    name = "factor"

    def __init__(self, problem: Problem, L: Any) -> None:
        super().__init__(problem)
        assert isinstance(problem.A, Sparse)
        self._A, self._L = problem.A.matrix(), L
        self._real = np.ascontiguousarray(self.B).view(float)
        if isinstance(problem.L, Difference) and len(problem.L.grid) == 1:
            self.unpenalized = problem.L.order
            problem.null_fit(problem.penalty.null)
        elif isinstance(problem.L, Difference):
            self.unpenalized = problem.L.order ** len(problem.L.grid)

    @abstractmethod
    def _evaluate(self, mu: Array) -> tuple[Array, Array]:
        """Return Φ as [real column, mu], and F."""

    @abstractmethod
    def _solve(self, mu: float, B: Array) -> Array: ...

    def sample(self, mu: Array) -> Sample:
        minima, log_dets = self._evaluate(np.outer(mu, np.exp(_STEP * np.arange(-1, 2))).ravel())
        minima = minima.reshape(self.B.shape[1], -1, len(mu), 3).sum(axis=1) + 1e-300
        # In logarithms, the differences also resolve a misfit that is a tiny part of Φ.
        slopes = np.log(minima[..., 2] / minima[..., 0]) / (2 * _STEP)
        below, middle, above = log_dets.reshape(-1, 3).T
        fitted = self.problem.unknowns - (above - below) / (2 * _STEP)
        squared = fitted - (above - 2 * middle + below) / _STEP**2
        self.steps += len(mu)
        squared = np.clip(squared, fitted**2 / self.problem.rows, np.maximum(fitted, 0))
        return Sample(minima[..., 1], minima[..., 1] * np.maximum(1 - slopes, 0), fitted, squared)

    def solve(self, mu: float, columns: Array) -> list[Solved]:
        B = np.ascontiguousarray(self.B[:, columns])
        X = np.ascontiguousarray(self._solve(mu, B.view(float))).view(B.dtype)
        residuals = np.linalg.norm(B - self._A @ X, axis=0).tolist()
        self.problem.matvecs += len(columns)
        return [Solved(x, norm, 0.0, True, 0) for x, norm in zip(X.T, residuals, strict=True)]


class Banded(_Factored):
    """For rows that are all narrow, as in smoothing along a line."""

    batch = 8

    @staticmethod
    def suits(problem: Problem, L: Any) -> bool:
        assert isinstance(problem.A, Sparse)
        rows = (checked_csr(M, "L")[:2] for M in (problem.A.matrix(), L))
        return all(banded.widest_row(*pattern) <= _WIDEST_BAND for pattern in rows)

    def __init__(self, problem: Problem, L: Any) -> None:
        super().__init__(problem, L)
        self.set_span(1e-16, 1e27)
        self._scale, self._unit = unit_scale(problem.norm), unit_scale(math.sqrt(self.start))
        upper, lower = checked_csr(self._A, "A"), checked_csr(L, "L")
        self._rows = starts, columns, _ = (
            np.append(upper.starts, lower.starts[1:] + upper.starts[-1]),
            np.append(upper.columns, lower.columns),
            np.append(upper.entries * self._scale, lower.entries * (self._scale / self._unit)),
        )
        self._band = banded.widest_row(starts, columns)
        firsts = columns[np.minimum(starts[:-1], len(columns) - 1)] * (starts[1:] > starts[:-1])
        self._order = np.argsort(firsts, kind="stable")

    def _eliminate(self, mu: Array, B: Array, solving: bool) -> tuple[Array, Array, Array]:
        shifts = mu * self._unit**2
        minima, log_dets, least, X = banded.eliminate(
            *self._rows, self._order, B, self.problem.unknowns, self._band, shifts, solving
        )
        if not (least > np.maximum(1e-13 * np.minimum(shifts, 1), 1e-30 * shifts)).all():
            raise _not_unique()
        return minima, log_dets, X

    def _evaluate(self, mu: Array) -> tuple[Array, Array]:
        batches = np.resize(mu, (math.ceil(len(mu) / 8), 8))
        minima, log_dets, _ = zip(
            *(self._eliminate(part, self._real, False) for part in batches), strict=True
        )
        return np.hstack(minima)[:, : len(mu)], np.concatenate(log_dets)[: len(mu)]

    def _solve(self, mu: float, B: Array) -> Array:
        return self._eliminate(np.array([mu]), B, True)[2] * self._scale


class SparseFactor(_Factored):
    """Factors the normal equations. They square the condition number, so x is refined."""

    is_dear = True

    def __init__(self, problem: Problem, L: Any, memory: float) -> None:
        super().__init__(problem, L)
        self.set_span(1e-9, 1e10)
        self._purchases = Purchases(*self._gram(self.start), {}, memory)
        self.ordering_price = ordering_price(self._purchases.explicit)

    def _gram(self, mu: float) -> tuple[Gram, float]:
        gram = Gram(*as_linear(sp.vstack([self._A, math.sqrt(mu) * self._L], format="csr")))
        return gram, gram.norm()

    @cached_property
    def _pattern(self) -> Pattern:
        """That of the moduli, in which no entry cancels for some mu."""
        moduli = as_linear(abs(self._purchases.explicit.stored))
        purchases = Purchases(Gram(*moduli), 1.0, {}, self._purchases.memory)
        require_room(purchases.memory - purchases.spare(), purchases.memory, "factor")
        return purchases.pattern()

    def price(self) -> float:
        """Return the nanoseconds of one factor, after ordering for it."""
        return self._pattern.price + 2 * self._purchases.explicit.price

    def _factor(self, mu: float) -> Factor:
        pattern = self._pattern
        try:
            return Factor(Explicit(*self._gram(mu)), pattern, 0.0, generator_for(None))
        except Unavailable:
            raise _not_unique() from None

    def _refined(self, factor: Factor, mu: float, B: Array, rounds: int) -> Array:
        A, L, X = self._A, self._L, np.zeros((self.problem.unknowns, B.shape[1]))
        for _ in range(rounds):
            gradient = A.T @ (B - A @ X) - mu * (L.T @ (L @ X))
            X += (step := factor.scale * factor.backward(factor.forward(gradient)))
            self.problem.matvecs += 2 * B.shape[1]
            if length(step) <= 1e-10 * length(X):
                break
        if rounds > 1 and not length(step) <= 1e-7 * length(X):
            raise _not_unique()
        return X

    def _evaluate(self, mu: Array) -> tuple[Array, Array]:
        minima, log_dets = [], []
        for shift in mu.tolist():
            factor = self._factor(shift)
            X = self._refined(factor, shift, self._real, 1)  # Its error enters Φ squared.
            squares = ((self._real - self._A @ X) ** 2).sum(axis=0)
            minima.append(squares + shift * ((self._L @ X) ** 2).sum(axis=0))
            log_dets.append(factor.log_det)
        return np.array(minima).T, np.array(log_dets)

    def _solve(self, mu: float, B: Array) -> Array:
        factor = self._factor(mu)
        if not factor.sampled(1e3, 4).upper <= 1e3:
            raise _not_unique()
        return self._refined(factor, mu, B, 8)
