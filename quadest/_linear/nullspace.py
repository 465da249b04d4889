"""A null space that f leaves out, and the matrix that has a harmless eigenvalue in its place."""

import math
from typing import Any

import numpy as np
import scipy.sparse as sp
from scipy.linalg import qr, solve_triangular, svdvals
from scipy.sparse.csgraph import connected_components

from quadest._kernels.products.general_maps import ChainMap, SumMap
from quadest._linear.base import Linear, Stored, from_real, to_real
from quadest._linear.composed import Derived, real_linear
from quadest._linear.gram import gram_moduli
from quadest._linear.residual import subtract_product
from quadest._util.checks import as_choice, as_vectors
from quadest._util.floats import EPS, Array, balanced, length, unit_scale

__all__ = ["Deflated", "Nullspace"]

# A null vector may miss by this much, beside the norm of A; the bounds allow for what it does.
_WORST_RESIDUAL = 1e-5
_WORST_CONDITION = 1e8


class Nullspace:
    """The span of some columns, in the kernels' real form.

    The rows fall into groups, and each group has k null vectors that vanish outside it. The
    caller's columns make one group, and each component of a graph another.

    Attributes
    ----------
    labels : ndarray
        The group of each row.
    basis : ndarray of shape (n, k)
        Within each group, its orthonormal null vectors.
    Q : ndarray or sparse array
        All those vectors as columns, group after group.
    tilt : float
        The angle by which rounding may turn a projected vector.
    residual : float
        A bound on ‖AQ‖.
    """

    def __init__(self, A: Linear, norm: float, columns: Any) -> None:
        if isinstance(columns, str):
            as_choice(columns, "nullspace", ["components"])
            folded, self.labels = self._of_components(A)
        else:
            folded, self.labels = self._of_columns(A, columns)
        (n, k), groups = folded.shape, int(self.labels.max()) + 1
        if groups * k >= n:
            raise ValueError("nullspace spans every direction, and leaves nothing for f to act on")
        if groups == 1:
            self.basis, R = qr(folded, mode="economic")
            values = svdvals(R)
            if not values[-1] * _WORST_CONDITION > values[0]:
                raise ValueError("the columns of nullspace must be independent; drop the others")
            self._to_columns, condition = solve_triangular(R, np.eye(k)), values[0] / values[-1]
        else:
            roots = np.sqrt(np.bincount(self.labels) / k)
            self.basis, condition = folded / roots[self.labels, None], 1.0
            self._to_columns = sp.diags_array(np.repeat(1 / roots, k))
        self.Q, self._columns = self._unfolded(self.basis), self._unfolded(folded)
        self._folded = folded
        self.tilt = 4 * EPS * condition * math.sqrt(k)
        self.residual = self._measure(A, folded)
        if not self.residual <= _WORST_RESIDUAL * norm:
            hint = "; are its row sums zero?" if isinstance(columns, str) else "; check them"
            raise ValueError(
                f"nullspace must hold vectors that A maps to zero, but the image of a unit vector "
                f"has length {self.residual:.3g} where A has norm {norm:.3g}{hint}"
            )

    @staticmethod
    def _of_components(A: Linear) -> tuple[Array, Array]:
        if not isinstance(A, Stored):
            raise ValueError('nullspace="components" needs the entries of A; pass columns instead')
        labels = connected_components(sp.csr_array(A.matrix() != 0), directed=False)[1]
        parts = 1 + A.is_complex
        return np.tile(np.eye(parts), (len(labels), 1)), np.repeat(labels, parts)

    @staticmethod
    def _of_columns(A: Linear, columns: Any) -> tuple[Array, Array]:
        N = as_vectors(columns, "nullspace", A.shape[0]).reshape(A.shape[0], -1)
        if not N.shape[1] or not N.any(axis=0).all():
            raise ValueError("nullspace must have at least one column, and none that is zero")
        if N.dtype.kind == "c" and not A.is_complex:
            raise TypeError("nullspace must be real, as A is; pass a real basis of it")
        N = balanced(N)[0]
        N = to_real(np.hstack([N, 1j * N]), True) if A.is_complex else np.ascontiguousarray(N)
        return N, np.zeros(len(N), np.int32)

    def _unfolded(self, folded: Array) -> Any:
        if not self.labels.any():
            return folded
        n, k = folded.shape
        columns = (k * self.labels[:, None] + np.arange(k)).ravel()
        return sp.csr_array((folded.ravel(), columns, np.arange(0, n * k + 1, k)))

    def _measure(self, A: Linear, folded: Array) -> float:
        if isinstance(A, Stored):
            image, low = np.zeros((2, *folded.shape))
            subtract_product(image, low, A.real_matrix(), 1.0, folded)
            image += low
        else:
            image = A.map().apply(folded)
        unit = unit_scale(float(abs(image).max()))
        image = self._unfolded(image * unit) @ self._to_columns
        squares = np.asarray((image * image).sum(axis=0)).reshape(-1, folded.shape[1])
        return math.sqrt(squares.sum(axis=1).max()) / unit

    @property
    def dimension(self) -> int:
        return int(self.Q.shape[1])

    def project(self, X: Array) -> Array:
        """Return the parts outside the null space of real columns that have about length one.

        Each is accurate beside its own length, however small that is.
        """
        Y = np.array(X, order="C").reshape(len(self.labels), -1)
        adjoint = self.Q.T if isinstance(self.Q, np.ndarray) else self.Q.T.tocsr()
        before = lengths = np.linalg.norm(X, axis=0)
        for _ in range(3):
            high, low = np.zeros((2, self.dimension, Y.shape[1]))
            subtract_product(high, low, adjoint, -1.0, Y)
            rest = np.zeros_like(Y)
            subtract_product(Y, rest, self._columns, 1.0, self._to_columns @ (high + low))
            Y += rest
            earlier, lengths = lengths, np.linalg.norm(Y.reshape(X.shape), axis=0)
            if (2 * lengths >= earlier).all():
                break
        # Twice the precision is not enough for a column that lies in the null space to rounding.
        lost = np.tile((lengths <= EPS * before) & (before > 0), len(X) // len(Y))
        for j in np.flatnonzero(lost):
            Y[:, j] = self._project_exactly(X.reshape(Y.shape)[:, j])
        return Y.reshape(X.shape)

    def _project_exactly(self, x: Array) -> Array:
        """Gram and Schmidt's process in integers, on the groups in which x has entries."""
        y = np.zeros(len(x))
        rows = np.flatnonzero(np.isin(self.labels, self.labels[x != 0]))
        rows = rows[np.argsort(self.labels[rows], kind="stable")]
        for own in (
            np.split(rows, np.flatnonzero(np.diff(self.labels[rows])) + 1) if len(rows) else ()
        ):
            fractions, exponents = np.frexp(np.vstack([self._folded[own].T, x[own]]))
            least = int(exponents.min())
            vectors = np.ldexp(fractions, 53).astype(np.int64).astype(object)
            vectors, divisor = list(vectors << (exponents - least).astype(object)), 1
            while len(vectors) > 1:  # Each step divides exactly, as in Bareiss's elimination.
                first, square = vectors[0], vectors[0] @ vectors[0]
                vectors = [(square * v - (first @ v) * first) // divisor**2 for v in vectors[1:]]
                divisor = square // divisor
            y[own] = (vectors[0] << max(least - 53, 0)) / (divisor << max(53 - least, 0))
        return y

    def anchors(self, diagonal: Array) -> tuple[Array, float]:
        """Return rows S for which Q[S] is well conditioned, and log|det Q[S]|.

        Raising their diagonal entries makes A nonsingular, and leaves its forms on the complement.
        """
        k = self.basis.shape[1]
        if not self.labels.any() and k > 1:
            R, rows = qr(self.basis.T, mode="r", pivoting=True)
            return rows[:k], float(np.log(abs(R.diagonal())).sum())
        strength = np.linalg.norm(self.basis, axis=1) * np.sqrt(abs(diagonal) + 1e-300)
        order = np.lexsort((strength, self.labels))
        rows = order[np.cumsum(np.bincount(self.labels)) - 1] // k * k
        rows = (rows[:, None] + np.arange(k)).ravel()
        return rows, float(np.log(np.linalg.norm(self.basis[rows], axis=1)).sum())


class Deflated(Derived):
    """A + level·QQᵀ, where ``level`` lies within the spectrum of A on the complement of Q."""

    hermitian = True
    nullspace: Nullspace

    def __init__(self, A: Linear, norm: float, columns: Any) -> None:
        super().__init__(A.shape, A.is_complex, A.name)
        self.inner, self.nullspace, self.readable = A, Nullspace(A, norm, columns), A.readable
        x = np.random.default_rng(0).standard_normal(A.shape[0])
        if A.readable and (diagonal := abs(A.diagonal())).any():
            # Then the level is no outlier after Jacobi scaling either.
            x /= np.sqrt(np.where(diagonal > 0, diagonal / diagonal.max(), 1.0))
        x = self.restrict(x / length(x))
        x /= length(x) or 1.0
        self.level = float(np.vdot(x, A.apply(x)).real)
        self.eps = 2 * A.eps + self.nullspace.tilt + self.nullspace.residual / (norm or 1.0)

    def restrict(self, x: Array) -> Array:
        if not x.size:
            return x
        is_complex = self.is_complex or x.dtype.kind == "c"
        columns, exponents = balanced(x.reshape(len(x), -1))
        with np.errstate(under="ignore"):
            real = np.ldexp(self.nullspace.project(to_real(columns, is_complex)), exponents)
        return from_real(real, is_complex).reshape(x.shape)

    def product_cost(self, vectors: int) -> float:
        return self.inner.product_cost(vectors) + 3.0 * self.nullspace.basis.size

    def diagonal(self) -> Array:
        squares = (self.nullspace.basis**2).sum(axis=1)[:: 1 + self.is_complex]
        return np.asarray(self.inner.diagonal() + self.level * squares)

    def row_sums(self, weights: Array | None = None, *, scale: float = 1.0) -> tuple[Array, Array]:
        assert weights is not None
        parts = 1 + self.is_complex
        sums = gram_moduli(self.nullspace.Q.T, np.repeat(weights, parts))[::parts]
        return self.diagonal(), self.inner.row_sums(weights)[1] + abs(self.level) * sums

    def _make_map(self, adjoint: bool, complex_vectors: bool) -> SumMap:
        Q, twice = self.nullspace.Q, complex_vectors and not self.is_complex
        down, up = real_linear(Q.T), real_linear(self.level * Q)
        term = ChainMap(down.map(complex_vectors=twice), up.map(complex_vectors=twice))
        return SumMap(self.inner.map(complex_vectors=complex_vectors), term)
