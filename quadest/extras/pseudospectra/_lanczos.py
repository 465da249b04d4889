"""Least singular values by the Lanczos process on (MᴴM)⁻¹, for many matrices M in step.

`quadest.krylov.lanczos` takes one matrix and a fixed number of steps. Here each column has its own
matrix, and leaves the block when its own residual is small.
"""

from collections.abc import Callable
from typing import NamedTuple

import numpy as np
from scipy.linalg.lapack import dstebz, dstein

from quadest._util.floats import Array

__all__ = ["Least", "least_singular_values", "random_start"]

# Up to this order, one stacked call of eigh is quicker than two calls of LAPACK for each matrix.
_STACKED = 10


class Least(NamedTuple):
    """For each matrix: an estimate from above, its steps, and whether it met the tolerance."""

    values: Array
    steps: Array
    converged: Array


def random_start(n: int, generator: np.random.Generator) -> Array:
    """Return a complex unit vector, which is far less often near a hyperplane than a real one."""
    start = generator.standard_normal(2 * n).view(complex)
    return start / np.linalg.norm(start)


def _real_products(X: Array, Y: Array) -> Array:
    """Return Re xᴴy for each pair of columns."""
    sums = np.einsum("ij,ij->j", X.view(float), Y.view(float))
    return sums[::2] + sums[1::2]


def _largest_pairs(alpha: Array, beta: Array) -> tuple[Array, Array]:
    """Return the top eigenvalue and eigenvector of the tridiagonal matrix that each row holds."""
    count, k = alpha.shape
    size = np.maximum(alpha.max(axis=1, keepdims=True), 1e-300)
    alpha, beta = alpha / size, beta[:, :-1] / size
    if k <= _STACKED:
        T, i = np.zeros((count, k, k)), np.arange(k)
        T[:, i, i], T[:, i[1:], i[:-1]] = alpha, beta
        values, vectors = np.linalg.eigh(T)
        return values[:, -1] * size[:, 0], vectors[:, :, -1]
    values, vectors = np.empty(count), np.empty((count, k))
    for j, (a, b) in enumerate(zip(alpha, beta, strict=True)):
        _, top, block, split, _ = dstebz(a, b, 2, 0.0, 0.0, k, k, 0.0, "B")
        values[j], vectors[j] = top[0], dstein(a, b, top[:1], block, split)[0][:, 0]
    return values * size[:, 0], vectors


def least_singular_values(
    solve: Callable[[Array, Array], Array],
    start: Array,
    count: int,
    rtol: float,
    maxiter: int,
    *,
    vector: Array | None = None,
) -> Least:
    """Run ``count`` processes, on matrices of norm about one, from the same unit vector.

    ``solve(X, which)`` returns a new C-ordered array whose column j is (MᴴM)⁻¹X[:, j], for matrix
    number ``which[j]``. A process that overflows has a singular value below about 10⁻⁷⁷, and gives
    zero. With one matrix, ``vector`` may be passed to receive the right singular vector.

    Nothing is reorthogonalized: the top Ritz value has converged before that matters.
    """
    result = Least(np.zeros(count), np.zeros(count, int), np.ones(count, bool))
    which, Q = np.arange(count), np.repeat(start[:, None], count, axis=1)
    previous, beta = np.zeros_like(Q), np.zeros(count)
    alphas, betas, basis, check = [], [], [], 2
    for step in range(1, maxiter + 1):
        if vector is not None:
            basis.append(Q[:, 0].copy())
        with np.errstate(all="ignore"):
            W = solve(Q, which)
            previous *= beta
            W -= previous
            alpha = _real_products(Q, W)
            W -= np.multiply(Q, alpha, out=previous)
            beta = np.sqrt(_real_products(W, W))
            W *= 1 / beta
        previous, Q = Q, W
        alphas.append(alpha)
        betas.append(beta)
        done = ~np.isfinite(beta)
        result.steps[which] = step
        # A β that is tiny, or zero, ends its process at once; the others wait for their turn.
        due = ~done & ((step >= min(check, maxiter)) | (beta <= 1e-15 * abs(alpha)))
        if step >= check:
            check = step + 2 + step // 4
        if due.any():
            theta, y = _largest_pairs(np.array(alphas).T[due], np.array(betas).T[due])
            # An eigenvalue lies within the residual of θ, and σ = θ^-½ has half its relative error.
            met = beta[due] * abs(y[:, -1]) <= max(2 * rtol, 2e-15) * theta
            result.values[which[due]], result.converged[which[due]] = theta**-0.5, met
            done[due] = met | (step == maxiter)
            if vector is not None and done[0]:
                vector[:] = sum(weight * q for weight, q in zip(y[0], basis, strict=True))
        if done.any():
            overflowed = which[~np.isfinite(beta)]
            result.values[overflowed], result.converged[overflowed] = 0.0, True
            if done.all():
                break
            which, beta = which[~done], beta[~done]
            Q, previous = Q.compress(~done, axis=1), previous.compress(~done, axis=1)
            alphas, betas = (list(np.array(rows)[:, ~done]) for rows in (alphas, betas))
    return result
