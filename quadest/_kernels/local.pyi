from quadest._checks import Array
from quadest._kernels.lanczos import Lanczos
from quadest._kernels.maps import LinearMap
from quadest._kernels.monitor import Monitor

class Crowded(Exception): ...

class Neighbourhood(LinearMap):
    def __init__(self, starts: Array, columns: Array, values: Array, budget: float) -> None: ...

class LocalLanczos(Lanczos):
    position: int
    spent: int
    def __init__(self, matrix: Neighbourhood, scale: float, norm: float, eps: float) -> None: ...
    def run(
        self, monitor: Monitor, nodes: Array, values: Array, first: int, limit: int, testing: bool
    ) -> None: ...
