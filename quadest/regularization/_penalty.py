"""What the reduction to standard form needs of L: its null space, and a pseudoinverse."""

import functools
import math
from collections.abc import Callable
from typing import Any, NamedTuple

import numpy as np
import scipy.linalg
import scipy.sparse as sp
from scipy.sparse.linalg import splu

from quadest._linear.base import Linear, Stored
from quadest._linear.residual import accurate_residual
from quadest._util.checks import require_memory
from quadest._util.floats import EPS, Array, length, unit_scale, without
from quadest.regularization._difference import Difference

__all__ = ["Penalty", "is_readable", "penalty_for"]

_MOST_COLUMNS = 2**15
_BLOCK = 64


class Penalty(NamedTuple):
    """A matrix S with ‖LSy‖ = ‖y‖ for y in the range of Sᴴ, whose range complements ``null``.

    ``apply`` and ``adjoint`` multiply columns by S and by Sᴴ.
    """

    null: Array  # an orthonormal basis of the null space of L
    columns: int  # of S
    norm: float  # of L
    apply: Callable[[Array], Array]
    adjoint: Callable[[Array], Array]
    is_complex: bool = False
    coordinates: Callable[[Array], Array] = np.asarray  # the y for which LSy is nearest
    exact: bool = True  # S and ``null`` come from formulas, and not from a factorization
    null_error: float = 4 * EPS  # the distance of ``null`` from the true null space
    leak: float = 0.0  # the norm of L on that space, where it is null only to working precision

    def inverse_norm(self) -> float:
        """Estimate the norm of the pseudoinverse of L by the power method."""
        x = np.random.default_rng(0).standard_normal((self.null.shape[0], 1))
        for _ in range(2):
            y = self.adjoint(without(self.null, x / length(x[:, 0])))
            x = without(self.null, self.apply(y / length(y[:, 0])))
        return length(x[:, 0])


def is_readable(L: Any) -> bool:
    """Whether `penalty_for` can get the entries of a checked L in reasonable time."""
    return isinstance(L, Difference | Stored) or L.shape[1] <= _MOST_COLUMNS


def penalty_for(linear: Any, norm: float) -> Penalty:
    """Factor a `Difference`, or a checked matrix of this size."""
    if isinstance(linear, Difference):
        n, grid, order = linear.shape[1], linear.grid, linear.order
        return _running_sums(n, order) if len(grid) == 1 else _separable(grid, order)
    matrix = linear.matrix() if isinstance(linear, Stored) else _entries(linear)
    if sp.issparse(matrix) and max(matrix.shape) > _BLOCK:
        return _polished(_factored(matrix, norm), matrix)
    return _polished(_decomposed(matrix.toarray() if sp.issparse(matrix) else matrix), matrix)


def _polished(penalty: Penalty, L: Any) -> Penalty:
    """Refine a computed null space, whose error is ε times the condition number of L."""
    W, scale = penalty.null, unit_scale(penalty.norm)
    if not W.size:
        return penalty._replace(exact=False)
    zero = np.zeros(L.shape[0])

    def image(*terms: Array) -> Array:
        columns = zip(*(term.T for term in terms), strict=True)
        parts = [accurate_residual(L, zero, *column, scale=-scale)[0] for column in columns]
        return np.column_stack(parts) / scale

    def correction(residual: Array) -> Array:
        step = -penalty.apply(penalty.coordinates(residual))
        return np.asarray(step - W @ (W.conj().T @ step))

    for _ in range(4):
        W = W + (step := correction(image(W)))
        if length(step) < 1e-12:
            break
    step = correction(image(W))
    error = 4 * EPS + 2 * length(step)
    return penalty._replace(null=W, exact=False, null_error=error, leak=length(image(W, step)))


def _running_sums(n: int, order: int) -> Penalty:
    def apply(y: Array) -> Array:
        x = np.pad(y, ((order, 0), (0, 0)))
        for _ in range(order):
            x = np.cumsum(x, axis=0)
        return x

    def adjoint(x: Array) -> Array:
        for _ in range(order):
            x = np.cumsum(x[::-1], axis=0)[::-1]
        return x[order:]

    polynomials = np.polynomial.legendre.legvander(np.linspace(-1, 1, n), order - 1)
    return Penalty(np.linalg.qr(polynomials)[0], n - order, 2.0**order, apply, adjoint)


