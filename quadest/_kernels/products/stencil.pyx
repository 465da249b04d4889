"""A symmetric matrix whose entries fill a few diagonals, stored by the upper half of them."""

cimport cython
from libc.math cimport fabs
from libc.stdint cimport int32_t, int64_t
from libc.string cimport memcmp, memcpy, memmove, memset

from quadest._kernels.products.maps cimport (
    QD_CHUNK, QD_FORM, QD_MOST_DIAGONALS, QD_NORM, QD_STEP, Block, Job, Kernel, LinearMap, Outlook,
    Space, Terms, qd_diagonal, run,
)
from quadest._kernels.runtime.machine cimport simd_level

import numpy as np


cdef extern from "maps.h" nogil:
    Kernel qd_stencil_sweep_for(int level)

cdef Terms NO_TERMS


@cython.final
cdef class StencilMap(LinearMap):
    """`diagonals` holds (offset, period, Block) for each, as `qd_diagonal` in maps.h describes."""

    cdef qd_diagonal table[QD_MOST_DIAGONALS]
    cdef int count
    cdef Py_ssize_t plane
    cdef readonly tuple diagonals

    def __cinit__(self, Py_ssize_t rows, tuple diagonals not None):
        cdef Block values
        cdef int s
        if not 0 < len(diagonals) <= QD_MOST_DIAGONALS:
            raise ValueError("a stencil cannot have that many diagonals")
        self.rows = self.columns = rows
        self.diagonals, self.count = diagonals, len(diagonals)
        for s in range(self.count):
            self.table[s].offset, self.table[s].period, values = diagonals[s]
            self.table[s].values = values.data
        for s in range(self.count - 1, -1, -1):
            if 4 * self.table[s].offset > 3 * self.table[self.count - 1].offset:
                self.plane = self.table[s].offset
        self.batch_width, self.is_sparse, self.looks_ahead = 8, True, True
        self.cost = 3.0 * (2 * self.count + 1) * ((rows + 7) // 8)

    def __reduce__(self):
        return StencilMap, (self.rows, self.diagonals)

    cdef void one_pass(
        self, Space space, int mode, double scale, Block x, Block y, Terms* terms, bint afresh
    ) noexcept nogil:
        cdef Job job
        cdef Py_ssize_t chunks = (self.rows + QD_CHUNK - 1) // QD_CHUNK
        cdef double cost = self.cost * (1 if space.width == 1 else 4)
        job.kernel, job.work = qd_stencil_sweep_for(simd_level()), NULL
        job.plane = self.plane if afresh else 0
        job.task.stencil.diagonals, job.task.stencil.count = self.table, self.count
        job.task.scale = scale
        job.task.progress = <char*>(space.partial + 3 * chunks * space.width)
        if afresh:
            memset(job.task.progress, 0, chunks)
        run(&job, space, mode, x, y, terms, cost if afresh else cost / 32)

    cdef int sweep(self, Space space, int mode, Block x, Block y, Terms* terms) except -1 nogil:
        if mode == QD_NORM:
            memset(terms.c, 0, 8 * space.width)
        self.one_pass(space, mode, 0, x, y, terms, True)
        space.reduce(terms.sums, mode == QD_NORM)
        return 0

    cdef void look_ahead(
        self, Space space, double scale, Block x, Block y, Terms* terms, Outlook* outlook
    ) noexcept nogil:
        if terms != NULL:
            self.one_pass(space, QD_STEP, scale, x, y, terms, True)
            space.reduce(outlook.overlap, 0)
            space.reduce(terms.sums, 1)
        # After a step, this is left only for chunks that came before some of their neighbours.
        self.one_pass(space, QD_FORM, scale, x, y, &NO_TERMS, terms == NULL)
        space.reduce(outlook.form, 2)

    def upper(self, int s):
        """Return the entries of a diagonal, by its position in `diagonals`."""
        offset, period, values = self.diagonals[s]
        size = self.rows - offset
        if period >= size:
            return values.array[:size, 0]
        return np.tile(values.array[:period, 0], size // period + 1)[:size]

    def row_sums(self, const double[::1] weights, double scale):
        """As `SparseMap.row_sums`."""
        cdef Block diagonal = Block(self.rows, 1), sums = Block(self.rows, 1)
        cdef const double* factors = NULL
        cdef Py_ssize_t row = 0, stop, first, last, offset
        cdef int s
        if weights is not None:
            if weights.shape[0] != self.rows:
                raise ValueError("the weights do not fit the map")
            factors = &weights[0]
        with nogil:
            while row < self.rows:
                stop = min(row + QD_CHUNK, self.rows)
                memcpy(diagonal.data + row, chunk_at(&self.table[0], row), 8 * (stop - row))
                for s in range(1, self.count if scale or factors != NULL else 1):
                    offset = self.table[s].offset
                    first, last = max(row, offset), min(stop, self.rows - offset)
                    add_terms(
                        sums.data + first, stop - first, chunk_at(&self.table[s], first - offset),
                        factors, first - offset, scale,
                    )
                    add_terms(
                        sums.data + row, last - row, chunk_at(&self.table[s], row),
                        factors, row + offset, scale,
                    )
                row = stop
        return diagonal.array[:, 0], sums.array[:, 0]


cdef inline const double* chunk_at(const qd_diagonal* diagonal, Py_ssize_t row) noexcept nogil:
    return diagonal.values + row % diagonal.period


cdef void add_terms(
    double* sums, Py_ssize_t count, const double* values, const double* weights, Py_ssize_t column,
    double scale,
) noexcept nogil:
    cdef Py_ssize_t i
    if weights == NULL:
        for i in range(count):
            sums[i] += (scale * values[i]) * (scale * values[i])
    else:
        for i in range(count):
            sums[i] += fabs(values[i]) * weights[column + i]


cdef int find_offsets(
    const int64_t* starts, const int32_t* columns, Py_ssize_t rows, int32_t* offsets, int most
) noexcept nogil:
    """Return the number of diagonals from the main one up, or 0 if there are more than `most`."""
    cdef Py_ssize_t i, at
    cdef int s, count = 1
    offsets[0] = 0
    for i in range(rows):
        s = 0
        for at in range(starts[i], starts[i + 1]):
            while s < count and offsets[s] < columns[at] - i:
                s += 1
            if columns[at] > i and (s == count or offsets[s] != columns[at] - i):
                if count >= most:
                    return 0
                memmove(offsets + s + 1, offsets + s, 4 * (count - s))
                offsets[s] = columns[at] - i
                count += 1
    return count


cdef tuple shortened(Block values, Py_ssize_t offset, const int32_t* offsets, int count):
    """Keep one period of a diagonal that repeats with the lines or the planes of a grid."""
    cdef Py_ssize_t period, size = values.rows
    cdef Block short
    for s in range(count):
        period = max(offsets[s], 1)
        if 2 * (period + QD_CHUNK) < size and not memcmp(
            values.data, values.data + period, 8 * (size - period)
        ):
            short = Block(period + QD_CHUNK, 1)
            memcpy(short.data, values.data, 8 * short.rows)
            return offset, period, short
    return offset, size + offset, values


def as_stencil(
    const int64_t[::1] starts, const int32_t[::1] columns, const double[::1] entries,
    Py_ssize_t most,
):
    """Return the map of sorted, symmetric CSR arrays, or None if it needs over `most` diagonals."""
    cdef Py_ssize_t i, at, rows = starts.shape[0] - 1
    cdef int32_t offsets[QD_MOST_DIAGONALS]
    cdef double* values[QD_MOST_DIAGONALS]
    cdef int s, count
    if most < 2 or not entries.shape[0]:
        return None
    with nogil:
        count = find_offsets(&starts[0], &columns[0], rows, offsets, min(most, QD_MOST_DIAGONALS))
    if not count:
        return None
    blocks = [Block(rows - offsets[s], 1) for s in range(count)]
    for s in range(count):
        values[s] = (<Block>blocks[s]).data
    with nogil:
        for i in range(rows):
            s = 0
            for at in range(starts[i], starts[i + 1]):
                if columns[at] >= i:
                    while offsets[s] < columns[at] - i:
                        s += 1
                    values[s][i] = entries[at]
    diagonals = [shortened(blocks[s], offsets[s], offsets, count) for s in range(count)]
    return StencilMap(rows, tuple(diagonals))
