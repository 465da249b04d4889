"""Total least squares from the SVD of A: Golub and Meurant, theorems 14.2 and 14.3."""

import math

import numpy as np
import scipy.linalg

from quadest._kernels.rules import tls
from quadest._util.floats import EPS, SVD_DEFLATION, Array, length
from quadest.solvers._tls_problem import ROUNDING, Fit, no_solution

__all__ = ["fit_by_svd"]


def _root(s: Array, xi: Array, misfit: float, weight: float, pole: float) -> tuple[float, Array]:
    """Return the root t below pole², or else pole², and the differences s² − t.

    The unknown is the distance from zero or from the pole, whichever is less.
    """
    squares, offsets, top = abs(xi) ** 2, (s - pole) * (s + pole), pole * pole

    def secular(t: float, differences: Array) -> float:
        return t * (weight + float(squares @ (1 / differences))) - misfit

    if secular(top / 2, offsets + top / 2) >= 0:
        t = tls.zero_of(lambda t: secular(t, s * s - t), top / 2)
        return t, s * s - t
    distance = tls.zero_of(lambda d: -secular(top - d, offsets + d), top / 2)
    return top - distance, offsets + distance


def _reduce(A: Array, b: Array) -> tuple[Array, Array, Array, float]:
    """Return n singular values, the right vectors as rows, Uᴴb, and the rest of ‖b‖²."""
    m, n = A.shape
    R = np.zeros((n + 1, n + 1), np.result_type(A, b))
    R[:m] = np.linalg.qr(np.column_stack([A, b]), mode="r")
    U, s, Vh = scipy.linalg.svd(R[:n, :n], check_finite=False)
    return s, Vh, U.conj().T @ R[:n, n], length(R[n, n:]) ** 2


def fit_by_svd(A: Array, b: Array, weight: float, scale: float) -> Fit:
    """Solve for the unscaled dense A; `_tls_problem` has the units."""
    s, Vh, xi, misfit = _reduce(A * scale, b)
    least, norm = float(s[-1]), float(s[0])
    delta = ROUNDING * EPS * (norm or 1.0)
    cluster = s <= least + delta
    # How far rounding can turn the cluster's singular vectors towards the others.
    blur = delta / min(least, s[~cluster].min(initial=math.inf) - least) if least > delta else 1.0
    t, differences = _root(s, xi, misfit, weight, least) if least > delta else (0.0, s)
    unique = least > delta and (math.sqrt(t) < least - delta or length(xi[cluster]) > blur)
    if not unique:
        # b has nothing along the cluster, so a solution must come from the other vectors.
        if least <= delta:
            misfit += length(xi[cluster]) ** 2
        s, Vh, xi = s[~cluster], Vh[~cluster], xi[~cluster]
        t, differences = _root(s, xi, misfit, weight, least + delta)
        if t >= (least + delta) ** 2 * (1 - EPS):
            raise no_solution(least / scale)
    x = Vh.conj().T @ (s * xi / differences)
    sigma, x_norm = math.sqrt(t), length(x)
    # First-order changes under perturbations of A and of b, each relative to its own norm.
    change = delta + SVD_DEFLATION * norm
    noise = (change * x_norm + ROUNDING * EPS) / math.sqrt(weight + x_norm**2) + 4 * EPS * sigma
    return Fit(x, sigma, max(sigma - noise, 0), sigma + noise, least, norm, unique)
