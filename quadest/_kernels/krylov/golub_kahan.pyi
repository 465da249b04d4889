from quadest._kernels.products.maps import LinearMap
from quadest._util.floats import Array

class Recurrence:
    vectors: tuple[Array, Array]
    lengths: Array
    width: int
    count: int
    products: int
    norm: float
    def __init__(
        self,
        first: LinearMap,
        second: LinearMap,
        width: int,
        workers: int,
        scale: float,
        eps: float,
        is_complex: bool,
        reorthogonalize: bool,
    ) -> None: ...
    def advance(
        self, coefficients: Array, stop: int, bases: dict[tuple[int, int], Array]
    ) -> None: ...
