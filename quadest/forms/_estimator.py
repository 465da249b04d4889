"""Methods without bounds: what each supplies, how its error is judged, and when it stops."""

import itertools
from abc import ABC, abstractmethod
from collections.abc import Iterator
from typing import Any, NamedTuple

import numpy as np

from quadest._checks import Array
from quadest._errors import SpectrumError, warn
from quadest._kernels.monitor import Status
from quadest.forms._integrand import inverse_power_of
from quadest.forms._polarization import moduli
from quadest.forms._request import Request
from quadest.forms._runs import Outcome, Run

__all__ = ["Estimated", "Estimator", "Sample", "Zero", "limited", "warn_missed"]

# Beyond this order, f of a dense projected matrix takes many seconds.
_LARGEST_DENSE = 2000
# Fewer steps than this say too little about the rate of convergence.
_FEWEST = 6


class Sample(NamedTuple):
    """A rule after some steps. ``value`` and ``noise``, its rounding error, are [form, shift].

    ``witness`` is what the estimator compares between samples. The value alone will not do: it
    stands still, at zero, until the Krylov space of one vector reaches the other. ``doubt`` is an
    error that the residuals suggest, where there are any; they stay large while a rule stalls.
    """

    value: Array
    noise: Array
    witness: Any
    doubt: Any = 0.0


class Estimator(ABC):
    """A resumable process with a rule on it.

    Attributes
    ----------
    k, matvecs : int
    ended : bool
        The rule is exact.
    trouble : str
        Why the process cannot go on, if it cannot.
    """

    k = matvecs = 0
    ended = False
    trouble = ""

    def __init__(self, request: Request) -> None:
        self.request = request
        self.samples: dict[int, Sample] = {}

    @abstractmethod
    def advance(self, steps: int) -> None: ...

    @abstractmethod
    def evaluate(self, k: int) -> Sample:
        """Return the rule of the first k steps. It may be NaN or infinite."""

    @abstractmethod
    def distance(self, new: Sample, old: Sample) -> Array:
        """Return about how far the older sample is from the truth, if the newer one is exact."""

    def bracket(self, sample: Sample) -> Array | None:
        """Return the error of the latest sample, if something better than its drift shows it."""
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

    def sample(self, k: int) -> Sample:
        if k not in self.samples:
            self.samples = {j: sample for j, sample in self.samples.items() if 2 * j >= k}
            self.samples[k] = self.evaluate(k)
        return self.samples[k]


class Zero(Estimator):
    """Forms of a zero vector."""

    ended = True

    def advance(self, steps: int) -> None:
        pass

    def evaluate(self, k: int) -> Sample:
        zeros = np.zeros((1, len(self.request.shifts)))
        return Sample(zeros, zeros, zeros)

    def distance(self, new: Sample, old: Sample) -> Array:
        return new.noise


