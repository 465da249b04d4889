from quadest._kernels.krylov.lanczos import Lanczos
from quadest._kernels.products.maps import LinearMap
from quadest._kernels.rules.watcher import Watcher
from quadest._util.floats import Array

class Crowded(Exception): ...

class Neighbourhood(LinearMap):
    def __init__(self, starts: Array, columns: Array, values: Array, budget: float) -> None: ...

class LocalLanczos(Lanczos):
    position: int
    spent: int
    def __init__(
        self, matrix: Neighbourhood, scale: float, norm: float, eps: float, persistent: bool
    ) -> None: ...
    def tabulate(self, coefficients: Array, nodes: Array, values: Array, first: int) -> None: ...
    def run(
        self, monitor: Watcher, nodes: Array, values: Array, first: int, limit: int, testing: bool
    ) -> None: ...
