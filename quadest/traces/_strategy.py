"""How many probes, how many steps, and when to deflate or to use unit vectors."""

import math
from collections.abc import Callable
from typing import Any, NamedTuple

import numpy as np

from quadest._checks import Array
from quadest.operators._base import EPS
from quadest.traces._estimate import Estimate
from quadest.traces._groups import Goal
from quadest.traces._problem import Problem
from quadest.traces._sampler import Sample, Sampler, summarize
from quadest.traces._statistics import fewest_probes, probes_for, quantile

__all__ = ["Plan", "Strategy"]

# The shares of the tolerance for the quadrature of probes, of deflated vectors and of unit
# vectors. Steps grow with the logarithm of a share, and probes with the square of what is left.
_PROBES, _DEFLATED, _UNITS = 0.12, 0.04, 0.5
# The most that "auto" spends on a basis, in bytes and in vectors.
_BASIS_BYTES, _BASIS_RANK = 2**30, 512


class Plan(NamedTuple):
    """The checked options.

    ``risk`` is the part of 1 − confidence that sampling may use, and the caller gets ``factor``
    times the trace.
    """

    method: str
    probes: int | None
    max_probes: int
    confidence: float
    risk: float
    callback: Callable[[Estimate], object] | None
    factor: float


class _Stopped(Exception):
    pass


