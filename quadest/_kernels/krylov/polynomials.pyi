from quadest._kernels.krylov.lanczos import Lanczos, Process
from quadest._kernels.products.maps import LinearMap
from quadest._util.floats import Array

def start_signs(process: Lanczos, bits: Array, count: int) -> None: ...
def start_units(process: Lanczos, first: int, stride: int, count: int) -> None: ...
def combine_basis(process: Lanczos, coefficients: Array) -> Array: ...
def chebyshev_moments(
    matrix: LinearMap,
    centre: float,
    radius: float,
    steps: int,
    first: int,
    stride: int,
    count: int,
    workers: int,
) -> Array: ...

class Replay(Process):
    def __init__(
        self, alpha: Array, beta: Array, mass: float, scale: float, noise: float, lost: bool
    ) -> None: ...
