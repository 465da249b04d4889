"""How many probes, how many steps, and when to deflate or to use unit vectors."""

import math
from collections.abc import Callable
from typing import Any, NamedTuple

import numpy as np

from quadest._engine.runs import carries_on
from quadest._engine.stopping import Status, counted
from quadest._util.floats import EPS, Array
from quadest.traces._estimate import Estimate, estimate_from
from quadest.traces._groups import Goal
from quadest.traces._sampler import Sample, Sampler, Sides, summarize
from quadest.traces._scaling import Scaled
from quadest.traces._statistics import fewest_probes, probes_for, quantile

__all__ = ["MAX_PROBES", "PROBE_SHARE", "Sampling", "Strategy"]

# The shares of the tolerance for the quadrature of probes, of deflated vectors and of unit
# vectors. Steps grow with the logarithm of a share, and probes with the square of what is left.
PROBE_SHARE, _DEFLATED, _UNITS = 0.12, 0.04, 0.5
# The most that "auto" spends on a basis, in bytes and in vectors.
_BASIS_BYTES, _BASIS_RANK = 2**30, 512
_SEARCH_SHARE = 1e-4
#: The default of ``max_probes``.
MAX_PROBES = 10_000


class Sampling(NamedTuple):
    """The checked options of `trace` that are not part of a `Request`.

    The caller gets ``factor`` times the trace, and counts ``products`` for one with the matrix.
    """

    method: str
    probes: int | None
    max_probes: int
    confidence: float
    callback: Callable[[Estimate], object] | None
    factor: float = 1.0
    products: int = 1
    #: The parts of a value, which share the risk.
    parts: int = 1

    @property
    def is_chosen(self) -> bool:
        """Whether the caller has said how to sample, or watches it."""
        usual = self.method == "auto" and self.max_probes == MAX_PROBES
        return not usual or self.probes is not None or self.callback is not None

    @property
    def search_risk(self) -> float:
        """The part of 1 − confidence that the search for an end of the spectrum may use."""
        return (1 - self.confidence) * _SEARCH_SHARE

    @property
    def risk(self) -> float:
        """The rest, which is left for sampling."""
        return (1 - self.confidence) * (1 - _SEARCH_SHARE) / self.parts


class _Stopped(Exception):
    pass


