import enum
from typing import Any

from quadest._checks import Array
from quadest._kernels.integrals import Integrator
from quadest._kernels.lanczos import Process

UNKNOWN_SIGN: int

class Status(enum.IntEnum):
    RUNNING = 0
    CONVERGED = 1
    AT_ROUNDING = 2
    SINGULAR = 3

class Outside(Exception): ...

class Monitor:
    process: Process
    rtol: float
    atol: float
    cancelled: bool
    def __init__(
        self,
        process: Process,
        integrator: Integrator,
        traits: tuple[Any, ...],
        spectrum: tuple[float, float],
        shifts: Array,
        table: Array,
        rtol: float,
        atol: float,
    ) -> None: ...
    def begin(self, first: int) -> int: ...
    def retire(self, lane: int) -> None: ...
    def run(self, limit: int, testing: bool = True) -> bool: ...
    def history(self, lane: int) -> Array: ...
