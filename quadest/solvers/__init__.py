"""Solvers that know their error, errors of given solutions, and total least squares."""

from quadest.solvers._approximate import error_bounds, error_estimate
from quadest.solvers._backward import backward_error
from quadest.solvers._cg import cg
from quadest.solvers._history import ErrorHistory
from quadest.solvers._solution import Solution
from quadest.solvers._tls import TlsSolution, total_least_squares

__all__ = [
    "ErrorHistory",
    "Solution",
    "TlsSolution",
    "backward_error",
    "cg",
    "error_bounds",
    "error_estimate",
    "total_least_squares",
]
