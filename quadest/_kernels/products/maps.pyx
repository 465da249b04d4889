"""Blocks of vectors, the operator interface, and its sparse implementation."""

from cpython.buffer cimport PyBUF_WRITABLE, PyBuffer_Release, PyObject_GetBuffer
from libc.stdint cimport uintptr_t

from quadest._kernels.runtime.machine cimport parallel, simd_level

import numpy as np


cdef extern from "maps.h" nogil:
    Kernel qd_mix_for(int level)
    Kernel qd_sweep_for(int level)
    Kernel qd_complex_sweep_for(int level)
    void qd_sparse_sums_at(
        int level, const qd_sparse*, Py_ssize_t, const double*, double, double*, double*
    )
    void qd_complex_sums_at(
        int level, const qd_sparse*, Py_ssize_t, const double*, double, double*, double*
    )
    double qd_dense_sum_at(int level, const double*, Py_ssize_t, const double*, double)


cdef extern from * nogil:
    """
    /* Each array keeps one owner, so no reference count changes and the GIL is not needed. */
    #define swap_storage(x, y) \
        { PyObject *held = (x)->storage; (x)->storage = (y)->storage; (y)->storage = held; }
    """
    void swap_storage(Block x, Block y)


# A thread must have about this many nanoseconds of work in a pass to repay waking it.
cdef double THREAD_WORTH = 12000
cdef Py_ssize_t STRIP = 15000  # doubles; five strips must fit the second-level cache together
cdef object zeros = np.zeros, ndarray = np.ndarray


cdef inline Py_ssize_t chunks_of(Py_ssize_t rows) noexcept nogil:
    return (rows + QD_CHUNK - 1) // QD_CHUNK


cdef Py_ssize_t first_chunk(const Job* job, int part, int parts) noexcept nogil:
    """Where a part starts, so that all parts get equal work."""
    cdef Py_ssize_t low = 0, high = chunks_of(job.task.rows), middle
    if part == 0 or part == parts:
        return high if part else 0
    if job.work == NULL:
        return high * part // parts
    cdef int64_t share = job.work[high] * part // parts
    while low < high:
        middle = (low + high) // 2
        if job.work[middle] + job.work[middle + 1] < 2 * share:
            low = middle + 1
        else:
            high = middle
    return low


