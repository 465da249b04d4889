"""Traces of matrix functions and log-determinants, with intervals that hold."""

from quadest._lazy import exports

_HOMES = {
    "Estimate": "_estimate",
    "trace": "_trace",
    "logdet": "_trace",
    "logabsdet": "_trace",
    "eigenvalue_sum": "_trace",
    "bai_golub": "_moments",
    "modified_moments": "_moments",
}
__all__ = list(_HOMES)
__getattr__ = exports(__name__, _HOMES)
