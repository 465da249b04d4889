from quadest._kernels.rules.integrals cimport Rule


# The function: |t|^power if that is not zero, and otherwise exp(rate·t).
cdef struct Growth:
    double power, rate


# The logarithm of what stray weight can add to Gauss's rule of unit mass, between its nodes and
# the point `far` on this side of them. A result below `negligible` may be given as -INFINITY.
cdef double log_stray_error(
    const Rule* gauss, Growth f, double shift, double radius, double far, int side,
    double negligible,
) noexcept nogil
