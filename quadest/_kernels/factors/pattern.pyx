"""Where the Cholesky factor of an ordered sparse matrix has entries, by groups of columns.

`order` lists the rows of the matrix in their new order, and group s is the new columns from
limits[s] to limits[s + 1]. Its parent is the group of the first row that it has below them.
"""

from libc.stdint cimport int32_t, int64_t

from quadest._kernels.runtime.machine cimport poll_signals

import numpy as np


def rows_below(
    const int64_t[::1] starts, const int32_t[::1] columns, const int32_t[::1] order,
    const int32_t[::1] limits, int64_t[::1] cursors, int32_t[::1] rows,
):
    """Advance each group's cursor once for each row below it, and return the parents.

    Unless `rows` is None, the rows are written at the cursors, in ascending order. Row i reaches
    all groups on the paths from those of its own entries up to its own.
    """
    cdef int32_t i, s, own, n = order.shape[0], count = limits.shape[0] - 1
    cdef int64_t at
    cdef double due = 0
    cdef bint filling = rows is not None
    result = np.full(count, -1, np.int32)
    cdef int32_t[::1] parents = result, seen = np.full(count, -1, np.int32)
    cdef int32_t[::1] group_of = np.empty(n, np.int32)
    with nogil:
        for s in range(count):
            for i in range(limits[s], limits[s + 1]):
                group_of[order[i]] = s
        for i in range(n):
            if i % 256 == 0:
                poll_signals(&due)
            own = group_of[order[i]]
            for at in range(starts[order[i]], starts[order[i] + 1]):
                s = group_of[columns[at]]
                while s < own and seen[s] != i:
                    if filling:
                        rows[cursors[s]] = i
                    seen[s], cursors[s] = i, cursors[s] + 1
                    if parents[s] < 0:
                        parents[s] = own
                    s = parents[s]
    return result


cdef inline bint worth_merging(double width, double zeros, double entries) noexcept nogil:
    """A narrow group costs more in overhead than some stored zeros do."""
    return width <= 4 or zeros <= entries * (0.5 if width <= 16 else 0.1 if width <= 48 else 0.03)


def amalgamate(
    const int32_t[::1] order, const int32_t[::1] limits, const int32_t[::1] parents,
    const int64_t[::1] below,
):
    """Merge groups into their parents, and put each subtree in a row; return order and limits."""
    cdef int32_t s, p, i, count = parents.shape[0]
    cdef double width, added
    cdef int32_t[::1] widths = np.diff(limits), sizes = np.diff(limits)
    cdef int32_t[::1] homes = np.arange(count, dtype=np.int32), free = np.empty(count, np.int32)
    cdef int32_t[::1] cursors = np.empty(count, np.int32), placed = np.empty_like(order)
    cdef double[::1] zeros = np.zeros(count)
    cdef int32_t end = order.shape[0]
    cdef unsigned char[::1] is_limit = np.zeros(end + 1, np.uint8)
    with nogil:
        for s in range(count):
            p = parents[s]
            if p >= 0:
                sizes[p] += sizes[s]
                width = widths[s] + widths[p]
                added = zeros[s] + widths[s] * <double>(widths[p] + below[p] - below[s])
                if worth_merging(width, zeros[p] + added, width * (0.5 * width + below[p])):
                    homes[s], widths[p], zeros[p] = p, widths[p] + widths[s], zeros[p] + added
        is_limit[end] = True
        for s in range(count - 1, -1, -1):  # Each subtree takes the last columns that are free.
            if homes[s] != s:
                homes[s] = homes[homes[s]]
                continue
            if parents[s] < 0:
                cursors[s], end = end - widths[s], end - sizes[s]
            else:
                p = homes[parents[s]]
                cursors[s], free[p] = free[p] - widths[s], free[p] - sizes[s]
            free[s], is_limit[cursors[s]] = cursors[s], True
        for s in range(count):
            for i in range(limits[s], limits[s + 1]):
                placed[cursors[homes[s]]] = order[i]
                cursors[homes[s]] += 1
    return np.asarray(placed), np.flatnonzero(is_limit).astype(np.int32)