def limited(request: Request, maxiter: int | None, width: int, *, dense: bool = False) -> Request:
    """Lower the default of maxiter where the projected matrix, ``width`` rows a step, is dense."""
    if maxiter is None and (dense or not inverse_power_of(request.f)):
        return request._replace(maxiter=min(request.maxiter, max(_LARGEST_DENSE // width, 50)))
    return request


def _checkpoints() -> Iterator[int]:
    """Steps about a sixth apart. They are even: a skew matrix makes every odd rule singular."""
    k = 2
    while True:
        yield k
        k += 2 * max(1, k // 12)


class Estimated(Run):
    """The forms of one estimator, each times 2**exponent."""

    def __init__(self, estimator: Estimator, exponents: Array, is_complex: bool) -> None:
        self.estimator, self.request = estimator, estimator.request
        self.exponents, self.is_complex = exponents[:, None], is_complex
        self.parts = np.zeros((1 + is_complex, len(exponents), len(self.request.shifts), 6))
        self.parts[..., 0], self.parts[..., 1] = -np.inf, np.inf
        self.earlier: Array | None = None
        self.failures = 0
        self.evidence = np.zeros(self.parts.shape[1:3], int)

    @property
    def matvecs(self) -> int:
        return self.estimator.matvecs

    def due(self) -> int:
        return next(k for k in _checkpoints() if k > self.k)

    def _split(self, values: Array) -> Array:
        return np.ldexp(np.stack([values.real, values.imag][: 1 + self.is_complex]), self.exponents)

    def _drift(self, latest: Sample) -> Array:
        """Return how far the rule has moved over the last third of the steps."""
        estimator, k = self.estimator, self.estimator.k
        drift = np.full(latest.noise.shape, np.inf)
        # A step in f may still lie beyond all the nodes.
        if k < _FEWEST or (k < 64 and not latest.noise.any()):
            return drift
        earlier = list(itertools.takewhile(lambda j: j < k, _checkpoints()))
        first = max(i for i, j in enumerate(earlier) if 3 * j <= 2 * k)
        moves = [estimator.distance(latest, estimator.sample(j)) for j in earlier[first:]]
        return np.asarray(np.maximum(np.max(moves, axis=0), latest.doubt))

    def advance(self, limit: int) -> None:
        estimator, request = self.estimator, self.request
        estimator.advance(limit)
        self.k, self.trouble = limit, estimator.trouble
        with np.errstate(all="ignore"):
            self._assess()
        self.busy = not (estimator.ended or self.trouble) and self._unfinished(request)
        if request.fixed and np.isnan(self.parts[..., 3]).any():
            self.trouble = self.trouble or "f is not finite at a Ritz value; change maxiter"
        self.parts[..., 3][np.isnan(self.parts[..., 3])] = np.inf
        if self.busy or request.fixed:
            return
        if self.earlier is not None:
            better = self.earlier[..., 3:4] < self.parts[..., 3:4]
            self.parts, self.trouble = np.where(better, self.earlier, self.parts), ""
        if (self.parts[..., 5] == Status.AT_ROUNDING).any() and estimator.retry():
            self.earlier, self.busy, self.k = self.parts.copy(), True, 0
            self.evidence[:] = 0

    def _assess(self) -> None:
        """Update the table. Where the rule is not finite, the value stays and the error is NaN."""
        estimator, request, parts = self.estimator, self.request, self.parts
        parts[..., 4] = estimator.k
        if not (estimator.k or estimator.ended):
            parts[..., 3] = np.nan
            return
        sample = estimator.sample(estimator.k)
        value, noise = sample.value, sample.noise
        finite = np.isfinite(value)
        self.failures = 0 if finite.all() else self.failures + 1
        if self.failures and (
            estimator.ended or (self.failures > 12 and not inverse_power_of(request.f))
        ):
            raise _not_finite(request)
        drift = np.zeros(noise.shape) if estimator.ended else estimator.bracket(sample)
        drift = self._drift(sample) if drift is None else drift
        error = np.where(np.isnan(drift + noise), np.inf, drift + noise)
        if not self.is_complex and np.iscomplexobj(value):
            if (abs(value.imag) > 100 * error + 1e-6 * abs(value)).any():
                raise SpectrumError(
                    f"f={request.f.name} is not real on this real A + shift·I, which seems to have "
                    "a negative eigenvalue; add a shift, or make v complex for the principal value"
                )
            error = error + abs(value.imag)
        parts[..., 2] = np.where(finite, self._split(value), parts[..., 2])
        parts[..., 3] = error = np.where(finite, np.ldexp(error, self.exponents), np.nan)
        sizes = estimator.sizes(value if self.is_complex else value.real)
        met = error <= np.maximum(request.atol, request.rtol * np.ldexp(sizes, self.exponents))
        # Give up only after several looks: the noise errs on the large side, and that of a rule
        # near a pole says nothing of the next one.
        settled = (drift <= noise) & np.isfinite(error)
        self.evidence = settled * (self.evidence + np.where(32 * drift <= noise, 3, 1))
        stuck = estimator.ended | (self.evidence >= 6)
        state = np.where(stuck, Status.AT_ROUNDING, Status.RUNNING)
        parts[..., 5] = np.where(met, Status.CONVERGED, state)

    def histories(self) -> list[Array]:
        estimator, forms = self.estimator, self.parts.shape[1]
        values = np.empty((4, estimator.k, forms, len(self.request.shifts)), complex)
        with np.errstate(all="ignore"):
            for k in range(1, estimator.k + 1):
                values[0, k - 1] = estimator.evaluate(k).value
                values[1:, k - 1] = estimator.other_rules(k)
            values[~np.isfinite(values)] = complex(np.nan, np.nan)
            return list(self._split(values).transpose(3, 0, 1, 2, 4))


def _not_finite(request: Request) -> Exception:
    if request.f.domain[0] == 0:
        return SpectrumError(
            f"f={request.f.name} is not finite on A + shift·I, which is singular or too close to "
            "zero; check A, or change the shift"
        )
    return OverflowError("f overflows on the spectrum of A")


def warn_missed(request: Request, outcome: Outcome) -> None:
    """Warn once, about the estimate that is furthest from its tolerance."""
    if outcome.parts is None or (request.fixed and not outcome.trouble):
        return
    rows = moduli(outcome.parts).reshape(-1, 6)
    failed = rows[rows[:, 5] != Status.CONVERGED]
    if not len(failed):
        return
    with np.errstate(all="ignore"):
        worst = failed[np.nan_to_num(failed[:, 3] / failed[:, 2]).argmax()]
    why = outcome.trouble or (
        f"maxiter={request.maxiter} was reached; try more steps, or another method"
        if worst[5] == Status.RUNNING
        else "rounding errors allow no better; try a larger rtol or atol, or another method"
    )
    subject = "the estimate" if len(rows) == 1 else f"{len(failed)} of {len(rows)} estimates"
    warn(
        f"{subject} missed the tolerance (error about {worst[3]:.2g} on a value of size "
        f"{worst[2]:.6g} after {worst[4]:.0f} steps): {why}"
    )
