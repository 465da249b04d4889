from quadest._kernels.rules.integrals cimport Rule, Sum


# The rule's sum of t^p, 0 < |p| < 1, or of log t for p = 0, at t = factor * (node + shift).
cdef void integrate_by_resolvents(
    const Rule* rule, double p, double factor, double shift, double radius, Sum* result
) noexcept nogil

cdef double resolvent_cost(Py_ssize_t k) noexcept nogil
