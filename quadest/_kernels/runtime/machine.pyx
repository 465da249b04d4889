"""What every kernel shares: the instruction set, the threads, and ways to end a long run."""

from cpython.exc cimport PyErr_CheckSignals

import os


cdef extern from "dispatch.h" nogil:
    int qd_best_level()

cdef extern from "pool.h" nogil:
    void qd_parallel(Task task, void* context, int workers)
    double qd_clock()


cdef double POLL_SECONDS = 0.1
AVAILABLE = ("baseline", "avx2", "avx512")[:qd_best_level() + 1]
SELECTED = os.environ.get("QUADEST_SIMD", "").strip().lower() or AVAILABLE[qd_best_level()]
if SELECTED not in AVAILABLE:
    raise ValueError(
        f"QUADEST_SIMD={SELECTED!r} is not an instruction set of this processor; "
        f"unset it or choose from {', '.join(AVAILABLE)}"
    )
cdef int level = AVAILABLE.index(SELECTED)


cdef int simd_level() noexcept nogil:
    return level


cdef void parallel(Task task, void* context, int workers) noexcept nogil:
    qd_parallel(task, context, workers)


cdef int poll_signals(double* due) except -1 nogil:
    cdef double now = qd_clock()
    if now < due[0]:
        return 0
    if due[0] != 0:
        with gil:
            PyErr_CheckSignals()
    due[0] = now + POLL_SECONDS
    return 0


class Cancelled(Exception):
    """The call that this run works for has ended."""


cdef class Control:
    """A call's hold on its runs: it counts their steps, and ends them in any thread.

    Ctrl-C reaches only the main thread, which then sets `cancelled`. Leaving a `with` block
    closes the progress `bar`, if there is one.
    """

    def __cinit__(self, bar=None):
        self.bar = bar

    def __enter__(self):
        return self

    def __exit__(self, *exception):
        if self.bar is not None:
            self.bar.close()

    def __reduce__(self):
        return Control, ()

    @property
    def watched(self):
        return self.review is not None

    def watch(self, review, double due=0):
        """Count `products` from zero, for runs in one thread; None ends that.

        Once there are `due`, `review` is called with their number. It returns when it is due next,
        or raises.
        """
        self.review, self.due, self.products = review, due, 0

    cpdef int count(self, Py_ssize_t steps, double products=0) except -1:
        if self.cancelled:
            raise Cancelled
        if self.bar is not None:
            self.bar.update(steps)
        if self.review is not None:
            self.products += products
            if self.products >= self.due:
                self.due = self.review(self.products)
        return 0

    cdef int count_step(self, double products) except -1 nogil:
        if self.review is not None:
            self.products += products
        if self.cancelled or self.bar is not None or (
            self.review is not None and self.products >= self.due
        ):
            with gil:
                self.count(1)
        return 0
