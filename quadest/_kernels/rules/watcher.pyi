from collections.abc import Callable
from typing import Any

import numpy as np

from quadest._kernels.krylov.lanczos import Process
from quadest._util.floats import Array

ROW: np.dtype[Any]

class Watcher:
    process: Process
    open_breakdown: int
    def begin(self, first: int) -> int: ...
    def retire(self, lane: int) -> None: ...
    def run(self, limit: int, testing: bool = True) -> bool: ...

class Delegate(Watcher):
    def __init__(
        self,
        process: Process,
        assess: Callable[[int, Array], None],
        table: Array,
        rtol: float,
        atol: float,
    ) -> None: ...
