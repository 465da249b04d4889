"""The argument M: Jacobi scaling, or a positive definite approximation of the inverse."""

import math
from typing import Any, NamedTuple

import numpy as np

from quadest._checks import Array, as_choice
from quadest._errors import SpectrumError
from quadest._kernels.maps import LinearMap
from quadest.operators._base import EPS, Enclosure, Linear, Stored, unit_scale
from quadest.operators._operator import as_hermitian

__all__ = ["Preconditioning", "as_preconditioning"]


class Preconditioning(NamedTuple):
    """M for A + shift·I. The kernels run on matrix_scale·(A + shift·I) and scale·M.

    Attributes
    ----------
    inverse : Linear or None
        M, or None if M is diagonal.
    diagonal : ndarray
        If M is diagonal, scale·M; a step's rounding error is then about noise_factor times the
        precision of A. Otherwise weights w: the error of a step that multiplies z = scale·M r is
        about noise_factor·Σwᵢ|zᵢ|² / ⟨r, z⟩.
    spectrum : tuple of float
        What the entries tell of the spectrum of M(A + shift·I).
    """

    inverse: Linear | None
    diagonal: Array
    matrix_scale: float
    scale: float
    shift: float
    noise_factor: float
    spectrum: tuple[float, float]

    @property
    def is_complex(self) -> bool:
        return self.inverse is not None and self.inverse.is_complex

    def kernel_arguments(
        self, complex_vectors: bool
    ) -> tuple[LinearMap | None, Array, float, float, float, float]:
        """Return the arguments of the kernels' `Preconditioner`."""
        diagonal = np.repeat(self.diagonal, 2) if complex_vectors else self.diagonal
        if self.inverse is None:
            return None, diagonal, self.scale, self.shift, EPS, self.noise_factor
        inverse = self.inverse.map(complex_vectors=complex_vectors)
        return inverse, diagonal, self.scale, self.shift, self.inverse.eps, self.noise_factor


def as_preconditioning(M: Any, A: Linear, enclosure: Enclosure, shift: float) -> Preconditioning:
    """Check M, which is not None, against a Hermitian A."""
    matrix_scale = unit_scale(enclosure.norm + abs(shift))
    if isinstance(M, str):
        as_choice(M, "M", ["jacobi"])
        if not isinstance(A, Stored):
            raise ValueError(
                'M="jacobi" needs the entries of A, which is not stored; pass the inverse of its '
                "diagonal instead, as M=scipy.sparse.diags_array(1 / d)"
            )
        return _diagonal(1 / _positive_diagonal(A, shift), A, shift, matrix_scale)

    inverse, (_, _, norm) = as_hermitian(M, "M")
    if inverse.shape != A.shape:
        raise ValueError(f"M must have the shape of A, {A.shape}, but has {inverse.shape}")
    if isinstance(inverse, Stored):
        entries, others = inverse.row_sums(np.ones(A.shape[0]))
        if entries.min() <= 0:
            i = int(entries.argmin())
            raise ValueError(f"M must be positive definite, but M[{i}, {i}] is {entries[i]:g}")
        if not others.any():
            return _diagonal(entries, A, shift, matrix_scale)
    weights, size = np.ones(A.shape[0]), 1.0
    if isinstance(A, Stored):  # |z|ᵀ|A||z| <= size · zᵀ diag(A) z, however badly A is scaled.
        weights = _positive_diagonal(A, shift)
        size = _scaled_discs(1 / weights, A, shift).norm
        weights = matrix_scale * weights
    return Preconditioning(
        inverse, weights, matrix_scale, unit_scale(norm), shift, A.eps * size, (-math.inf, math.inf)
    )


def _positive_diagonal(A: Stored, shift: float) -> Array:
    diagonal = A.row_sums(scale=0.0)[0] + shift
    if not diagonal.min() > 1e-308:
        i = int(diagonal.argmin())
        raise SpectrumError(
            f"A + shift·I must be positive definite, but its diagonal entry {i} is "
            f"{diagonal[i]:g}; check A, or add a larger shift"
        )
    return diagonal


def _scaled_discs(entries: Array, A: Stored, shift: float) -> Enclosure:
    """Gershgorin's discs of D(A + shift·I)D with D² = diag(entries), and the norm of its moduli."""
    root = np.sqrt(entries)
    diagonal, radii = A.row_sums(root)
    radii *= root
    centres = (diagonal + shift) * entries
    norm = float(((abs(diagonal) + abs(shift)) * entries + radii).max())
    radii *= 1 + 8 * EPS * math.sqrt(len(entries))
    return Enclosure(float((centres - radii).min()), float((centres + radii).max()), norm)


def _diagonal(entries: Array, A: Linear, shift: float, matrix_scale: float) -> Preconditioning:
    low, high, size = -math.inf, math.inf, 0.0  # Without entries, the run itself shows the size.
    scale = unit_scale(float(entries.min())) if not isinstance(A, Stored) else 1.0
    if isinstance(A, Stored):
        low, high, size = _scaled_discs(entries, A, shift)
        scale = unit_scale(size) / matrix_scale
        size *= unit_scale(size)
    return Preconditioning(None, scale * entries, matrix_scale, scale, shift, size, (low, high))
