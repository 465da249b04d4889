# Step j of conjugate gradients, x_(j+1) = x_j + length p_j. It lowers the squared energy norm of
# the error by length * rho.
cdef struct Step:
    double length
    double rho  # <r_j, M r_j>
    double least  # the least rho over the Krylov space, which is that of MINRES
    double delay  # the steps after which the error of x_j was known well, or 0


# The Jacobi matrix of k steps, extended by a row so that `node` is an eigenvalue. `pivot` is the
# last pivot of its Cholesky factorization, so Radau's rule for the error of x_k is rho / pivot.
cdef struct Radau:
    double node, pivot, margin
    Py_ssize_t k


cdef class Tracker:
    cdef readonly Py_ssize_t k
    cdef Step* steps  # k + 1 of them; the last has no length yet
    cdef Py_ssize_t capacity
    cdef object storage
    cdef readonly double noise  # the rounding error of a step: about eps ||M A||
    # A general M loses this fraction of <r, M r> to cancellation. That blurs the Jacobi matrix,
    # whose largest pivot is `size`, but does not touch the bound rho / given[0].
    cdef double cancellation, size
    cdef double given[2]  # the enclosure of the spectrum
    cdef Radau ends[2]  # its ends, moved outward
    cdef Radau watch  # below the Ritz values, by a factor of at most four
    cdef double gained  # the sum of length * rho
    cdef Py_ssize_t settled, due  # iterates that have their delay; the step of the next search
    cdef double delayed  # the estimate of the squared error of the last of those
    cdef bint singular

    cdef void begin(self, double rho) noexcept nogil
    cdef int record(self, double length, double rho) except -1 nogil
    # Whether the enclosure has a lower end that can be told from zero.
    cdef bint certified(self) noexcept nogil
    # A bound on the least eigenvalue if certified, otherwise a guess.
    cdef double lowest(self) noexcept nogil
    # A bound on <r_k, A^-1 r_k> for the recursive residual if certified, otherwise an estimate
    # that is meant to be too large.
    cdef double squared_bound(self) noexcept nogil
    # The factor by which <r, M r> may exceed its computed value.
    cdef double growth(self) noexcept nogil
    cdef double blur(self) noexcept nogil
    cdef bint exhausted(self) noexcept nogil
    cdef bint catch_up(self, Radau* rule, int side) noexcept nogil
    cdef int confirm_end(self, int which) except -1 nogil
    cdef int lower_watch(self) except -1 nogil
    cdef void settle(self) noexcept nogil
