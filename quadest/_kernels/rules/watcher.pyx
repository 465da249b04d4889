"""The loop that steps a process, has its forms tested, and stops each in time."""

from cpython.buffer cimport PyBUF_WRITABLE, PyBuffer_Release, PyObject_GetBuffer
from libc.math cimport INFINITY, sqrt

from quadest._kernels.runtime.machine cimport poll_signals

import numpy as np

ROW = np.dtype({
    "names": ["lower", "upper", "value", "error", "steps", "status"],
    "formats": 4 * [np.float64] + 2 * [np.int64],
})


cdef class Watcher:
    """Results for all lanes and slots, written to `table[column, slot]` by a subclass's `test`."""

    cdef int attach(
        self, Process process, table, Py_ssize_t slots, double rtol, double atol
    ) except -1:
        cdef Py_buffer view
        self.process, self.table, self.slots = process, table, slots
        self.rtol, self.atol = rtol, atol
        self.height, columns = table.shape
        if not 0 < slots == columns or table.dtype != ROW:
            raise ValueError("the table does not fit the shifts")
        # A typed memoryview would parse the dtype, which takes as long as several small steps.
        PyObject_GetBuffer(table, &view, PyBUF_WRITABLE)
        self.rows = <Result*>view.buf
        PyBuffer_Release(&view)
        return 0

    cpdef int begin(self, Py_ssize_t first) except -1:
        cdef Py_ssize_t lane, slot
        cdef bint zero
        if not 0 <= first <= self.height - self.process.lanes:
            raise ValueError("the table has no such rows")
        self.results = self.rows + first * self.slots
        for lane in range(self.process.lanes):
            zero = not self.process.running[lane] and self.process.steps[lane] == 0
            self.settled[lane], self.due[lane] = self.slots if zero else 0, 1
            self.breakdown[lane] = 0
            for slot in range(self.slots):
                self.results[lane * self.slots + slot] = (
                    Result(0, 0, 0, 0, 0, CONVERGED) if zero
                    else Result(-INFINITY, INFINITY, 0, INFINITY, 0, RUNNING)
                )
        return 0

    def retire(self, Py_ssize_t lane):
        """Stop a lane whose results the caller is content with."""
        if not 0 <= lane < self.process.lanes:
            raise IndexError(lane)
        self.process.running[lane], self.settled[lane] = False, self.slots

    def run(self, Py_ssize_t limit, bint testing=True):
        """See `advance` in watcher.pxd."""
        cdef bint busy
        with nogil:
            busy = self.advance(limit, testing)
        return busy

    cdef int advance(self, Py_ssize_t limit, bint testing) except -1 nogil:
        cdef Py_ssize_t lane
        cdef double due = 0
        cdef bint busy, last, ended
        while True:
            busy, last = False, self.process.k >= limit
            for lane in range(self.process.lanes):
                if self.settled[lane] == self.slots:
                    continue
                ended = self.process.exhausted[lane] or not self.process.running[lane]
                if self.process.steps[lane] and (
                    last or (ended and not self.breakdown[lane])
                    or not self.process.running[lane]
                    or ((testing or ended) and self.process.k >= self.due[lane])
                ):
                    self.test(lane, last or ended)
                    if ended and not self.breakdown[lane]:
                        self.breakdown[lane] = self.process.steps[lane]
                    if not testing and not (ended and self.settled[lane] == self.slots):
                        self.settled[lane] = 0
                    if self.settled[lane] == self.slots:
                        self.process.running[lane] = False
                busy |= self.process.running[lane]
            if last or not busy:
                return busy
            if self.process.cost > 1e4 or self.process.k % 32 == 0:
                poll_signals(&due)
            self.process.step()

    cdef int test(self, Py_ssize_t lane, bint everything) except -1 nogil:
        with gil:
            raise NotImplementedError

    cdef void schedule(self, Py_ssize_t lane, double cost) noexcept nogil:
        """Testing every d steps costs k r / d for rules and about d s / 2 for surplus steps."""
        cdef Py_ssize_t k = self.process.steps[lane]
        self.due[lane] = k + 1 + <Py_ssize_t>min(sqrt(2 * k * cost / self.process.cost), 0.25 * k)


cdef class Delegate(Watcher):
    """For rules that are evaluated in Python, by `assess(lane, row of the table)`."""

    cdef object assess

    def __init__(self, Process process not None, assess, table, double rtol, double atol):
        self.attach(process, table, table.shape[1], rtol, atol)
        self.assess, self.is_dear = assess, True

    cdef int ask(self, Py_ssize_t lane) except -1:
        self.assess(lane, self.table[(self.results - self.rows) // self.slots + lane])
        return 0

    cdef int test(self, Py_ssize_t lane, bint everything) except -1 nogil:
        cdef Py_ssize_t slot, k = self.process.steps[lane]
        with gil:
            self.ask(lane)
        self.settled[lane] = self.slots
        for slot in range(self.slots):
            if self.results[lane * self.slots + slot].status == RUNNING:
                self.settled[lane] = 0
        self.schedule(lane, 2e5 * self.slots + 40.0 * k * k)
        self.due[lane] = max(self.due[lane], k + (4 if self.process.cost < 1e5 else 1))
        return 0
