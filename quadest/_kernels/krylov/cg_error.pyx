"""The error of conjugate gradients from their scalars alone, at constant cost a step on average."""

from libc.float cimport DBL_EPSILON
from libc.math cimport INFINITY, NAN, fabs, isfinite, sqrt
from libc.string cimport memcpy

from quadest._kernels.tridiagonal.ritz_values cimport ALLOWANCE, first_margin, next_margin

import numpy as np

from quadest._kernels.tridiagonal.ritz_values import Outside

# Meurant, Papež and Tichý: the relative accuracy of a delayed estimate, and the fall of the
# squared error after which a step no longer says how convergence behaves now.
cdef double ACCURACY = 0.25
cdef double HORIZON = 1e4
# An estimate allows for eigenvalues at most this many times smaller than the watch.
cdef double CAUTION = 1e6


cdef inline void restart(Radau* rule, double node) noexcept nogil:
    rule.node, rule.pivot, rule.k = node, node, 0


cdef inline double extend(Radau* rule, const Step* steps) noexcept nogil:
    """Take in one step, by the stationary qd transform; return the pivot of T - node."""
    cdef const Step* step = steps + rule.k
    cdef double shifted = 1 - step.length * rule.pivot
    rule.pivot = rule.node + (step[1].rho / step.rho) * rule.pivot / shifted
    rule.k += 1
    return shifted / step.length


