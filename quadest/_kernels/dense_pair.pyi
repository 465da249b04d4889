from quadest._checks import Array
from quadest._kernels.maps import LinearMap

class Forward(LinearMap):
    def __init__(self, entries: Array, width: int, workers: int) -> None: ...

class Adjoint(LinearMap):
    def __init__(self, forward: Forward) -> None: ...