cdef void run_part(void* context, int part, int parts) noexcept nogil:
    cdef Job* job = <Job*>context
    cdef Py_ssize_t begin = first_chunk(job, part, parts), end = first_chunk(job, part + 1, parts)
    cdef Py_ssize_t base, strip, low, high, period = job.plane // QD_CHUNK
    cdef Py_ssize_t strips = job.plane * job.task.width // STRIP
    cdef qd_pass task = job.task
    task.first = begin
    if strips < 3:
        job.kernel(&task, begin, end)
        return
    # A 3-D stencil reads each plane of x three times. Taking one strip of every plane in turn
    # lets the second and the third reading come from the cache. The period is rounded down, so
    # that the rows a plane before a strip never belong to a later one.
    for strip in range(strips):
        base = begin - begin % period
        while base < end:
            low = max(begin, base + strip * period // strips)
            high = min(end, base + (strip + 1) * period // strips)
            if low < high:
                job.kernel(&task, low, high)
            base += period


cdef void run(
    Job* job, Space space, int mode, Block x, Block y, Terms* terms, double cost
) noexcept nogil:
    job.task.mode = mode
    job.task.rows = space.rows
    job.task.width = space.width
    job.task.x = x.data
    job.task.y = y.data
    job.task.partial = space.partial
    if terms != NULL:
        job.task.a = terms.a
        job.task.b = terms.b
        job.task.c = terms.c
    if space.workers == 1 or cost < 2 * THREAD_WORTH:
        run_part(job, 0, 1)
    else:
        parallel(run_part, job, <int>min(<double>space.workers, cost / THREAD_WORTH))


cdef class Block:
    def __cinit__(self, Py_ssize_t rows, Py_ssize_t width):
        cdef Py_buffer view
        self.rows, self.width = rows, width
        self.storage = zeros((rows + 24) * width + 8)
        PyObject_GetBuffer(self.storage, &view, PyBUF_WRITABLE)
        self.start = 8 * width + (-<uintptr_t>view.buf % 64) // 8
        self.data = <double*>view.buf + self.start
        PyBuffer_Release(&view)

    @property
    def array(self):
        return ndarray((self.rows, self.width), float, self.storage, 8 * self.start)

    cdef void exchange(self, Block other) noexcept nogil:
        self.data, other.data = other.data, self.data
        self.start, other.start = other.start, self.start
        swap_storage(self, other)

    def __reduce__(self):
        return Block, self.array.shape, self.array

    def __setstate__(self, array):
        self.array[...] = array


cdef class Space:
    def __cinit__(self, Py_ssize_t rows, Py_ssize_t width, int workers):
        if rows < 0 or not (width == 1 or (width % 8 == 0 and 0 < width <= MAX_WIDTH)):
            raise ValueError(f"a block cannot have shape ({rows}, {width})")
        self.rows = rows
        self.width = width
        self.workers = workers
        self.storage = bytearray((chunks_of(rows) + 1) * (24 * width + 1))
        self.partial = <double*><char*>self.storage

    cpdef Block block(self):
        return Block.__new__(Block, self.rows, self.width)

    cdef void combine(self, Block t, Block y, Terms* terms) noexcept nogil:
        self.mix(QD_NORM, t.data, y, y, terms)

    cdef void dot(self, Block x, Block y, double* sums) noexcept nogil:
        self.mix(QD_DOT, NULL, x, y, NULL)
        self.reduce(sums)

    cdef void weigh(self, Block d, Block x, Block y, double* sums) noexcept nogil:
        if y is None:
            self.mix(QD_WEIGHTED_NORM, d.data, x, x, NULL)
        else:
            self.mix(QD_WEIGH, d.data, x, y, NULL)
        self.reduce(sums)

    cdef void mix(self, int mode, const double* t, Block x, Block y, Terms* terms) noexcept nogil:
        cdef Job job
        job.kernel = qd_mix_for(simd_level())
        job.work, job.plane = NULL, 0
        job.task.t = t
        run(&job, self, mode, x, y, terms, 1.0 * self.rows * self.width)
        if terms != NULL:
            self.reduce(terms.sums)

    cdef void reduce(self, double* sums, int which=0) noexcept nogil:
        """Add the chunks' sums in order, compensated, so that the error does not grow with n."""
        cdef Py_ssize_t chunk, lane
        cdef double term, total
        cdef double lost[MAX_WIDTH]
        cdef const double* partial = self.partial + which * chunks_of(self.rows) * self.width
        for lane in range(self.width):
            sums[lane] = lost[lane] = 0
        for chunk in range(chunks_of(self.rows)):
            for lane in range(self.width):
                term = partial[chunk * self.width + lane] - lost[lane]
                total = sums[lane] + term
                lost[lane] = (total - sums[lane]) - term
                sums[lane] = total


cdef class LinearMap:
    cpdef prepare(self, Space space):
        if space.rows != self.rows or space.width > self.batch_width:
            raise ValueError("the blocks do not fit the map")

    cdef int sweep(self, Space space, int mode, Block x, Block y, Terms* terms) except -1 nogil:
        with gil:
            raise NotImplementedError

    cdef void look_ahead(
        self, Space space, double scale, Block x, Block y, Terms* terms, Outlook* outlook
    ) noexcept nogil:
        pass

    def apply(self, x, int workers=1):
        """Return A x for a real x of shape (columns, p)."""
        cdef Py_ssize_t count = x.shape[1], start, lane, size
        cdef Space space = Space(self.rows, self.width_for(count), workers)
        cdef Block operand = Block(self.columns, space.width), product = space.block()
        cdef Terms terms
        self.prepare(space)
        result = np.empty((self.rows, count))
        for start in range(0, count, space.width):
            size = min(space.width, count - start)
            operand.array[:, :size] = x[:, start:start + size]
            for lane in range(space.width):
                terms.a[lane], terms.b[lane], space.idle[lane] = 1, 0, lane >= size
            if start:
                product.array.fill(0)
            with nogil:
                self.sweep(space, QD_NORM, operand, product, &terms)
            result[:, start:start + size] = product.array[:, :size]
        return result

    def width_for(self, Py_ssize_t count):
        """The width of the block that should take the next of `count` vectors."""
        return 1 if count <= 2 else min(self.batch_width, (count + 7) // 8 * 8)


cdef class SparseMap(LinearMap):
    """A sparse matrix in the slices that `layout.arrange` made."""

    def __cinit__(self, layout, int parts=1):
        self.rows, self.columns, slices, indices, values, work = layout
        cdef const int64_t[::1] slice_view = slices, work_view = work
        cdef const int32_t[::1] index_view = indices
        cdef const double[::1] value_view = values
        self.layout, self.parts = layout, parts
        self.matrix.slices = <const qd_slice*>&slice_view[0]
        self.matrix.indices = &index_view[0]
        self.matrix.values = &value_view[0]
        self.work = &work_view[0]
        cdef const qd_slice* middle = self.matrix.slices + self.rows // 16
        if middle.kind == QD_DIAGONALS and middle.slots and self.rows == self.columns:
            self.plane = max(0, self.matrix.indices[middle.index + middle.slots - 1])
        self.batch_width, self.is_sparse = 8, True
        self.cost = 3.0 * parts * self.work[chunks_of(self.rows)]

    def __reduce__(self):
        return SparseMap, (self.layout, self.parts)

    cdef int sweep(self, Space space, int mode, Block x, Block y, Terms* terms) except -1 nogil:
        cdef Job job
        cdef int level = simd_level()
        job.kernel = qd_sweep_for(level) if self.parts == 1 else qd_complex_sweep_for(level)
        job.work, job.plane = self.work, self.plane
        job.task.matrix = self.matrix
        run(&job, space, mode, x, y, terms, self.cost * (1 if space.width == 1 else 4))
        space.reduce(terms.sums)
        return 0

    def row_sums(self, weights, double scale):
        """Return the diagonal, and the sums over the other entries that maps.h describes."""
        cdef Block diagonal = Block(self.rows, 1), sums = Block(self.rows, 1), padded
        cdef const double* factors = NULL
        cdef Py_ssize_t slices = (self.rows + 7) // 8
        if weights is not None:
            padded = Block(self.columns, 1)
            padded.array[:, 0] = weights
            factors = padded.data
        with nogil:
            if self.parts == 2:
                qd_complex_sums_at(
                    simd_level(), &self.matrix, slices, factors, scale, diagonal.data, sums.data
                )
            else:
                qd_sparse_sums_at(
                    simd_level(), &self.matrix, slices, factors, scale, diagonal.data, sums.data
                )
        return diagonal.array[:, 0], sums.array[:, 0]


def dense_row_sums(const double[:, ::1] A, const double[::1] weights, double scale, int parts):
    """As SparseMap.row_sums, without the diagonal, for entries of `parts` reals each."""
    result = np.empty(A.shape[0])
    cdef double[::1] sums = result
    cdef Py_ssize_t i, left, right, n = A.shape[1]
    cdef const double* factors = NULL
    if weights is not None:
        factors = &weights[0]
    with nogil:
        for i in range(A.shape[0]):
            left, right = min(parts * i, n), min(parts * (i + 1), n)
            sums[i] = qd_dense_sum_at(simd_level(), &A[i, 0], left, factors, scale)
            sums[i] += qd_dense_sum_at(
                simd_level(), &A[i, 0] + right, n - right,
                factors + right if factors != NULL else factors, scale,
            )
    return result
