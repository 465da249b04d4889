"""The argument M: Jacobi scaling, or a positive definite approximation of the inverse."""

import math
from typing import Any, NamedTuple

import numpy as np

from quadest._kernels.products.maps import Block, LinearMap
from quadest._kernels.products.matrix_checks import gershgorin
from quadest._linear.base import Enclosure, Linear, Stored
from quadest._linear.operator import as_hermitian
from quadest._util.checks import as_choice
from quadest._util.errors import SpectrumError
from quadest._util.floats import EPS, Array, unit_scale

__all__ = ["Preconditioning", "as_preconditioning", "positive_diagonal"]


class Preconditioning(NamedTuple):
    """M for A + shift·I. The kernels run on matrix_scale·(A + shift·I) and scale·M.

    Attributes
    ----------
    inverse : Linear or None
        M, or None if M is diagonal.
    block : Block
        If M is diagonal, scale·M; a step's rounding error is then about noise_factor times the
        precision of A. Otherwise weights w: the error of a step that multiplies z = scale·M r is
        about noise_factor·Σwᵢ|zᵢ|² / ⟨r, z⟩.
    spectrum : tuple of float
        What the entries tell of the spectrum of M(A + shift·I).
    """

    inverse: Linear | None
    block: Block
    matrix_scale: float
    scale: float
    shift: float
    noise_factor: float
    spectrum: tuple[float, float]

    @property
    def diagonal(self) -> Array:
        return self.block.array[:, 0]

    @property
    def is_complex(self) -> bool:
        return self.inverse is not None and self.inverse.is_complex

    def kernel_arguments(
        self, complex_vectors: bool
    ) -> tuple[LinearMap | None, Block, float, float, float, float]:
        """Return the arguments of the kernels' `Preconditioner`."""
        diagonal = _as_block(np.repeat(self.diagonal, 2)) if complex_vectors else self.block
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
        return _diagonal(positive_diagonal(A, shift) ** -0.5, A, shift, matrix_scale)

    inverse, (_, _, norm) = as_hermitian(M, "M")
    if inverse.shape != A.shape:
        raise ValueError(f"M must have the shape of A, {A.shape}, but has {inverse.shape}")
    if isinstance(inverse, Stored):
        entries, others = inverse.row_sums(np.ones(A.shape[0]))
        if entries.min() <= 0:
            i = int(entries.argmin())
            raise ValueError(f"M must be positive definite, but M[{i}, {i}] is {entries[i]:g}")
        if not others.any():
            return _diagonal(np.sqrt(entries), A, shift, matrix_scale)
    weights, size = np.ones(A.shape[0]), 1.0
    if isinstance(A, Stored):  # |z|ᵀ|A||z| <= size · zᵀ diag(A) z, however badly A is scaled.
        weights = positive_diagonal(A, shift)
        size = _scaled_discs(weights**-0.5, A, shift).norm
        weights = matrix_scale * weights
    return Preconditioning(
        inverse,
        _as_block(weights),
        matrix_scale,
        unit_scale(norm),
        shift,
        A.eps * size,
        (-math.inf, math.inf),
    )


def _as_block(entries: Array) -> Block:
    block = Block(len(entries), 1)
    block.array[:, 0] = entries
    return block


def positive_diagonal(A: Stored, shift: float) -> Array:
    diagonal = A.row_sums(scale=0.0)[0] + shift
    if not diagonal.min() > 1e-308:
        i = int(diagonal.argmin())
        raise SpectrumError(
            f"A + shift·I must be positive definite, but its diagonal entry {i} is "
            f"{diagonal[i]:g}; check A, or add a larger shift"
        )
    return diagonal


def _scaled_discs(root: Array, A: Stored, shift: float) -> Enclosure:
    """Gershgorin's discs of D(A + shift·I)D with D = diag(root), and the norm of its moduli."""
    diagonal, radii = A.row_sums(root)
    radii *= root
    norm = -math.inf
    for part in (slice(i, i + 512) for i in range(0, len(root), 512)):  # small temporaries
        squares = root[part] ** 2
        norm = max(norm, float(((abs(diagonal[part]) + abs(shift)) * squares + radii[part]).max()))
        diagonal[part] = (diagonal[part] + shift) * squares
    low, high, _ = gershgorin(diagonal, radii, min(len(root), 256))
    return Enclosure(low, high, norm)


def _diagonal(root: Array, A: Linear, shift: float, matrix_scale: float) -> Preconditioning:
    """M = diag(root)², formed in place."""
    if isinstance(A, Stored):
        low, high, size = _scaled_discs(root, A, shift)
        scale = unit_scale(size) / matrix_scale
        size *= unit_scale(size)
    else:  # Without entries, the run itself shows the size.
        low, high, size, scale = -math.inf, math.inf, 0.0, unit_scale(float(root.min()) ** 2)
    root *= root
    root *= scale
    return Preconditioning(None, _as_block(root), matrix_scale, scale, shift, size, (low, high))
