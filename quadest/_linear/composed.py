"""Matrices that are made of others, or whose product is a routine of the library's own."""

import weakref
from abc import abstractmethod
from typing import Any

import numpy as np
import scipy.sparse as sp

from quadest._kernels.products.general_maps import CallbackMap, ChainMap, SumMap
from quadest._kernels.products.maps import LinearMap
from quadest._linear.base import Enclosure, Linear, Stored
from quadest._linear.dense import Dense
from quadest._linear.sparse import Sparse
from quadest._util.floats import Array

__all__ = ["Congruent", "Derived", "Product", "RealForm", "Routine", "real_linear"]


class Derived(Linear):
    """A matrix that needs no checks, and whose maker knows its size."""

    def norm(self) -> float:
        raise NotImplementedError

    def require_hermitian(self) -> Enclosure:
        raise NotImplementedError


def real_linear(matrix: Any) -> Stored:
    """Wrap a real matrix that the library has made itself."""
    linear = Sparse(matrix, "M") if sp.issparse(matrix) else Dense(matrix, "M")
    linear.norm()
    return linear


class RealForm(Derived):
    """A real symmetric matrix of order 2n, which acts on complex vectors of length n."""

    hermitian = True

    def __init__(self, real: Linear) -> None:
        super().__init__((real.shape[0] // 2, real.shape[0] // 2), True, real.name)
        self._real, self.eps = real, real.eps

    def _make_map(self, adjoint: bool, complex_vectors: bool) -> LinearMap:
        return self._real.map()


class Routine(Derived):
    """A real square matrix whose product is `multiply`, at ``cost`` nanoseconds a vector."""

    def __init__(self, n: int, cost: float) -> None:
        super().__init__((n, n), False, "M")
        self._cost = cost

    @abstractmethod
    def multiply(self, X: Array, adjoint: bool) -> Array:
        """Return the product with some real columns, as a new array."""

    def product_cost(self, vectors: int) -> float:
        return (20_000 + self._cost) / min(vectors, 4)

    def _make_map(self, adjoint: bool, complex_vectors: bool) -> CallbackMap:
        # A bound method would tie the map to its owner in a cycle, and keep their memory.
        owner, n = weakref.proxy(self), self.shape[0]

        def multiply(block: Array) -> Array:
            product = owner.multiply(block.reshape(n, -1), adjoint)
            return np.ascontiguousarray(product).reshape(block.shape)

        rows = n * (1 + complex_vectors)
        return CallbackMap(rows, rows, multiply, lambda product: None)


class _Multiple(Routine):
    def __init__(self, n: int, factor: float) -> None:
        super().__init__(n, float(n))
        self._factor = factor

    def multiply(self, X: Array, adjoint: bool) -> Array:
        return self._factor * X


class Product(Derived):
    """T·A, for a real square T."""

    def __init__(self, T: Linear, A: Linear) -> None:
        super().__init__(A.shape, A.is_complex, A.name)
        self._T, self._A, self.eps = T, A, max(A.eps, T.eps)

    def product_cost(self, vectors: int) -> float:
        return self._A.product_cost(vectors) + self._T.product_cost(vectors)

    def _make_map(self, adjoint: bool, complex_vectors: bool) -> ChainMap:
        maps = [M.map(adjoint=adjoint, complex_vectors=complex_vectors) for M in (self._A, self._T)]
        return ChainMap(*maps[:: -1 if adjoint else 1])


class Congruent(Derived):
    """C(A + shift·I)Cᵀ, for a real C that acts on the real form of A."""

    hermitian = True

    def __init__(self, C: Linear, A: Linear, shift: float, eps: float) -> None:
        super().__init__(C.shape, False, A.name)
        self._C, self._A, self._shift, self.eps = C, A, shift, eps
        if shift:  # The map of a sparse matrix would limit the width of a block.
            n, is_narrow = C.shape[0], isinstance(C, Sparse)
            self._added = (
                real_linear(shift * sp.eye_array(n, format="csr"))
                if is_narrow
                else _Multiple(n, shift)
            )

    def product_cost(self, vectors: int) -> float:
        return self._A.product_cost(vectors) + 2 * self._C.product_cost(vectors)

    def _make_map(self, adjoint: bool, complex_vectors: bool) -> ChainMap:
        middle = self._A.map()
        if self._shift:
            middle = SumMap(middle, self._added.map())
        return ChainMap(ChainMap(self._C.map(adjoint=True), middle), self._C.map())
