"""The secular equation of total least squares on a bidiagonal factor, by qd recurrences.

Everything works on the squares of the factor's entries, so small singular values keep their
relative accuracy. For a run from a unit b they are alpha_1^2, beta_2^2, alpha_2^2, ...
"""

from quadest._kernels.runtime.bisection cimport Test, bisect

import numpy as np


cdef struct Equation:
    const double* squares
    Py_ssize_t count
    double constant


cdef double last_point(Test holds, void* context, double high) except -1:
    """Return the last t in [0, high) at which a monotone test holds."""
    cdef double low = 1e-290
    if not holds(context, low):
        return 0
    bisect(holds, context, &low, &high, 1)
    return low


cdef double solve(Test holds, const double[::1] squares, double constant) except -1:
    cdef Equation equation = Equation(NULL, squares.shape[0], constant)
    if equation.count:
        equation.squares = &squares[0]
    return last_point(holds, &equation, 1e290)


cdef int is_negative(void* function, double t) except -1 nogil:
    with gil:
        return 1 if (<object>function)(t) < 0 else 0


def zero_of(rising, double high):
    """Return the zero in [0, high] of a rising function, to full relative accuracy."""
    return last_point(is_negative, <void*>rising, high)


cdef int below_root(void* context, double t) except -1 nogil:
    """Eliminate from the last row up; each pivot is the secular function of a trailing block."""
    cdef const Equation* equation = <Equation*>context
    cdef const double* squares = equation.squares
    cdef double share = 1, pivot
    cdef Py_ssize_t j
    for j in range(equation.count - 2, -1, -2):
        pivot = squares[j + 1] * share - t
        if not pivot > 0:
            return False
        share = pivot / (pivot + squares[j])
    return share > t * equation.constant


def root(const double[::1] squares, double weight):
    """Return the least t with 1 - e1' B (B'B - t)^-1 B' e1 = weight t, for 2k squares."""
    if squares.shape[0] % 2:
        raise ValueError("the factor must end with a beta")
    return solve(below_root, squares, weight)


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

    Unlike `pivot_ratios`, this is for the measure times t. It may be negative.
    Returns None if a Ritz value of k steps is at or below the node.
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


cdef int out_of_reach(void* context, double t) except -1 nogil:
    """Is t below the Ritz values, where the orthonormal polynomials' squares reach the constant?"""
    cdef const Equation* equation = <Equation*>context
    cdef const double* squares = equation.squares
    cdef double rest = -t, pivot, term = 1, total = 1
    cdef Py_ssize_t j
    for j in range(0, equation.count - 1, 2):
        pivot = squares[j] + rest
        if not pivot > 0:
            return False
        if total < equation.constant:
            term *= (pivot / squares[j]) * (pivot / squares[j + 1])
            total += term
        rest = squares[j + 1] * (rest / pivot) - t
    return total >= equation.constant


def lower_end(const double[::1] squares, double weight):
    """Return a point below which no eigenvalue has this much weight in a run's starting vector.

    The run is one on A^H A, with 2k squares. For a weight of one this is the least Ritz value.
    """
    return solve(out_of_reach, squares, 1 / weight)
