# The bounds hold for a matrix within this many times the noise of A. Textbook bounds have been
# seen to miss by 1.6 of that unit.
cdef enum:
    ALLOWANCE = 8


# The last pivot of T_k - node, kept up to date as k grows. While `side` (-1 for the lower end of
# the spectrum, 1 for the upper) times each pivot is negative, no Ritz value is beyond the node.
cdef struct Sturm:
    double node, pivot
    Py_ssize_t k


cpdef double least_margin(Py_ssize_t k, double noise) noexcept nogil
cpdef double first_margin(Py_ssize_t k, double noise, double present) noexcept nogil
cpdef double next_margin(Py_ssize_t k, double noise, double present) noexcept nogil

cdef void restart(Sturm* sturm, double node) noexcept nogil
cdef bint outside(
    Sturm* sturm, const double* alpha, const double* beta, Py_ssize_t k, int side
) noexcept nogil
cdef double extreme_ritz_value(
    const double* alpha, const double* beta, Py_ssize_t k, int side, double edge=*
) noexcept nogil
cdef double log_christoffel(
    const double* alpha, const double* beta, Py_ssize_t k, double last_beta_squared, double node
) noexcept nogil
