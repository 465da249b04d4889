"""BᴴB, never formed."""

import math

from quadest._kernels.products.general_maps import GramMap
from quadest._linear.base import Enclosure, Linear, Stored

__all__ = ["Gram"]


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

    def _make_map(self, adjoint: bool, complex_vectors: bool) -> GramMap:
        return GramMap(
            self.factor.map(adjoint=self.outer, complex_vectors=complex_vectors),
            self.factor.map(adjoint=not self.outer, complex_vectors=complex_vectors),
        )

    def norm(self) -> float:
        return self.factor_norm**2

    def require_hermitian(self) -> Enclosure:
        slack = 1 + self.eps * self.factor.shape[0] * self.factor.shape[1]
        high = self.norm() * slack if isinstance(self.factor, Stored) else math.inf
        return Enclosure(0.0, high, self.norm())

    def detach(self) -> None:
        self.factor.detach()
