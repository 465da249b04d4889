"""The argument M: Jacobi scaling, or a positive definite approximation of the inverse."""

import math
from typing import Any, NamedTuple

import numpy as np

from quadest._kernels.krylov.lanczos import Preconditioner
from quadest._kernels.products.maps import Block
from quadest._kernels.products.matrix_checks import gershgorin
from quadest._linear.base import Enclosure, Linear, Stored
from quadest._linear.operator import as_hermitian
from quadest._util.checks import as_choice
from quadest._util.errors import NULLSPACE_HINT, NotHermitian, SpectrumError
from quadest._util.floats import EPS, Array, unit_scale

__all__ = [
    "UNEVEN",
    "Preconditioning",
    "as_preconditioning",
    "general_preconditioning",
    "is_uneven",
    "positive_diagonal",
    "require_readable",
    "scaled_discs",
]

#: Scaling repays its copy of A, or its third vector, once the diagonal varies this much.
UNEVEN = 2.0
_SYMMETRIC_ILU = (
    "The solve of an incomplete LU is not symmetric: take ilu = spilu(A, diag_pivot_thresh=0, "
    'permc_spec="MMD_AT_PLUS_A", options={"SymmetricMode": True}), and as the matvec of M '
    'lambda r: (ilu.solve(r) + ilu.solve(r, "H")) / 2'
)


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
    weights : Block or None
        For a stored M that is not diagonal, w with |r|ᵀ|scale·M||r| ≤ Σwᵢ|rᵢ|². That sum, or ‖r‖²
        for a matrix-free M, times M's precision is the rounding error of ⟨r, z⟩.
    """

    inverse: Linear | None
    block: Block
    matrix_scale: float
    scale: float
    shift: float
    noise_factor: float
    spectrum: tuple[float, float]
    weights: Block | None = None

    @property
    def diagonal(self) -> Array:
        return self.block.array[:, 0]

    @property
    def is_complex(self) -> bool:
        return self.inverse is not None and self.inverse.is_complex

    def kernel(self, complex_vectors: bool) -> Preconditioner:
        """Return M as the kernels take it."""
        diagonal, weights = (
            _as_block(np.repeat(block.array[:, 0], 2)) if block and complex_vectors else block
            for block in (self.block, self.weights)
        )
        assert diagonal is not None
        inverse = self.inverse.map(complex_vectors=complex_vectors) if self.inverse else None
        eps = self.inverse.eps if self.inverse else EPS
        return Preconditioner(
            inverse, diagonal, self.scale, self.shift, eps, self.noise_factor, weights
        )


def as_preconditioning(M: Any, A: Linear, enclosure: Enclosure, shift: float) -> Preconditioning:
    """Check M, which is not None, against a Hermitian A."""
    matrix_scale = unit_scale(enclosure.norm + abs(shift))
    if isinstance(M, str):
        require_readable(A, as_choice(M, "M", ["jacobi"]))
        return _diagonal(positive_diagonal(A, shift) ** -0.5, A, shift, matrix_scale)

    try:
        inverse, (_, _, norm) = as_hermitian(M, "M")
    except NotHermitian as error:
        raise NotHermitian(f"{error}. {_SYMMETRIC_ILU}") from None
    own = None
    if inverse.shape != A.shape:
        raise ValueError(f"M must have the shape of A, {A.shape}, but has {inverse.shape}")
    if isinstance(inverse, Stored):
        entries, others = inverse.row_sums(np.ones(A.shape[0]))
        if entries.min() <= 0:
            i = int(entries.argmin())
            raise ValueError(f"M must be positive definite, but M[{i}, {i}] is {entries[i]:g}")
        if not others.any():
            return _diagonal(np.sqrt(entries), A, shift, matrix_scale)
        own = entries * scaled_discs(entries**-0.5, inverse, 0.0).norm
    return general_preconditioning(inverse, norm, own, A, enclosure, shift)


def require_readable(A: Linear, name: str) -> None:
    """Raise unless the preconditioner of this name can read the entries of A."""
    if not A.readable:
        remedy = "the inverse of its diagonal instead, as M=scipy.sparse.diags_array(1 / d)"
        raise ValueError(
            f'M="{name}" needs the entries of A, which is not stored; pass '
            + (remedy if name == "jacobi" else 'them, or M="low_rank"')
        )


def general_preconditioning(
    inverse: Linear, norm: float, own: Array | None, A: Linear, enclosure: Enclosure, shift: float
) -> Preconditioning:
    """Wrap an M of this norm that is not diagonal. ``own`` are its weights, before scaling."""
    matrix_scale = unit_scale(enclosure.norm + abs(shift))
    weights, size = np.ones(A.shape[0]), 1.0
    if A.readable:  # |z|ᵀ|A||z| <= size · zᵀ diag(A) z, however badly A is scaled.
        weights = positive_diagonal(A, shift)
        size = scaled_discs(weights**-0.5, A, shift).norm
        weights = matrix_scale * weights
    return Preconditioning(
        inverse,
        _as_block(weights),
        matrix_scale,
        unit_scale(norm),
        shift,
        A.eps * size,
        (-math.inf, math.inf),
        None if own is None else _as_block(own * unit_scale(norm)),
    )


def is_uneven(A: Linear, shift: float) -> bool:
    """Whether A + shift·I has a diagonal that can be read, and that Jacobi scaling would change."""
    if not A.readable:
        return False
    diagonal = A.diagonal() + shift
    return bool(0 < UNEVEN * diagonal.min() <= diagonal.max())


def _as_block(entries: Array) -> Block:
    block = Block(len(entries), 1)
    block.array[:, 0] = entries
    return block


def positive_diagonal(A: Linear, shift: float) -> Array:
    """Return the diagonal of A + shift·I, or raise if it shows that to be indefinite."""
    diagonal = A.diagonal() + shift
    if not diagonal.min() > 1e-308:
        i = int(diagonal.argmin())
        raise SpectrumError(
            f"{'A + shift·I' if shift else 'A'} must be positive definite, but its diagonal entry "
            f"{i} is {diagonal[i]:g}; check A{', or raise the shift' if shift else ''}"
            + NULLSPACE_HINT
            * bool(diagonal[i] == 0 and not shift)
        )
    return diagonal


def scaled_discs(root: Array, A: Linear, shift: float) -> Enclosure:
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
    if A.readable:
        low, high, size = scaled_discs(root, A, shift)
        scale = unit_scale(size) / matrix_scale
        size *= unit_scale(size)
    else:  # The size is at least M's least entry times A's, which is scaled to 1/2 or more.
        low, high, scale = -math.inf, math.inf, unit_scale(float(root.min()) ** 2)
        size = 0.5 * scale * float(root.min()) ** 2
    root *= root
    root *= scale
    return Preconditioning(None, _as_block(root), matrix_scale, scale, shift, size, (low, high))
