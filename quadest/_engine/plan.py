"""Which preconditioner a request gets, when to change it, and the ends that it needs.

With M="auto", a job first takes the cheapest steps. Once those have cost, or are expected to cost,
as much as a better preconditioner, they are given up for it.
"""

import math
from collections.abc import Callable
from typing import Any

import numpy as np

from quadest._engine.ends import find_ends, fingerprint, prove_floor
from quadest._engine.integrand import family_of, inverse_power_of
from quadest._engine.job import Factors, Job, Outcome
from quadest._engine.prices import APPROXIMATE, Market
from quadest._engine.request import Request
from quadest._engine.search import as_singular, lacks
from quadest._engine.spectrum import edges_of, restated_error
from quadest._engine.stopping import Status
from quadest._factors.cholesky import Factor
from quadest._factors.explicit import Unavailable
from quadest._factors.purchases import NAMES, Purchases
from quadest._kernels.runtime.machine import Control
from quadest._linear.base import Stored
from quadest._util.errors import SpectrumError
from quadest._util.floats import EPS, Array

__all__ = ["Dearer", "Plan", "carry_out"]

# A job that rounding errors have stopped may spend this many times its steps on a factor.
_PATIENCE = 30
# The nanoseconds that the looks of a search add to each of its steps.
_LOOK = 10_000


class Dearer(Exception):
    """The steps cost more than the route in the argument."""


def carry_out(request: Request, job: Job, control: Control) -> Outcome:
    """Answer a request as its policy allows."""
    if request.policy is None or not (job.vectors and len(request.shifts)):
        return job.iterate(
            request if request.policy is None else request._replace(policy=None), control
        )
    try:
        job.plan = Plan(request, job, control)
        return job.plan.run()
    finally:  # Cycles would keep a factor's memory until the next collection.
        control.watch(None)
        job.plan = None


