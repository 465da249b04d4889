from quadest._kernels.rules.integrals import Integrator

class WalkSum(Integrator):
    def __init__(self, rate: float, width: float, drift: float) -> None: ...
