"""The error of Gauss's rule from weight that rounding has given to an eigenvalue with no node yet.

A change of A by δ can put the weight (δ/gap)² there. Long before a node arrives, that weight drags
the others along, since the rule integrates its own interpolating polynomial exactly. That
polynomial is no larger than f, nor than Taylor's of the same degree. The weight is also at most
Christoffel's, which falls faster than the polynomial grows; so the worst place is where the two
limits on the weight meet.
"""

from libc.math cimport INFINITY, exp, fabs, log, log1p, sqrt

from quadest._kernels.tridiagonal.ritz_values cimport extreme_ritz_value, log_christoffel


cdef inline double log_size(Growth f, double t) noexcept nogil:
    return f.power * log(fabs(t)) if f.power else f.rate * t


cdef inline double log_weight(double radius, double gap, double least) noexcept nogil:
    return 2 * log(radius / (max(fabs(gap), least) + radius))


cdef double log_stray_error(
    const Rule* gauss, Growth f, double shift, double radius, double far, int side,
    double negligible,
) noexcept nogil:
    cdef double mean = gauss.alpha[0]
    # Within this distance f changes little, and the allowance for moving the nodes covers it.
    cdef double least = max(gauss.beta[0], fabs(mean + shift) if f.power else 1 / fabs(f.rate))
    if log_weight(radius, far - mean, least) + log_size(f, far + shift) < negligible:
        return -INFINITY
    cdef double node = extreme_ritz_value(gauss.alpha, gauss.beta, gauss.k, side)
    cdef double near = radius, distance = side * (far - node), middle, t
    if not distance > near:
        return -INFINITY
    for _ in range(24):
        middle = sqrt(near * distance)
        t = node + side * middle
        if log_christoffel(
            gauss.alpha, gauss.beta, gauss.k, gauss.last_beta_squared, t
        ) > log_weight(radius, t - mean, least):
            near = middle
        else:
            distance = middle
    t = node + side * distance

    cdef double other = extreme_ritz_value(gauss.alpha, gauss.beta, gauss.k, -side)
    cdef double top = max(fabs(node + shift), fabs(other + shift)) + radius
    cdef double base = log_size(f, top if f.power else node + shift), degree = 2 * gauss.k - 1
    cdef double x = fabs(t - other) * (f.power / top if f.power else fabs(f.rate))
    cdef double rise = log_size(f, t + shift) - base
    if x > degree:  # The exponential series up to this degree is below (e·x/degree)^degree.
        rise = min(rise, degree * (1 + log(x / degree)))
    if not rise > 0:
        return -INFINITY
    return log_weight(radius, t - mean, least) + base + rise + log1p(-exp(-rise))
