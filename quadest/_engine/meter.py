"""Steps that are taken on credit: their cost so far, their forecast, and giving them up."""

import math
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from typing import Any

from quadest._engine.ends import find_ends
from quadest._engine.job import Job, Outcome
from quadest._engine.prices import Market
from quadest._engine.request import Policy, Request
from quadest._kernels.runtime.machine import Control
from quadest._util.errors import SpectrumError
from quadest._util.floats import Array

__all__ = ["Dearer", "Meter"]

# The nanoseconds that the looks of a search add to each of its steps.
_LOOK = 10_000
# A search is rarely shorter.
_LEAST_SEARCH = 32
# A run that has come so far is expected to go half as far again.
_TO_COME = 1.5


class Dearer(Exception):
    """The steps cost more than the route in the argument."""


class Meter:
    """Runs a job's steps. Each method may raise `Dearer`.

    Attributes
    ----------
    wasted : float
        The products of searches, of trials, and of runs that were given up.
    """

    def __init__(self, job: Job, market: Market, policy: Policy, control: Control) -> None:
        self.job, self.market, self.policy, self.control = job, market, policy, control
        self.wasted = 0.0

    @property
    def spent(self) -> int:
        """The products so far that the job itself does not count."""
        return math.ceil(self.wasted) + self.market.purchases.products

    def cost(self, request: Request, searching: float, steps: float) -> float:
        """Return the nanoseconds of so many steps of a search, and of each of the job's vectors."""
        matrices = [request.A, *filter(None, [request.M and request.M.inverse])]
        vectors, steps = self.job.vectors, min(steps, request.stop.maxiter)
        search = min(searching, 3 * request.stop.maxiter)
        search *= _LOOK + sum(A.product_cost(1) for A in matrices) if search else 0
        products = steps * vectors * sum(A.product_cost(vectors) for A in matrices)
        return search + products + self.job.overhead(request, steps)

    def consider(self, work: float) -> None:
        """Give up if there is a route that costs less than these nanoseconds of steps."""
        if route := self.market.offer(work):
            raise Dearer(route)

    def look_ahead(self, request: Request, searching: bool) -> None:
        """Give up before the first step if even the fewest would cost too much."""
        if self.market.open:
            steps = self.job.least_steps(request)
            self.consider(self.cost(request, _LEAST_SEARCH * searching, steps))

    @contextmanager
    def _watching(self, review: Callable[[float], float], due: float) -> Iterator[None]:
        self.control.watch(review, due)
        try:
            yield
        except (Dearer, SpectrumError):
            self.wasted += self.control.products
            raise
        finally:
            self.control.watch(None)

    def _review(self, request: Request, weight: float) -> Callable[[float], float]:
        """Return the review of a run whose products each stand for ``weight`` of the job's."""
        fixed = self.cost(request, 0, 0)
        each = (self.cost(request, 0, 1) - fixed) / self.job.vectors * weight

        def review(products: float) -> float:
            self.consider(fixed + products * each)
            return max(1.2 * products, (self.market.least_price() - fixed) / each)

        return review

    def _search(self, request: Request, matrix: Any) -> tuple[Request, int]:
        def forecast(alpha: Array, beta: Array, steps: float) -> None:
            self.market.consider_sketch(alpha, beta)
            ahead = self.job.expected_steps(request, steps)
            surplus = self.job.expected_vectors(request, alpha, beta) / self.job.vectors - 1
            work = self.cost(request, steps - len(alpha) / 2, ahead)
            self.consider(work + surplus * self.cost(request, 0, min(ahead, len(alpha))))

        watcher = forecast if self.market.open else None
        with self._watching(lambda products: math.inf, math.inf):
            return find_ends(request, self.policy, matrix, self.job.vectors, self.control, watcher)

    def run(self, request: Request, matrix: Any) -> Outcome:
        """Find the ends of the request's matrix, which ``matrix`` identifies, and iterate."""
        job, control, searched = self.job, self.control, 0
        if self.policy.risk:
            request, searched = self._search(request, matrix)
            self.wasted += searched
        if self.market.open and self.market.request.A.readable:
            if not job.needs_pilot(request):
                with self._watching(self._review(request, _TO_COME), 8):
                    return job.iterate(request, control)
            if searched:
                self.consider(self.cost(request, 0, job.expected_steps(request, searched)))
            elif self.market.may_offer(self.cost(request, 0, _most_steps(request, job))):
                with self._watching(self._review(request, job.vectors / job.pilot_size()), 0):
                    job.pilot(request, control)
                    self.wasted += control.products
        job.meter = self
        try:
            return job.iterate(request, control)
        finally:  # A cycle would keep a factor's memory until the next collection.
            job.meter = None


def _most_steps(request: Request, job: Job) -> float:
    """Return Chebyshev's bound on the steps of a form."""
    a, b = (end + request.shifts.item(-1) for end in request.spectrum)
    return 1 + job.digits(request) / 4 * math.sqrt(b / a) if a > 0 else math.inf
