from libc.stdint cimport int64_t

from quadest._kernels.krylov.lanczos cimport Process
from quadest._kernels.products.maps cimport MAX_WIDTH


# The first members of `Status` in _engine/stopping.py.
cdef enum Status:
    RUNNING  # none of the following yet
    CONVERGED
    ROUNDING  # the allowance alone exceeds the tolerance, or the process can take no more steps
    SINGULAR  # A + shift is singular to working precision


# One row of the table of results: the dtype ROW.
cdef struct Result:
    double lower, upper, value, error
    int64_t steps, status


cdef class Watcher:
    cdef readonly Process process
    # The latest step at which a form had a breakdown and lacked a side; 0 if none did.
    cdef readonly Py_ssize_t open_breakdown
    cdef object table
    cdef Result* rows
    cdef Result* results  # [lane * slots + slot]
    cdef Py_ssize_t slots, height
    cdef double rtol, atol
    cdef bint is_dear  # a test costs too much to be made at every step
    cdef Py_ssize_t settled[MAX_WIDTH]  # slots, in their order, that are finished
    cdef Py_ssize_t due[MAX_WIDTH]  # the step of the next test
    cdef Py_ssize_t breakdown[MAX_WIDTH]  # the step of the first one, or 0

    cdef int attach(
        self, Process process, table, Py_ssize_t slots, double rtol, double atol
    ) except -1
    # Begin on the process's new vectors, with results from row `first` of the table.
    cpdef int begin(self, Py_ssize_t first) except -1
    # Step until every form is finished or `limit` steps are done, when all are brought up to
    # date. Without `testing`, only that last evaluation happens. Return whether a lane still runs.
    cdef int advance(self, Py_ssize_t limit, bint testing) except -1 nogil
    # Bring a lane's results, `settled` and `due` up to date: for `everything`, in every slot.
    cdef int test(self, Py_ssize_t lane, bint everything) except -1 nogil
    # Set the next test, given the nanoseconds that one takes.
    cdef void schedule(self, Py_ssize_t lane, double cost) noexcept nogil
