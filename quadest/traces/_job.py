"""A trace as a plan sees it: by probes on the matrix or a congruent one, or from a factor."""

import dataclasses
import functools
import math
from typing import Any

import numpy as np
from scipy.linalg import eigh_tridiagonal

from quadest._engine.batch import bound_columns
from quadest._engine.direct import scaled_table
from quadest._engine.direct_entries import entries_price
from quadest._engine.integrand import family_of, inverse_power_of
from quadest._engine.job import Direct, Factors, Job, Outcome
from quadest._engine.meter import Dearer
from quadest._engine.request import Policy, Request
from quadest._engine.runs import Report
from quadest._engine.search import narrow_spectrum
from quadest._engine.table import new_table, warn_unconverged
from quadest._engine.workspace import Workspace
from quadest._factors.cholesky import Factor
from quadest._factors.congruence import Congruence
from quadest._factors.pattern import Pattern
from quadest._factors.power_bound import POWER_RISK
from quadest._kernels.runtime.machine import Control
from quadest._linear.base import Stored
from quadest._linear.composed import Congruent
from quadest._linear.preconditioners import positive_diagonal
from quadest._util.floats import EPS, Array, unit_scale
from quadest._util.progress import progress_bar
from quadest.traces._estimate import Estimate
from quadest.traces._exact import exact_estimate, log_determinants, trace_of_inverse
from quadest.traces._exact_slopes import from_factor
from quadest.traces._gradient import Derivatives, Extras
from quadest.traces._groups import Signs, group_width
from quadest.traces._own_preconditioner import with_own_preconditioner
from quadest.traces._sampler import Sampler
from quadest.traces._scaling import Scaled, congruent, is_scalable, scale
from quadest.traces._slopes import data_by_steps, from_probes, with_gradient
from quadest.traces._statistics import probes_for
from quadest.traces._strategy import PROBE_SHARE, Sampling, Strategy

__all__ = ["TraceJob"]

# The logarithm is so mild that this many steps usually reach a trace's tolerance.
_LOG_STEPS = 30


