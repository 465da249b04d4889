"""Recurrences on a symmetric tridiagonal matrix or its factors. Callers check the results."""

import numpy as np

from libc.math cimport frexp, ldexp


cdef Py_ssize_t order(const double[:] main, const double[:] side) except -1:
    if side.shape[0] != main.shape[0] - 1:
        raise ValueError("the second array must have one entry less than the first")
    return main.shape[0]


def pivots(const double[:] alpha, const double[:] beta, double shift):
    """Return D in T + shift·I = LDLᵀ. A zero pivot makes the next infinite, and no later one."""
    cdef Py_ssize_t k, n = order(alpha, beta)
    result = np.empty(n)
    cdef double[::1] d = result
    with nogil:
        d[0] = alpha[0] + shift
        for k in range(1, n):
            d[k] = alpha[k] + shift
            if beta[k - 1] != 0:
                d[k] -= beta[k - 1] * (beta[k - 1] / d[k - 1])
    return result


def determinant(const double[:] alpha, const double[:] beta, double shift):
    """Return the mantissa and the binary exponent of det(T + shift·I), dividing by nothing."""
    cdef Py_ssize_t k, n = order(alpha, beta)
    cdef double minor = 1, previous = 0, left, right
    cdef long long power = 0, previous_power = 0, left_power, right_power, common
    cdef int exponent
    with nogil:
        for k in range(n):
            left = frexp(alpha[k] + shift, &exponent) * minor
            left_power = power + exponent
            right = frexp(beta[k - 1] if k else 0, &exponent)
            right *= right * previous
            right_power = previous_power + 2 * exponent
            if left == 0:
                left_power = right_power
            if right == 0:
                right_power = left_power
            common = max(left_power, right_power)
            previous, previous_power = minor, power
            minor = frexp(
                ldexp(left, max(left_power - common, -2000))
                - ldexp(right, max(right_power - common, -2000)),
                &exponent,
            )
            power = common + exponent
    return minor, power


def qd(const double[:] q, const double[:] e, double shift, bint differential):
    """Return the qd arrays of UL + shift·I, given those of LU."""
    cdef Py_ssize_t k, n = order(q, e)
    result = np.empty(n), np.empty(n - 1)
    cdef double[::1] new_q = result[0], new_e = result[1]
    cdef double ratio, rest = q[0] + shift
    with nogil:
        for k in range(n - 1):
            new_q[k] = rest + e[k]
            ratio = q[k + 1] / new_q[k]
            new_e[k] = e[k] * ratio
            rest = (rest * ratio if differential else q[k + 1] - new_e[k]) + shift
        new_q[n - 1] = rest
    return result


def stationary_qd(const double[:] q, const double[:] e, double shift):
    """Return the qd arrays of LU + shift·I, given those of LU."""
    cdef Py_ssize_t k, n = order(q, e)
    result = np.empty(n), np.empty(n - 1)
    cdef double[::1] new_q = result[0], new_e = result[1]
    cdef double ratio, change = shift
    with nogil:
        for k in range(n - 1):
            new_q[k] = q[k] + change
            ratio = e[k] / new_q[k]
            new_e[k] = q[k] * ratio
            change = change * ratio + shift
        new_q[n - 1] = q[n - 1] + change
    return result
