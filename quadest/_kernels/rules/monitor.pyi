from typing import Any

from quadest._kernels.krylov.lanczos import Process
from quadest._kernels.rules.integrals import Integrator
from quadest._kernels.rules.watcher import Watcher
from quadest._util.floats import Array

class Monitor(Watcher):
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
    def history(self, lane: int) -> Array: ...
