# The last pivot of T_k - node, kept up to date as k grows. While `side` (-1 for the lower end of
# the spectrum, 1 for the upper) times each pivot is negative, no Ritz value is beyond the node.
cdef struct Sturm:
    double node, pivot
    Py_ssize_t k


# What a lane knows about one end of its spectrum.
cdef struct End:
    double margin
    Sturm prescribed  # the enclosure's end, moved outward by the margin
    Sturm watch  # a little outside the Ritz values; crossing it renews the guess
    Sturm guess  # stands in for an end that is unknown or useless
    bint touching  # a Ritz value is within rounding of the end of f's domain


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
