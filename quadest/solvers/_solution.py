"""The result of `cg`."""

from dataclasses import dataclass
from typing import Any

import numpy as np

from quadest._checks import Array
from quadest.forms._bounds import Bounds
from quadest.solvers._history import ErrorHistory

__all__ = ["Solution"]


@dataclass(frozen=True, eq=False, repr=False, kw_only=True)
class Solution:
    """An approximate solution of (A + shift·I)x = b, with bounds on its error.

    For an array of s shifts, ``x`` has shape (n, s), and ``norm``, ``converged``, ``iterations``
    and the fields of ``error`` have shape (s,).

    Attributes
    ----------
    x : ndarray
    error : Bounds
        On the energy norm ‖x* − x‖_A = √((x* − x)ᴴA(x* − x)), where x* is the exact solution and
        A includes the shift. Its ``converged`` is that of the solution.
    norm : float or ndarray
        The lower bound on ‖x*‖_A to which ``rtol`` refers.
    converged : bool or ndarray
        ``error.upper <= max(atol, rtol * norm)``. Unless ``error.certified``, the cautious
        estimate ``error.lower + error.error`` stands in for the upper bound.
    iterations : int or ndarray
    matvecs : int
        All products with A, those that checked the residual included.
    history : ErrorHistory or None
    """

    x: Array
    error: Bounds
    norm: Any
    converged: Any
    iterations: Any
    matvecs: int
    history: ErrorHistory | None = None

    def __repr__(self) -> str:
        error = self.error
        if self.x.ndim == 2:
            return (
                f"Solution(n={len(self.x)}, {np.count_nonzero(self.converged)}/{self.x.shape[1]} "
                f"shifts converged, {np.count_nonzero(error.certified)} certified)"
            )
        size = f"error <= {error.upper:.2g}" if error.certified else f"error ~ {error.value:.2g}"
        return (
            f"Solution(n={len(self.x)}, {size} of {self.norm:.2g}, iterations={self.iterations}, "
            f"{'' if self.converged else 'not '}converged, "
            f"{'certified' if error.certified else f'not certified: {error._remedy}'})"
        )