class Plan:
    """A *route* is None for plain steps, or names a preconditioner."""

    def __init__(self, request: Request, job: Job, control: Control) -> None:
        assert request.policy is not None
        self.policy = policy = request.policy
        A, refines = request.A, bool(policy.risk) and inverse_power_of(request.f) == 1
        self.request = request._replace(policy=None, refines=refines and isinstance(A, Stored))
        self.job, self.control = job, control
        self.purchases = Purchases(A, request.enclosure.norm, policy.kept, policy.memory)
        self.market = Market(self.request, job, self.purchases)
        self.floor: Array | float = 0.0
        self.wasted = 0.0
        if policy.M != "auto":
            self.market.open.clear()

    def run(self) -> Outcome:
        try:
            outcome = (
                self._choose()
                if self.policy.M == "auto"
                else self._take(self.policy.M or self._cheapest())
            )
        except Unavailable as failure:
            raise failure.args[0] from None
        return outcome._replace(matvecs=outcome.matvecs + self.spent)

    @property
    def spent(self) -> int:
        """The products so far that the job itself does not count."""
        return math.ceil(self.wasted) + self.purchases.products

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
            self.market.open.discard(APPROXIMATE if route in NAMES[:2] else route or "")
            try:
                outcome = self._take(route)
            except Dearer as dearer:
                self.wasted += self.control.products
                stepping, route = route, dearer.args[0]
                continue
            except Unavailable as failure:
                if route == "factor" and isinstance(failure.args[0], SpectrumError):
                    self.market.open.clear()
                    self._note_singular()
                if best is not None:
                    return best
                route, stepping = stepping, None
                continue
            except SpectrumError:
                if not self._has_weak_factor(route):
                    raise
                return self._step("factor")
            finally:
                self.control.watch(None)
            if best is not None:
                self.wasted += best.matvecs
            best, status = outcome, outcome.status
            if route == "factor" or not np.count_nonzero(status != Status.CONVERGED):
                return best
            ran_out = (
                not self.policy.capped
                and not np.isin(status, _HOPELESS + (Status.CONVERGED,)).all()
            )
            self.market.open.discard(APPROXIMATE)
            work = max(outcome.matvecs * self.request.A.product_cost(self.job.vectors), 1e5)
            limited = self.policy.capped and np.isin(status, (Status.RUNNING, Status.MAXITER)).any()
            if limited or not (
                route := self.market.offer(math.inf if ran_out else _PATIENCE * work)
            ):
                return best

    def _note_singular(self) -> None:
        """A search would only confirm at length what a failed factor has shown."""
        if not self.policy.insist:
            self.request = as_singular(self.request, insist=False)
        elif self.request.order is None:
            raise restated_error(self.request)

    def _has_weak_factor(self, route: str | None) -> bool:
        """Whether there is a factor that certifies nothing. As an M it can still give one side."""
        if route == "factor" or self.policy.insist or self.request.order is not None:
            return False
        return bool(self.request.reason) and isinstance(
            self.purchases.last(self.request.shift), Factor
        )

    def _take(self, route: str | None) -> Outcome:
        if route != "factor" or not self.job.is_direct(self.request):
            return self._step(route)
        request = self.request
        return self.job.direct(request, Factors(request, self.policy, self.purchases, self.floor))

    def _prove(self, scaled: bool) -> None:
        """Prove a lower end, if one is wanted and that is cheap."""
        request = self.request
        edge = edges_of(request.f, request.shifts)[0]
        if not (self.policy.risk and math.isfinite(edge) and lacks(request, 0)) or np.any(
            self.floor
        ):
            return
        floor = prove_floor(request, self.policy.kept, scaled)
        if floor is None:
            self.market.open.clear()
            self.request = as_singular(request, insist=self.policy.insist)
            return
        self.floor = floor
        if request.M is None and (end := edge + float(np.min(floor))) > request.spectrum[0]:
            if end - edge > 8 * EPS * abs(edge):
                self.request = request._replace(
                    spectrum=(
                        min(end - 2 * EPS * abs(edge), request.spectrum[1]),
                        request.spectrum[1],
                    )
                )

    def _restate(self, route: str | None) -> tuple[Request, Any]:
        """Return the request that the steps run on, and what tells its matrix from others."""
        if route in (None, "jacobi"):
            self._prove(route == "jacobi" or self.request.preconditioner == "jacobi")
        request, shift = self.request, self.request.shift
        if route is None and request.M is None:
            return request, None
        if route is None:
            assert request.M is not None
            if request.M.inverse is None and np.all(self.floor):
                end = (
                    float(np.min(self.floor * request.M.diagonal)) / request.M.scale * (1 - 4 * EPS)
                )
                request = request._replace(
                    spectrum=(
                        min(max(end, request.spectrum[0]), request.spectrum[1]),
                        request.spectrum[1],
                    )
                )
            return request, fingerprint(request.M) if self.policy.risk else None
        M: Any = route
        if route == APPROXIMATE:
            M = self.market.approximation()
        elif route == "factor":
            M = self.purchases.factor(shift, self.policy.rng)
        elif route != "jacobi":
            M = self.purchases.congruence(route, shift)
        name = M.name if route == APPROXIMATE else route
        identity = name, shift, getattr(M, "log_det", 0.0), family_of(request.f)[0]
        return self.job.restate(request, M, self.floor)._replace(preconditioner=name), identity

    def _step(self, route: str | None) -> Outcome:
        """Answer by steps, or raise `Dearer`."""
        self.control.watch(None)
        if route in (None, "jacobi"):
            self.consider(self.cost(self.request, 0, self.job.least_steps(self.request)))
        hidden = route is not None and self.request.preconditioner is None
        try:
            request, matrix = self._restate(route)
            outcome = self._run(request, matrix)
        except SpectrumError as error:
            if not hidden:
                raise
            raise restated_error(self.request) from error
        if not hidden:
            return outcome
        # The result describes A, whatever the steps ran on.
        made, (a, b) = outcome.request, self.request.spectrum
        if route == "jacobi" and made.spectrum[0] > 0 and self.request.A.nullspace is None:
            least = float(self.request.A.diagonal().min()) + self.request.shift
            a = min(max(a, (1 - 1e-9) * made.spectrum[0] * least - self.request.shift), b)
        request = self.request._replace(
            spectrum=(a, b), preconditioner=made.preconditioner, reason=made.reason,
            failure_probability=made.failure_probability,
        )  # fmt: skip
        return outcome._replace(request=request)

    def cost(self, request: Request, searching: float, steps: float) -> float:
        """Return the nanoseconds of so many steps of a search, and of each of the job's vectors."""

        def product(vectors: int) -> float:
            inverse = request.M and request.M.inverse
            return request.A.product_cost(vectors) + (
                inverse.product_cost(vectors) if inverse else 0
            )

        vectors, steps = self.job.vectors, min(steps, request.stop.maxiter)
        search = searching and searching * (product(1) + _LOOK)
        return search + steps * vectors * product(vectors) + self.job.overhead(request, steps)

    def consider(self, work: float) -> None:
        """Raise `Dearer` if there is a route that costs less than these nanoseconds of steps."""
        if self.market.open and (route := self.market.offer(work)):
            raise Dearer(route)

    def _run(self, request: Request, matrix: Any) -> Outcome:
        job, control, searched = self.job, self.control, 0

        def forecast(alpha: Array, beta: Array, steps: float) -> None:
            self.market.consider_sketch(alpha, beta)
            self.consider(
                self.cost(
                    request,
                    min(steps, 3 * request.stop.maxiter) - len(alpha) / 2,
                    job.expected_steps(request, steps),
                )
            )

        def review(weight: float) -> Callable[[float], float]:
            fixed = self.cost(request, 0, 0)
            each = (self.cost(request, 0, 1) - fixed) / job.vectors * weight

            def look(products: float) -> float:
                self.consider(fixed + products * each)
                return max(1.2 * products, (self.market.least_price() - fixed) / each)

            return look

        if self.policy.risk:
            control.watch(lambda products: math.inf, math.inf)
            request, searched = find_ends(
                request,
                self.policy,
                matrix,
                job.vectors,
                control,
                forecast if self.market.open else None,
            )
            control.watch(None)
        self.wasted += searched
        if self.market.open and self.request.A.readable:
            if not job.needs_pilot(request):
                # A run that has come this far is expected to go half as far again.
                control.watch(review(1.5), 8)
            elif searched:
                self.consider(self.cost(request, 0, job.expected_steps(request, searched)))
            elif self.market.may_offer(self.cost(request, 0, _most_steps(request, job))):
                control.watch(review(job.vectors / job.pilot_size()), 0)
                job.pilot(request, control)
                self.wasted += control.products
                control.watch(None)
        return job.iterate(request, control)


_HOPELESS = Status.ROUNDING, Status.SINGULAR


def _most_steps(request: Request, job: Job) -> float:
    """Return Chebyshev's bound on the steps of a form."""
    a, b = (end + request.shifts.item(-1) for end in request.spectrum)
    return 1 + job.digits(request) / 4 * math.sqrt(b / a) if a > 0 else math.inf
