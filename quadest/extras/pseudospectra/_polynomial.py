"""The checked input of every call: P(z) = Σ zʲAⱼ with its weights. A matrix A stands for zI − A."""

import math
from collections.abc import Iterator
from functools import cached_property
from typing import Any

import numpy as np
import scipy.sparse as sp
from numpy.polynomial.polynomial import polyder, polyval

from quadest._util.checks import as_array, as_real_array, generator_for
from quadest._util.floats import EPS, Array, unit_scale
from quadest._util.progress import Progress
from quadest.extras.pseudospectra import _sparse
from quadest.extras.pseudospectra._lanczos import Least, random_start
from quadest.krylov import golub_kahan

__all__ = ["Polynomial"]

_STACK = 2**18  # The entries in a stack of dense matrices.


def _as_square(A: Any, name: str) -> Any:
    if hasattr(A, "matvec"):
        raise TypeError(f"{name} must be a dense or sparse matrix: products alone are not enough")
    if not sp.issparse(A):
        A = as_array(A, name)
    if A.ndim != 2 or A.shape[0] != A.shape[1] or not A.shape[0]:
        raise ValueError(f"{name} must be a square matrix, not empty, but has shape {A.shape}")
    if sp.issparse(A):
        golub_kahan(A, np.ones(A.shape[0]), 0)  # No step: it refuses NaN and malformed indices.
        A = sp.csc_array(A.astype(complex if A.dtype.kind == "c" else float), copy=True)
        A.sum_duplicates()
    return A


def _as_coefficients(A: Any) -> tuple[list[Any], bool]:
    """Return the coefficients, all dense or all sparse, and whether A is a single matrix."""
    if isinstance(A, list | tuple):
        is_matrix = not any(sp.issparse(item) or np.ndim(item) > 1 for item in A[:1])
    else:
        is_matrix = getattr(A, "ndim", 2) != 3
    if is_matrix:
        A = _as_square(A, "A")
        identity = sp.eye_array(A.shape[0], format="csc") if sp.issparse(A) else np.eye(len(A))
        return [-A, identity], True
    items = [_as_square(item, f"A[{j}]") for j, item in enumerate(A)]
    if len(shapes := {item.shape for item in items}) > 1:
        raise ValueError(f"the coefficients in A must have one shape, but have {sorted(shapes)}")
    if not any(abs(item).max() for item in items[1:]):
        raise ValueError("the polynomial A is constant; pass a matrix, or [A0, A1, …] with A1 ≠ 0")
    return [sp.csc_array(item) for item in items] if any(map(sp.issparse, items)) else items, False


def _as_weights(weights: Any, count: int, is_matrix: bool) -> Array:
    if weights is None:
        return np.array([1.0, 0.0]) if is_matrix else np.ones(count)
    weights = as_real_array(weights, "weights")
    if weights.shape != (count,):
        raise ValueError(
            f"weights must have shape ({count},), one for each coefficient, but has {weights.shape}"
        )
    if weights.min() < 0 or not weights[0]:
        raise ValueError(f"weights must not be negative, nor weights[0] zero, but are {weights}")
    return weights


def _horner(coefficients: list[Any], z: Any) -> Any:
    total = coefficients[-1]
    for coefficient in coefficients[-2::-1]:
        total = total * z + coefficient
    return total


