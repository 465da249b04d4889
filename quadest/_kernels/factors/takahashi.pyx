"""The entries of Z = (L Lᵀ)⁻¹ where L has entries, from the lower triangle of Z L = L⁻ᵀ.

Takahashi, Fagan and Chen, *Formation of a sparse bus impedance matrix*. Each entry solves its own
equation of that triangle, with the entries of Z as they were computed. A form that first divides a
panel by its square block is quicker, but its errors can grow with the squared condition number.
"""

from libc.math cimport fabs
from libc.stdint cimport int32_t
from libc.string cimport memcpy

from quadest._kernels.factors.cholesky cimport Panel, Panels, multiply, position
from quadest._kernels.runtime.blas cimport dgemv, dtrsm
from quadest._kernels.runtime.machine cimport poll_signals

import numpy as np


def invert(Panels L not None):
    """Return Z, whose square blocks have both triangles."""
    cdef Panels Z = Panels(L.pattern)
    cdef double[::1] work = np.empty(L.widest * L.tallest)
    cdef Py_ssize_t s
    cdef int begin
    cdef Panel factor, inverse, later
    cdef double due = 0, minus = -1
    with nogil:
        for s in range(L.count - 1, -1, -1):
            factor, inverse, begin = L.panel(s), Z.panel(s), 0
            while begin < factor.below:
                if factor.width > 32 or s % 256 == 0:
                    poll_signals(&due)
                later = Z.panel(L.panel_of[factor.rows[begin]])
                begin = accumulate(&inverse, &factor, &later, begin, &work[0])
            if factor.below:
                dtrsm(b"L", b"U", b"N", b"N", &factor.width, &factor.below, &minus, factor.square,
                      &factor.width, inverse.rest, &factor.width)
            multiply(factor.width, factor.width, factor.below, -1, factor.rest, True, inverse.rest,
                     False, 0, inverse.square)
            invert_square(inverse.square, factor.square, factor.width)
    return Z


cdef int accumulate(
    Panel* inverse, const Panel* factor, const Panel* later, int begin, double* work
) noexcept nogil:
    """Add to Z L what a later panel of Z holds of it; return the first row beyond that panel."""
    cdef int end = position(factor, later.first + later.width, begin), at = 0
    cdef int m = factor.below - begin, n = end - begin, k = factor.width
    cdef Py_ssize_t i, j
    cdef const int32_t* rows = factor.rows + begin
    cdef const double* source
    if n == later.width and m == n + later.below:
        work = later.square
    else:
        for i in range(m):
            if i < n:
                source = later.square + (rows[i] - later.first) * later.width
            else:
                at = position(later, rows[i], at) + 1
                source = later.rest + <Py_ssize_t>(at - 1) * later.width
            if n == later.width:
                memcpy(work + i * n, source, 8 * n)
            else:
                for j in range(n):
                    work[i * n + j] = source[rows[j] - later.first]
    cdef const double* block = factor.rest + <Py_ssize_t>begin * k
    cdef double* sums = inverse.rest + <Py_ssize_t>begin * k
    multiply(m, k, n, 1, work, False, block, False, 1, sums)
    multiply(n, k, m - n, 1, work + n * n, True, block + n * k, False, 1, sums)
    return end


cdef void invert_square(double* Z, const double* L, int n) noexcept nogil:
    """Row j of Z comes in holding column j of what the rows below add to the equations."""
    cdef int i, j, rest, step = 1
    cdef double total, pivot, minus = -1, one = 1
    cdef double* row
    for j in range(n - 1, -1, -1):
        row, rest, pivot = Z + j * (n + 1), n - 1 - j, L[j * (n + 1)]
        if rest:
            dgemv(b"N", &rest, &rest, &minus, row + n + 1, &n, <double*>L + j * (n + 1) + n, &n,
                  &one, row + 1, &step)
        total = row[0]
        for i in range(1, rest + 1):
            row[i] /= pivot
            row[i * n] = row[i]
            total -= row[i] * L[j * (n + 1) + i * n]
        row[0] = (1 / pivot + total) / pivot


def moduli(Panels Z not None, const double[::1] x):
    """Return |Z| x, over the entries that are stored and their mirror images."""
    cdef double[::1] y = np.zeros(x.shape[0])
    cdef Py_ssize_t s, i, j, row
    cdef double total, entry, mirrored
    cdef Panel panel
    with nogil:
        for s in range(Z.count):
            panel = Z.panel(s)
            for i in range(panel.width + panel.below):
                row = panel.first + i if i < panel.width else panel.rows[i - panel.width]
                total, mirrored = 0, x[row] if i >= panel.width else 0
                for j in range(panel.width):
                    entry = fabs(panel.square[i * panel.width + j])
                    total += entry * x[panel.first + j]
                    y[panel.first + j] += entry * mirrored
                y[row] += total
    return np.asarray(y)
