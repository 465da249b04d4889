"""The result of a trace."""

import math
from dataclasses import dataclass
from typing import Any

import numpy as np

from quadest._engine.pairs import join_pairs
from quadest._engine.request import Request
from quadest._engine.stopping import WORDS, Status
from quadest._util.checks import as_probability
from quadest._util.floats import Array
from quadest._util.pickles import HasStatus

__all__ = ["Estimate", "estimate_from"]


@dataclass(frozen=True, eq=False, repr=False, kw_only=True)
class Estimate(HasStatus):
    """A trace, with an interval that covers the errors of sampling and of quadrature together.

    The fields down to ``certified`` are Python scalars for a scalar shift, and otherwise arrays
    of its shape. ``float(estimate)`` is the value. For a complex trace, ``lower`` and ``upper`` are
    opposite corners of a rectangle, and ``error`` is its diagonal.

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
    gradient : Estimate or None
        For `logdet` and `traces.loglikelihood` with derivatives: one entry for each.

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
    gradient: "Estimate | None" = None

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
        return lower, upper

    def __complex__(self) -> complex:
        return complex(self.value) if np.iscomplexobj(self.value) else complex(float(self))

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


def estimate_from(
    request: Request | None, slots: dict[str, Array], pick: Any, **scalars: Any
) -> Estimate:
    """Return the estimate whose fields are ``pick`` of those of the ``slots``.

    They are lower, upper, value, stderr, status and certified; for probes also floor, ceiling and
    spread. If the request's values are complex, each pair of slots is joined first.
    """
    lower, upper, value, stderr, status = (
        slots[key] for key in ("lower", "upper", "value", "stderr", "status")
    )
    floor, ceiling = slots.get("floor", lower), slots.get("ceiling", upper)
    certified, spread = slots["certified"], slots.get("spread", 0 * stderr)
    with np.errstate(invalid="ignore", over="ignore"):
        error = upper - lower
    if request is not None:
        scalars |= {
            "failure_probability": request.failure_probability,
            "preconditioner": request.preconditioner,
        }
    if request is not None and request.stop.part:
        floor, ceiling, spread = join_pairs(floor, ceiling, spread)
        lower, upper, value = join_pairs(lower, upper, value)
        error, stderr = (np.hypot(part[0::2], part[1::2]) for part in (error, stderr))
        certified, status = (
            certified[0::2] & certified[1::2],
            np.maximum(status[0::2], status[1::2]),
        )

    def shaped(values: Array) -> Any:
        return values[pick] if np.ndim(pick) else values[pick].item()

    return Estimate(
        value=shaped(value), lower=shaped(lower), upper=shaped(upper), error=shaped(error),
        stderr=shaped(stderr), converged=shaped(status == Status.CONVERGED),
        status=shaped(WORDS[status]), certified=shaped(certified),
        _means=(shaped(floor), shaped(ceiling)), _range=shaped(spread), **scalars,
    )  # fmt: skip
