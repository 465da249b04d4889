# The operator interface that every Krylov process is written against. All of it is real: a
# complex vector of length n is 2n reals, (re, im) in turn, and <x, y> is then Re(x^H y).

from libc.stdint cimport int16_t, int32_t, int64_t, uint32_t


cdef extern from "maps.h" nogil:
    enum:
        QD_CHUNK
        QD_DIAGONALS
        QD_GATHERED
        QD_LONG_ROWS
        QD_ENERGY
        QD_NORM
        QD_DOT
        QD_WEIGH
        QD_WEIGHTED_NORM

    ctypedef struct qd_slice:
        int64_t index
        uint32_t slot
        int32_t slots, row
        int16_t kind, run

    ctypedef struct qd_sparse:
        const qd_slice* slices
        const int32_t* indices
        const double* values

    ctypedef struct qd_pass:
        int mode
        Py_ssize_t rows, width
        const double* t
        const double* x
        const double* a
        const double* b
        const double* c
        double* y
        double* partial
        qd_sparse matrix

cdef enum:
    MAX_WIDTH = 64


# The factors and the result of one pass, with an entry for each vector of the block.
ctypedef struct Terms:
    double a[MAX_WIDTH]
    double b[MAX_WIDTH]
    double c[MAX_WIDTH]
    double sums[MAX_WIDTH]


# `width` interleaved vectors of length `rows`: aligned, zero at first, padded with zeros that
# must stay zero. So every factor of a pass must be finite, in idle lanes too. The property
# `array` is the (rows, width) view.
cdef class Block:
    cdef double* data
    cdef object storage
    cdef Py_ssize_t rows, width, start

    # Swap contents with a block of the same shape.
    cdef void exchange(self, Block other) noexcept nogil


# The blocks of one shape within one run, and that run's scratch. Not for sharing between threads.
cdef class Space:
    cdef readonly Py_ssize_t rows, width
    cdef readonly int workers
    cdef bint idle[MAX_WIDTH]  # lanes whose product nobody needs; a map may give them zero
    cdef double* partial
    cdef object storage
    # Scratch that the map which writes into this space sets up in `prepare`.
    cdef Block product, operand
    cdef Space inner, outer

    cpdef Block block(self)
    # y = a t + b y, sums = <y, y>
    cdef void combine(self, Block t, Block y, Terms* terms) noexcept nogil
    # sums = <x, y>
    cdef void dot(self, Block x, Block y, double* sums) noexcept nogil
    # y = diag(d) x, sums = <x, y>, for a d of width 1; y may be None
    cdef void weigh(self, Block d, Block x, Block y, double* sums) noexcept nogil
    # The pass `mode` of maps.h, on a t that needs no padding.
    cdef void mix(self, int mode, const double* t, Block x, Block y, Terms* terms) noexcept nogil
    cdef void reduce(self, double* sums) noexcept nogil


# A matrix. It holds no state of a run, so threads can share it.
cdef class LinearMap:
    cdef readonly Py_ssize_t rows, columns
    cdef readonly Py_ssize_t batch_width  # a Space for this map has width 1 or 8, 16, ... this
    cdef readonly double cost  # rough nanoseconds for a product with one vector

    # Call once for each Space that the map will write into. No other map may write into it.
    cpdef prepare(self, Space space)
    # QD_ENERGY (square maps):  y = a A x + b y + c x,  sums = <x, y>
    # QD_NORM:                  y = a A x + b y,        sums = <y, y>
    # y belongs to `space`, and x is another block of the same width.
    cdef int sweep(self, Space space, int mode, Block x, Block y, Terms* terms) except -1 nogil


cdef class SparseMap(LinearMap):
    cdef qd_sparse matrix
    cdef const int64_t* work  # cumulative slots before each chunk
    cdef Py_ssize_t reach  # the furthest diagonal of a stencil, or 0
    cdef readonly object layout
