"""Exact steps: the minimum of a parabola over all unknowns, or over those that the lasso needs."""

from functools import cached_property
from typing import Any

import numpy as np
import scipy.linalg as sl
import scipy.sparse as sp

from quadest._linear.base import Stored
from quadest._util.floats import Array
from quadest.regularization._difference import Difference
from quadest.regularization._lplq.objective import Objective
from quadest.regularization._lplq.run import Parabola

__all__ = ["Block", "is_small"]

# The most unknowns, and the most entries of their columns of A or L.
_MOST_UNKNOWNS, _MOST_ENTRIES = 1024, 2**23


def _rows(objective: Objective) -> int:
    problem = objective.problem
    is_sparse = problem.L is None or isinstance(problem.L, Difference)
    return max(len(objective.b), 0 if is_sparse else problem.penalty_matrix[0].shape[0])


def is_small(objective: Objective) -> bool:
    """Whether every step can be an exact one."""
    n = objective.problem.unknowns
    return n <= _MOST_UNKNOWNS // 4 and _rows(objective) * n <= _MOST_ENTRIES // 16


def _column(weights: Any, j: int, rows: int) -> Array:
    return np.asarray(weights[:, j]) if np.ndim(weights) else np.full(rows, weights)


def _minimum(K: Array, g: Array, x: Array, signs: Array | None) -> Array:
    """Minimise gᴴd + dᴴKd/2, with x + d of the given signs."""
    from scipy.optimize import nnls

    scales = 1 / np.sqrt(K.diagonal().real + 1e-30)
    scales = scales if signs is None else scales * signs
    K, g, x = K * np.outer(scales, scales), g * scales, x / scales
    K.flat[:: len(K) + 1] += 1e-12
    free: Any = slice(None) if signs is None else np.flatnonzero((x != 0) | (g < 0))
    d = np.zeros_like(g)
    try:
        if g[free].size:
            factor = sl.cho_factor(K[free][:, free].T.conj(), lower=True, check_finite=False)
            d[free] = -sl.cho_solve(factor, g[free], check_finite=False)
        if signs is None or (x + d).min() >= 0:
            return np.asarray(d * scales)
        R = sl.cholesky(K, check_finite=False)
        y = nnls(R, R @ x - sl.solve_triangular(R, g, trans="T"), maxiter=30 * len(K))[0]
    except (np.linalg.LinAlgError, RuntimeError):
        y = x - g if signs is None else np.maximum(x - g, 0)
    return np.asarray((y - x) * scales)


class Block:
    """Takes an exact step whenever the cheap ones since the last have cost as much."""

    def __init__(self, objective: Objective, is_linear: bool) -> None:
        self._objective, self._is_linear, self._credit = objective, is_linear, 0.0
        self._grams: dict[int, tuple[Array, Array]] = {}

    def _columns(self, which: Array) -> Array:
        objective, problem = self._objective, self._objective.problem
        if isinstance(problem.A, Stored):
            part = problem.A.matrix()[:, which]
            return np.asarray(
                (part.toarray() if sp.issparse(part) else part) * objective.matrix_scale
            )
        parts = []
        for some in np.array_split(which, 1 + len(which) // 8):
            units = np.zeros((problem.unknowns, len(some)))
            units[some, np.arange(len(some))] = 1
            parts.append(objective.apply(units))
        return np.hstack(parts)

    @cached_property
    def _A(self) -> Array:
        return self._columns(np.arange(self._objective.problem.unknowns))

    @cached_property
    def _L(self) -> Any:
        objective, problem = self._objective, self._objective.problem
        if problem.L is None:
            return sp.eye_array(problem.unknowns, format="csr")
        if isinstance(problem.L, Difference):
            return problem.L.tocsr()
        L = objective.penalize(np.eye(problem.unknowns))
        return sp.csr_array(L) if np.count_nonzero(L) <= 8 * len(L) else L

    @cached_property
    def _pairs(self) -> tuple[Array, Any]:
        """For a sparse L, the places of the entries of LᴴVL, and a matrix that takes V to them."""
        L = sp.csc_array(self._L)
        rows, columns = (abs(L).T @ abs(L)).nonzero()
        return rows * L.shape[1] + columns, sp.csr_array(
            L[:, rows].conj().multiply(L[:, columns]).T
        )

    def _gram(self, A: Array, w: Array) -> Array:
        weighted = np.sqrt(w)[:, None] * A
        return np.asarray(weighted.conj().T @ weighted)

    def _whole(self, model: Parabola, j: int) -> Array:
        w, L = _column(model.W, j, len(self._A)), self._L
        if j not in self._grams or not np.array_equal(self._grams[j][0], w):
            self._grams[j] = w.copy(), self._gram(self._A, w)
        if self._is_linear:
            return self._grams[j][1]
        v = _column(model.V, j, L.shape[0])
        if not sp.issparse(L):
            return np.asarray(self._grams[j][1] + (L.conj().T * v) @ L)
        K = self._grams[j][1].astype(np.result_type(self._A, L.dtype))
        places, pairs = self._pairs
        K.flat[places] += pairs @ v
        return K

    def _is_due(self, k: int, signed: bool) -> bool:
        """Add a step's cost to the credit, and spend that if it pays for k unknowns."""
        objective, problem = self._objective, self._objective.problem
        if is_small(objective):
            return True
        if k > _MOST_UNKNOWNS or k * _rows(objective) > _MOST_ENTRIES:
            return False
        product, m = problem.A.product_cost(1), len(objective.b)
        self._credit += 1e5 + 3 * product + 30 * (m + problem.unknowns)
        price = k * k * (m / 20 + k / (2 if signed else 50) + 30)
        price += k * (4 * m if isinstance(problem.A, Stored) else product * self._is_linear)
        if self._credit < price:
            return False
        self._credit = 0.0
        return True

    def minimise(self, model: Parabola, X: Array, signs: Array | None) -> Array | None:
        """Return the change of X that is best within the ``signs``, or None if it is not due."""
        n, G = len(X), model.G
        # The lasso moves its support, and as many of the entries that most want to join it.
        k = min(n, 2 * int(np.count_nonzero(X, axis=0).max()) + 10) if self._is_linear else n
        if not self._is_due(k, signs is not None):
            return None
        D = np.zeros_like(G)
        for j, (x, g) in enumerate(zip(X.T, G.T, strict=True)):
            if signs is None:
                D[:, j] = _minimum(self._whole(model, j), g, x, None)
                continue
            urge = np.where(x != 0, np.inf, -signs[:, j] * g)
            which = np.argsort(-urge)[:k] if self._is_linear else np.arange(n)
            which = which[signs[which, j] != 0]
            if not self._is_linear or is_small(self._objective):
                K = self._whole(model, j)[np.ix_(which, which)]
            else:
                K = self._gram(self._columns(which), _column(model.W, j, len(self._objective.b)))
            if len(which):
                change = _minimum(K, g[which], x[which], signs[which, j])
                is_zero = signs[which, j] * (x[which] + change) <= 1e-15 * abs(x[which])
                D[which, j] = np.where(is_zero, -x[which], change)
        return D
