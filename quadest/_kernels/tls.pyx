"""The secular equation of total least squares on a bidiagonal factor, by qd recurrences.

Everything works on the squares of the factor's entries, so small singular values keep their
relative accuracy. For a run from a unit b they are alpha_1^2, beta_2^2, alpha_2^2, ...
"""

from libc.float cimport DBL_EPSILON
from libc.math cimport sqrt

import numpy as np

ctypedef bint (*Test)(const double* squares, Py_ssize_t count, double t, double c) noexcept nogil


cdef double bisect(Test below, const double[::1] squares, double c) noexcept nogil:
    """Return the last t >= 0 at which a monotone test holds."""
    cdef double low = 1e-290, high = 1e290, middle
    cdef Py_ssize_t count = squares.shape[0]
    cdef const double* data = &squares[0] if count else NULL
    if not below(data, count, low, c):
        return 0
    while high > low * (1 + DBL_EPSILON):
        middle = sqrt(low) * sqrt(high) if high > 2 * low else 0.5 * (low + high)
        if not low < middle < high:
            break
        if below(data, count, middle, c):
            low = middle
        else:
            high = middle
    return low


cdef bint below_root(
    const double* squares, Py_ssize_t count, double t, double weight
) noexcept nogil:
    """Eliminate from the last row up; each pivot is the secular function of a trailing block."""
    cdef double share = 1, pivot
    cdef Py_ssize_t j
    for j in range(count - 2, -1, -2):
        pivot = squares[j + 1] * share - t
        if not pivot > 0:
            return False
        share = pivot / (pivot + squares[j])
    return share > t * weight


def root(const double[::1] squares, double weight):
    """Return the least t with 1 - e1' B (B'B - t)^-1 B' e1 = weight t, for 2k squares."""
    if squares.shape[0] % 2:
        raise ValueError("the factor must end with a beta")
    return bisect(below_root, squares, weight)


def coordinates(const double[::1] factor, double t):
    """Return the solution of (B'B - t) y = B' e1, for 2k entries and t at most the root."""
    cdef Py_ssize_t j, k = factor.shape[0] // 2
    result = np.empty(k)
    cdef double[::1] y = result
    cdef double share = 1, pivot, alpha
    for j in range(k - 1, -1, -1):
        alpha = factor[2 * j]
        pivot = max(factor[2 * j + 1] * factor[2 * j + 1] * share - t, 0)
        share, y[j] = pivot / (pivot + alpha * alpha), alpha / (pivot + alpha * alpha)
    for j in range(1, k):
        y[j] *= -factor[2 * j - 1] * y[j - 1]
    return result


def radau_square(const double[::1] squares, double node):
    """Return the square that, after these 2k + 1, makes `node` an eigenvalue of B'B.

    It may be negative. Returns None if a Ritz value of k steps is at or below the node.
    """
    if squares.shape[0] % 2 == 0:
        raise ValueError("the factor must end with an alpha")
    cdef double rest = squares[0] - node, pivot
    cdef Py_ssize_t j
    for j in range(1, squares.shape[0], 2):
        pivot = squares[j] + rest
        if not pivot > 0:
            return None
        rest = squares[j + 1] * (rest / pivot) - node
    return -rest


cdef bint out_of_reach(
    const double* squares, Py_ssize_t count, double t, double sum
) noexcept nogil:
    """Is t below the Ritz values, with the orthonormal polynomials' squares adding up to `sum`?"""
    cdef double rest = -t, pivot, term = 1, total = 1
    cdef Py_ssize_t j
    for j in range(0, count - 1, 2):
        pivot = squares[j] + rest
        if not pivot > 0:
            return False
        if total < sum:
            term *= (pivot / squares[j]) * (pivot / squares[j + 1])
            total += term
        rest = squares[j + 1] * (rest / pivot) - t
    return total >= sum


def lower_end(const double[::1] squares, double weight):
    """Return a point below which no eigenvalue has this much weight in a run's starting vector.

    The run is one on A^H A, with 2k squares. For a weight of one this is the least Ritz value.
    """
    return bisect(out_of_reach, squares, 1 / weight)