cdef class Tracker:
    """Follows runs on one matrix, with eigenvalues in [low, high]."""

    def __cinit__(self, double low, double high, double noise):
        self.given[0], self.given[1], self.noise = low, high if high < 1e100 else INFINITY, noise
        self.capacity = 128
        self.storage = bytearray(self.capacity * sizeof(Step))
        self.steps = <Step*><char*>self.storage
        self.watch.node = INFINITY

    cdef void begin(self, double rho) noexcept nogil:
        """Start a run. The watch stays, since the Ritz values of earlier runs still count."""
        self.k = self.settled = self.due = 0
        self.steps[0] = Step(0, rho, rho, 0)
        self.gained, self.delayed = 0, INFINITY
        restart(&self.watch, self.watch.node)
        cdef int which
        for which in range(2):
            restart(&self.ends[which], self.given[which])
            self.ends[which].margin = 0

    cdef int record(self, double length, double rho) except -1 nogil:
        if self.k + 2 > self.capacity:
            with gil:
                storage = bytearray(2 * self.capacity * sizeof(Step))
                memcpy(<char*>storage, self.steps, self.capacity * sizeof(Step))
                self.storage, self.steps = storage, <Step*><char*>storage
                self.capacity *= 2
        cdef Step* step = self.steps + self.k
        step.length = length
        step[1] = Step(0, rho, rho * (step.least / (rho + step.least)), 0)
        self.gained += length * step.rho
        self.k += 1
        if not self.settled:
            self.delayed = INFINITY
        self.confirm_end(0)
        if not (isfinite(self.watch.node) and self.catch_up(&self.watch, -1)):
            self.lower_watch()
        self.confirm_end(1)
        if self.k >= self.due:
            self.settle()
        return 0

    cdef bint catch_up(self, Radau* rule, int side) noexcept nogil:
        """False if a Ritz value has reached the node."""
        while rule.k < self.k:
            if not side * extend(rule, self.steps) < 0:
                return False
        return True

    cdef int confirm_end(self, int which) except -1 nogil:
        """Keep the node ahead of the Ritz values by a margin; raise if they pass it."""
        if not 0 < self.given[which] < INFINITY:
            return 0
        cdef Radau* end = &self.ends[which]
        cdef int side = 2 * which - 1
        cdef double noise = max(self.blur(), DBL_EPSILON * self.given[which])
        cdef double margin = first_margin(self.k, noise, end.margin)
        # Unlike those of Lanczos, these scalars can overshoot the upper end by eps times the
        # condition number, since the residual can jump by its root in one step. That number may
        # not have shown yet, or be that of a leading shift.
        if which:
            noise = max(noise * max(1, self.given[1] / self.watch.node), 1e-5 * self.given[1])
        while margin:
            if margin != end.margin:
                end.margin = margin
                restart(end, self.given[which] + side * margin)
            if self.catch_up(end, side):
                return 0
            margin = next_margin(self.k, noise, margin)
        # Once the residual has fallen that far, the scalars may be rounding errors alone. No
        # bound needs the upper end, so it is then given up.
        if which and self.steps[self.k].least < DBL_EPSILON * self.steps[0].rho:
            self.given[1] = INFINITY
            return 0
        with gil:
            raise Outside(which, end.node)

    cdef int lower_watch(self) except -1 nogil:
        cdef double node = min(self.watch.node, 2 / self.steps[0].length)
        while node > self.noise:
            node /= 4
            restart(&self.watch, node)
            if self.catch_up(&self.watch, -1):
                return 0
        if not self.given[0] > 0:
            with gil:
                raise Outside(0, node)
        restart(&self.watch, node)
        self.singular = True
        return 0

    cdef void settle(self) noexcept nogil:
        """Accept each iterate whose error the later steps have all but accounted for.

        What the steps have not yet gained is taken to be at most `safety` times the last gain,
        where that is the worst such ratio among the recent steps.
        """
        cdef const Step* steps = self.steps
        cdef Py_ssize_t j, first, last = self.k - 1
        cdef double newest = steps[last].length * steps[last].rho
        cdef double total = newest, horizon = INFINITY, safety = 1, gain
        first = last
        while first > 0 and total < horizon:
            first -= 1
            gain = steps[first].length * steps[first].rho
            total += gain
            if total > safety * gain:
                safety = total / gain
            if first == self.settled:
                horizon = HORIZON * total
        self.due = self.k + 1 + (last - first) // 16
        total = 0
        for first in range(last - 1, self.settled - 1, -1):
            total += steps[first].length * steps[first].rho
            if safety * newest <= ACCURACY * total:
                for j in range(self.settled, first + 1):
                    self.steps[j].delay = self.k - j
                self.settled, self.delayed = first + 1, total + newest
                return

    cdef double growth(self) noexcept nogil:
        return 1 + ALLOWANCE * self.cancellation

    cdef double blur(self) noexcept nogil:
        return max(self.noise, self.cancellation * self.size)

    cdef bint exhausted(self) noexcept nogil:
        return self.steps[self.k].rho <= max(1e-200 * self.steps[0].rho, 1e-290)

    cdef bint certified(self) noexcept nogil:
        return self.given[0] > 4 * ALLOWANCE * self.noise

    cdef double lowest(self) noexcept nogil:
        if self.certified():
            return self.given[0] * (1 - 16 * DBL_EPSILON) - ALLOWANCE * self.noise
        return self.watch.node

    cdef double squared_bound(self) noexcept nogil:
        cdef const Step* step = self.steps + self.k
        cdef double lowest = self.lowest(), node = self.ends[0].node, bound
        if not self.certified():
            # Radau's rule at the watch, in a form that does not collapse as a Ritz value nears.
            # It notices a plateau that the delayed estimate has yet to meet. That one in turn
            # lags behind the sudden end of a Krylov space, so it counts only up to a point.
            if lowest == INFINITY:
                return 0 if self.exhausted() else INFINITY
            # When b is nearly an eigenvector, the first steps say little about the rest of it.
            if self.k:
                node = max(100 * lowest * self.steps[1].rho / self.steps[0].rho, self.noise)
                lowest = min(lowest, node)
            bound = step.least / lowest
            return max(bound, min(self.delayed / (1 - ACCURACY), CAUTION * bound))
        if self.k and node > 0:
            lowest = max(lowest, self.ends[0].pivot / (1 + ALLOWANCE * self.blur() / node))
        return self.growth() * step.rho / lowest

    def report(self):
        """Return `certified`, `lowest`, the root of `squared_bound`, and a central estimate.

        That is the last delayed estimate, carried on to x_k in proportion to MINRES's residual.
        """
        cdef double bound = self.squared_bound(), estimate = bound
        if self.settled:
            estimate = self.steps[self.k].least / self.steps[self.settled - 1].least * self.delayed
        return self.certified(), self.lowest(), sqrt(bound), sqrt(estimate)

    def history(self):
        """Return a row for each iterate: the fields of `Step`, then three rules for its error.

        They are Radau's at each end and Lobatto's, and NaN where an end is missing.
        """
        result = np.empty((self.k + 1, 7))
        cdef double[:, ::1] rows = result
        cdef Radau low, high
        cdef Py_ssize_t j
        cdef double before, left, right, coupling, length
        cdef bint has_low = self.certified() and self.ends[0].node > 0
        cdef bint has_high = isfinite(self.given[1])
        restart(&low, self.ends[0].node if has_low else NAN)
        restart(&high, self.ends[1].node if has_high else NAN)
        rows[0, 6] = self.steps[0].rho / low.node if has_high else NAN
        for j in range(self.k + 1):
            memcpy(&rows[j, 0], self.steps + j, sizeof(Step))
            rows[j, 4] = self.steps[j].rho / low.pivot
            rows[j, 5] = self.steps[j].rho / fabs(high.pivot)
            if j == self.k:
                break
            before, length = low.pivot, self.steps[j].length
            left, right = extend(&low, self.steps), extend(&high, self.steps)
            coupling = (high.node - low.node) / (1 / left - 1 / right) * length
            rows[j + 1, 6] = (
                coupling * length * self.steps[j].rho / (low.node + coupling * before / left)
            )
        return result
