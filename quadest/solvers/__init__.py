"""Solvers that know their error, errors of given solutions, and total least squares."""

from quadest._lazy import exports

_HOMES = {
    "cg": "_cg",
    "Solution": "_solution",
    "ErrorHistory": "_history",
    "error_bounds": "_approximate",
    "error_estimate": "_approximate",
    "backward_error": "_backward",
    "total_least_squares": "_tls",
    "TlsSolution": "_tls",
}
__all__ = list(_HOMES)
__getattr__ = exports(__name__, _HOMES)
