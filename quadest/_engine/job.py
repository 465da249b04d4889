"""What a plan needs of a call: to answer it by steps on a matrix, or from factors."""

import math
from abc import ABC, abstractmethod
from collections.abc import Callable, Sequence
from typing import TYPE_CHECKING, Any, NamedTuple

import numpy as np

from quadest._engine.request import Policy, Request
from quadest._engine.spectrum import Interval, contradiction, intersect, within_domain
from quadest._factors.cholesky import Distortion, Factor
from quadest._factors.congruence import Congruence
from quadest._factors.pattern import Pattern
from quadest._factors.purchases import Purchases
from quadest._kernels.runtime.machine import Control
from quadest._linear.base import from_real, to_real
from quadest._linear.gram import Gram
from quadest._linear.preconditioners import as_preconditioning, is_uneven, positive_diagonal
from quadest._util.floats import EPS, Array, length, parts_of

__all__ = ["Direct", "Factors", "Job", "Outcome", "restated", "scaled_spectrum"]

if TYPE_CHECKING:
    from quadest._engine.meter import Meter

_UNKNOWN = -math.inf, math.inf
# The natural logarithm of the factor by which a search must lessen a weight.
_SEARCH_DIGITS = 55.0
# The nanoseconds of steps below which setting up Jacobi's scaling is not repaid.
_SCALING_PRICE = 2e4


class Outcome(NamedTuple):
    """A job's ``result`` with the ``status`` of each part, and the request as it was answered."""

    request: Request
    result: Any
    status: Array
    matvecs: int


class Direct(NamedTuple):
    """The table for one shift from its factor, the products spent, and anything else of use."""

    table: Array
    distortion: Distortion
    matvecs: int = 0
    extra: Any = None

    def without_search(self) -> "Direct":
        """Drop the sides, which rest on a random search, for a caller who has declined one."""
        for name, end in (("lower", -np.inf), ("upper", np.inf)):
            for part in parts_of(self.table[name]):
                part[...] = end
        return self._replace(distortion=self.distortion._replace(risk=0.0))


class Factors:
    """The factor for each shift of a request, one at a time.

    A + shift·I is proven to be at least diag(``floor``) for the least shift.
    """

    def __init__(
        self, request: Request, policy: Policy, purchases: Purchases, floor: Array | float
    ) -> None:
        self.request, self.policy, self.purchases, self._floor = request, policy, purchases, floor
        self._lowest = -math.inf

    def each(self, use: Callable[[Factor, Array | float], Direct]) -> list[Direct]:
        """Return ``use(factor, floor)`` for each shift."""
        request = self.request
        parts: list[Direct] = []
        for shift in reversed(request.shifts.tolist()):  # The hardest is the likeliest to fail.
            factor = self.purchases.factor(shift, self.policy.rng)
            known = (
                request.spectrum[0]
                + shift
                - 8 * request.A.eps * (request.enclosure.norm + abs(shift))
            )
            floor = self._floor + (shift - request.shift) * (1 - 4 * EPS)
            if not parts and request.preconditioner is None:
                self._check(factor)
            parts.append(use(factor, floor if np.min(floor) >= known else known))
            if parts[-1].distortion.risk and not self.policy.risk:
                parts[-1] = parts[-1].without_search()
            elif len(parts) == 1 and request.A.nullspace is None:
                self._lowest = (1 - 8 * EPS) / (
                    factor.scale * factor.inverse_norm(parts[0].distortion)
                ) - shift
            del factor
        return parts[::-1]

    def _check(self, factor: Factor) -> None:
        """Raise if a little inverse iteration contradicts the caller's enclosure."""
        request = self.request
        if not np.isfinite(request.given).any():
            return
        x = request.A.restrict(np.cos(np.arange(request.A.shape[0]) ** 1.5)[:, None])
        for _ in range(4):
            x = from_real(
                factor.backward(factor.forward(to_real(x, request.A.is_complex))),
                request.A.is_complex,
            )
            x = request.A.restrict(x / length(x))
        noise = 256 * request.A.eps * request.enclosure.norm
        points = [float(np.vdot(x, request.A.apply(x)).real) / length(x) ** 2]
        points += request.A.diagonal().tolist() if request.A.nullspace is None else []
        if min(points) < request.given[0] - noise:
            raise contradiction(request, 0, min(points))
        if max(points) > request.given[1] + noise:
            raise contradiction(request, 1, max(points))

    def outcome(self, parts: Sequence[Direct], result: Any, status: Array) -> Outcome:
        request = self.request
        a, b = request.spectrum
        if request.preconditioner is None:
            spectrum = min(max(a, self._lowest), b), b
        else:
            worst = max(part.distortion.actual for part in parts)
            spectrum = 1 - worst, 1 + worst
        risk = sum(part.distortion.risk for part in parts)
        request = request._replace(
            spectrum=spectrum, preconditioner="factor", failure_probability=risk
        )
        return Outcome(request, result, status, sum(part.matvecs for part in parts))


