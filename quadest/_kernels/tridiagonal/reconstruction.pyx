"""The Jacobi matrix of a discrete measure, built or taken apart one point at a time.

In the rotation kernels `beta[0]` is the square root of the mass and `beta[k]` couples rows k - 1
and k. An all-zero state is the empty measure. The leading rows never depend on later ones, so a
state of order n is exact for any number of points. Row k of `series` holds the coefficients of the
data in the k-th orthonormal polynomial, and `data` holds the values times the weights' roots.
"""

import numpy as np

from libc.math cimport fabs, hypot, sqrt

from quadest._kernels.runtime.machine cimport poll_signals


cdef struct Chase:
    # The point's own row: its diagonal entry, and its couplings to rows k - 1 and k.
    double diagonal, bulge, coupling


cdef inline double advance(Chase* point, double alpha, double c, double s) noexcept nogil:
    """Rotate the point's row with the one whose diagonal is alpha. Return the change in alpha."""
    cdef double u = s * (point.diagonal - alpha) + 2 * c * point.coupling
    point.diagonal -= s * u
    point.bulge = c * u - point.coupling
    return s * u


cdef int check(
    double[::1] alpha, double[::1] beta, double[:, ::1] series, const double[:] nodes,
    const double[:] roots, double[:, ::1] data,
) except -1:
    if not (
        alpha.shape[0] == beta.shape[0] == series.shape[0] > 0
        and nodes.shape[0] == roots.shape[0] == data.shape[0]
        and series.shape[1] == data.shape[1]
    ):
        raise ValueError("the shapes do not match")
    return 0


def add_points(
    double[::1] alpha, double[::1] beta, double[:, ::1] series, const double[:] nodes,
    const double[:] roots, double[:, ::1] data,
):
    """Add points by Gragg and Harrod's rotations. What is left in `data` is the new residual."""
    check(alpha, beta, series, nodes, roots, data)
    cdef Py_ssize_t i, j, k, n = alpha.shape[0]
    cdef Chase point
    cdef double c, s, length, old, due = 0
    with nogil:
        for i in range(nodes.shape[0]):
            if i % 16 == 15:
                poll_signals(&due)
            point.diagonal, point.bulge = nodes[i], roots[i]
            c, s = 1, 0
            for k in range(n):
                point.coupling = -s * beta[k]
                beta[k] *= c
                if point.bulge == 0 and point.coupling == 0:
                    break
                length = sqrt(beta[k] * beta[k] + point.bulge * point.bulge)
                if not 1e-140 < length < 1e140:
                    length = hypot(beta[k], point.bulge)
                if length == 0:
                    c, s = 1, 0
                else:
                    c, s = beta[k] / length, point.bulge / length
                beta[k] = length
                alpha[k] += advance(&point, alpha[k], c, s)
                for j in range(series.shape[1]):
                    old = series[k, j]
                    series[k, j] = c * old + s * data[i, j]
                    data[i, j] = c * data[i, j] - s * old


def remove_points(
    double[::1] alpha, double[::1] beta, double[:, ::1] series, const double[:] nodes,
    const double[:] roots, double[:, ::1] data,
):
    """Undo `add_points`. Return the factor by which errors can have grown.

    If no positive measure is left it is infinite, and `beta` is zero from the first row at fault.
    """
    check(alpha, beta, series, nodes, roots, data)
    cdef Py_ssize_t i, j, k, n = alpha.shape[0]
    cdef Chase point
    cdef double c, s, previous_c, previous_s, remaining = 1, due = 0
    with nogil:
        for i in range(nodes.shape[0]):
            if i % 16 == 15:
                poll_signals(&due)
            point.diagonal, point.bulge = nodes[i], roots[i]
            c, s = 1, 0
            for k in range(n):
                previous_c, previous_s = c, s
                s = point.bulge / beta[k]
                if not fabs(s) < 1:
                    beta[k:] = 0
                    n, remaining = k, 0
                    break
                c = sqrt((1 - s) * (1 + s))
                remaining *= c * c
                beta[k] *= c / previous_c
                point.coupling = -previous_s * beta[k]
                alpha[k] -= s * (s * (point.diagonal - alpha[k]) + 2 * c * point.coupling) / (c * c)
                advance(&point, alpha[k], c, s)
                for j in range(series.shape[1]):
                    series[k, j] = (series[k, j] - s * data[i, j]) / c
                    data[i, j] = c * data[i, j] - s * series[k, j]
    return 1 / remaining


def partial_fractions_to_qd(const double[:] nodes, const double[:] weights, Py_ssize_t n):
    """Return the qd arrays of J - nodes[0]·I, with the mass as e[0], by Laurie's algorithm.

    The nodes increase. From the last to the first, the origin moves left to the node and a point
    is added there. Neither step subtracts.
    """
    cdef Py_ssize_t i, k, size = 0, m = nodes.shape[0]
    if not 0 < n <= m == weights.shape[0]:
        raise ValueError("the shapes do not match")
    result = np.zeros(n), np.zeros(n + 1)
    cdef double[::1] q = result[0], e = result[1]
    cdef double gap, change, moved, ratio, rest, due = 0
    with nogil:
        for i in range(m - 1, -1, -1):
            if i % 16 == 15:
                poll_signals(&due)
            gap = change = nodes[min(i + 1, m - 1)] - nodes[i]
            for k in range(size):
                moved = q[k] + change
                ratio = e[k + 1] / moved
                q[k], e[k + 1] = moved, q[k] * ratio
                change = change * ratio + gap
            rest = weights[i]
            for k in range(size):
                moved = e[k] + rest
                q[k], e[k], rest = q[k] * (e[k] / moved), moved, q[k] * (rest / moved)
            if size < n:
                e[size] = rest
                size += 1
    return result[0], result[1][:n]
