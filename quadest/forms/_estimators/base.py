"""Methods without bounds: what each supplies, how its error is judged, and when it stops."""

import math
from abc import ABC, abstractmethod
from typing import Any, NamedTuple

import numpy as np

from quadest._engine.integrand import family_of, inverse_power_of, is_steep, rate_of
from quadest._engine.request import Request
from quadest._engine.runs import Run
from quadest._engine.spectrum import outside_domain
from quadest._engine.stopping import Status, Stopping
from quadest._engine.table import new_table
from quadest._kernels.runtime.machine import Control
from quadest._util.errors import SpectrumError
from quadest._util.floats import Array, from_parts

__all__ = ["Estimated", "Estimator", "Reading", "Zero", "limited"]

# Beyond this order, f of a dense projected matrix takes many seconds.
_LARGEST_DENSE = 2000
# Fewer steps than this say too little about the rate of convergence.
_FEWEST = 6


class Reading(NamedTuple):
    """A rule after some steps. ``value`` and ``noise``, its rounding error, are [form, shift].

    ``fingerprint`` is what the estimator compares between readings. The value alone will not do:
    it stands still, at zero, until the Krylov space of one vector reaches the other.
    ``residual_error`` is what the residuals suggest, if any; they stay large while a rule stalls.
    """

    value: Array
    noise: Array
    fingerprint: Any
    residual_error: Any = 0.0


class Estimator(ABC):
    """A resumable process with a rule on it.

    Attributes
    ----------
    k, matvecs : int
    ended : bool
        The rule is exact.
    trouble : str
        Why the process cannot go on, if it cannot.
    searches : bool
        A is Hermitian, so the ends of its spectrum can show what a breakdown may hide.
    """

    k = matvecs = 0
    ended = searches = False
    trouble = ""

    def __init__(self, request: Request) -> None:
        self.request = request
        self.readings: dict[int, Reading] = {}

    @abstractmethod
    def advance(self, steps: int) -> None: ...

    @abstractmethod
    def evaluate(self, k: int) -> Reading:
        """Return the rule of the first k steps. It may be NaN or infinite."""

    @abstractmethod
    def distance(self, new: Reading, old: Reading) -> Array:
        """Return about how far the older reading is from the truth, if the newer one is exact."""

    def bracket(self, reading: Reading) -> Array | None:
        """Return the error of the latest reading, if something better than its drift shows it."""
        return None

    def unseen(self) -> Array | None:
        """Return the error from a step or a peak of f that no node has reached, if it is known."""
        return None

    def retry(self) -> bool:
        """Start afresh, if that may lessen the rounding errors; return whether it did."""
        return False

    def other_rules(self, k: int) -> Array | float:
        """Return the two Radau rules and Lobatto's as [rule, form, shift]; NaN if missing."""
        return np.nan

    def sizes(self, value: Array) -> Array:
        """Return what ``rtol`` is relative to."""
        return np.asarray(abs(value))

    def reading(self, k: int) -> Reading:
        if k not in self.readings:
            self.readings = {j: reading for j, reading in self.readings.items() if 2 * j >= k}
            self.readings[k] = self.evaluate(k)
        return self.readings[k]


class Zero(Estimator):
    """Forms of a zero vector."""

    ended = True

    def advance(self, steps: int) -> None:
        pass

    def evaluate(self, k: int) -> Reading:
        zeros = np.zeros((1, len(self.request.shifts)))
        return Reading(zeros, zeros, zeros)

    def distance(self, new: Reading, old: Reading) -> Array:
        return new.noise


