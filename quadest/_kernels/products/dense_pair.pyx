"""A real dense matrix and its transpose, as two maps that share one pass over its rows.

Golub–Kahan multiplies by A^T the very vector that the product with A has just updated. So the
forward map forms that product too, and the adjoint map finds it ready. Unlike other maps, a pair
belongs to one run, which must not change that vector in between.
"""

from libc.string cimport memset

from quadest._kernels.products.maps cimport Block, LinearMap, Space, Terms
from quadest._kernels.runtime.machine cimport parallel, simd_level


cdef extern from "dispatch.h" nogil:
    """
    QD_DECLARE(void, dense_pair, (const double *, ptrdiff_t, ptrdiff_t, ptrdiff_t, const double *,
                                  const double *, const double *, double *, double *))
    #define dense_pair(level, ...) QD_SELECT(dense_pair, level)(__VA_ARGS__)
    """
    void dense_pair(
        int level, const double* A, Py_ssize_t rows, Py_ssize_t n, Py_ssize_t width,
        const double* a, const double* b, const double* x, double* y, double* t,
    )


cdef enum:
    ENTRIES_A_THREAD = 1 << 16
    ROWS_A_THREAD = 32

ctypedef struct Job:
    const double* A
    Py_ssize_t rows, n, width, stride
    int bands
    const Terms* terms
    const double* x
    double* y
    double* t


cdef void run_part(void* context, int part, int parts) noexcept nogil:
    """Each band of rows adds into a t of its own, whichever thread takes it."""
    cdef Job* job = <Job*>context
    cdef Py_ssize_t band = part, top
    while band < job.bands:
        top = job.rows * band // job.bands
        memset(job.t + band * job.stride, 0, 8 * job.stride)
        dense_pair(
            simd_level(), job.A + top * job.n, job.rows * (band + 1) // job.bands - top, job.n,
            job.width, job.terms.a, job.terms.b, job.x, job.y + top * job.width,
            job.t + band * job.stride,
        )
        band += parts


cdef class Forward(LinearMap):
    """A C-ordered array, for QD_NORM passes on blocks of exactly this width."""

    cdef const double[:, ::1] entries
    cdef Block products
    cdef Job job
    cdef bint ready

    def __cinit__(self, const double[:, ::1] entries not None, Py_ssize_t width, int workers):
        if (width != 1 and width != 8) or entries.shape[0] == 0 or entries.shape[1] == 0:
            raise ValueError("a pair takes a nonempty matrix, and blocks of width 1 or 8")
        self.entries = entries
        self.rows, self.columns, self.batch_width = entries.shape[0], entries.shape[1], width
        self.cost = 50 + 0.3 * self.rows * self.columns
        self.job.A = &entries[0, 0]
        self.job.rows, self.job.n, self.job.width = self.rows, self.columns, width
        self.job.stride = (self.columns + 7) // 8 * 8 * width
        self.job.bands = max(1, min(
            workers, self.rows * self.columns // ENTRIES_A_THREAD, self.rows // ROWS_A_THREAD
        ))
        self.products = Block(self.job.bands * self.job.stride, 1)
        self.job.t = self.products.data

    cpdef prepare(self, Space space):
        if space.rows != self.rows or space.width != self.batch_width:
            raise ValueError("the blocks do not fit the map")

    cdef int sweep(self, Space space, int mode, Block x, Block y, Terms* terms) except -1 nogil:
        self.both(x.data, y.data, terms)
        space.dot(y, y, terms.sums)
        self.ready = True
        return 0

    cdef void both(self, const double* x, double* y, const Terms* terms) noexcept nogil:
        cdef Py_ssize_t band, i
        self.job.x, self.job.y, self.job.terms = x, y, terms
        if self.job.bands == 1:
            run_part(&self.job, 0, 1)
        else:
            parallel(run_part, &self.job, self.job.bands)
        for band in range(1, self.job.bands):
            for i in range(self.job.stride):
                self.job.t[i] += self.job.t[band * self.job.stride + i]


cdef class Adjoint(LinearMap):
    """The transpose of `forward`."""

    cdef Forward forward

    def __cinit__(self, Forward forward not None):
        self.forward = forward
        self.rows, self.columns = forward.columns, forward.rows
        self.batch_width, self.cost = forward.batch_width, forward.cost

    cpdef prepare(self, Space space):
        if space.rows != self.rows or space.width != self.batch_width:
            raise ValueError("the blocks do not fit the map")

    cdef int sweep(self, Space space, int mode, Block x, Block y, Terms* terms) except -1 nogil:
        cdef Terms unchanged
        cdef Py_ssize_t lane
        if not self.forward.ready:
            for lane in range(space.width):
                unchanged.a[lane], unchanged.b[lane] = 0, 1
            self.forward.both(y.data, x.data, &unchanged)
        self.forward.ready = False
        space.mix(mode, self.forward.products.data, x, y, terms)
        return 0
