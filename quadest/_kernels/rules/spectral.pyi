from collections.abc import Callable

from quadest._kernels.rules.integrals import Integrator
from quadest._util.floats import Array

class Spectral(Integrator):
    def __init__(
        self,
        family: str | Callable[[Array], Array],
        parameter: float,
        low: float,
        high: float,
        closed: bool,
        inspect: Callable[..., float],
    ) -> None: ...
