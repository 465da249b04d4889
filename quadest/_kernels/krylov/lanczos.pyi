from typing import Any

from quadest._kernels.products.maps import Block, LinearMap
from quadest._kernels.runtime.machine import Control
from quadest._util.floats import Array

BREAKDOWN: int

class Process:
    width: int
    lanes: int
    k: int
    products: int
    blurred: bool
    scale: float
    def advance(self, limit: int) -> bool: ...
    def coefficients(self, lane: int) -> tuple[Array, Array, float]: ...
    def squared_norm(self, lane: int) -> float: ...

class Preconditioner:
    def __init__(
        self,
        inverse: LinearMap | None,
        diagonal: Block,
        scale: float,
        shift: float,
        eps: float,
        noise_factor: float,
        weights: Block | None,
    ) -> None: ...

class Lanczos(Process):
    control: Control | None
    def __init__(
        self,
        matrix: LinearMap,
        width: int,
        workers: int,
        scale: float,
        norm: float,
        eps: float,
        preconditioner: Preconditioner | None = None,
        basis: Any = None,
        persistent: bool = False,
    ) -> None: ...
    def start(self, real: Array, imaginary: Array | None, first: int, count: int) -> None: ...
    def vectors(self) -> Array: ...
    def greatest_length(self, lane: int) -> float: ...
