"""Which preconditioner a request gets, and when to change it.

With M="auto", a job first takes the cheapest steps. Once those have cost, or are expected to cost,
as much as a better preconditioner, they are given up for it.
"""

import math
from typing import Any

import numpy as np

from quadest._engine.ends import fingerprint, prove_floor
from quadest._engine.integrand import family_of, inverse_power_of
from quadest._engine.job import Factors, Job, Outcome
from quadest._engine.meter import Dearer, Meter
from quadest._engine.prices import APPROXIMATE, Market
from quadest._engine.request import Request
from quadest._engine.search import as_singular, lacks
from quadest._engine.spectrum import edges_of, restated_error, with_lower_end
from quadest._engine.stopping import Status
from quadest._factors.cholesky import Factor
from quadest._factors.explicit import Unavailable
from quadest._factors.purchases import Purchases
from quadest._kernels.runtime.machine import Control
from quadest._linear.base import Stored
from quadest._util.errors import SpectrumError
from quadest._util.floats import Array

__all__ = ["Plan", "carry_out"]

# A job that rounding errors have stopped may spend this many times its steps on a factor.
_PATIENCE = 30


def carry_out(request: Request, job: Job, control: Control) -> Outcome:
    """Answer a request as its policy allows."""
    if request.policy is None:
        return job.iterate(request, control)
    if not (job.vectors and len(request.shifts)):
        return job.iterate(request._replace(policy=None), control)
    return Plan(request, job, control).run()