def limited(request: Request, maxiter: int | None, width: int, *, dense: bool = False) -> Request:
    """Lower the default of maxiter where the projected matrix, ``width`` rows a step, is dense."""
    if maxiter is None and (dense or not inverse_power_of(request.f)):
        return request.until(maxiter=min(request.stop.maxiter, max(_LARGEST_DENSE // width, 50)))
    return request


def _stride(k: int) -> int:
    """Looks are about a sixth apart, and even: a skew matrix makes every odd rule singular."""
    return 2 * max(1, k // 12)


class Estimated(Run):
    """The forms of one estimator, each times 2**exponent."""

    def __init__(
        self, estimator: Estimator, exponents: Array, is_complex: bool, control: Control
    ) -> None:
        self.estimator, self.request, self.control = estimator, estimator.request, control
        self.exponents, self.is_complex = exponents[:, None], is_complex
        self.table = new_table(len(exponents), len(self.request.shifts), is_complex)
        for name, side in (("lower", -math.inf), ("upper", math.inf)):
            self.table[name] = complex(side, side) if is_complex else side
        self.earlier: Array | None = None
        self.failures = 0
        self.evidence = np.zeros(self.table.shape, int)

    def stride(self, k: int) -> int:
        return _stride(k)

    def _scaled(self, values: Array) -> Array:
        return from_parts(
            np.ldexp([values.real, values.imag][: 1 + self.is_complex], self.exponents)
        )

    def _drift(self, latest: Reading) -> Array:
        """Return how far the rule has moved over the last third of the steps."""
        estimator, k = self.estimator, self.estimator.k
        drift = np.full(latest.noise.shape, np.inf)
        # A step in f may still lie beyond all the nodes.
        if k < _FEWEST or (k < 64 and not latest.noise.any()):
            return drift
        earlier = list(Stopping(0.0, 0.0, k).looks(_stride))[:-1]
        first = max(i for i, j in enumerate(earlier) if 3 * j <= 2 * k)
        moves = [estimator.distance(latest, estimator.reading(j)) for j in earlier[first:]]
        return np.asarray(np.maximum(np.max(moves, axis=0), latest.residual_error))

    def _doubted(self, latest: Reading, drift: Array) -> Array:
        """Return the drift, raised where the rules may agree only in what they all miss."""
        estimator, f = self.estimator, self.request.f
        if not (is_steep(f) and np.isfinite(drift).any()):
            return drift
        if f.signs == (None, None) and (unseen := estimator.unseen()) is not None:
            return np.asarray(drift + unseen)
        # A rule without one steady digit may be on its way up, however small it still is.
        size = estimator.distance(latest, latest._replace(fingerprint=0 * latest.fingerprint))
        return np.where(drift > np.maximum(size / 2, latest.noise), np.inf, drift)

    def _may_hide(self) -> bool:
        """Whether f may be huge where a breakdown has dropped the rest of the vector."""
        estimator, f = self.estimator, self.request.f
        regular = f.signs == (None, None) or f.closed or math.isinf(f.domain[0])
        return estimator.ended and estimator.searches and is_steep(f) and regular

    def _hidden(self, latest: Reading) -> Array:
        unseen = self.estimator.unseen() if self._may_hide() else None
        return np.zeros(latest.noise.shape) if unseen is None else unseen

    def advance(self, limit: int) -> None:
        estimator, stop = self.estimator, self.request.stop
        estimator.advance(limit)
        self.control.count(limit - self.k)
        self.k, self.matvecs, self.trouble = limit, estimator.matvecs, estimator.trouble
        with np.errstate(all="ignore"):
            self._assess()
        self.busy = not (estimator.ended or self.trouble) and self._unfinished(stop)
        error = self.table["error"]
        if stop.fixed and np.isnan(error).any():
            self.trouble = self.trouble or "f is not finite at a Ritz value; change maxiter"
        error[np.isnan(error)] = np.inf
        if self.busy or stop.fixed:
            return
        if self.earlier is not None:
            better = self.earlier["error"] < error
            self.table[better], self.trouble = self.earlier[better], ""
        if (self.table["status"] == Status.ROUNDING).any() and estimator.retry():
            self.earlier, self.busy, self.k = self.table.copy(), True, 0
            self.evidence[:] = 0

    def _assess(self) -> None:
        """Update the table. Where the rule is not finite, the value stays and the error is NaN."""
        estimator, request, table = self.estimator, self.request, self.table
        table["steps"] = estimator.k
        if not (estimator.k or estimator.ended):
            table["error"] = np.nan
            return
        reading = estimator.reading(estimator.k)
        value, noise = reading.value, reading.noise
        finite = np.isfinite(value)
        self.failures = 0 if finite.all() else self.failures + 1
        if (
            self.failures > 12
            and not (estimator.ended or estimator.searches)
            and _spurious(request)
        ):
            self.trouble = "f is not finite at some Ritz values, which need not be eigenvalues"
        elif self.failures and (
            estimator.ended or (self.failures > 12 and not inverse_power_of(request.f))
        ):
            raise _not_finite(request)
        if estimator.ended:
            drift = self._hidden(reading)
        elif (bracket := estimator.bracket(reading)) is not None:
            drift = bracket
        else:
            drift = self._doubted(reading, self._drift(reading))
        error = np.where(np.isnan(drift + noise), np.inf, drift + noise)
        if not self.is_complex and np.iscomplexobj(value):
            if (abs(value.imag) > 100 * error + 1e-6 * abs(value)).any():
                raise SpectrumError(
                    f"f={request.f.name} is not real on this real {request.matrix_name}, which "
                    "seems to have a negative eigenvalue; make v complex for the principal value"
                )
            error = error + abs(value.imag)
        table["value"] = np.where(finite, self._scaled(value), table["value"])
        table["error"] = error = np.where(finite, np.ldexp(error, self.exponents), np.nan)
        sizes = np.ldexp(estimator.sizes(value if self.is_complex else value.real), self.exponents)
        # Give up only after several looks: the noise errs on the large side, and that of a rule
        # near a pole says nothing of the next one.
        settled = (drift <= noise) & np.isfinite(error)
        self.evidence = settled * (self.evidence + np.where(32 * drift <= noise, 3, 1))
        stuck = estimator.ended | (self.evidence >= 6)
        table["status"] = status = request.stop.judge(error, sizes, ended=stuck)
        if self._may_hide() and (
            math.isinf(request.spectrum[1] - request.spectrum[0])
            or (status != Status.CONVERGED).any()
        ):
            self.open_breakdown = estimator.k

    def histories(self) -> list[Array]:
        estimator, forms = self.estimator, len(self.table)
        values = np.empty((4, estimator.k, forms, len(self.request.shifts)), complex)
        with np.errstate(all="ignore"):
            for k in range(1, estimator.k + 1):
                values[0, k - 1] = estimator.evaluate(k).value
                values[1:, k - 1] = estimator.other_rules(k)
            values[~np.isfinite(values)] = complex(np.nan, np.nan)
            return list(np.moveaxis(self._scaled(values), 2, 0))

    def close(self) -> None:
        del self.estimator


def _spurious(request: Request) -> bool:
    """Whether a rule that is not finite need not show that f fails on the spectrum."""
    exponent = abs(rate_of(request.f)) * (request.enclosure.norm + abs(request.shifts).max())
    return not family_of(request.f)[0] or (request.enclosure.norm > 0 and 0 < exponent < 700)


def _not_finite(request: Request) -> Exception:
    if request.f.domain[0] == 0:
        return outside_domain(request, "it is singular, or too close to zero")
    return OverflowError("f overflows on the spectrum of A")
