"""Recurrences on a symmetric tridiagonal matrix or its factors. Callers check the results."""

import numpy as np

from libc.math cimport frexp, ldexp

from quadest._kernels.runtime.blas cimport dlasq1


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


def minors(const double[:] alpha, const double[:] beta, double shift):
    """Return the leading minors of T + shift·I, orders 0 to n, as mantissas and binary exponents.

    The recurrence divides by nothing, so a zero minor does no harm.
    """
    cdef Py_ssize_t k, n = order(alpha, beta)
    result = np.ones(n + 1), np.zeros(n + 1, np.longlong)
    cdef double[::1] minor = result[0]
    cdef long long[::1] power = result[1]
    cdef double left, right = 0
    cdef long long left_power, right_power = 0, common
    cdef int exponent
    with nogil:
        for k in range(n):
            left = frexp(alpha[k] + shift, &exponent) * minor[k]
            left_power = power[k] + exponent
            if k:
                right = frexp(beta[k - 1], &exponent)
                right *= right * minor[k - 1]
                right_power = power[k - 1] + 2 * exponent
            if left == 0:
                left_power = right_power
            if right == 0:
                right_power = left_power
            common = max(left_power, right_power)
            minor[k + 1] = frexp(
                ldexp(left, max(left_power - common, -2000))
                - ldexp(right, max(right_power - common, -2000)),
                &exponent,
            )
            power[k + 1] = common + exponent
    return result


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


def qd_eigenvalues(const double[:] q, const double[:] e):
    """Return the increasing eigenvalues of LU, for qd arrays that are not negative."""
    cdef int info, n = order(q, e)
    if q.shape[0] >= 2 ** 29:
        raise ValueError("the order is too large for LAPACK")
    roots = np.sqrt(q)
    cdef double[::1] d = roots, side = np.append(np.sqrt(e), 0.0), work = np.empty(4 * q.shape[0])
    with nogil:
        dlasq1(&n, &d[0], &side[0], &work[0], &info)
    if info:
        raise ArithmeticError("the dqds iteration did not converge")
    return roots[::-1] ** 2
