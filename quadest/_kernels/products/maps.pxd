# The operator interface that every Krylov process is written against. All of it is real: a
# complex vector of length n is 2n reals, (re, im) in turn, and <x, y> is then Re(x^H y).

from libc.stdint cimport int16_t, int32_t, int64_t, uint32_t


cdef extern from "maps.h" nogil:
    enum:
        QD_CHUNK
        QD_DIAGONALS
        QD_GATHERED
        QD_LONG_ROWS
        QD_NEAR
        QD_MOST_DIAGONALS
        QD_ENERGY
        QD_NORM
        QD_DOT
        QD_WEIGH
        QD_WEIGHTED_NORM
        QD_FORM
        QD_STEP

    Py_ssize_t qd_distance(uint32_t pair, Py_ssize_t at)

    ctypedef struct qd_slice:
        int64_t index
        uint32_t slot
        int32_t slots, row
        int16_t kind, run

    ctypedef struct qd_sparse:
        const qd_slice* slices
        const int32_t* indices
        const double* values

    ctypedef struct qd_diagonal:
        const double* values
        Py_ssize_t offset, period

    ctypedef struct qd_stencil:
        const qd_diagonal* diagonals
        int count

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
        qd_stencil stencil
        double scale
        char* progress
        Py_ssize_t first

    ctypedef void (*Kernel "qd_kernel")(const qd_pass*, Py_ssize_t, Py_ssize_t) noexcept

cdef enum:
    MAX_WIDTH = 64


# The factors and the result of one pass, with an entry for each vector of the block.
ctypedef struct Terms:
    double a[MAX_WIDTH]
    double b[MAX_WIDTH]
    double c[MAX_WIDTH]
    double sums[MAX_WIDTH]


# What `LinearMap.look_ahead` finds out about a block y, for the next step.
ctypedef struct Outlook:
    double overlap[MAX_WIDTH]  # <x, y>
    double form[MAX_WIDTH]  # <y, scale A y>


# A pass with the kernel that does it.
ctypedef struct Job:
    qd_pass task
    Kernel kernel
    const int64_t* work  # cumulative work before each chunk, or null if all have the same
    Py_ssize_t plane  # the rows from one plane of a grid to the next, or 0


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
    cdef double* partial  # room for three sums a chunk and a lane, and then a byte a chunk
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
    cdef void reduce(self, double* sums, int which=*) noexcept nogil


# A matrix. It holds no state of a run, so threads can share it.
cdef class LinearMap:
    cdef readonly Py_ssize_t rows, columns
    cdef readonly Py_ssize_t batch_width  # a Space for this map has width 1 or 8, 16, ... this
    cdef readonly double cost  # rough nanoseconds for a product with one vector
    cdef readonly bint is_sparse  # it is stored, and its products use no threads but ours
    cdef readonly bint looks_ahead

    # Call once for each Space that the map will write into. No other map may write into it.
    cpdef prepare(self, Space space)
    # QD_ENERGY (square maps):  y = a A x + b y + c x,  sums = <x, y>
    # QD_NORM:                  y = a A x + b y,        sums = <y, y>
    # y belongs to `space`, and x is another block of the same width.
    cdef int sweep(self, Space space, int mode, Block x, Block y, Terms* terms) except -1 nogil
    # If the map `looks_ahead`: y = a A x + b y + c x and sums = <y, y>, and in the same sweep
    # the outlook of that y. With null terms, y stays as it is, and only the form is found.
    cdef void look_ahead(
        self, Space space, double scale, Block x, Block y, Terms* terms, Outlook* outlook
    ) noexcept nogil


cdef class SparseMap(LinearMap):
    cdef qd_sparse matrix
    cdef const int64_t* work  # cumulative slots before each chunk
    cdef Py_ssize_t plane
    cdef readonly int parts  # 2 if the entries are complex, else 1
    cdef readonly object layout


# Do a job that takes so many nanoseconds, on the threads of the space that are worth it.
cdef void run(
    Job* job, Space space, int mode, Block x, Block y, Terms* terms, double cost
) noexcept nogil
