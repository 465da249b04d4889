"""Bounds on quadratic forms of matrix functions."""

from quadest._lazy import exports

_HOMES = {
    "ConvergenceWarning": "_errors",
    "SpectrumError": "_errors",
    "show_config": "_config",
    "Operator": "operators",
    "gram": "operators",
    "Function": "functions",
    "Bounds": "forms",
    "quadform": "forms",
    "spectrum_bounds": "forms",
    "bilinear": "forms",
    "blockform": "forms",
    "diagonal": "forms",
    "entries": "forms",
    "Estimate": "traces",
    "trace": "traces",
    "logdet": "traces",
    "tikhonov": "regularization",
    "TikhonovPath": "regularization",
    "forms": "forms",
    "functions": "functions",
    "gallery": "gallery",
    "krylov": "krylov",
    "moments": "moments",
    "networks": "networks",
    "operators": "operators",
    "plot": "plot",
    "quadrature": "quadrature",
    "regularization": "regularization",
    "secular": "secular",
    "solvers": "solvers",
    "traces": "traces",
    "tridiagonal": "tridiagonal",
}
__all__ = list(_HOMES)
__getattr__ = exports(__name__, _HOMES)
