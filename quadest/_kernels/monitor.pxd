from quadest._kernels.ends cimport End, Sturm
from quadest._kernels.integrals cimport Integrator, Kind, Rule, Sum
from quadest._kernels.lanczos cimport Process
from quadest._kernels.maps cimport MAX_WIDTH


cpdef enum Status:
    RUNNING  # neither of the following yet
    CONVERGED
    AT_ROUNDING  # the allowance alone exceeds the tolerance, or the Krylov space has ended
    SINGULAR  # A + shift is singular to working precision


# One row of the table of results. Status and steps are whole numbers.
cdef struct Result:
    double lower, upper, value, error, steps, status


cdef struct Lane:
    End ends[2]
    Py_ssize_t settled  # shifts, in their order, that are finished
    Py_ssize_t due  # the step of the next test


cdef class Monitor:
    cdef readonly Process process
    cdef Integrator integrator
    cdef int even_sign, odd_sign, from_order
    cdef bint closed, tame
    cdef double depth, reach
    cdef double given[2]  # the enclosure of the spectrum, scaled
    cdef double domain[2]  # the domain of f, scaled
    cdef double edge[2]  # the spectrum that all the shifts keep inside the domain
    cdef bint inside[2]  # the enclosure itself is strictly inside that
    cdef const double[::1] shifts
    cdef double[:, :, ::1] table
    cdef Result* results  # [lane * slots + slot]
    cdef Py_ssize_t slots
    cdef public double rtol, atol
    cdef public bint cancelled
    cdef Lane lanes[MAX_WIDTH]

    # Begin on the process's new vectors, with results from row `first` of the table.
    cpdef int begin(self, Py_ssize_t first) except -1
    # Step until every form is finished or `limit` steps are done, when all are brought up to
    # date. Without `testing`, only that last evaluation happens. Return whether a lane still runs.
    cdef int advance(self, Py_ssize_t limit, bint testing) except -1 nogil

    cdef int test(self, Py_ssize_t lane, bint everything) except -1 nogil
    cdef int assess(self, Py_ssize_t lane, Py_ssize_t slot, Result* result) except -1 nogil
    cdef int confirm_end(self, Py_ssize_t lane, int which) except -1 nogil
    cdef int guess_end(self, Py_ssize_t lane, int which) except -1 nogil
    cdef bint usable(self, Py_ssize_t lane, int which, double shift) noexcept nogil
    cdef double radius(self, Py_ssize_t lane, double shift) noexcept nogil
    cdef void make_rule(
        self, Rule* rule, Kind kind, Py_ssize_t lane, Py_ssize_t k, const Sturm* left,
        const Sturm* right,
    ) noexcept nogil
    cdef double drift(
        self, Rule* gauss, Py_ssize_t slot, double shift, double value
    ) except -1 nogil
    cdef void publish(
        self, Py_ssize_t lane, double shift, Result* result, double gap, double allowance
    ) noexcept nogil
