"""The congruence for a matrix that is near a diagonal plus one of low rank, as a kernel's is.

With A + shift·I ≈ D + FFᵀ and G = D^(−1/2)F, it is C = (I + GGᵀ)^(−1/2) D^(−1/2). F comes from
Cholesky's method with random pivots (Chen, Epperly, Tropp and Webber, *Randomly pivoted Cholesky*),
or without entries, from Nyström's (Frangella, Tropp and Udell, *Randomized Nyström
preconditioning*). Both first take out the *floor*, the multiple of the identity that noise has
added: left in, it would blur every pivot.
"""

import math
from typing import Any

import numpy as np
from scipy.linalg import LinAlgError, cholesky, eigh, eigvalsh, qr, solve_triangular
from scipy.linalg.lapack import dpstrf

from quadest._factors.congruence import Congruence, log_det_of
from quadest._factors.explicit import Explicit, indefinite
from quadest._linear.base import Linear
from quadest._linear.composed import Routine
from quadest._util.floats import EPS, Array, precision_of_sums, unit_scale

__all__ = ["low_rank", "low_rank_limit", "low_rank_price"]

_BLOCK = 96
# What is left of the floor, and the share of it below which the rest of A is not worth a pivot.
_MARGIN, _NEGLIGIBLE = 1e-3, 4e-3


def low_rank_limit(n: int, memory: float) -> int:
    """Return the greatest rank, for which the work is still a small part of a dense factor's."""
    return int(min(max(400, n / 16), 1500, n // 2, memory / (40 * n)))


def low_rank_price(n: int, rank: int) -> float:
    """Return the rough nanoseconds that making it takes, without any products with A."""
    return 3e6 + rank * (0.25 * n * rank + 30 * n + 0.3 * rank**2)


class _LowRank(Routine):
    """(I − HHᵀ)·diag(roots)."""

    def __init__(self, H: Array, roots: Array) -> None:
        super().__init__(len(roots), 1.5 * H.size)
        self._H, self._roots = H, roots[:, None]
        self.eps = precision_of_sums(min(len(roots), 160 + len(roots) / 8) + H.shape[1])

    def multiply(self, X: Array, adjoint: bool) -> Array:
        X = X.copy() if adjoint else self._roots * X
        X -= self._H @ (self._H.T @ X)
        return self._roots * X if adjoint else X

    def trace_with(self, B: Any) -> float:
        """Return tr(CBCᵀ), from (I − HHᵀ)² = I − H(2I − HᵀH)Hᵀ."""
        H, scaled = self._H, self._roots * self._H
        core = 2 * np.eye(H.shape[1]) - H.T @ H
        return float(
            self._roots[:, 0] ** 2 @ B.diagonal() - (core * (scaled.T @ (B @ scaled))).sum()
        )


def low_rank(
    A: Linear, explicit: Explicit | None, norm: float, shift: float, rank: int
) -> tuple[Congruence, int]:
    """Return the congruence and the products spent, or raise `Unavailable`."""
    scale, rng = unit_scale(norm + abs(shift)), np.random.default_rng(0)
    try:
        if explicit is None:
            rows, diagonal, products = _nystrom(A, scale, shift, max(rank, 1), rng)
        else:
            rows, diagonal, products = *_pivoted(explicit, scale, shift, rank, rng), 0
        rows /= np.sqrt(diagonal)
        squares, vectors = eigh(rows @ rows.T) if len(rows) else (np.empty(0), np.empty((0, 0)))
        root = np.sqrt(1 + np.maximum(squares, 0))
        H = rows.T @ (vectors / np.sqrt(root * (1 + root)))
        # This is the determinant of the C that is applied, whatever errors H has.
        core = cholesky(np.eye(len(rows)) - H.T @ H).diagonal() if len(rows) else np.empty(0)
    except LinAlgError:
        raise indefinite(shift) from None
    roots = math.sqrt(scale) / np.sqrt(diagonal)
    C = _LowRank(H, roots)
    log_det, error = log_det_of(np.concatenate([roots, core, core]))
    error += 32 * C.eps * float(root.sum())
    return Congruence("low_rank", C, roots, log_det, error, len(rows) < rank), products


def _floor(core: Array) -> float:
    """Return a little less than the least eigenvalue of a compression of the matrix."""
    values = eigvalsh(core)
    if not values[0] > 16 * EPS * values[-1]:
        raise LinAlgError
    return float(values[0]) * (1 - _MARGIN)


def _pivoted(
    explicit: Explicit, scale: float, shift: float, rank: int, rng: np.random.Generator
) -> tuple[Array, Array]:
    """Return Fᵀ and D."""
    n, matrix = explicit.n, explicit.matrix
    matrix = matrix.to_scipy((n, n)) if explicit.is_sparse else matrix

    def rows_of(chosen: Array, floor: float) -> Array:
        rows = scale * (matrix[chosen].toarray() if explicit.is_sparse else matrix[chosen])
        rows[np.arange(len(chosen)), chosen] += scale * shift - floor
        return np.asarray(rows)

    # Among close neighbours the kernel itself is nearly singular, so the floor shows.
    rest = scale * (explicit.diagonal + shift)
    if not rest.min() > 1e-200:
        raise LinAlgError
    nearness = abs(rows_of(np.array([rest.argmin()]), 0.0)[0]) / np.sqrt(rest)
    near = np.argsort(-nearness, kind="stable")[: min(_BLOCK, max(rank, 1))]
    floor = _floor(rows_of(near, 0.0)[:, near])
    rest -= floor
    F, k, least = np.empty((rank, n)), 0, _NEGLIGIBLE * floor
    while k < rank and (odds := rest * (rest > least)).any():
        chosen = np.unique(rng.choice(n, min(_BLOCK, rank - k), p=odds / odds.sum()))
        rows = rows_of(chosen, floor)
        rows -= F[:k, chosen].T @ F[:k]
        # A pivot that the others have nearly explained would waste its place.
        root, pivots, count, _ = dpstrf(rows[:, chosen], tol=max(least, 0.02 * odds.mean()))
        if not count:
            break
        new = solve_triangular(root[:count, :count], rows[pivots[:count] - 1], trans="T")
        F[k : k + count], k = new, k + count
        rest -= np.einsum("ij,ij->j", new, new)
    return F[:k], floor + np.maximum(rest, 0)


def _nystrom(
    A: Linear, scale: float, shift: float, rank: int, rng: np.random.Generator
) -> tuple[Array, Array, int]:
    """Return Fᵀ and D, and the products. The sketch doubles until it has reached the floor."""
    n = A.map().rows
    basis, image = np.empty((2, n, 0))
    while (k := basis.shape[1]) < rank:
        more = rng.standard_normal((n, min(max(k, 32), rank - k)))
        more = qr(more - basis @ (basis.T @ more), mode="economic")[0]
        product = scale * A.map().apply(more) + (scale * shift) * more
        basis, image = np.hstack([basis, more]), np.hstack([image, product])
        values, vectors = eigh(basis.T @ image)
        if values[len(values) // 8] < (1 + _NEGLIGIBLE) * values[0]:
            break
    floor = _floor(np.diag(values))
    kept = values - floor > _NEGLIGIBLE * floor
    image -= floor * basis
    F = (vectors[:, kept] / np.sqrt(values[kept] - floor)).T @ image.T
    # What the sketch has missed is no larger than the least that it has caught.
    missed = float(eigvalsh(F @ F.T)[0]) if len(F) > 0.9 * len(values) else 0.0
    return F, np.full(n, floor + max(missed, 0.0)), basis.shape[1]
