from collections.abc import Callable

from quadest._checks import Array
from quadest._kernels.integrals import Integrator

class Spectral(Integrator):
    def __init__(
        self,
        family: str | Callable[[Array], Array],
        parameter: float,
        low: float,
        high: float,
        closed: bool,
    ) -> None: ...
