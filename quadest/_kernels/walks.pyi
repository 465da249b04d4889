from quadest._kernels.integrals import Integrator

class WalkSum(Integrator):
    def __init__(self, rate: float, width: float, drift: float) -> None: ...
