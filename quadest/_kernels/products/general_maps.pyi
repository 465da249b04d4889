from collections.abc import Callable

from quadest._kernels.products.maps import LinearMap
from quadest._util.floats import Array

class DenseMap(LinearMap):
    def __init__(
        self, array: Array, adjoint: bool, hermitian: bool, complex_vectors: bool
    ) -> None: ...

class CallbackMap(LinearMap):
    def __init__(
        self,
        rows: int,
        columns: int,
        multiply: Callable[[Array], Array],
        check: Callable[[Array], None],
    ) -> None: ...

class ChainMap(LinearMap):
    def __init__(self, first: LinearMap, second: LinearMap) -> None: ...

class SumMap(LinearMap):
    def __init__(self, first: LinearMap, second: LinearMap) -> None: ...