class TraceJob(Job):
    """Its result is an `Estimate`, and a function that warns if that has missed its tolerance."""

    def __init__(
        self, request: Request, sampling: Sampling, policy: Policy, executor: Any, workers: int,
        progress: bool, logdet_M: float | None, extras: Extras | None,
    ) -> None:  # fmt: skip
        self.sampling, self.policy, self.logdet_M = sampling, policy, logdet_M
        self.executor, self.workers, self.progress = executor, workers, progress
        self.seed = tuple(policy.rng.integers(2**32, size=4).tolist())
        self.is_log, self.n = family_of(request.f)[0] == "log", request.A.shape[0]
        self.vectors = min(sampling.probes or 24, self.n)
        self.scaled, self.extras = Scaled(request), extras

    def scales(self, request: Request, auto: bool) -> bool:
        if request.stop.part or not (self.is_log or inverse_power_of(request.f) == 1):
            return False
        if isinstance(request.A, Stored):
            positive_diagonal(request.A, request.shift)
        return is_scalable(request) if self.is_log else super().scales(request, True)

    def restate(
        self, request: Request, M: str | Congruence | Factor, floor: Array | float
    ) -> Request:
        if not self.is_log:
            return super().restate(request, M, floor)
        assert not isinstance(M, Factor)
        memory = self.policy.memory
        self.scaled = (
            scale(request, floor, memory, self.extras is None)
            if isinstance(M, str)
            else congruent(request, M)
        )
        return self.scaled.request

    def _scaled_for(self, request: Request) -> Scaled:
        return (
            self.scaled._replace(request=request)
            if request.A is self.scaled.request.A
            else Scaled(request)
        )

    def digits(self, request: Request) -> float:
        return super().digits(request) - math.log(PROBE_SHARE)

    def expected_steps(self, request: Request, searching: float) -> float:
        steps = super().expected_steps(request, searching)
        return min(steps, _LOG_STEPS + steps / 4) if self.is_log else steps

    def expected_vectors(self, request: Request, alpha: Array, beta: Array) -> float:
        """The search's vector is a probe too. Its rule shows how far log λ scatters."""
        if not isinstance(request.A, Congruent) or len(alpha) > 64:
            return self.vectors
        nodes, basis = eigh_tridiagonal(alpha, beta[:-1])
        logs, n = (
            np.log(np.maximum(nodes, EPS) / unit_scale(request.enclosure.norm)),
            request.A.shape[0],
        )
        mean = basis[0] ** 2 @ logs
        scatter = math.sqrt(2 * n * (basis[0] ** 2 @ (logs - mean) ** 2))
        tolerance = float(request.stop.tolerance(self.scaled.offset + n * mean)) + 1e-300
        return max(self.vectors, min(probes_for(scatter / tolerance, self.sampling.risk), n))

    def overhead(self, request: Request, steps: float) -> float:
        """Planning the rounds, and the rules of each look. A tiny A gets unit vectors anyway."""
        each = 2000 * len(request.shifts) ** 0.5 if self.is_log else 100
        return 0.0 if self.n <= 32 else 2e6 + each * steps * self.vectors

    def needs_pilot(self, request: Request) -> bool:
        return True

    def pilot(self, request: Request, control: Control) -> None:
        stop, scaled = request.stop, self._scaled_for(request)
        atol = stop.tolerance(scaled.offset) if stop.atol or scaled.offset else 0.0
        request = request.until(rtol=PROBE_SHARE * stop.rtol, atol=PROBE_SHARE * float(atol))
        signs = Signs((*self.seed, 0, 0), 1, 8 * math.ceil(request.A.shape[0] / 8), 1).columns()
        bound_columns(Report(request), signs[: request.A.shape[0]], control)

    def iterate(self, request: Request, control: Control) -> Outcome:
        scaled, searched = self._scaled_for(request), 0
        if self.logdet_M is not None:
            if not math.isfinite(request.spectrum[1]):
                risk = self.sampling.search_risk
                request, searched = narrow_spectrum(
                    request.until(maxiter=2**40), risk, self.policy.rng
                )
            scaled = with_own_preconditioner(
                request._replace(stop=scaled.request.stop), self.logdet_M
            )
        data, derivatives, inner = None, None, scaled.request._replace(workers=self.workers)
        if self.extras is not None:
            derivatives = Derivatives(self.extras.derivatives, scaled.congruence)
            if self.extras.data is not None:
                data = data_by_steps(inner, derivatives, self.extras.data)
                offset, slack = data.offset(self.n)
                scaled = scaled._replace(offset=scaled.offset + offset, slack=scaled.slack + slack)
                searched += data.matvecs
            inner = inner._replace(derivatives=derivatives if derivatives.each else None)
        workspace = Workspace(inner, Control())
        meter = self.meter
        assert meter is not None

        def consider(vectors: float) -> None:
            try:
                meter.consider(meter.cost(request, 0, sampler.steps) * vectors / self.vectors)
            except Dearer:
                meter.wasted += sampler.matvecs
                raise

        with (
            workspace.pool(self.workers, 2 * group_width(workspace), self.executor) as pool,
            progress_bar(self.progress, f"tr {request.f.name}", unit="vector") as advance,
        ):
            sampler = Sampler(workspace, pool, self.seed, advance)
            strategy = Strategy(scaled, self.sampling, sampler, meter.spent + searched, consider)
            strategy.run()
        estimate = strategy.estimate()
        if derivatives is not None and derivatives.each:
            parts = sampler.parts / scaled.factor
            slopes = from_probes(
                derivatives, strategy.sample, sampler.rows, int(parts), self.sampling.risk
            )
            is_certified = scaled.request.spectrum[0] + scaled.request.shifts.item() > 0
            estimate = with_gradient(
                request, estimate, slopes, data, self.sampling.factor, is_certified
            )
        result = estimate, strategy.warn
        return Outcome(request, result, strategy.status(), searched + sampler.matvecs)

    def is_direct(self, request: Request) -> bool:
        return self.is_log or not (request.stop.fixed or self.sampling.is_chosen)

    def direct_price(self, pattern: Pattern, spare: float) -> float:
        return 100_000 if self.is_log else entries_price(pattern, spare, self.n)

    def direct(self, request: Request, factors: Factors) -> Outcome:
        stop = request.stop._replace(atol=request.stop.atol / self.sampling.factor)
        if self.is_log:
            parts = log_determinants(request._replace(stop=stop), factors)
        else:
            parts = factors.each(functools.partial(trace_of_inverse, request, factors.purchases))
        table, slopes, data = np.stack([part.table for part in parts]), None, None
        if self.extras is not None:
            (part,) = factors.each(functools.partial(self._extras_from, request, factors))
            (slopes, data), parts = part.extra, [*parts, part]
        if data is not None:
            offset, slack = data.offset(self.n)
            value, radius = table["value"] + offset, table["error"] / 2 + slack
            row = scaled_table(stop, value[None], (radius + 4 * EPS * abs(value))[None], 0, 1)
            table = (
                row
                if np.isfinite(table["lower"]).all()
                else Direct(row, parts[0].distortion).without_search().table
            )
        for name in ("lower", "upper", "value", "error"):
            table[name] *= self.sampling.factor
        outcome = factors.outcome(parts, None, table["status"])
        estimate = exact_estimate(outcome.request, table, self.sampling.confidence)
        if slopes is not None and len(slopes.value):
            estimate = with_gradient(
                outcome.request,
                estimate,
                slopes,
                data,
                self.sampling.factor,
                bool(self.policy.risk),
            )
        return outcome._replace(
            result=(estimate, lambda: warn_unconverged(outcome.request, table, "trace"))
        )

    def _extras_from(
        self, request: Request, factors: Factors, factor: Factor, floor: Array | float
    ) -> Direct:
        assert self.extras is not None
        rng, spare = np.random.default_rng(self.seed), factors.purchases.spare()
        slopes, data = from_factor(
            request, factor, floor, self.extras, spare, self.sampling.risk, rng
        )
        distortion = factor.distortion(floor)._replace(risk=POWER_RISK * len(slopes.value))
        return Direct(new_table(1, 1), distortion, data.matvecs if data else 0, (slopes, data))

    def conclude(self, outcome: Outcome) -> Estimate:
        estimate, warn = outcome.result
        warn()
        matvecs = self.sampling.products * outcome.matvecs + outcome.request.checking_products
        return dataclasses.replace(estimate, matvecs=matvecs)
