"""Where the Ritz values end, from the signs of pivots, and how far a Radau node keeps from them.

Without reorthogonalization an eigenvalue turns into a cluster of Ritz values that widens slowly
with k, and Radau's rule collapses to Gauss's as one of them nears its prescribed node. So that
node is an end of the spectrum moved outward by a margin, which keeps ahead of the cluster.
"""

from libc.float cimport DBL_EPSILON
from libc.math cimport INFINITY, M_LN2, fabs, frexp, log, sqrt

from quadest._kernels.runtime.bisection cimport bisect

import numpy as np


class Outside(Exception):
    """Args: an end (0 or 1), and a point at or beyond which the run has found an eigenvalue."""


cpdef double least_margin(Py_ssize_t k, double noise) noexcept nogil:
    """How far rounding can be expected to carry a Ritz value past the spectrum in k steps."""
    return (ALLOWANCE + sqrt(k)) * noise


cpdef double first_margin(Py_ssize_t k, double noise, double present) noexcept nogil:
    """The margin to try. It grows in jumps, since a new node costs a pass over all k steps."""
    cdef double least = least_margin(k, noise)
    return 1.5 * least if present < least else present


cpdef double next_margin(Py_ssize_t k, double noise, double present) noexcept nogil:
    """The margin after one that a Ritz value has crossed; 0 if rounding cannot explain that."""
    return 4 * present if 4 * present <= (256 + 4 * k) * noise else 0


cdef void restart(Sturm* sturm, double node) noexcept nogil:
    sturm.node, sturm.pivot, sturm.k = node, 1, 0


cdef bint outside(
    Sturm* sturm, const double* alpha, const double* beta, Py_ssize_t k, int side
) noexcept nogil:
    """Catch up with k steps; False if a Ritz value has reached the node."""
    cdef Py_ssize_t j
    cdef double pivot = sturm.pivot
    for j in range(sturm.k, k):
        pivot = alpha[j] - sturm.node - (beta[j - 1] * beta[j - 1] / pivot if j else 0)
        if not side * pivot < 0:
            return False
    sturm.pivot, sturm.k = pivot, k
    return True


cdef double extreme_ritz_value(
    const double* alpha, const double* beta, Py_ssize_t k, int side, double edge=INFINITY
) noexcept nogil:
    """By bisection; the result is on the outer side of the Ritz value, or on it.

    It does not use `bisect`, as the points have either sign and the accuracy is absolute.
    Given a finite `edge` further out, an error of a tenth of the distance to it will do.
    """
    cdef Sturm sturm
    cdef Py_ssize_t j
    cdef double inner = side * alpha[0], spread = 0, outer, middle
    for j in range(1, k):
        inner, spread = max(inner, side * alpha[j]), max(spread, 2 * beta[j - 1])
    outer = inner + spread
    while outer - inner > DBL_EPSILON * max(0.25 * spread, fabs(inner)):
        if 10 * (outer - inner) < side * edge - outer < INFINITY:
            break
        middle = 0.5 * (inner + outer)
        restart(&sturm, side * middle)
        if outside(&sturm, alpha, beta, k, side):
            outer = middle
        else:
            inner = middle
    return side * outer


cdef double log_christoffel(
    const double* alpha, const double* beta, Py_ssize_t k, double last_beta_squared, double node
) noexcept nogil:
    """The logarithm of 1 / Σ p_j(node)², the most weight that the measure can have at the node.

    It is accurate outside the Ritz values, where the forward recurrence is stable.
    """
    cdef double pivot = 1, ratios = 1, product = 1, beta_squared = 0, exponent = 0, ratio
    cdef int bits
    cdef Py_ssize_t j
    for j in range(k):
        pivot = alpha[j] - node - beta_squared / pivot
        beta_squared = last_beta_squared if j == k - 1 else beta[j] * beta[j]
        ratio = beta_squared / pivot / pivot
        ratios = 1 + ratios * ratio
        product *= ratio
        if not 1e-50 < product < 1e50:
            product = frexp(product, &bits)
            exponent += bits
    return log(product / ratios) + exponent * M_LN2


cdef struct Search:
    const double* alpha
    const double* beta
    Py_ssize_t k
    double ritz, side, log_weight


cdef int within_reach(void* context, double distance) except -1 nogil:
    cdef const Search* search = <Search*>context
    return not search.log_weight >= log_christoffel(
        search.alpha, search.beta, search.k, search.beta[search.k - 1] ** 2,
        search.ritz + search.side * distance,
    )


def beyond_reach(
    const double[::1] alpha, const double[::1] beta, double ritz, int side, double log_weight
):
    """Return a point past the extreme Ritz value beyond which no atom has this much weight."""
    cdef Py_ssize_t k = alpha.shape[0]
    if not 0 < k <= beta.shape[0]:
        raise ValueError("alpha and beta do not fit")
    cdef Search search = Search(&alpha[0], &beta[0], k, ritz, side, log_weight)
    cdef double near = 4 * DBL_EPSILON * (fabs(ritz) + beta[0]) + 1e-150, far = 1e150
    with nogil:
        bisect(within_reach, &search, &near, &far, 1.001)
    return ritz + side * far


def greatest_weights(const double[::1] alpha, const double[::1] beta, const double[::1] points):
    """Return the most weight that a measure with this Jacobi matrix can have at each point."""
    cdef Py_ssize_t i, k = alpha.shape[0]
    if not 0 < k <= beta.shape[0]:
        raise ValueError("alpha and beta do not fit")
    cdef double[::1] weights = np.empty(points.shape[0])
    cdef double pivot, term, total, last
    cdef Py_ssize_t j
    for i in range(points.shape[0]):
        last, term, total = 0, 1, 1  # The orthonormal polynomials, and the sum of their squares.
        for j in range(k):
            if not (total < 1e300 and beta[j] > 0):
                total = INFINITY
                break
            pivot = (points[i] - alpha[j]) * term - (beta[j - 1] * last if j else 0)
            last, term = term, pivot / beta[j]
            total += term * term
        weights[i] = 1 / total
    return np.asarray(weights)


def ritz_range(const double[::1] alpha, const double[::1] beta):
    """Return the least and the greatest eigenvalue of a Jacobi matrix."""
    if not 0 < alpha.shape[0] <= beta.shape[0]:
        raise ValueError("alpha and beta do not fit")
    return tuple([extreme_ritz_value(&alpha[0], &beta[0], alpha.shape[0], s) for s in (-1, 1)])
