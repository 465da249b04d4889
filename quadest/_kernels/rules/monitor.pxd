cimport cython

from quadest._kernels.tridiagonal.ritz_values cimport Sturm
from quadest._kernels.rules.integrals cimport Integrator, Kind, Rule, Sum
from quadest._kernels.rules.stray cimport Growth
from quadest._kernels.krylov.lanczos cimport Process
from quadest._kernels.rules.watcher cimport Result, Watcher
from quadest._kernels.products.maps cimport MAX_WIDTH


# What a lane knows about one end of its spectrum.
cdef struct End:
    double margin
    Sturm prescribed  # the enclosure's end, moved outward by the margin
    Sturm watch  # a little outside the Ritz values; crossing it renews the guess
    Sturm guess  # stands in for an end that is unknown or useless
    bint touching  # a Ritz value is within rounding of the end of f's domain


# One form on its way through `Monitor.assess`.
cdef struct Form:
    Py_ssize_t lane, slot, k
    double shift, radius  # the bounds allow for a change of A by `radius`
    bint ended  # the latest beta is at the level of noise
    bint singular
    bint blind  # there is not even an estimate of the error
    int even, odd  # the signs of the derivatives of orders 2k and 2k + 1
    # For the lower and the upper end of the spectrum:
    Sturm* nodes[2]
    bint known[2]  # the node is an end of the enclosure, and not a guess
    # For the lower and the upper side of the interval:
    Kind kinds[2]
    bint sure[2]  # theory makes the rule a bound
    bint estimated  # a side has no rule of its own, not even with a guessed node
    double gap, allowance  # between the two rules; for rounding, on both sides together


# A rule's value and its allowance in the caller's units, and the value less and plus that.
cdef struct Side:
    double value, allowance, low, high
    Sum total  # before its units, in which it cannot underflow


cdef struct Lane:
    End ends[2]


@cython.final
cdef class Monitor(Watcher):
    cdef Integrator integrator
    cdef int even_sign, odd_sign, from_order
    cdef bint closed
    cdef int parity  # of p, if f is t^p for p = 1, 2, ...; otherwise -1
    cdef Growth growth  # zero unless f is an exponential or a power above one
    cdef bint custom
    cdef double underflow  # what a caller's f may have lost
    # The guess for an unknown end lies at `depth` times the Ritz values' distance from a
    # singularity, or at `reach` beyond them, where an exponential is 1/ε times as large. A power
    # steeper than 1/t is 1/ε² times as large there, so that even a weight of rounding size counts.
    cdef double depth, reach
    cdef double given[2]  # the enclosure of the spectrum, scaled
    cdef double domain[2]  # the domain of f, scaled
    cdef double edge[2]  # the spectrum that all the shifts keep inside the domain
    cdef bint inside[2]  # the enclosure itself is strictly inside that
    cdef const double[::1] shifts
    cdef Lane lanes[MAX_WIDTH]

    cdef read_function(self, f)
    cdef int assess(self, Py_ssize_t lane, Py_ssize_t slot, Result* result) except -1 nogil
    cdef int place_nodes(self, Form* form) except -1 nogil
    cdef int choose_rule(self, Form* form, int bound) except -1 nogil
    cdef bint radau_improves(self, const Form* form, int which) noexcept nogil
    cdef int evaluate(self, Form* form, Result* result) except -1 nogil
    cdef double stray_error(self, Form* form, const Side* sides, int bound) except -1 nogil
    cdef double estimate(self, const Form* form, double value) except -1 nogil
    cdef void publish(self, const Form* form, Result* new, Result* result) noexcept nogil
    cdef int integrate(self, const Form* form, Kind kind, Py_ssize_t k, Side* side) except -1 nogil
    cdef int confirm_end(self, Py_ssize_t lane, int which) except -1 nogil
    cdef int guess_end(self, Py_ssize_t lane, int which) except -1 nogil
    cdef bint usable(self, Py_ssize_t lane, int which, double shift) noexcept nogil
    cdef double radius(self, Py_ssize_t lane, double shift) noexcept nogil
    cdef void make_rule(
        self, Rule* rule, Kind kind, Py_ssize_t lane, Py_ssize_t k, const Sturm* left,
        const Sturm* right,
    ) noexcept nogil