class Plan:
    """A *route* is None for the steps that the request itself asks for, or names an M."""

    def __init__(self, request: Request, job: Job, control: Control) -> None:
        assert request.policy is not None
        self.policy = policy = request.policy
        refines = bool(policy.risk) and inverse_power_of(request.f) == 1
        self.request = request._replace(
            policy=None, refines=refines and isinstance(request.A, Stored)
        )
        self.job = job
        self.purchases = Purchases(request.A, request.enclosure.norm, policy.kept, policy.memory)
        self.market = Market(self.request, job, self.purchases, policy.M == "auto")
        self.meter = Meter(job, self.market, policy, control)
        #: A + shift·I is proven to be at least this diagonal matrix.
        self.floor: Array | float = 0.0
        self._is_laplacian = False

    def run(self) -> Outcome:
        try:
            outcome = self._choose() if self.policy.M == "auto" else self._take_named()
        except Unavailable as failure:
            raise failure.args[0] from None
        return outcome._replace(matvecs=outcome.matvecs + self.meter.spent)

    def _take_named(self) -> Outcome:
        try:
            return self._take(self.policy.M or self._cheapest())
        except Unavailable:
            if self.policy.M != "factor" or not self._has_weak_factor():
                raise
        self.request = as_singular(self.request, insist=False)
        return self._step("factor")

    def _cheapest(self) -> str | None:
        request = self.request
        if request.order is not None or request.M is not None:
            return None
        return "jacobi" if self.job.scales(request, self.policy.M == "auto") else None

    def _choose(self) -> Outcome:
        """Follow the offers. If a purchase fails, return to the steps that were given up for it."""
        last = self.purchases.last(self.request.shift) if self.request.order is None else None
        stepping = self._cheapest()
        route = stepping if last is None else "factor" if isinstance(last, Factor) else last.name
        best: Outcome | None = None
        while True:
            self.market.close(route)
            try:
                outcome = self._take(route)
            except Dearer as dearer:
                stepping, route = route, dearer.args[0]
                continue
            except Unavailable as failure:
                if route == "factor" and isinstance(failure.args[0], SpectrumError):
                    self._note_singular(insist=False)
                if best is not None:
                    return best
                route, stepping = stepping, None
                continue
            except SpectrumError:
                if route == "factor" or not (self.request.reason and self._has_weak_factor()):
                    raise
                return self._step("factor")
            self.meter.wasted += best.matvecs if best else 0
            best = outcome
            if route == "factor" or not (route := self._after_a_miss(outcome)):
                return best

    def _after_a_miss(self, outcome: Outcome) -> str | None:
        """Return "factor" if the steps have missed the tolerance, and a factor is in order."""
        missed = outcome.status[outcome.status != Status.CONVERGED]
        if not missed.size:
            return None
        self.market.close(APPROXIMATE)
        if ((missed == Status.ROUNDING) | (missed == Status.SINGULAR)).all():
            work = outcome.matvecs * self.request.A.product_cost(self.job.vectors)
            return self.market.offer(_PATIENCE * max(work, 1e5))
        return None if self.policy.capped else self.market.offer(math.inf)

    def _note_singular(self, *, insist: bool) -> None:
        """Buy nothing more. For forms, a search would only confirm the finding at length."""
        self.market.close("factor", APPROXIMATE)
        if insist or not self.policy.insist:
            self.request = as_singular(self.request, insist=insist)

    def _has_weak_factor(self) -> bool:
        """Whether there is a factor that certifies nothing. As an M it can still give one side."""
        if self.policy.insist or self._is_laplacian or self.request.order is not None:
            return False
        return isinstance(self.purchases.last(self.request.shift), Factor)

    def _take(self, route: str | None) -> Outcome:
        request = self.request
        if route != "factor" or not self.job.is_direct(request):
            return self._step(route)
        return self.job.direct(request, Factors(request, self.policy, self.purchases, self.floor))

    def _step(self, route: str | None) -> Outcome:
        """Answer by steps, or raise `Dearer`."""
        if route in (None, "jacobi"):
            wanting = bool(self.policy.risk) and lacks(self.request, 0)
            self.meter.look_ahead(self.request, wanting)
            if wanting:
                self._prove("jacobi" in (route, self.request.preconditioner))
        if route is None or self.request.preconditioner is not None:
            return self.meter.run(*self._restate(route))
        try:
            outcome = self.meter.run(*self._restate(route))
        except SpectrumError as error:
            raise restated_error(self.request) from error
        # The caller did not ask for this M, so the result describes A.
        made, request = outcome.request, self.request
        if route == "jacobi" and made.spectrum[0] > 0 and request.A.nullspace is None:
            least = float(request.A.diagonal().min()) + request.shift
            request = with_lower_end(request, (1 - 1e-9) * made.spectrum[0] * least, request.shift)
        request = request._replace(
            preconditioner=made.preconditioner, failure_probability=made.failure_probability,
            reason=made.reason,
        )  # fmt: skip
        return outcome._replace(request=request)

    def _prove(self, scaled: bool) -> None:
        """Prove a lower end, if that is cheap."""
        request, M = self.request, self.request.M
        edge = edges_of(request.f, request.shifts)[0]
        if not math.isfinite(edge) or (M is not None and M.inverse is not None):
            return
        if (floor := prove_floor(request, self.policy.kept, scaled)) is None:
            self._is_laplacian = True
            return self._note_singular(insist=self.policy.insist)
        self.floor = floor
        end = np.min(floor if M is None else floor * (M.diagonal / M.scale))
        self.request = with_lower_end(request, float(end), -edge)

    def _restate(self, route: str | None) -> tuple[Request, Any]:
        """Return the request that the steps run on, and what tells its matrix from others."""
        request, shift = self.request, self.request.shift
        if route is None:
            return request, fingerprint(request.M) if request.M and self.policy.risk else None
        M: Any = route
        if route == APPROXIMATE:
            route = (M := self.market.approximation()).name
        elif route == "factor":
            M = self.purchases.factor(shift, self.policy.rng)
        elif route != "jacobi":
            M = self.purchases.congruence(route, shift)
        matrix = route, shift, getattr(M, "log_det", 0.0), family_of(request.f)[0]
        return self.job.restate(request, M, self.floor)._replace(preconditioner=route), matrix
