"""One look at a stored matrix: is it well formed and symmetric, and where is its spectrum?"""

from libc.float cimport DBL_EPSILON
from libc.math cimport INFINITY, fabs, hypot, isfinite
from libc.stdint cimport int32_t, int64_t

import numpy as np

cdef enum:
    TILE = 32


def index_order(const int64_t[::1] starts, const int32_t[::1] indices, Py_ssize_t limit):
    """Return 1 for sorted, distinct indices, 0 for valid ones in any order, and -1 otherwise."""
    cdef Py_ssize_t i, at
    cdef int32_t previous
    cdef bint invalid = starts[0] != 0, unsorted = False
    with nogil:
        for i in range(starts.shape[0] - 1):
            if invalid or not starts[i] <= starts[i + 1] <= indices.shape[0]:
                invalid = True
                break
            previous = -1
            for at in range(starts[i], starts[i + 1]):
                invalid |= <size_t>indices[at] >= <size_t>limit
                unsorted |= indices[at] <= previous
                previous = indices[at]
    return -1 if invalid else 0 if unsorted else 1


cdef struct Discs:
    double low, high, norm


cdef inline void add_disc(Discs* discs, double centre, double radius, int64_t terms) noexcept nogil:
    # The rounding of a short sum is within the margin that prescribed nodes get anyway.
    if terms > 16:
        radius *= 1 + 0.5 * terms * DBL_EPSILON
    discs.low = min(discs.low, centre - radius)
    discs.high = max(discs.high, centre + radius)
    discs.norm = max(discs.norm, fabs(centre) + radius) if isfinite(centre + radius) else INFINITY


def gershgorin(const double[:] centres, const double[:] radii, int64_t terms):
    """Return the ends of the union of the discs, and its largest modulus."""
    cdef Discs discs = Discs(INFINITY, -INFINITY, 0)
    cdef Py_ssize_t i
    for i in range(centres.shape[0]):
        add_disc(&discs, centres[i], radii[i], terms)
    return discs.low, discs.high, discs.norm


def sparse_square(const int64_t[::1] starts, const int32_t[::1] columns, const double[::1] entries):
    """For sorted, square CSR arrays, return `gershgorin`, their symmetry and their longest row.

    Complex entries come as pairs, and symmetry then means being Hermitian.
    """
    cdef bint is_complex = entries.shape[0] > columns.shape[0]
    cdef Py_ssize_t i, j, at, twin, longest = 0, n = starts.shape[0] - 1
    cdef int32_t[::1] matched = np.zeros(n, np.int32)  # entries of each row that met their twins
    cdef Discs discs = Discs(INFINITY, -INFINITY, 0)
    cdef double centre, radius, real, imaginary
    cdef bint symmetric = True
    with nogil:
        for i in range(n):
            centre = radius = 0
            at = starts[i] + matched[i]
            if at < starts[i + 1] and columns[at] < i:
                symmetric = False
            for at in range(starts[i], starts[i + 1]):
                j = columns[at]
                real = entries[at << is_complex]
                imaginary = entries[2 * at + 1] if is_complex else 0
                if j == i:
                    centre = real if isfinite(imaginary) else imaginary
                    symmetric &= imaginary == 0
                    continue
                radius += hypot(real, imaginary) if imaginary else fabs(real)
                if j > i and symmetric:
                    twin = starts[j] + matched[j]
                    symmetric = (
                        twin < starts[j + 1] and columns[twin] == i
                        and entries[twin << is_complex] == real
                        and not (is_complex and entries[2 * twin + 1] != -imaginary)
                    )
                    matched[j] += symmetric
            add_disc(&discs, centre, radius, starts[i + 1] - starts[i])
            longest = max(longest, starts[i + 1] - starts[i])
    return (discs.low, discs.high, discs.norm), symmetric, longest


def longest_line(const int64_t[::1] starts, const int32_t[::1] columns, Py_ssize_t width):
    """Return the most entries in any row or column of valid CSR arrays."""
    counts = np.zeros(width, np.int32)
    cdef int32_t[::1] view = counts
    cdef Py_ssize_t at
    with nogil:
        for at in range(columns.shape[0]):
            view[columns[at]] += 1
    return int(max(counts.max(), np.diff(starts).max()))


def dense_is_hermitian(const double[:, ::1] A):
    """Is a square array, real or a real view of a complex one, exactly Hermitian?"""
    cdef Py_ssize_t n = A.shape[0], top, left, i, j
    cdef bint differs = False, is_complex = A.shape[1] > n
    with nogil:
        for top in range((n + TILE - 1) // TILE):
            for left in range(top + 1):
                for i in range(top * TILE, min((top + 1) * TILE, n)):
                    for j in range(left * TILE, min((left + 1) * TILE, n)):
                        if is_complex:
                            differs |= A[i, 2 * j] != A[j, 2 * i]
                            differs |= A[i, 2 * j + 1] != -A[j, 2 * i + 1]
                        else:
                            differs |= A[i, j] != A[j, i]
            if differs:
                break
    return not differs
