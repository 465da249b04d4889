"""The derivatives B of a matrix, and the forms whose mean is tr(A⁻¹B).

With the congruence Ã = CACᵀ and B̃ = CBCᵀ, tr(A⁻¹B) is the mean of xᵀB̃z over the probes z, where
x = Ã⁻¹z comes from the probe's own Lanczos run. As Ã is near the identity, zᵀB̃z scatters nearly
alike, and its mean tr(CᵀCB), the preconditioner's own derivative term, can be computed.
"""

import math
from collections.abc import Sequence
from typing import Any, NamedTuple

import numpy as np
import scipy.sparse as sp

from quadest._engine.request import Request
from quadest._engine.stopping import Status
from quadest._engine.table import table_of
from quadest._factors.congruence import Congruence
from quadest._kernels.krylov.lanczos import Lanczos
from quadest._linear.base import Linear, Stored
from quadest._linear.operator import as_hermitian
from quadest._util.floats import EPS, Array, real_dots

__all__ = ["Derivative", "Derivatives", "Extras", "as_extras", "derivative_forms", "solve_along"]


class Derivative(NamedTuple):
    """A checked matrix, and its norm. Products are on the real form of A."""

    B: Linear
    norm: float
    complex_vectors: bool

    def times(self, X: Array) -> Array:
        return self.B.map(complex_vectors=self.complex_vectors).apply(np.ascontiguousarray(X))

    def real_matrix(self) -> Any:
        """Return the entries in real form, or None if there are none."""
        if not isinstance(self.B, Stored):
            return None
        matrix = self.B.real_matrix()
        if self.complex_vectors and not self.B.is_complex:
            return (
                sp.kron(matrix, sp.eye_array(2), "csr")
                if sp.issparse(matrix)
                else np.kron(matrix, np.eye(2))
            )
        return matrix


class Extras(NamedTuple):
    """What is wanted beside a log-determinant: its derivatives, and the terms of some ``data``."""

    derivatives: list[Derivative]
    data: Array | None = None


def as_extras(
    request: Request, derivatives: Sequence[Any], data: Array | None = None
) -> Extras | None:
    """Check the derivatives of a request's matrix."""
    if not isinstance(derivatives, list | tuple) and np.ndim(derivatives) != 3:
        raise TypeError("derivatives must be a list of matrices; for one, pass [B]")
    A, checked = request.A, []
    if not len(derivatives) and data is None:
        return None
    if request.order is not None or A.nullspace is not None:
        raise ValueError("derivatives and likelihoods need a scalar shift, and no nullspace")
    for i, B in enumerate(derivatives):
        if isinstance(B, str) and B != "shift":
            raise ValueError(f'derivatives[{i}] must be a matrix or "shift", but is {B!r}')
        matrix = sp.eye_array(A.shape[0], format="csr") if isinstance(B, str) else B
        linear, enclosure = as_hermitian(matrix, f"derivatives[{i}]")
        if linear.shape != A.shape:
            raise ValueError(
                f"derivatives[{i}] must have A's shape {A.shape}, but has {linear.shape}"
            )
        if linear.is_complex and not A.is_complex:
            raise ValueError(f"derivatives[{i}] is complex, but A is real; pass its real part")
        checked.append(Derivative(linear, enclosure.norm, A.is_complex))
    return Extras(checked, data)


class Derivatives(NamedTuple):
    """The derivatives of a congruent matrix, as its tasks need them."""

    each: list[Derivative]
    congruence: Congruence | None

    def through(self, X: Array, adjoint: bool) -> Array:
        """Multiply by C, or by its transpose."""
        return X if self.congruence is None else self.congruence.C.apply(X, adjoint=adjoint)

    def magnitudes(self, X: Array) -> Array:
        """Return the lengths that the rounding errors of CᵀX are relative to."""
        size = 1.0 if self.congruence is None else float(self.congruence.roots.max())
        return np.asarray(size * np.linalg.norm(X, axis=0))

    def precision(self, derivative: Derivative) -> float:
        """Return the error of xᵀB̃z, for magnitudes of one."""
        own = 0.0 if self.congruence is None else 2 * self.congruence.C.eps
        return 8 * (derivative.B.eps + own + EPS) * derivative.norm


def solve_along(request: Request, process: Lanczos, Z: Array, rtol: float) -> tuple[Array, Array]:
    """Step a process that has just been started from Z; return (A + shift·I)⁻¹Z and its errors.

    The solutions follow from the LDLᵀ factors of the Jacobi matrices, as in conjugate gradients.
    Without a known lower end, the least pivot stands in for it, and the errors are estimates.
    """
    scale, lanes, shift = process.scale, range(Z.shape[1]), request.shifts.item()
    X, P = np.zeros((2, *Z.shape))
    residuals, pivots, couplings = (
        np.linalg.norm(Z, axis=0),
        np.ones(len(lanes)),
        np.zeros(len(lanes)),
    )
    least = np.full(len(lanes), np.inf)
    lowest = scale * (request.spectrum[0] + shift)
    while True:
        V, k = process.vectors(), process.k
        is_running = process.advance(k + 1) and process.k < request.stop.maxiter
        steps = [process.coefficients(lane) for lane in lanes]
        alpha, beta, noise = np.transpose(
            [(a[k], b[k], e) if len(a) > k else (1, 0, e) for a, b, e in steps]
        )
        pivots = alpha + scale * shift - couplings**2 / pivots
        if not pivots.min() > 0:  # The rules will say that the matrix is not definite.
            return X, np.full(len(lanes), np.inf)
        P = (V - couplings * P) / pivots
        X += residuals * P
        residuals, couplings, least = -residuals * beta / pivots, beta, np.minimum(least, pivots)
        sizes = np.linalg.norm(X, axis=0)
        if not k:  # The solution is at least about this long, in the directions where A is large.
            goals = rtol * sizes * pivots / np.hypot(pivots, beta)
        drift = (8 + k) * (noise + EPS * scale * abs(shift)) * sizes
        with np.errstate(divide="ignore"):
            errors = (abs(residuals) + drift) / (lowest if lowest > 0 else least / (1 + k))
        if not is_running or ((errors <= goals) | (abs(residuals) <= drift)).all():
            return scale * X, scale * errors


def derivative_forms(request: Request, process: Lanczos, Z: Array) -> Array:
    """Return the table of xᵀB̃z for each derivative, and then that of zᵀB̃z."""
    derivatives: Derivatives = request.derivatives
    # Leave a small part of what the probes would scatter without the preconditioner's term.
    rtol = min(0.05 / math.sqrt(len(Z)), request.stop.rtol / 4 or 1.0)
    X, errors = solve_along(request, process, Z, rtol)
    moved, count = derivatives.through(Z, True), len(derivatives.each)
    values, radii = np.empty((2, Z.shape[1], 2 * count))
    for i, derivative in enumerate(derivatives.each):
        image = derivatives.through(derivative.times(moved), False)
        rounding = derivatives.precision(derivative) * derivatives.magnitudes(Z)
        values[:, i], values[:, count + i] = real_dots(X, image), real_dots(Z, image)
        radii[:, i] = errors * np.linalg.norm(image, axis=0) + rounding * derivatives.magnitudes(X)
        radii[:, count + i] = rounding * derivatives.magnitudes(Z)
    return table_of(values - radii, values + radii, values, 2 * radii, process.k, Status.CONVERGED)
