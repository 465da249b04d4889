from quadest._kernels.krylov.cg_error import Tracker
from quadest._kernels.krylov.lanczos import Preconditioner
from quadest._kernels.products.maps import LinearMap
from quadest._kernels.runtime.machine import Control
from quadest._util.floats import Array

class ConjugateGradients:
    tracker: Tracker
    control: Control | None
    products: int
    rtol: float
    atol: float
    slack: float
    floor: float
    offset: float
    solution: Array
    singular: bool
    exhausted: bool
    def __init__(
        self,
        matrix: LinearMap,
        workers: int,
        scale: float,
        shift: float,
        norm: float,
        eps: float,
        preconditioner: Preconditioner | None,
        low: float,
        high: float,
    ) -> None: ...
    def start(self, b: Array, factor: float, guess: Array | None = None) -> bool: ...
    def lead(self, other: ConjugateGradients) -> None: ...
    def release(self, everything: bool) -> ConjugateGradients | None: ...
    def disband(self) -> None: ...
    def goal(self) -> tuple[float, float]: ...
    def advance(self, limit: int, insist: bool = False) -> None: ...
    def allowance_for(self, x: Array) -> float: ...
    def check(self, residual: Array | None = None) -> tuple[float, float, float, float]: ...

def largest(x: Array) -> float: ...
