"""min ‖Ax − b‖² + mu‖Lx‖² for banded A and L, by rotations of the stacked rows.

The normal equations of a smoother lose all digits once mu is near 1e15, which a long signal needs;
rotations lose only the root of that. They are Gentleman's, without square roots (*Least squares
computations by Givens transformations without square roots*): the factor is a unit upper triangle U
with pivots d, and mu is only the weight of a row. A chain of them waits on its divisions, so
several mu run side by side at little more cost than one.
"""

from libc.math cimport M_LN2, frexp, log
from libc.stdint cimport int32_t, int64_t
from libc.string cimport memset

from quadest._kernels.runtime.machine cimport poll_signals

import numpy as np


cdef enum:
    MOST_LANES = 8


def widest_row(const int64_t[::1] starts, const int32_t[::1] columns):
    """Return the most columns from the first entry of a sorted CSR row to its last."""
    cdef Py_ssize_t i, widest = 1
    for i in range(starts.shape[0] - 1):
        if starts[i] < starts[i + 1]:
            widest = max(widest, columns[starts[i + 1] - 1] - columns[starts[i]] + 1)
    return widest


cdef inline void rotate(
    double* row, double* x, double* weights, Py_ssize_t band, Py_ssize_t width, Py_ssize_t at,
    Py_ssize_t lanes,
) noexcept nogil:
    """Eliminate entry `at` of x with a row of the factor: its pivot, U, and the right sides."""
    cdef double c[MOST_LANES]
    cdef double s[MOST_LANES]
    cdef double first[MOST_LANES]
    cdef double pivot, entry
    cdef double* source
    cdef Py_ssize_t k, lane
    for lane in range(lanes):
        first[lane] = x[at * lanes + lane]
        pivot = row[lane] + weights[lane] * first[lane] * first[lane]
        entry = 1 / (pivot + 1e-300)
        c[lane], s[lane] = (row[lane] + 1e-300) * entry, weights[lane] * first[lane] * entry
        row[lane], weights[lane] = pivot, weights[lane] * c[lane]
    for k in range(1, width):
        if band - at <= k < band:
            continue  # Neither has an entry there yet.
        source = x + (k + at * (k < band)) * lanes
        for lane in range(lanes):
            entry = source[lane]
            source[lane] = entry - first[lane] * row[k * lanes + lane]
            row[k * lanes + lane] = c[lane] * row[k * lanes + lane] + s[lane] * entry


def eliminate(
    const int64_t[::1] starts, const int32_t[::1] columns, const double[::1] entries,
    const int64_t[::1] order, const double[:, ::1] B, Py_ssize_t n, Py_ssize_t band,
    const double[::1] mu, bint solving,
):
    """Factor the rows of A, for which B has the right sides, and those of L after them.

    `order` sorts the rows by their first column, and `mu` has one entry or eight. Returns for each
    mu the minima, log det(AᵀA + mu·LᵀL) and the least pivot; with `solving` and one mu, also x.
    """
    cdef Py_ssize_t p = B.shape[1], width = band + p, lanes = mu.shape[0], size = width * lanes
    cdef Py_ssize_t kept = n + band if solving else band, i, k, row, lane, first, done = 0
    cdef int64_t at
    cdef int bits
    cdef double due = 0
    cdef double weights[MOST_LANES]
    cdef double* pivots
    if not (lanes == 1 or (lanes == MOST_LANES and not solving)):
        raise ValueError("mu has the wrong length")
    cdef double[:, ::1] factor = np.zeros((kept, size)), minima = np.zeros((p, lanes))
    cdef double[::1] x = np.empty(size), products = np.ones(lanes), exponents = np.zeros(lanes)
    cdef double[::1] least = np.full(lanes, np.inf)
    with nogil:
        for i in range(order.shape[0] + 1):
            if i % 4096 == 0:
                poll_signals(&due)
            row, first = order[i] if i < order.shape[0] else -1, n
            if row >= 0:
                first = columns[starts[row]] if starts[row] < starts[row + 1] else done
            while done < first:  # No later row reaches this one.
                pivots, done = &factor[done % kept, 0], done + 1
                for lane in range(lanes):
                    least[lane] = min(least[lane], pivots[lane])
                    products[lane] *= pivots[lane]
                    if not 1e-50 < products[lane] < 1e50:
                        products[lane] = frexp(products[lane], &bits)
                        exponents[lane] += bits
                if not solving:
                    memset(pivots, 0, 8 * size)
            if row < 0:
                break
            memset(&x[0], 0, 8 * size)
            for lane in range(lanes):
                weights[lane] = 1 if row < B.shape[0] else mu[lane]
                for at in range(starts[row], starts[row + 1]):
                    x[(columns[at] - first) * lanes + lane] = entries[at]
                for k in range(p if row < B.shape[0] else 0):
                    x[(band + k) * lanes + lane] = B[row, k]
            for k in range(band):
                pivots = &factor[(first + k) % kept, 0]
                if lanes == 1:
                    rotate(pivots, &x[0], weights, band, width, k, 1)
                else:
                    rotate(pivots, &x[0], weights, band, width, k, MOST_LANES)
            for k in range(p):
                for lane in range(lanes):
                    minima[k, lane] += weights[lane] * x[(band + k) * lanes + lane] ** 2
        for i in range(n - 1 if solving else -1, -1, -1):
            for k in range(1, band):
                for lane in range(p):
                    factor[i, band + lane] -= factor[i, k] * factor[i + k, band + lane]
    log_dets = [log(products[lane]) + M_LN2 * exponents[lane] for lane in range(lanes)]
    solution = np.asarray(factor)[:n, band:].copy() if solving else None
    return np.asarray(minima), np.array(log_dets), np.asarray(least), solution