class Polynomial:
    """Evaluates the least singular value s of P(z). Every method takes a vector of points."""

    def __init__(self, A: Any, weights: Any, rng: Any) -> None:
        self.coefficients, self.is_matrix = _as_coefficients(A)
        self.weights = _as_weights(weights, len(self.coefficients), self.is_matrix)
        self.n: int = self.coefficients[0].shape[0]
        self.is_sparse = sp.issparse(self.coefficients[0])
        self.is_real = all(item.dtype.kind != "c" for item in self.coefficients)
        self.start = random_start(self.n, generator_for(rng))

    @cached_property
    def norms(self) -> Array:
        """The 2-norms of the coefficients, or for sparse ones √(‖·‖₁‖·‖∞), which is no less."""
        if self.is_sparse:
            return np.array([_sparse.norm_bound(item) for item in self.coefficients])
        if self.is_matrix:
            return np.array([np.linalg.norm(self.coefficients[0], 2), 1.0])
        return np.array([np.linalg.norm(item, 2) for item in self.coefficients])

    @cached_property
    def reach(self) -> float:
        """The modulus past which the leading term has the largest norm: ‖A‖ for a matrix."""
        *lower, leading = np.trim_zeros(self.norms, "b")
        powers = 1 / np.arange(len(lower), 0, -1)
        return float((np.array(lower) ** powers / leading**powers).max())

    def size(self, z: Array) -> Array:
        """Return Σ|z|ʲ‖Aⱼ‖, which is not finite where P(z) may overflow."""
        norms = self.norms
        with np.errstate(over="ignore", invalid="ignore"):
            return np.asarray(polyval(abs(z), norms))

    def require_in_range(self, z: Array, name: str) -> None:
        if not np.isfinite(self.size(z)).all():
            raise OverflowError(f"the matrix overflows at a point of {name}; scale the problem")

    def weight(self, z: Array, derivative: int = 0) -> Array:
        """Return q(|z|) = Σ wⱼ|z|ʲ, or a derivative of q."""
        return np.asarray(polyval(abs(z), polyder(self.weights, derivative)))

    def _stacks(self, z: Array) -> Iterator[tuple[slice, Array]]:
        width = max(1, _STACK // self.n**2)
        for first in range(0, len(z), width):
            block = slice(first, first + width)
            yield block, _horner(self.coefficients, z[block, None, None])

    def _scaled(self, z: Array) -> Iterator[tuple[int, Any, float]]:
        for j, size in enumerate(self.size(z)):
            scale = unit_scale(size)
            yield j, _horner(self.coefficients, z[j]) * scale, scale

    def values(self, z: Array, rtol: float, maxiter: int, advance: Progress) -> Least:
        """Return s: by an SVD if P is dense, and by Lanczos with these limits if it is sparse."""
        result = Least(np.zeros(len(z)), np.zeros(len(z), int), np.ones(len(z), bool))
        if self.is_sparse:
            for j, M, scale in self._scaled(z):
                (s,), (steps,), (met,) = _sparse.least_value(M, self.start, rtol, maxiter)
                result.values[j], result.steps[j], result.converged[j] = s / scale, steps, met
                advance(1)
        else:
            for block, stack in self._stacks(z):
                result.values[block] = np.linalg.svd(stack, compute_uv=False)[:, -1]
                advance(len(stack))
        return result

    def slopes(self, z: Array) -> tuple[Array, Array]:
        """Return s and d = uᴴP′(z)v, where P(z)v = su. The gradient of s is the conjugate of d."""
        s, (u, v) = np.empty(len(z)), np.empty((2, len(z), self.n), complex)
        if self.is_sparse:
            for j, M, scale in self._scaled(z):
                value, u[j], v[j] = _sparse.least_triplet(M, self.start)
                s[j] = value / scale
        else:
            for block, stack in self._stacks(z):
                U, values, Vh = np.linalg.svd(stack)
                s[block], u[block], v[block] = values[:, -1], U[:, :, -1], Vh[:, -1].conj()
        terms = [
            j * np.einsum("ij,ji->i", u.conj(), item @ v.T)
            for j, item in enumerate(self.coefficients[1:], 1)
        ]
        return s, _horner(terms, z)

    def radii(self, z: Array, s: Array) -> Array:
        """Return the radii of discs that hold no eigenvalue, from the values s of `slopes`.

        P(z + h) differs from P(z) by at most f(|h|), where f(r) = p(|z| + r) − p(|z|) and
        p(t) = Σ tʲ‖Aⱼ‖. So it is nonsingular as long as f(|h|) is below the least singular value.
        """
        degree, root = len(self.coefficients) - 1, math.sqrt(self.n)
        # Forming P(z) errs by a few ε of Σ|z|ʲ|Aⱼ|, and ‖|Aⱼ|‖ ≤ √n‖Aⱼ‖; the SVD by a few nε‖P(z)‖.
        slack = 4 * EPS * (degree * root + self.n + 4)
        if self.is_sparse:
            s = np.array([_sparse.lower_bound(M, s[j] * c) / c for j, M, c in self._scaled(z)])
        radii, lower = np.zeros(len(z)), s - slack * self.size(z) - 1e-307
        lower, t = lower[proved := lower > 0], abs(z[proved])
        orders = np.arange(1, degree + 1)[:, None]
        taylor = np.array(
            [polyval(t, polyder(self.norms, k)) / math.factorial(k) for k in range(1, degree + 1)]
        )
        with np.errstate(divide="ignore", over="ignore"):
            r = (lower ** (1 / orders) / taylor ** (1 / orders)).min(axis=0)
        # That is at most twice the root of f(r) = lower. Newton's method stays above the root of a
        # convex function, and since f(0) = 0, the chord from the origin then leads below it.
        for _ in range(4 * (degree - 1)):
            f = r * polyval(r, taylor, tensor=False)
            r = r - (f - lower) / polyval(r, orders * taylor, tensor=False)
        radii[proved] = np.minimum(r, lower / polyval(r, taylor, tensor=False)) * (1 - slack)
        return radii
