from quadest._kernels.krylov.lanczos import Process
from quadest._kernels.rules.watcher import Watcher
from quadest._util.floats import Array

class Discs(Watcher):
    def __init__(
        self,
        process: Process,
        parts: Array,
        spectrum: tuple[float, float],
        table: Array,
        rtol: float,
        atol: float,
    ) -> None: ...
