from quadest._kernels.products.maps import LinearMap
from quadest._util.floats import Array

class Forward(LinearMap):
    def __init__(self, entries: Array, width: int, workers: int) -> None: ...

class Adjoint(LinearMap):
    def __init__(self, forward: Forward) -> None: ...