class Strategy:
    """Each round is planned from the results so far, and from nothing else.

    The arrays have an entry for each shift. ``floor`` and ``ceiling`` are the interval of the
    quadrature alone, and ``lower`` and ``upper`` the whole one. The sampler's trace is ``parts``
    times the scaled matrix's. ``consider`` hears how many more vectors are needed, and may raise.
    """

    def __init__(
        self,
        scaled: Scaled,
        sampling: Sampling,
        sampler: Sampler,
        searched: int,
        consider: Callable[[float], None],
    ) -> None:
        self.scaled, self.sampler, self._searched, self._consider = (
            scaled,
            sampler,
            searched,
            consider,
        )
        self.sampling = sampling._replace(factor=sampling.factor * scaled.factor)
        self.request, self.stop = scaled.request, scaled.request.stop
        self.rows, self.parts, self.width = sampler.rows, sampler.parts, sampler.width
        self.n = self.rows // self.parts
        self.adaptive = sampling.probes is None
        self.fewest = self._whole(fewest_probes(sampling.risk))
        self.sample = Sample()
        self.ending: int | None = Status.RUNNING  # None once the run has ended by itself.

    def _whole(self, count: float) -> int:
        return self.width * math.ceil(count / self.width)

    def _tolerance(self, size: Array) -> Array:
        return np.asarray(
            self.stop._replace(atol=self.stop.atol / self.sampling.factor).tolerance(size)
        )

    def _adopt(self, sample: Sample) -> None:
        """Make this the sample that the result rests on."""
        self.sample, self.summary = sample, summarize(sample, self.rows, self.parts)
        mean, offset = self.summary.mean, self.scaled.offset
        slack = self.scaled.slack + 8 * EPS * (abs(mean.value) + abs(offset))
        self.floor, self.ceiling = mean.lower + offset - slack, mean.upper + offset + slack
        self.value = mean.value + offset
        self.stderr = Sides(
            *(side / math.sqrt(sample.probes or 1) for side in self.summary.deviation)
        )
        reach = quantile(sample.probes, self.sampling.risk, self.adaptive) if sample.probes else 0
        # The expected lower bound lies below the trace and the expected upper bound above it.
        with np.errstate(over="ignore"):
            self.lower = self.floor - reach * self.stderr.lower
            self.upper = self.ceiling + reach * self.stderr.upper
            self.error, self.tolerance = self.upper - self.lower, self._tolerance(abs(self.value))
        self.converged = self.error <= self.tolerance

    def _report(self, sample: Sample) -> None:
        self._adopt(sample)
        callback = self.sampling.callback
        if callback is not None and not carries_on(callback, self.estimate()):
            raise _Stopped

    def _goal(self, share: float, vectors: int = 1) -> Goal:
        """Return the goal for forms of which ``vectors`` add up to one value of the trace."""
        share *= self.parts / vectors
        if self.sample.exact is None and self.sample.drawn is None:
            offset = self.scaled.offset * self.parts / vectors
            atol = share * self.stop.atol / self.sampling.factor
            return Goal(atol, share * vectors / self.parts * self.stop.rtol, offset)
        size = np.maximum(abs(self.value) - self.stderr.value, abs(self.value) / 4)
        goal = Goal(share * self._tolerance(size))
        if vectors == 1 and self.sample.drawn is not None:
            return goal._replace(first_test=max(1, 2 * self.sample.drawn.steps // 3))
        return goal

    def _draw(self, sample: Sample, count: int) -> Sample:
        goal = self._goal(PROBE_SHARE)
        return self.sampler.draw(
            sample, count, goal if sample.drawn else goal._replace(first_test=1)
        )

    def _missing(self) -> Array:
        """Return the probes that each shift still needs; none where they would not help."""
        probes = self.sample.probes
        quadrature, tolerance = self.ceiling - self.floor, self.tolerance
        scatter = (self.stderr.lower + self.stderr.upper) / 2 * math.sqrt(probes)
        missing = np.zeros(len(tolerance))
        for i in np.flatnonzero(~self.converged & np.isfinite(quadrature)):
            hopeless = self.summary.stalled[i] and quadrature[i] > 0.9 * tolerance[i]
            if hopeless and self.error[i] <= 2 * quadrature[i]:
                continue
            room = float(max(tolerance[i] - quadrature[i], 0.1 * tolerance[i]))
            if hopeless:
                room = float(quadrature[i])
            elif not self.summary.stalled[i]:  # Later probes are tighter, and dilute the first.
                room = max(room, 0.5 * float(tolerance[i]))
            ratio = float(scatter[i]) / room if room else math.inf
            missing[i] = max(probes_for(ratio, self.sampling.risk) - probes, probes / 8)
        return missing

    def _use_units(self) -> None:
        """Sum the diagonal. If it cancels, the first goal was too loose, so go again."""
        for _ in range(8):
            self._report(self.sampler.units(self._goal(_UNITS, self.rows)))
            if self.stop.fixed or (self.converged | self.summary.stalled).all():
                return

    def _deflate(self, count: int, slot: int, probes: int) -> Sample:
        goal = self._goal(_DEFLATED, self.sample.rank + count)
        return self._draw(self.sampler.deflate(self.sample, count, slot, goal), probes)

    def _try_deflation(self, count: int, slot: int) -> float:
        """Deflate more, unless that proves worse; return the share of the variance it removed."""
        before, missing = self.sample, self._missing().max()
        self._adopt(self._deflate(count, slot, self.fewest))
        # An eigenvalue adds twice its squared distance from the bulk to the variance. That is a
        # steadier guide than the ratio of two sample variances.
        assert self.sample.exact is not None and self.sample.drawn is not None
        bulk = (self.sample.drawn.table["value"][:, slot] / self.sample.masses.sum()).sum()
        removed = math.sqrt(2) * math.hypot(
            *(self.sample.exact.table["value"][-count:, slot] - bulk)
        )
        left = self.parts * float(self.summary.deviation.value[slot])
        gain = (removed / math.hypot(removed, left)) ** 2 if removed else 0.0
        # A small gain does not repay projecting every probe.
        useless = self._missing().max() > 2 * missing or (gain < 0.1 and not before.rank)
        if useless and self.sampling.method == "auto" and not self.converged.all():
            self._adopt(before)
            return 0.0
        self._report(self.sample)
        return gain

    def _tighten_basis(self) -> None:
        """Bound the deflated vectors again if the trace has proved smaller than was thought."""
        basis, exact = self.sample.basis, self.sample.exact
        if basis is None or exact is None:
            return
        width = (exact.table["upper"] - exact.table["lower"]).sum(axis=0) / self.parts
        if (~exact.stalled & ~self.converged & (width > 0.3 * self.tolerance)).any():
            exact = self.sampler.columns(basis, self._goal(_DEFLATED, self.sample.rank))
            self._adopt(self.sample._replace(exact=exact))

    def _run_adaptive(self) -> None:
        method, limit = self.sampling.method, self.sampling.max_probes
        units = method == "auto" and self.n <= limit
        most = min(_BASIS_RANK, _BASIS_BYTES // (8 * self.rows), self.rows // 8)
        gain = 0.0 if method == "hutchinson" else 0.25
        self._report(self._draw(self.sample, min(self.fewest, limit)))
        if method == "hutch++":
            count = min(self.width, self.rows - 1)
            gain = self._try_deflation(count, int(self._missing().argmax())) if count else 0.0
        while (missing := self._missing()).any():
            rank, probes, need = self.sample.rank, self.sample.probes, float(missing.max())
            self._consider(min(need, self.n if units else limit) / (1 + 2 * gain))
            count = min(rank or self._whole(min(math.sqrt(need) / 2, 32)), most - rank)
            count -= count % self.width
            # A deflated vector costs three runs of Lanczos, and the probes begin anew.
            cost = 3 * count + probes
            if count > 0 and gain * need > cost and not (units and 6 * (rank + count) > self.n):
                gain = self._try_deflation(count, int(missing.argmax()))
            elif units and probes + need >= self.n:
                return self._use_units()
            elif probes < limit:
                count = min(self._whole(min(need, 3 * probes)), limit - probes)
                self._report(self._draw(self.sample, count))
                self._tighten_basis()
            else:
                break

    def run(self) -> None:
        method, probes = self.sampling.method, self.sampling.probes
        try:
            if method == "unit" or (method == "auto" and self.n <= (probes or 2 * self.fewest)):
                self._use_units()
            elif probes is None:
                self._run_adaptive()
            elif method == "hutch++" and self.rows > 1:
                if not self.stop.fixed:  # The goals and the steps come from a first look.
                    self._adopt(self._draw(self.sample, self.width))
                count = min(-(-probes // 2), self.rows - 1)
                self._report(self._deflate(count, len(self.request.shifts) - 1, probes))
            else:
                self._report(self._draw(self.sample, probes))
        except _Stopped:
            self.ending = Status.STOPPED
        else:
            self.ending = None

    def status(self) -> Array:
        """Say for each shift what stands in the way of the tolerance."""
        stalled = self.summary.stalled & (self.ceiling - self.floor >= 0.4 * self.error)
        limit = Status.MAXITER if self.sampler.steps >= self.stop.maxiter else Status.ROUNDING
        missed = np.where(stalled, limit, Status.MAX_PROBES) if self.ending is None else self.ending
        return np.where(self.converged, Status.CONVERGED, missed)

    def describe(self) -> dict[str, Any]:
        """Return the fields of an estimate that say how it was made."""
        sample, products = (
            self.sample,
            self.sampling.products * (self._searched + self.sampler.matvecs),
        )
        return {
            "confidence": self.sampling.confidence, "probes": sample.probes or self.n,
            "method": "hutch++" if sample.rank else "hutchinson" if sample.probes else "unit",
            "rank": sample.rank, "iterations": self.sampler.steps,
            "matvecs": products + self.request.checking_products,
        }  # fmt: skip

    def estimate(self) -> Estimate:
        names, order = ("value", "lower", "upper", "floor", "ceiling"), self.request.order
        slots = {name: getattr(self, name) for name in names}
        slots |= {"stderr": self.stderr.value, "spread": self.summary.spread}
        slots = {name: self.sampling.factor * values for name, values in slots.items()}
        slots |= {"status": self.status(), "certified": self.summary.certified}
        return estimate_from(self.request, slots, 0 if order is None else order, **self.describe())

    def warn(self) -> None:
        """Say why the worst shift missed its tolerance, and what to try."""
        if self.converged.all() or self.ending is not None:
            return
        with np.errstate(all="ignore"):
            i = np.where(self.converged, -1, np.nan_to_num(self.error / self.tolerance)).argmax()
        sampling, status = self.sampling, self.status()[i]
        if status != Status.MAX_PROBES:
            why = self.stop.explain(status)
        elif self.lower[i] < 0 < self.upper[i]:
            why = "the trace may be zero, which no rtol can reach; give an atol"
        elif self.adaptive:
            why = f"max_probes={sampling.max_probes} was reached; raise it, or rtol"
        else:
            why = f"probes={sampling.probes} is too few; raise it, or leave it out"
        value, error = sampling.factor * self.value[i], sampling.factor * self.error[i]
        missed = ~self.converged.reshape(-1, sampling.parts).all(axis=1)
        subject = counted(int(missed.sum()), missed.size, "trace")
        self.stop.warn(subject, f"error {error:.2g} on a value of {value:.6g}", why)
