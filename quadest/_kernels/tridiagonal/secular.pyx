"""Zeros of the increasing function constant + slope·t + Σ weights[j] / (poles[j] - t).

Each zero is sought as a distance x > 0 from its nearer pole, so that it keeps its relative
accuracy however close it lies. A zero to the left of its pole is reflected to the right.
"""

import numpy as np

from libc.float cimport DBL_EPSILON, DBL_MIN
from libc.math cimport INFINITY, fabs, hypot, sqrt

from quadest._kernels.runtime.machine cimport poll_signals


cdef struct Equation:
    const double* poles
    const double* weights
    Py_ssize_t n
    double constant, slope


cdef struct Sample:
    double value, noise
    double behind  # x² times the derivative of the terms beyond the nearer pole
    double ahead   # the derivative of the terms on the other side, and the slope


cdef Sample sample(Equation* f, Py_ssize_t near, int side, double x) noexcept nogil:
    """Evaluate side·f(poles[near] + side·x), summing the distant terms first."""
    cdef double origin = f.poles[near], inverse, term, behind = 0, ahead = 0
    cdef double base = side * (f.constant + f.slope * origin)
    cdef Py_ssize_t j = 0 if side > 0 else f.n - 1
    cdef Sample result
    result.behind, result.ahead = 0, f.slope
    while j != near:
        inverse = 1 / (side * (origin - f.poles[j]) + x)
        term = f.weights[j] * inverse
        behind += term
        result.behind += (term * x) * (inverse * x)
        j += side
    behind += f.weights[near] / x
    j = f.n - 1 if side > 0 else 0
    while j != near:
        inverse = 1 / (side * (f.poles[j] - origin) - x)
        term = f.weights[j] * inverse
        ahead += term
        result.ahead += term * inverse
        j -= side
    ahead += f.slope * x
    result.value = base + (ahead - behind)
    result.noise = 2 * DBL_EPSILON * (fabs(base) + ahead + behind)
    return result


cdef inline double outer_zero(double c, double s, double slope) noexcept nogil:
    """The positive zero of c - s/x + slope·x."""
    cdef double root = hypot(c, 2 * sqrt(s) * sqrt(slope))
    return 2 * s / (c + root) if c > 0 else (root - c) / (2 * slope)


cdef inline double inner_zero(double c, double s, double far, double gap) noexcept nogil:
    """The zero of c - s/x + far/(gap - x) between 0 and gap."""
    cdef double b = c * gap + s + far, root = hypot(c * gap - s + far, 2 * sqrt(s) * sqrt(far))
    return 2 * s / (b + root) * gap if b > 0 else (b - root) / (2 * c)


cdef double distance(
    Equation* f, Py_ssize_t near, int side, double gap, double high, Sample at
) noexcept nogil:
    """Find the zero in (0, high], given the sample at high. The next pole is at gap.

    The model has those two poles and matches the value and the derivative. As in Li's method it
    either puts the terms behind the nearer pole on that pole, or keeps the pole's true weight,
    and changes from one to the other when progress is slow.
    """
    cdef double x = high, low = DBL_MIN, s, derivative, c, step, previous = 0
    cdef bint true_weight = False
    cdef int iteration
    for iteration in range(200):
        if fabs(at.value) <= at.noise < INFINITY:
            break
        if at.value > 0:
            high = x
        else:
            low = x
        if high - low <= 2 * DBL_EPSILON * high:
            break
        if 0.1 < at.value / previous < INFINITY:
            true_weight = not true_weight
        previous, s, derivative = at.value, f.weights[near], at.ahead
        if true_weight:
            derivative += at.behind / x / x
        else:
            s += at.behind
        if gap == INFINITY:
            step = outer_zero(at.value + s / x - derivative * x, s, derivative)
        else:
            c = at.value + s / x - derivative * (gap - x)
            step = inner_zero(c, s, derivative * (gap - x) * (gap - x), gap)
        if fabs(step - x) <= DBL_EPSILON * x:
            break
        if not low < step < high or (iteration > 12 and iteration % 2):
            step = sqrt(low) * sqrt(high)
        x = step
        at = sample(f, near, side, x)
    return x


cdef double inner_root(Equation* f, Py_ssize_t left) noexcept nogil:
    cdef double gap = f.poles[left + 1] - f.poles[left]
    cdef Sample at = sample(f, left, 1, gap / 2)
    if at.value >= 0:
        return f.poles[left] + distance(f, left, 1, gap, gap / 2, at)
    at = sample(f, left + 1, -1, gap / 2)
    return f.poles[left + 1] - distance(f, left + 1, -1, gap, gap / 2, at)


cdef double outer_root(Equation* f, int side, double total) noexcept nogil:
    cdef Py_ssize_t near = f.n - 1 if side > 0 else 0
    # The zero lies farthest out if all the weight is on the outer pole.
    cdef double high = outer_zero(side * (f.constant + f.slope * f.poles[near]), total, f.slope)
    if DBL_MIN < high < INFINITY:
        high = distance(f, near, side, INFINITY, high, sample(f, near, side, high))
    return f.poles[near] + side * high


def roots(const double[::1] poles, const double[::1] weights, double constant, double slope):
    """Return all zeros, for increasing poles, positive weights and a slope that is not negative."""
    cdef Py_ssize_t i, n = poles.shape[0]
    if not 0 < n == weights.shape[0]:
        raise ValueError("the shapes do not match")
    cdef Equation f = Equation(&poles[0], &weights[0], n, constant, slope)
    cdef bint before = slope > 0 or constant < 0, after = slope > 0 or constant > 0
    cdef double total = np.sum(weights), due = 0
    result = np.empty(before + n - 1 + after)
    cdef double[::1] zeros = result
    with nogil:
        if before:
            zeros[0] = outer_root(&f, -1, total)
        for i in range(n - 1):
            if n > 256:
                poll_signals(&due)
            zeros[before + i] = inner_root(&f, i)
        if after:
            zeros[before + n - 1] = outer_root(&f, 1, total)
    return result
