"""Rules for log t and tᵖ, |p| < 1, in O(k) work and without their nodes.

With c > 0 and C = sin(πp)/π,  tᵖ − cᵖ = C ∫ sᵖ (1/(c + s) − 1/(t + s)) ds  over s > 0, and the same
integral with p = 0 and C = 1 is log t − log c. A rule's sum of 1/(t + s) is a continued fraction.
In x = log s the integrand is analytic for |Im x| < π, so the trapezoidal rule with step 1/2 errs
by exp(−4π²), which is below the rounding.
"""

from libc.float cimport DBL_EPSILON
from libc.math cimport INFINITY, M_PI, ceil, exp, expm1, fabs, isfinite, log, pow, sin, sqrt

from quadest._kernels.rules.integrals cimport GAUSS, sum_rounding

cdef enum:
    BATCH = 32

cdef double STEP = 0.5
cdef double DIGITS = 37  # natural-logarithm digits to which the two tails are exact


cdef double resolvent_cost(Py_ssize_t k) noexcept nogil:
    return 1500 + 200.0 * k


cdef void continued_fractions(
    const Rule* rule, double factor, double shift, const double* s, double* drop, double* slope
) noexcept nogil:
    """For each s: what the later rows take off the first pivot of T + s, and its derivative."""
    cdef Py_ssize_t i, j, last = rule.k - (rule.kind == GAUSS)
    cdef double alpha, beta_squared, inverse
    for i in range(BATCH):
        drop[i], slope[i] = 0, 1
    for j in range(last, 0, -1):
        alpha = factor * ((rule.last_alpha if j == rule.k else rule.alpha[j]) + shift)
        beta_squared = rule.last_beta_squared if j == rule.k else rule.beta[j - 1] ** 2
        beta_squared *= factor * factor
        for i in range(BATCH):
            inverse = 1 / (alpha + s[i] - drop[i])
            drop[i] = beta_squared * inverse
            slope[i] = 1 + drop[i] * inverse * slope[i]


cdef void integrate_by_resolvents(
    const Rule* rule, double p, double factor, double shift, double radius, Sum* result
) noexcept nogil:
    # A spectrum that touches zero is lifted clear of it, and the allowance pays for that.
    cdef double lift = max(0, 2 * radius - (rule.lowest + shift))
    shift += lift
    cdef Py_ssize_t i, _batch
    cdef double top = 0
    for i in range(rule.k):
        top = max(top, rule.alpha[i] + 2 * rule.beta[i] + (rule.beta[i - 1] if i else 0) + shift)
    if rule.kind != GAUSS:
        top = max(top, rule.last_alpha + shift) + sqrt(rule.last_beta_squared)
    cdef double c = factor * (rule.alpha[0] + shift)
    cdef double start = log(factor * (rule.lowest + shift)) - DIGITS / (p + 2)
    cdef double span = log(factor * top) + DIGITS / (3 - p) - start
    result.value, result.allowance = 0, INFINITY
    if not isfinite(span):
        return
    cdef double s[BATCH]
    cdef double drop[BATCH]
    cdef double slope[BATCH]
    cdef double point = exp(start), weight = pow(point, p + 1)
    cdef double growth = exp(STEP), weight_growth = exp(STEP * (p + 1))
    cdef double integral = 0, derivative = 0, term = 0, derivative_term = 0, pivot
    for _batch in range(<Py_ssize_t>ceil((span / STEP + 1) / BATCH)):
        for i in range(BATCH):
            s[i] = point
            point *= growth
        continued_fractions(rule, factor, shift, s, drop, slope)
        for i in range(BATCH):
            if i % 8 == 0:  # Start afresh, so that the products do not drift.
                weight = s[i] * pow(s[i], p)
            pivot = c + s[i] - drop[i]
            term = -weight * drop[i] / ((c + s[i]) * pivot)
            derivative_term = weight * slope[i] / (pivot * pivot)
            if derivative == 0:  # Both tails are geometric series.
                integral = term / expm1(STEP * (p + 1))
                derivative = derivative_term / expm1(STEP * (p + 1))
            integral += term
            derivative += derivative_term
            weight *= weight_growth
    integral += term / expm1(STEP * (2 - p))
    derivative += derivative_term / expm1(STEP * (1 - p))
    # sin(π(1 − |p|)) keeps its relative accuracy as |p| nears 1.
    cdef double constant = STEP if p == 0 else STEP * sin(M_PI * min(fabs(p), 1 - fabs(p))) / M_PI
    cdef double centre = log(c) if p == 0 else pow(c, p)
    result.value = centre + (-constant if p < 0 else constant) * integral
    result.allowance = (
        factor * (radius + (lift / p if p > 0 else lift)) * constant * derivative
        + (sum_rounding(0) + 16 * DBL_EPSILON) * (fabs(centre) + constant * fabs(integral))
    )
