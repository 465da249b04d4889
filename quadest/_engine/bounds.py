"""The result of a form."""

from dataclasses import dataclass
from typing import Any

import numpy as np

from quadest._util.floats import Array
from quadest._util.pickles import HasStatus

__all__ = ["Bounds", "History"]


@dataclass(frozen=True, eq=False, repr=False)
class History:
    """The four rules' values after each step, before any allowance for rounding.

    Entry k − 1 of the first axis belongs to k steps; the other axes are those of the result.
    A vector that stopped early repeats its last entry. A rule whose node is unknown, or sits on
    a singularity of f, is None; if that is so only for some shifts, it is infinite there.

    Attributes
    ----------
    gauss : ndarray
    radau_min, radau_max : ndarray or None
        With a node at the lower, or at the upper, end of the spectrum.
    lobatto : ndarray or None
        With a node at each end.
    """

    __module__ = "quadest.forms"

    gauss: Array
    radau_min: Array | None
    radau_max: Array | None
    lobatto: Array | None

    def __repr__(self) -> str:
        return f"History({len(self.gauss)} steps)"


@dataclass(frozen=True, eq=False, repr=False, kw_only=True)
class Bounds(HasStatus):
    """An interval that contains a form, and the best estimate inside it.

    The fields down to ``iterations`` are Python scalars for one form, and arrays of one shape for
    several. ``float(bounds)`` is the value.

    Attributes
    ----------
    lower, upper : float or ndarray
        Never guesses: a side that theory does not give is infinite.
    value : float or ndarray
        The best estimate.
    error : float or ndarray
        ``upper - lower`` when certified; otherwise a heuristic estimate of the error of ``value``.
    certified : bool or ndarray
        Both sides are finite.
    converged : bool or ndarray
        ``error <= max(atol, rtol * abs(value))``.
    status : str or ndarray of str
        Why the run ended: ``"converged"``; ``"maxiter"``; ``"rounding"``, if rounding errors allow
        no better; ``"singular"``, if the matrix is so to working precision; ``"breakdown"``; or
        ``"stopped"`` by the callback, which itself sees ``"running"``.
    iterations : int or ndarray
        The steps that the result rests on.
    matvecs : int
        All products with A that the call spent.
    spectrum : tuple of float
        The enclosure of the spectrum that was assumed, before the shift.
    history : History or None
    failure_probability : float
        The chance that a random search has missed an eigenvalue, so that a side may be wrong. It is
        0 where the ends of the spectrum were given or proven.
    preconditioner : str or None
        The M that the result rests on: ``"jacobi"``, ``"low_rank"``, ``"sparse_inverse"``,
        ``"factor"``, ``"given"`` for the caller's own, or None. With a factor, ``iterations``
        counts the solves.

    Examples
    --------
    >>> import quadest as qe
    >>> r = qe.quadform([[2, 1], [1, 2]], [1, 0])
    >>> r.lower <= 2 / 3 <= r.upper, r.certified, r.iterations
    (True, True, 1)
    """

    __module__ = "quadest"

    lower: Any
    upper: Any
    value: Any
    error: Any
    certified: Any
    converged: Any
    status: Any
    iterations: Any
    matvecs: int
    spectrum: tuple[float, float]
    history: History | None = None
    failure_probability: float = 0.0
    preconditioner: str | None = None
    # What would supply a missing side, for the repr.
    _remedy: str = ""

    @property
    def interval(self) -> tuple[Any, Any]:
        """The pair (lower, upper)."""
        return self.lower, self.upper

    def __float__(self) -> float:
        if np.ndim(self.value):
            raise TypeError(f"these bounds hold {np.size(self.value)} forms; use .value")
        return float(self.value)

    def __complex__(self) -> complex:
        return complex(self.value) if np.iscomplexobj(self.value) else complex(float(self))

    def __repr__(self) -> str:
        remedy = f": {self._remedy}" if self._remedy and not np.all(self.certified) else ""
        if np.ndim(self.value):
            size = np.size(self.value)
            return (
                f"Bounds(shape={np.shape(self.value)}, {np.count_nonzero(self.converged)}/{size} "
                f"converged, {np.count_nonzero(self.certified)}/{size} certified{remedy})"
            )
        return (
            f"Bounds({self.value:.10g} in [{self.lower:.10g}, {self.upper:.10g}], "
            f"error={self.error:.2g}, iterations={self.iterations}, "
            f"{'' if self.converged else 'not '}converged, "
            f"{'' if self.certified else 'not '}certified{remedy})"
        )
