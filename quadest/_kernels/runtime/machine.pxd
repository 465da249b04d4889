ctypedef void (*Task)(void* context, int part, int parts) noexcept nogil

# 0, 1 or 2 for baseline, AVX2 or AVX-512: the argument of QD_SELECT in dispatch.h.
cdef int simd_level() noexcept nogil

# Run task(context, part, parts) on at most `workers` threads, and wait for all parts.
cdef void parallel(Task task, void* context, int workers) noexcept nogil

# Let Ctrl-C through. `due` is the caller's own variable, 0 at first. A call costs a read of the
# clock, and takes the GIL only a few times a second.
cdef int poll_signals(double* due) except -1 nogil


cdef class Control:
    cdef public bint cancelled
    cdef object bar, review
    cdef public double products
    cdef double due

    # Count steps, and the products that they took.
    cpdef int count(self, Py_ssize_t steps, double products=*) except -1
    cdef int count_step(self, double products) except -1 nogil
