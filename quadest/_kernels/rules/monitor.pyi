from typing import Any

import numpy as np

from quadest._kernels.krylov.lanczos import Process
from quadest._kernels.rules.integrals import Integrator
from quadest._util.floats import Array

ROW: np.dtype[Any]

class Monitor:
    process: Process
    open_breakdown: int
    def __init__(
        self,
        process: Process,
        integrator: Integrator,
        f: Any,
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