class Job(ABC):
    """The work of one call.

    Attributes
    ----------
    vectors : int
        The runs of Lanczos that steps would take, at least.
    meter : Meter or None
        Within `iterate`, for a job that needs a pilot: where to say what its steps will cost.
    """

    vectors = 1
    meter: "Meter | None" = None

    @abstractmethod
    def iterate(self, request: Request, control: Control) -> Outcome:
        """Answer by steps."""

    @abstractmethod
    def direct(self, request: Request, factors: Factors) -> Outcome:
        """Answer from factors."""

    def expected_vectors(self, request: Request, alpha: Array, beta: Array) -> float:
        """Return the runs that the job will need, given the Jacobi matrix of a search."""
        return self.vectors

    def expected_steps(self, request: Request, searching: float) -> float:
        """Return the steps of a vector on a matrix whose search takes so many."""
        return searching * math.sqrt(self.digits(request) / _SEARCH_DIGITS)

    def scales(self, request: Request, auto: bool) -> bool:
        """Whether the cheapest steps are those with a unit diagonal."""
        if not auto or (isinstance(request.A, Gram) and request.shift > 0):
            return False  # A positive shift gets Golub–Kahan, which loses less to rounding.
        a, b = (end + request.shift for end in request.spectrum)
        steps = self.digits(request) / 4 * math.sqrt(b / a) if a > 0 else math.inf
        if steps * self.vectors * request.A.product_cost(self.vectors) < _SCALING_PRICE:
            return False
        return is_uneven(request.A, request.shift)

    def is_direct(self, request: Request) -> bool:
        """Whether a factor gives the answer at once, and not as the M of steps that are shown."""
        return not request.stop.fixed

    def direct_price(self, pattern: Pattern, spare: float) -> float:
        """Return the nanoseconds of `direct` for one shift, with these bytes beside the factor."""
        return 300_000 + 2 * pattern.solve_price(self.vectors)

    def needs_pilot(self, request: Request) -> bool:
        """Whether the steps are in several groups, which only a trial can tell the cost of."""
        return self.vectors > request.A.map().batch_width

    def pilot_size(self) -> int:
        """Return the vectors that `pilot` runs."""
        return 1

    def least_steps(self, request: Request) -> float:
        """Return the steps that each vector is likely to take at the very least."""
        return self.digits(request) / 3

    def overhead(self, request: Request, steps: float) -> float:
        """Return the nanoseconds that all vectors need for so many steps, beside the products."""
        return 60.0 * steps * self.vectors

    def pilot(self, request: Request, control: Control) -> None:
        """Take the steps of typical vectors, and forget the result."""
        raise NotImplementedError

    def digits(self, request: Request) -> float:
        """Return the natural logarithm of the factor by which the steps must lessen an error."""
        return math.log(16 / min(max(request.stop.rtol or 1e-6, EPS), 1))

    def restate(
        self, request: Request, M: "str | Congruence | Factor", floor: Array | float
    ) -> Request:
        """Return the request with "jacobi" or another preconditioner, and its enclosure.

        A + shift·I is proven to be at least diag(``floor``).
        """
        A, enclosure, shift = request.A, request.enclosure, request.shift
        if isinstance(M, str):
            made = as_preconditioning(M, A, enclosure, shift)
            known = intersect(scaled_spectrum(request, floor), made.spectrum, A.eps)
            return restated(request._replace(M=made), known)
        made = M.preconditioning(A, enclosure, shift)
        return restated(request._replace(M=made), _UNKNOWN)


def scaled_spectrum(request: Request, floor: Array | float) -> Interval:
    """Return what is known of the spectrum of A + shift·I once its diagonal is scaled to one."""
    diagonal, (a, b) = positive_diagonal(request.A, request.shift), request.spectrum
    a = max((a + request.shift) / diagonal.max(), np.min(floor / diagonal))
    with np.errstate(over="ignore"):
        b = (b + request.shift) / diagonal.min()
    return float(a) * (1 - 4 * EPS), float(b) * (1 + 4 * EPS)


def restated(request: Request, known: Interval) -> Request:
    """Finish the request for a matrix that has absorbed the shift, and has this enclosure.

    The caller's own enclosure is for that matrix only if the caller has named the preconditioner.
    """
    given, shifts = _UNKNOWN if request.preconditioner is None else request.given, np.zeros(1)
    spectrum = within_domain(
        intersect(given, known, request.A.eps), request.f, shifts, request.purpose
    )
    return request._replace(shifts=shifts, given=given, spectrum=spectrum)
