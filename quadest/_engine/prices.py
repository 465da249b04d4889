"""When steps have become dearer than a preconditioner: rent before you buy.

Prices are rough nanoseconds from a model, and never from a clock, so that a call always decides
alike. An ordering is a purchase too, and only it tells the price of a sparse factor.
"""

import math
from contextlib import suppress

import numpy as np
from scipy.linalg import eigh_tridiagonal

from quadest._engine.job import Job
from quadest._engine.request import Request
from quadest._factors.congruence import Congruence
from quadest._factors.explicit import Unavailable
from quadest._factors.low_rank import low_rank_price
from quadest._factors.pattern import ordering_price
from quadest._factors.purchases import NAMES, Purchases
from quadest._factors.sparse_inverse import sparse_inverse_price
from quadest._linear.base import Stored
from quadest._util.floats import Array

__all__ = ["APPROXIMATE", "Market"]

#: The route that is a low-rank congruence or a sparse inverse, whichever is better.
APPROXIMATE = "approximate"
# The steps that a good congruence leaves: for its search, and for each vector.
_SEARCH_STEPS, _STEPS = 25, 8
# A sparse inverse of a sparse matrix may not pay at all, so steps get this much more credit.
_DOUBT = 4
# The rank at which a low-rank congruence is compared with a sparse inverse.
_TRIAL_RANK = 400


class Market:
    """The purchases that are still open to a job."""

    def __init__(self, request: Request, job: Job, purchases: Purchases, auto: bool) -> None:
        self.request, self.job, self.purchases = request, job, purchases
        A = request.A
        self._exact: float | None = None
        self.open = {"factor"} if auto and A.readable else set()
        if auto and request.order is None and A.shape[0] >= 256:
            self.open.add(APPROXIMATE)
        self._approximate: float | None = None

    def close(self, *routes: str | None) -> None:
        """Offer these routes no more."""
        self.open -= {APPROXIMATE if route in NAMES[:2] else route for route in routes}

    def least_price(self) -> float:
        """Return a price below which nothing is on offer. A small call asks for no more."""
        return 700_000 if self.open else math.inf

    def may_offer(self, work: float) -> bool:
        """Whether `offer` could come to anything, as far as that is known without a purchase."""
        if work < self.least_price():
            return False
        if APPROXIMATE in self.open and self._approximate_price() <= work:
            return True
        return "factor" in self.open and work >= (self._exact or self._least_factor_price())

    def _least_factor_price(self) -> float:
        """No factor costs less than its ordering does."""
        if self.purchases.is_ordered:
            return 0.0
        return (1 + len(self.request.shifts)) * ordering_price(self.purchases.explicit)

    def offer(self, work: float) -> str | None:
        """Return a route that costs less than this much work on steps, if there is one."""
        if work < self.least_price():
            return None
        near = self._approximate_price() if APPROXIMATE in self.open else math.inf
        exact = self._factor_price(work)
        if near <= work and 2 * near < exact:
            return APPROXIMATE
        return "factor" if exact <= work and exact < math.inf else None

    def _factor_price(self, work: float) -> float:
        """Return it, or infinity as long as the work would not repay finding it out."""
        purchases, shifts = self.purchases, len(self.request.shifts)
        if "factor" not in self.open:
            return math.inf
        if self._exact is None:
            if work < self._least_factor_price():
                return math.inf
            try:
                pattern, spare = purchases.pattern(), purchases.spare()
            except Unavailable:
                spare = -1.0
            self._exact = math.inf
            if spare >= 0:
                each = pattern.price + self.job.direct_price(pattern, spare)
                self._exact = purchases.explicit.price + shifts * each
        return self._exact

    def _approximate_price(self) -> float:
        if self._approximate is None:
            A, purchases, vectors = self.request.A, self.purchases, self.job.vectors
            steps = _SEARCH_STEPS * A.product_cost(1) + _STEPS * vectors * A.product_cost(vectors)
            if not A.readable:
                self._approximate = math.inf
            elif purchases.explicit.is_sparse:
                self._approximate = _DOUBT * (sparse_inverse_price(purchases.explicit) + 3 * steps)
            else:
                making = low_rank_price(purchases.explicit.n, min(purchases.rank, _TRIAL_RANK))
                self._approximate = sparse_inverse_price(purchases.explicit) + making + steps
        return self._approximate

    def consider_sketch(self, alpha: Array, beta: Array) -> None:
        """Offer a matrix-free A a low-rank congruence if a search shows that it has such a form.

        That is, if a few large eigenvalues make up most of its trace.
        """
        A, vectors = self.request.A, self.job.vectors
        if A.readable or APPROXIMATE not in self.open or len(alpha) > 128:
            return
        rank = self.purchases.rank
        nodes, basis = eigh_tridiagonal(alpha, beta[:-1])
        weights = basis[0, ::-1] ** 2
        shares = np.cumsum(weights * nodes[::-1])
        few = np.cumsum(weights) <= rank / A.shape[0] / 2
        self._approximate = math.inf
        if few.any() and shares[few][-1] >= 0.9 * shares[-1] and not self.request.shift < 0:
            self._approximate = (rank / 2 + _SEARCH_STEPS + _STEPS * vectors) * A.product_cost(
                vectors
            )

    def approximation(self) -> Congruence:
        """Make the better congruence, or raise `Unavailable`.

        Both leave the matrix with a trace of about n. Its determinant is then at most one, and the
        nearer to one the more tightly its eigenvalues cluster.
        """
        purchases, shift = self.purchases, self.request.shift
        if not purchases.A.readable:
            return purchases.congruence("low_rank", shift)
        if purchases.explicit.is_sparse or not isinstance(purchases.A, Stored):
            return purchases.congruence("sparse_inverse", shift)
        try:
            low = purchases.congruence("low_rank", shift, min(purchases.rank, _TRIAL_RANK))
        except Unavailable:
            return purchases.congruence("sparse_inverse", shift)
        if not low.complete:
            with suppress(Unavailable):
                if (other := purchases.congruence("sparse_inverse", shift)).log_det > low.log_det:
                    return other
            if purchases.rank >= 2 * _TRIAL_RANK:
                return purchases.congruence("low_rank", shift, purchases.rank)
        purchases.keep(shift, low)
        return low