class Strategy:
    """Each round is planned from the results so far, and from nothing else.

    The arrays have an entry for each shift. ``sides`` is the interval of the quadrature alone,
    and ``ends`` the whole one. The sampler's trace is ``parts`` times the problem's.
    """

    def __init__(self, problem: Problem, plan: Plan, sampler: Sampler, matvecs: int) -> None:
        self.problem, self.plan, self.sampler, self._matvecs = problem, plan, sampler, matvecs
        self.request, self.rows = problem.request, sampler.engine.rows
        self.parts, self.width = sampler.engine.parts, sampler.engine.width
        self.n = self.rows // self.parts
        self.adaptive = plan.probes is None
        self.fewest = self._whole(fewest_probes(plan.risk))
        self.sample = Sample()
        self.stopped = False

    def _whole(self, count: float) -> int:
        return self.width * math.ceil(count / self.width)

    def _tolerance(self, size: Array) -> Array:
        return np.maximum(self.request.atol / self.plan.factor, self.request.rtol * size)

    def _adopt(self, sample: Sample) -> None:
        """Make this the sample that the result rests on."""
        self.sample, self.summary = sample, summarize(sample, self.rows)
        means, deviations = self.summary.means / self.parts, self.summary.deviations / self.parts
        slack = self.problem.slack + 8 * EPS * (abs(means[2]) + abs(self.problem.offset))
        self.sides = means[:2] + self.problem.offset + np.outer([-1, 1], slack)
        self.value = means[2] + self.problem.offset
        self.errors = deviations / math.sqrt(sample.probes or 1)
        reach = quantile(sample.probes, self.plan.risk, self.adaptive) if sample.probes else 0
        # The expected lower bound lies below the trace and the expected upper bound above it.
        with np.errstate(over="ignore"):
            self.ends = self.sides + reach * self.errors[:2] * [[-1], [1]]
            self.tolerance = self._tolerance(abs(self.value))
            self.converged = self.ends[1] - self.ends[0] <= self.tolerance

    def _report(self, sample: Sample) -> None:
        self._adopt(sample)
        if self.plan.callback is not None:
            try:
                self.plan.callback(self.estimate())
            except StopIteration:
                raise _Stopped from None

    def _goal(self, share: float, vectors: int = 1) -> Goal:
        """Return the goal for forms of which ``vectors`` add up to one value of the trace."""
        share *= self.parts / vectors
        if self.sample.exact is None and self.sample.drawn is None:
            offset = self.problem.offset * self.parts / vectors
            atol = share * self.request.atol / self.plan.factor
            return Goal(atol, share * vectors / self.parts * self.request.rtol, offset)
        size = np.maximum(abs(self.value) - self.errors[2], abs(self.value) / 4)
        goal = Goal(share * self._tolerance(size))
        if vectors == 1 and self.sample.drawn is not None:
            return goal._replace(first_test=max(1, 2 * self.sample.drawn.steps // 3))
        return goal

    def _draw(self, sample: Sample, count: int) -> Sample:
        goal = self._goal(_PROBES)
        return self.sampler.draw(
            sample, count, goal if sample.drawn else goal._replace(first_test=1)
        )

    def _missing(self) -> Array:
        """Return the probes that each shift still needs; none where they would not help."""
        probes = self.sample.probes
        quadrature, tolerance = self.sides[1] - self.sides[0], self.tolerance
        sampling = self.errors[:2].mean(axis=0) * math.sqrt(probes)
        missing = np.zeros(len(tolerance))
        for i in np.flatnonzero(~self.converged & np.isfinite(quadrature)):
            hopeless = self.summary.stalled[i] and quadrature[i] > 0.9 * tolerance[i]
            if hopeless and self.ends[1, i] - self.ends[0, i] <= 2 * quadrature[i]:
                continue
            room = float(max(tolerance[i] - quadrature[i], 0.1 * tolerance[i]))
            if hopeless:
                room = float(quadrature[i])
            elif not self.summary.stalled[i]:  # Later probes are tighter, and dilute the first.
                room = max(room, 0.5 * float(tolerance[i]))
            ratio = float(sampling[i]) / room if room else math.inf
            missing[i] = max(probes_for(ratio, self.plan.risk) - probes, probes / 8)
        return missing

    def _use_units(self) -> None:
        """Sum the diagonal. If it cancels, the first goal was too loose, so go again."""
        for _ in range(8):
            self._report(self.sampler.units(self._goal(_UNITS, self.rows)))
            if self.request.fixed or (self.converged | self.summary.stalled).all():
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
        bulk = (self.sample.drawn.table[:, slot, 2] / self.sample.masses.sum()).sum()
        removed = math.sqrt(2) * math.hypot(*(self.sample.exact.table[-count:, slot, 2] - bulk))
        left = float(self.summary.deviations[2, slot])
        gain = (removed / math.hypot(removed, left)) ** 2 if removed else 0.0
        # A small gain does not repay projecting every probe.
        useless = self._missing().max() > 2 * missing or (gain < 0.1 and not before.rank)
        if useless and self.plan.method == "auto" and not self.converged.all():
            self._adopt(before)
            return 0.0
        self._report(self.sample)
        return gain

    def _tighten_basis(self) -> None:
        """Bound the deflated vectors again if the trace has proved smaller than was thought."""
        basis, exact = self.sample.basis, self.sample.exact
        if basis is None or exact is None:
            return
        width = (exact.table[:, :, 1] - exact.table[:, :, 0]).sum(axis=0) / self.parts
        if (~exact.stalled & ~self.converged & (width > 0.3 * self.tolerance)).any():
            exact = self.sampler.columns(basis, self._goal(_DEFLATED, self.sample.rank))
            self._adopt(self.sample._replace(exact=exact))

    def _run_adaptive(self) -> None:
        method, limit = self.plan.method, self.plan.max_probes
        units = method == "auto" and self.n <= limit
        most = min(_BASIS_RANK, _BASIS_BYTES // (8 * self.rows), self.rows // 8)
        gain = 0.0 if method == "hutchinson" else 0.25
        self._report(self._draw(self.sample, min(self.fewest, limit)))
        if method == "hutch++":
            count = min(self.width, self.rows - 1)
            gain = self._try_deflation(count, int(self._missing().argmax())) if count else 0.0
        while (missing := self._missing()).any():
            rank, probes, need = self.sample.rank, self.sample.probes, float(missing.max())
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
        method, probes = self.plan.method, self.plan.probes
        try:
            if method == "unit" or (method == "auto" and self.n <= (probes or 2 * self.fewest)):
                self._use_units()
            elif probes is None:
                self._run_adaptive()
            elif method == "hutch++" and self.rows > 1:
                if not self.request.fixed:  # The goals and the steps come from a first look.
                    self._adopt(self._draw(self.sample, self.width))
                count = min(-(-probes // 2), self.rows - 1)
                self._report(self._deflate(count, len(self.request.shifts) - 1, probes))
            else:
                self._report(self._draw(self.sample, probes))
        except _Stopped:
            self.stopped = True

    def estimate(self) -> Estimate:
        sample, order, factor = self.sample, self.request.order, self.plan.factor

        def shaped(values: Array) -> Any:
            return values[0].item() if order is None else values[order]

        lower, upper = factor * self.ends
        with np.errstate(over="ignore"):
            error = upper - lower
        return Estimate(
            value=shaped(factor * self.value),
            lower=shaped(lower),
            upper=shaped(upper),
            error=shaped(error),
            stderr=shaped(factor * self.errors[2]),
            converged=shaped(self.converged),
            certified=shaped(self.summary.certified),
            confidence=self.plan.confidence,
            method="hutch++" if sample.rank else "hutchinson" if sample.probes else "unit",
            probes=sample.probes or self.n,
            rank=sample.rank,
            iterations=self.sampler.steps,
            matvecs=self._matvecs + self.sampler.matvecs,
            _means=(shaped(factor * self.sides[0]), shaped(factor * self.sides[1])),
            _range=shaped(factor * self.summary.spread / self.parts),
        )

    def shortfall(self) -> str:
        """Say why the worst shift missed its tolerance, and what to try."""
        with np.errstate(all="ignore"):
            width = self.ends[1] - self.ends[0]
            i = int(np.where(self.converged, -1, np.nan_to_num(width / self.tolerance)).argmax())
        value, error = self.plan.factor * self.value[i], self.plan.factor * width[i]
        if self.summary.stalled[i] and self.sides[1, i] - self.sides[0, i] >= 0.4 * width[i]:
            why = "rounding errors allow no better; try a larger rtol or atol, or a shift"
            if self.sampler.steps >= self.request.maxiter:
                why = f"maxiter={self.request.maxiter} was reached; try more steps"
        elif self.ends[0, i] < 0 < self.ends[1, i]:
            why = "the trace may be zero, which no rtol can reach; give an atol"
        elif self.adaptive:
            why = f"max_probes={self.plan.max_probes} was reached; raise it, or rtol"
        else:
            why = f"probes={self.plan.probes} is too few; raise it, or leave it out"
        failed = np.count_nonzero(~self.converged)
        subject = "the trace" if len(width) == 1 else f"{failed} of {len(width)} traces"
        return (
            f"{subject} missed the tolerance (error {error:.2g} on a value of {value:.6g}): {why}"
        )
