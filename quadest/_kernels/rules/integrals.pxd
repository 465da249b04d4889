cdef enum Kind:
    GAUSS
    RADAU_LEFT
    RADAU_RIGHT
    LOBATTO


# A Gauss-type rule of unit mass: the Jacobi matrix of k steps, with one more row unless it is
# the Gauss rule. Everything is in the units of the scaled process, and before the shift.
cdef struct Rule:
    Kind kind
    Py_ssize_t lane, k
    const double* alpha
    const double* beta
    double last_alpha, last_beta_squared
    double left, right  # the prescribed nodes, where the kind has them
    double lowest  # no node is below this


# A rule's sum, and how far moving A by `radius` and rounding can change it, both in units of
# 2^exponent. An integrator that needs no such unit leaves the exponent at zero.
cdef struct Sum:
    double value, allowance, exponent


# What evaluates rules for one function f. It may keep state for each lane and slot.
cdef class Integrator:
    cdef double scale
    cdef bint entrywise  # its allowance rests on errors that are relative to each entry

    # Prepare for a new run of a process with this scale, width and number of shifts.
    cdef int reset(self, double scale, Py_ssize_t width, Py_ssize_t slots) except -1
    # The sum of f(node + shift), divided by `unit`.
    cdef int integrate(
        self, const Rule* rule, Py_ssize_t slot, double shift, double radius, Sum* result
    ) except -1 nogil
    # The unit of the sums at a shift, as the result times 2^exponent.
    cdef double unit(self, double shift, double* exponent) noexcept nogil
    # For an f without signs: the error that Gauss's rule may have where no node has seen f, in a
    # spectrum within [low, high].
    cdef double unseen(
        self, const Rule* gauss, double shift, double low, double high
    ) except -1 nogil
    # Rough nanoseconds to evaluate a rule of k steps; 0 if that is worth doing at every step.
    cdef double cost(self, Py_ssize_t k) noexcept nogil


# The power of two that brings a scaled matrix plus this shift back to about one.
cdef double shift_scale(double shift) noexcept nogil
# The unit of t^p when t is measured in units of 1 / (scale * shift_scale(shift)).
cdef double power_unit(double p, double scale, double shift, double* exponent) noexcept nogil
# The relative rounding error of a sum over the nodes of k steps.
cdef double sum_rounding(Py_ssize_t k) noexcept nogil