def _separable(grid: tuple[int, ...], order: int) -> Penalty:
    """Diagonalize LᴴL, a Kronecker sum, axis by axis. For order 1 that is a cosine transform."""
    from scipy.fft import dctn, idctn

    axes, n = tuple(range(len(grid))), math.prod(grid)
    if order == 1:
        values = [2 * np.sin(np.arange(side) * np.pi / (2 * side)) for side in grid]
    else:
        require_memory(32 * max(grid) ** 2, f"diagonalizing L on a grid of {grid}", "use order=1")
        factors = [np.linalg.svd(np.diff(np.eye(side), order, 0))[1:] for side in grid]
        values = [np.pad(sigma, (0, order)) for sigma, _ in factors]

    def transform(x: Array, inverse: bool) -> Array:
        x = x.reshape(*grid, -1)
        if order == 1:
            return (idctn if inverse else dctn)(x, axes=axes, norm="ortho").reshape(n, -1)
        for axis, (_, Vh) in enumerate(factors):
            x = np.moveaxis(np.tensordot(Vh.T if inverse else Vh, x, (1, axis)), 0, axis)
        return x.reshape(n, -1)

    sigma = np.sqrt(functools.reduce(np.add.outer, map(np.square, values))).reshape(n, 1)
    free = np.flatnonzero(sigma == 0)
    weights = np.divide(1, sigma, out=np.zeros((n, 1)), where=sigma > 0)
    return Penalty(
        transform(1.0 * (np.arange(n)[:, None] == free), True),
        n,
        float(sigma.max()),
        lambda y: transform(weights * y, True),
        lambda x: weights * transform(x, False),
        exact=order == 1,
        null_error=4 * EPS * (1.0 if order == 1 else float(sigma.max() * weights.max())),
    )


def _decomposed(L: Array) -> Penalty:
    require_memory(32 * L.shape[1] * max(L.shape), "the SVD of L", "pass L as a sparse matrix")
    U, sigma, Vh = np.linalg.svd(L, full_matrices=L.shape[0] < L.shape[1])
    rank = int(np.count_nonzero(sigma > EPS * max(L.shape) * sigma[0]))
    Sh = Vh[:rank] / sigma[:rank, None]
    S = Sh.conj().T
    return Penalty(
        Vh[rank:].conj().T,
        rank,
        float(sigma[0]),
        S.__matmul__,
        Sh.__matmul__,
        L.dtype.kind == "c",
        U[:, :rank].conj().T.__matmul__,
    )


def _entries(L: Linear) -> Any:
    """Read a matrix-free L off its products with unit vectors."""
    n = L.shape[1]
    if n > _MOST_COLUMNS:
        raise ValueError(
            f"L must be factored, and reading its entries would take {n} products; pass it as a "
            "sparse matrix or as a quadest.regularization.Difference, or call tikhonov with its "
            "default method, and a number or the default rule as mu"
        )
    blocks = (np.eye(n, min(_BLOCK, n - first), -first) for first in range(0, n, _BLOCK))
    return sp.hstack([sp.csc_array(L.apply(block)) for block in blocks], "csr")


def _solver(matrix: Any) -> Callable[..., Array]:
    """Factor a sparse matrix for right-hand sides that may be complex when it is not."""
    lu = splu(sp.csc_array(matrix))

    def solve(x: Array, trans: str = "N") -> Array:
        if x.dtype.kind == "c" and matrix.dtype.kind != "c":
            return solve(x.real, trans) + 1j * solve(x.imag, trans)
        return lu.solve(np.asfortranarray(x, matrix.dtype), trans)

    return solve


def _null_space(L: Any) -> Array:
    """Inverse subspace iteration for an L of norm about one, without forming LᴴL."""
    p, n = L.shape
    tolerance = 64 * EPS * math.sqrt(max(p, n))
    shift = tolerance / 4
    solve = _solver(
        sp.block_array([[shift * sp.eye_array(p), L], [L.conj().T, -shift * sp.eye_array(n)]])
    )
    rng = np.random.default_rng(0)
    width = min(max(n - p, 0) + 4, n)
    while True:
        require_memory(64 * (n + p) * width, "the null space of L", "add rows to L")
        basis = rng.standard_normal((n, width))
        for _ in range(4):
            basis = np.linalg.qr(solve(np.pad(basis, ((p, 0), (0, 0))))[p:])[0]
        image = np.pad(L @ basis, ((0, max(width - p, 0)), (0, 0)))
        _, sigma, Vh = np.linalg.svd(image, full_matrices=False)
        if sigma[0] > tolerance or width == n:
            return basis @ Vh[sigma <= tolerance].conj().T
        width = min(2 * width, n)


def _factored(L: Any, norm: float) -> Penalty:
    """Pin one unknown to zero for each null vector; the other columns of L are independent."""
    scale = unit_scale(norm)
    L = sp.csc_array(L * scale)
    p, n = L.shape
    null = _null_space(L)
    pinned = (
        scipy.linalg.qr(null.T, mode="r", pivoting=True)[1][: null.shape[1]] if null.size else []
    )
    kept = np.setdiff1d(np.arange(n), pinned)
    L = L[:, kept]
    # A tall L is solved in the least squares sense, by its augmented system.
    extra = 0 if p == kept.size else p
    solve = _solver(
        sp.block_array([[1e-3 * sp.eye_array(p), L], [L.conj().T, None]]) if extra else L
    )

    def apply(y: Array) -> Array:
        solution = solve(np.pad(y, ((0, extra + kept.size - p), (0, 0))))
        x = np.zeros((n, y.shape[1]), solution.dtype)
        x[kept] = scale * solution[extra:]
        return x

    def adjoint(x: Array) -> Array:
        return scale * solve(np.pad(x[kept], ((extra, 0), (0, 0))), "H")[:p]

    return Penalty(null, p, norm, apply, adjoint, L.dtype.kind == "c")
