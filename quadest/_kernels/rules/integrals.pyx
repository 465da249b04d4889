"""The interface of rule evaluation, and its incremental form for t⁻ᵐ."""

from libc.float cimport DBL_EPSILON
from libc.math cimport INFINITY, exp2, fabs, floor, fma, ilogb, ldexp, sqrt


cdef class Integrator:
    cdef int reset(self, double scale, Py_ssize_t width, Py_ssize_t slots) except -1:
        self.scale = scale
        return 0

    cdef int integrate(
        self, const Rule* rule, Py_ssize_t slot, double shift, double radius, Sum* result
    ) except -1 nogil:
        with gil:
            raise NotImplementedError

    cdef double unit(self, double shift, double* exponent) noexcept nogil:
        exponent[0] = 0
        return 1

    cdef double unseen(
        self, const Rule* gauss, double shift, double low, double high
    ) except -1 nogil:
        return 0

    cdef double cost(self, Py_ssize_t k) noexcept nogil:
        return 0


cdef double shift_scale(double shift) noexcept nogil:
    return 1 if fabs(shift) <= 2 else ldexp(1, -ilogb(shift))


cdef double power_unit(double p, double scale, double shift, double* exponent) noexcept nogil:
    cdef double bits = -ilogb(scale) - ilogb(shift_scale(shift))
    cdef double whole = floor(bits * p)
    exponent[0] = whole
    return 1 if whole == bits * p and p == floor(p) else exp2(fma(bits, p, -whole))


cdef double sum_rounding(Py_ssize_t k) noexcept nogil:
    return (16 + 0.5 * k) * DBL_EPSILON


cdef enum:
    MAX_TERMS = 16

MAX_INVERSE_POWER = MAX_TERMS // 2


cdef inline bint next_pivot(
    Py_ssize_t terms, double alpha, double beta_squared, bint first, double* state
) noexcept nogil:
    """Extend the LDLᵀ factorization of T − h by one row, in power series of h.

    `state` holds three series: the inverse of the last pivot d, the last term c²/d of the (1, 1)
    entry of the inverse, and the sum of those terms, whose j-th coefficient is the rule for
    t^(−j−1). All their coefficients are positive, so nothing cancels but the pivot itself.
    """
    cdef double* inverse = state
    cdef double* term = state + terms
    cdef double* total = state + 2 * terms
    cdef double drop[MAX_TERMS]
    cdef double weight[MAX_TERMS]
    cdef double s
    cdef Py_ssize_t i, j
    for j in range(terms):
        drop[j] = beta_squared * inverse[j]
        s = first and j == 0
        for i in range(j + 1):
            s += drop[i] * term[j - i]
        weight[j] = s
    if not alpha > drop[0]:
        return False
    drop[1] += 1
    inverse[0] = 1 / (alpha - drop[0])
    for j in range(1, terms):
        s = 0
        for i in range(1, j + 1):
            s += drop[i] * inverse[j - i]
        inverse[j] = s * inverse[0]
    for j in range(terms):
        s = 0
        for i in range(j + 1):
            s += weight[i] * inverse[j - i]
        term[j] = s if s > 1e-280 else 0  # Subnormal numbers are slow.
        total[j] += s
    return True


cdef class InversePower(Integrator):
    """t⁻ᵐ from pivot recurrences, in O(m²) work a step (Golub and Meurant, section 11.4)."""

    cdef Py_ssize_t m, slots
    cdef double exponent  # of the unit, for all but huge shifts
    cdef object storage
    cdef double* states  # for each lane and slot: steps done, their shift, and three series

    def __cinit__(self, Py_ssize_t m):
        if not 1 <= 2 * m <= MAX_TERMS:
            raise ValueError(m)
        self.m = m

    cdef int reset(self, double scale, Py_ssize_t width, Py_ssize_t slots) except -1:
        self.scale, self.slots = scale, slots
        power_unit(-self.m, scale, 0, &self.exponent)
        self.storage = bytearray(8 * width * slots * (2 + 6 * self.m))
        self.states = <double*><char*>self.storage
        return 0

    cdef double unit(self, double shift, double* exponent) noexcept nogil:
        if fabs(shift) > 2:
            return power_unit(-self.m, self.scale, shift, exponent)
        exponent[0] = self.exponent
        return 1

    cdef int integrate(
        self, const Rule* rule, Py_ssize_t slot, double shift, double radius, Sum* result
    ) except -1 nogil:
        cdef Py_ssize_t i, j, m = self.m, terms = 2 * m
        cdef double* kept = self.states + (rule.lane * self.slots + slot) * (2 + 3 * terms)
        cdef double state[3 * MAX_TERMS]
        cdef double alpha, beta, sensitivity = 0, factor = shift_scale(shift)
        cdef double* moments = state + 2 * terms - 1  # moments[j] is the rule for t^-j
        cdef bint definite = True
        if kept[0] > rule.k or kept[1] != shift:
            for i in range(2 + 3 * terms):
                kept[i] = 0
        result.value = result.allowance = INFINITY
        for i in range(3 * terms):
            state[i] = kept[2 + i]
        for j in range(<Py_ssize_t>kept[0], rule.k):
            beta = factor * rule.beta[j - 1] if j else 0
            alpha = factor * (rule.alpha[j] + shift)
            if m == 1:  # A constant lets the compiler unroll the usual case.
                definite = next_pivot(2, alpha, beta * beta, j == 0, state)
            else:
                definite = next_pivot(terms, alpha, beta * beta, j == 0, state)
            if not definite:
                return 0
        kept[0], kept[1] = rule.k, shift
        for i in range(3 * terms):
            kept[2 + i] = state[i]
        if rule.kind != GAUSS and not next_pivot(
            terms, factor * (rule.last_alpha + shift), factor * factor * rule.last_beta_squared,
            False, state,
        ):
            return 0
        # A change E of A changes the form by the sum over j of (A^-j u)^H E (A^-(m+1-j) u).
        if m == 1:
            sensitivity = moments[2]
        else:
            for j in range(1, m + 1):
                sensitivity += sqrt(moments[2 * j]) * sqrt(moments[2 * (m + 1 - j)])
            # To second order, it can give the weight |E A^-1 u|² to the least node, which the
            # two highest moments locate.
            sensitivity += factor * radius * moments[2] * (moments[2 * m] / moments[2 * m - 1]) ** m
        result.value = moments[m]
        result.allowance = factor * radius * sensitivity + m * sum_rounding(rule.k) * moments[m]
        return 0
