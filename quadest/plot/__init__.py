"""Pictures of results; needs matplotlib."""

from quadest._lazy import exports

_HOMES = {
    "convergence": "_convergence",
    "l_ribbon": "_regularization",
    "criterion": "_regularization",
    "picard": "_regularization",
    "cg_history": "_solvers",
}
__all__ = list(_HOMES)
__getattr__ = exports(__name__, _HOMES)
