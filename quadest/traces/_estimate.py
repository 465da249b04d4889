"""The result of a trace."""

import math
from dataclasses import dataclass
from typing import Any

import numpy as np

from quadest._util.checks import as_probability
from quadest._util.floats import Array
from quadest._util.pickles import HasStatus

__all__ = ["Estimate"]


@dataclass(frozen=True, eq=False, repr=False, kw_only=True)
class Estimate(HasStatus):
    """A trace, with an interval that covers the errors of sampling and of quadrature together.

    The fields down to ``certified`` are Python scalars for a scalar shift, and otherwise arrays
    of its shape. ``float(estimate)`` is the value.

    Attributes
    ----------
    value : float or ndarray
    lower, upper : float or ndarray
        The ends of `interval`.
    error : float or ndarray
        ``upper - lower``.
    stderr : float or ndarray
        The standard error of sampling alone; zero for unit vectors.
    converged : bool or ndarray
        ``error <= max(atol, rtol * abs(value))``.
    status : str or ndarray of str
        Why the run ended: ``"converged"``; ``"max_probes"``, if the probes ran out; ``"maxiter"``
        or ``"rounding"``, if the quadrature stands in the way; or ``"stopped"`` by the callback,
        which itself sees ``"running"``.
    certified : bool or ndarray
        The quadrature error within the interval is bounded on both sides. Otherwise it is a
        heuristic estimate, as for a plain callable f.
    confidence : float
        The probability that the interval covers the trace, for each shift by itself.
    method : {"hutchinson", "hutch++", "unit", "factor"}
        The method that gave the value. The last two have no sampling error.
    probes : int
        The random vectors that the value rests on, the n unit vectors, or 0 for a factor.
    rank : int
        The dimension of the deflated subspace.
    iterations : int
        The most Lanczos steps that a vector took.
    matvecs : int
        All products with A that the call spent.
    failure_probability, preconditioner
        As in `quadest.Bounds`. ``confidence`` allows for the former.

    Examples
    --------
    >>> import quadest as qe
    >>> t = qe.trace([[2, 1], [1, 2]])
    >>> t.interval[0] <= 4 / 3 <= t.interval[1], t.method
    (True, 'unit')
    """

    __module__ = "quadest"

    value: Any
    lower: Any
    upper: Any
    error: Any
    stderr: Any
    converged: Any
    status: Any
    certified: Any
    confidence: float
    method: str
    probes: int
    rank: int
    iterations: int
    matvecs: int
    # For `hoeffding`: the interval without sampling error, and the range of the probes' bounds.
    _means: tuple[Array, Array]
    _range: Array
    failure_probability: float = 0.0
    preconditioner: str | None = None

    @property
    def interval(self) -> tuple[Any, Any]:
        """The pair (lower, upper)."""
        return self.lower, self.upper

    def hoeffding(self, confidence: float | None = None) -> tuple[Any, Any]:
        """Return the interval of Bai, Fahey and Golub, from Hoeffding's inequality.

        With bounds Lₖ ≤ Uₖ on the p probes it is [mean Lₖ − η, mean Uₖ + η], where
        η = (max Uₖ − min Lₖ)·√(log(2/(1 − confidence))/(2p)). The observed range stands in for
        the true one, so this is no more rigorous than `interval`, and usually wider.

        References
        ----------
        Golub and Meurant, *Matrices, Moments and Quadrature with Applications*, section 11.6.2.
        """
        risk = 1 - (
            self.confidence if confidence is None else as_probability(confidence, "confidence")
        )
        eta = self._range * math.sqrt(math.log(2 / risk) / (2 * self.probes or 1))
        lower, upper = self._means[0] - eta, self._means[1] + eta
        return (lower, upper) if np.ndim(self.value) else (float(lower), float(upper))

    def __float__(self) -> float:
        if np.ndim(self.value):
            raise TypeError(f"this estimate holds {np.size(self.value)} traces; use .value")
        return float(self.value)

    def __repr__(self) -> str:
        tail = f"confidence={self.confidence:g}, method={self.method!r}, probes={self.probes}"
        tail += "" if np.all(self.certified) else ", quadrature not certified"
        if np.ndim(self.value):
            done = f"{np.count_nonzero(self.converged)}/{np.size(self.value)} converged"
            return f"Estimate(shape={np.shape(self.value)}, {done}, {tail})"
        return (
            f"Estimate({self.value:.8g} in [{self.lower:.8g}, {self.upper:.8g}], "
            f"{'' if self.converged else 'not '}converged, {tail})"
        )
