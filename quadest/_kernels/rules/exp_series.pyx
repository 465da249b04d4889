"""Rules for exp(t·x) from a series of positive terms, with no eigenvalues."""

from libc.float cimport DBL_EPSILON, DBL_MIN
from libc.math cimport INFINITY, M_LN2, exp, fabs, log, sqrt

from quadest._kernels.rules.integrals cimport (
    GAUSS, RADAU_LEFT, RADAU_RIGHT, Integrator, Rule, Sum, sum_rounding,
)

cdef enum:
    ARRAYS = 5
    BITS = 300  # the series is scaled down by this many whenever it has grown by as many

cdef double LARGE = 2.0 ** BITS
# Entries this far below the series' scale are dropped, since subnormal numbers are slow.
cdef double NEGLIGIBLE = 1e-280


cdef class WalkSum(Integrator):
    """exp(rate·x), for a vector u ≥ 0 and an A such that rate·aᵢⱼ ≥ 0 for all i ≠ j.

    Up to signs and a multiple of the identity, T = rate·J/2 is nonnegative for any Jacobi matrix
    J. So Taylor's series gives the rule ‖exp(T)e₁‖² to a small relative error, however little
    weight the extreme node has, in O(k‖T‖) work.

    The form itself is a sum over walks of positive terms. Rounding changes each entry of A only
    relative to that entry, which changes the form by at most |rate| times the norm of that change,
    times itself. That is the allowance, and far less than what holds for any change of that norm.
    """

    cdef double rate, reach, drift
    cdef object storage
    cdef double* work
    cdef Py_ssize_t capacity

    def __cinit__(self, double rate, double width, double drift):
        """Take the width of the spectrum's enclosure, and a relative allowance for the products."""
        self.rate, self.reach, self.drift = rate, 0.25 * fabs(rate) * width, drift
        self.entrywise = True

    cdef double cost(self, Py_ssize_t k) noexcept nogil:
        return 50 + (k + 8) * (15 + 2 * self.reach)

    cdef int integrate(
        self, const Rule* rule, Py_ssize_t slot, double shift, double radius, Sum* result
    ) except -1 nogil:
        cdef Py_ssize_t j, n = rule.k + (rule.kind != GAUSS)
        if n + 2 > self.capacity:
            with gil:
                self.storage = bytearray(8 * ARRAYS * (2 * n + 32))
                self.work, self.capacity = <double*><char*>self.storage, 2 * n + 32
        cdef double* diagonal = self.work
        cdef double* coupling = self.work + self.capacity  # entry j couples j - 1 and j
        cdef double half = 0.5 * self.rate / self.scale, least = INFINITY, norm = 0
        for j in range(rule.k):
            diagonal[j], coupling[j + 1] = half * rule.alpha[j], fabs(half) * rule.beta[j]
        if rule.kind != GAUSS:
            diagonal[n - 1] = half * rule.last_alpha
            coupling[n - 1] = fabs(half) * sqrt(rule.last_beta_squared)
        coupling[0] = coupling[n] = 0
        for j in range(n):
            least = min(least, diagonal[j])
        for j in range(n):
            diagonal[j] -= least
            norm = max(norm, coupling[j] + diagonal[j] + coupling[j + 1])
        if not norm < 1e7:
            result.value = result.allowance = INFINITY
            return 0

        cdef double bits = 0, squares = self.sum_series(n, norm, &bits), node, lost
        result.value = exp(2 * (least + half * shift + bits * M_LN2) + log(squares))
        result.allowance = DBL_MIN + result.value * (
            self.drift + 2 * fabs(half) * radius
            + sum_rounding(n) + 8 * DBL_EPSILON * (norm + fabs(least))
        )
        if rule.kind == (RADAU_RIGHT if half > 0 else RADAU_LEFT):
            # Dropped entries only lower the sum, so only the upper bound must allow for them.
            node = rule.right if half > 0 else rule.left
            lost = exp(half * (node + shift) + log(1e20 * NEGLIGIBLE))
            if lost > DBL_EPSILON * sqrt(result.value):
                result.allowance += lost * (2 * sqrt(result.value) + lost)
        return 0

    cdef double sum_series(self, Py_ssize_t n, double norm, double* bits) noexcept nogil:
        """Return ‖exp(T)e₁‖² / 4^bits, where no row of T sums to more than `norm`."""
        cdef const double* diagonal = self.work
        cdef const double* coupling = self.work + self.capacity
        cdef double* total = self.work + 2 * self.capacity
        cdef double* term = self.work + 3 * self.capacity + 1  # between two zeros
        cdef double* following = self.work + 4 * self.capacity + 1
        cdef double order = 0, factor, entry, size = 1, sizes = 1, squares = 0
        cdef Py_ssize_t j
        for j in range(-1, n + 1):
            term[j] = following[j] = 0
        for j in range(n):
            total[j] = 0
        total[0] = term[0] = 1
        # In the 1-norm, all later terms add up to at most size * norm / (order + 1 - norm).
        while size * norm > 0.25 * DBL_EPSILON * sizes * (order + 1 - norm):
            order += 1
            factor, size = 1 / order, 0
            if sizes > LARGE:
                factor, sizes, bits[0] = factor / LARGE, sizes / LARGE, bits[0] + BITS
                for j in range(n):
                    total[j] /= LARGE
            for j in range(n):
                entry = coupling[j] * term[j - 1] + coupling[j + 1] * term[j + 1]
                entry = factor * (entry + diagonal[j] * term[j])
                if entry < NEGLIGIBLE:
                    entry = 0
                following[j] = entry
                total[j] += entry
                size += entry
            sizes += size
            term, following = following, term
        for j in range(n):
            squares += total[j] * total[j]
        return squares
