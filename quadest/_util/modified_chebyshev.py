"""The modified Chebyshev algorithm, from moments to a three-term recurrence."""

import numpy as np

from quadest._util.floats import EPS, Array

__all__ = ["modified_chebyshev"]

_TRIALS = 4


def modified_chebyshev(moments: Array, a: Array, b: Array, c: Array) -> tuple[Array, Array, Array]:
    """Return the monic recurrence (α, β), and an estimate of the relative error at each order.

    The moments are those of the polynomials with t qₖ = cₖ qₖ₊₁ + aₖ qₖ + bₖ qₖ₋₁.
    Row k of the table holds ∫ πₖ qₗ dμ for l >= k, divided by its first entry. The error is the
    change under a few fixed perturbations of the moments in their last bit.
    """
    n = moments.size // 2
    signs = np.random.default_rng(0).choice([-1.0, 1.0], (1 + _TRIALS, 2 * n))
    signs[0] = 0
    alpha, beta = np.empty((2, n, 1 + _TRIALS))
    with np.errstate(all="ignore"):
        row = (moments * (1 + EPS * signs)).T
        beta[0] = row[0]
        row, before = row / row[0], np.zeros((2 * n + 2, 1 + _TRIALS))
        a, b, c = a[:, None], b[:, None], c[:, None]
        for k in range(n):
            alpha[k] = a[k] + c[k] * row[1] - (c[k - 1] * before[1] if k else 0)
            if k == n - 1:
                break
            columns = slice(k + 1, 2 * n - k - 1)
            following = c[columns] * row[2:] + (a[columns] - alpha[k]) * row[1:-1]
            following += b[columns] * row[:-2]
            if k:
                following -= c[k - 1] * before[2:-2]
            beta[k + 1] = c[k] * following[0]
            row, before = following / following[0], row
        error = np.abs(beta[:, 1:] / beta[:, :1] - 1).max(axis=1)
        size = np.abs(alpha[1:, 0]) + np.sqrt(np.abs(beta[1:, 0]))
        error[1:] += np.abs(alpha[1:, 1:] - alpha[1:, :1]).max(axis=1) / size
    return alpha[:, 0].copy(), beta[:, 0].copy(), error
