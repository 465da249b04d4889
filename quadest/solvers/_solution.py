"""The result of `cg`."""

import math
from dataclasses import dataclass
from typing import Any, NamedTuple

import numpy as np

from quadest._engine.bounds import Bounds
from quadest._engine.request import Request
from quadest._engine.stopping import Status
from quadest._engine.table import make_bounds, remedies_for
from quadest._util.floats import Array
from quadest._util.pickles import HasStatus
from quadest.solvers._history import ErrorHistory

__all__ = ["Iterate", "Solution", "make_solution", "missing_end"]

_MISSES = Status.ROUNDING, Status.SINGULAR, Status.MAXITER


@dataclass(frozen=True, eq=False, repr=False, kw_only=True)
class Solution(HasStatus):
    """An approximate solution of (A + shift·I)x = b, with bounds on its error.

    For an array of s shifts, ``x`` has shape (n, s), and ``norm``, ``converged``, ``status``,
    ``iterations`` and the fields of ``error`` have shape (s,).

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
    status : str or ndarray of str
        Why the run ended, as in `quadest.Bounds`.
    iterations : int or ndarray
    matvecs : int
        All products with A, those that checked the residual included.
    history : ErrorHistory or None
    """

    x: Array
    error: Bounds
    norm: Any
    converged: Any
    status: Any
    iterations: Any
    matvecs: int
    history: ErrorHistory | None = None

    @property
    def failure_probability(self) -> float:
        """The chance that a random search has missed an eigenvalue; see `quadest.Bounds`."""
        return self.error.failure_probability

    @property
    def preconditioner(self) -> str | None:
        """The name of the M that was used; see `quadest.Bounds`."""
        return self.error.preconditioner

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


def missing_end() -> str:
    """Say what would supply the upper bound on an error."""
    return "pass spectrum=(a, None) with a > 0, for example from quadest.spectrum_bounds"


class Iterate(NamedTuple):
    """x, the table of its error, and the norm that ``rtol`` refers to."""

    x: Array
    table: Array
    norm: Any
    history: ErrorHistory | None = None


def make_solution(request: Request, iterate: Iterate, matvecs: int) -> Solution:
    """Return the result, and warn if it misses the tolerance."""
    (x, table, norm, history), matvecs = iterate, matvecs + request.checking_products
    error = make_bounds(
        table, matvecs, request.spectrum, None, lambda: request.reason or missing_end(),
        Status.RUNNING, request,
    )  # fmt: skip
    if error.converged is not True and (failed := np.isin(table["status"], _MISSES)).any():
        worst = np.where(failed, table["error"], -1).argmax()
        row = table.flat[worst]
        request.stop.warn(
            f"{np.count_nonzero(failed)} of {table.size} shifts" if table.ndim else "cg",
            f"error {'at most' if row['upper'] < math.inf else 'up to about'} "
            f"{row['lower'] + row['error']:.2g} on a norm of {np.ravel(norm)[worst]:.2g} after "
            f"{row['steps']} steps",
            request.stop.explain(row["status"], *remedies_for(request, row["status"])),
        )
    return Solution(
        x=x, error=error, norm=norm, converged=error.converged, status=error.status,
        iterations=error.iterations, matvecs=matvecs, history=history,
    )  # fmt: skip
