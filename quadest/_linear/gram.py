"""BᴴB, never formed."""

import math
from typing import Any

import numpy as np
import scipy.sparse as sp

from quadest._kernels.products.general_maps import ChainMap
from quadest._linear.base import Enclosure, Linear, Stored
from quadest._util.floats import Array, parts_of

__all__ = ["Gram", "gram_moduli"]


def gram_moduli(B: Any, x: Array) -> Array:
    """Return |B|ᵀ|B|x for a CSR or a dense array, with small temporaries for the latter."""
    height = B.shape[0] if sp.issparse(B) else max(1, 2**18 // B.shape[1])
    total = np.zeros(B.shape[1])
    for top in range(0, B.shape[0], height):
        band = abs(B[top : top + height])
        total += (band @ x) @ band
    return total


class Gram(Linear):
    """BᴴB, or BBᴴ if ``outer``, for a ``factor`` B whose size by `Linear.norm` is given."""

    hermitian, outer = True, False

    def __init__(self, factor: Linear, factor_norm: float, *, outer: bool = False) -> None:
        n, self.outer = factor.shape[not outer], outer
        super().__init__((n, n), factor.is_complex, f"gram({factor.name})")
        self.factor, self.factor_norm, self.eps = factor, factor_norm, factor.eps
        if factor_norm and not 1e-150 < factor_norm < 1e150:
            raise ValueError(
                f"{factor.name} has norm {factor_norm:.3g}, whose square is out of range; scale it"
            )

    def _make_map(self, adjoint: bool, complex_vectors: bool) -> ChainMap:
        return ChainMap(
            self.factor.map(adjoint=self.outer, complex_vectors=complex_vectors),
            self.factor.map(adjoint=not self.outer, complex_vectors=complex_vectors),
        )

    @property
    def readable(self) -> bool:  # type: ignore[override]
        return isinstance(self.factor, Stored) and not self.outer

    def diagonal(self) -> Array:
        assert isinstance(self.factor, Stored)
        B = self.factor.matrix()
        if sp.issparse(B):
            return np.bincount(B.indices, abs(B.data) ** 2, B.shape[1]).astype(float)
        return np.sum([np.einsum("ij,ij->j", part, part) for part in parts_of(B)], axis=0)

    def row_sums(self, weights: Array | None = None, *, scale: float = 1.0) -> tuple[Array, Array]:
        assert isinstance(self.factor, Stored) and weights is not None
        diagonal, sums = self.diagonal(), gram_moduli(self.factor.matrix(), weights)
        # The sums and the diagonal are rounded, and then nearly cancel.
        return diagonal, np.maximum(sums * (1 + 16 * self.eps) - diagonal * weights, 0)

    def product_cost(self, vectors: int) -> float:
        return 2 * self.factor.product_cost(vectors)

    def norm(self) -> float:
        return self.factor_norm**2

    def require_hermitian(self) -> Enclosure:
        slack = 1 + self.eps * self.factor.shape[0] * self.factor.shape[1]
        high = self.norm() * slack if isinstance(self.factor, Stored) else math.inf
        return Enclosure(0.0, high, self.norm())

    def detach(self) -> None:
        self.factor.detach()
