"""Subtract products from columns held as high + low; see residual.h. `factor` is a power of two."""

from libc.stdint cimport int64_t

from quadest._kernels.runtime.machine cimport poll_signals, simd_level


cdef extern from "residual.h" nogil:
    ctypedef struct qd_residual:
        Py_ssize_t width, columns, row_step, column_step
        const int64_t* starts
        const int64_t* indices
        const double* entries
        const double* x
        double factor
        double* high
        double* low

    void qd_subtract(double* high, double* low, double a, double x)
    void qd_subtract_rows_at(int level, const qd_residual* task, Py_ssize_t begin, Py_ssize_t end)


cdef int run(
    qd_residual* task, Py_ssize_t rows, double[:, ::1] high, double[:, ::1] low, double factor,
    const double[:, ::1] x,
) except -1:
    cdef Py_ssize_t band
    cdef double due = 0
    if not (
        high.shape[0] == low.shape[0] == rows and high.shape[1] == low.shape[1] == x.shape[1]
        and x.shape[0] == task.columns
    ):
        raise ValueError("the vectors do not fit the matrix")
    if not (rows and x.shape[0] and x.shape[1]):
        return 0
    task.width, task.factor, task.x = x.shape[1], factor, &x[0, 0]
    task.high, task.low = &high[0, 0], &low[0, 0]
    with nogil:
        for band in range((rows + 63) // 64):
            poll_signals(&due)
            qd_subtract_rows_at(simd_level(), task, 64 * band, min(64 * band + 64, rows))
    return 0


def subtract_sparse(
    high, low, const int64_t[::1] starts, const int64_t[::1] columns, const double[:] entries,
    double factor, x,
):
    """high + low -= factor·A x, for a valid CSR matrix."""
    cdef qd_residual task
    if entries.shape[0]:
        task.starts, task.indices, task.entries = &starts[0], &columns[0], &entries[0]
        task.columns, task.row_step, task.column_step = len(x), 0, entries.strides[0] // 8
        run(&task, starts.shape[0] - 1, high, low, factor, x)


def subtract_dense(high, low, const double[:, :] A, double factor, x):
    """high + low -= factor·A x."""
    cdef qd_residual task
    if A.shape[0] and A.shape[1]:
        task.starts, task.indices, task.entries, task.columns = NULL, NULL, &A[0, 0], A.shape[1]
        task.row_step, task.column_step = A.strides[0] // 8, A.strides[1] // 8
        run(&task, A.shape[0], high, low, factor, x)


def subtract_multiple(double[::1] high, double[::1] low, double a, const double[:] x):
    """high + low -= a x."""
    cdef Py_ssize_t i
    if not high.shape[0] == low.shape[0] == x.shape[0]:
        raise ValueError("the vectors differ in length")
    for i in range(x.shape[0]):
        qd_subtract(&high[i], &low[i], a, x[i])


def subtract_dots(double[::1] high, double[::1] low, const double[:, :] U, const double[:, :] V):
    """high + low -= the inner product of each column of U with the same column of V."""
    cdef Py_ssize_t i, j
    if U.shape[0] != V.shape[0] or not high.shape[0] == low.shape[0] == U.shape[1] == V.shape[1]:
        raise ValueError("the vectors differ in shape")
    with nogil:
        for i in range(U.shape[0]):
            for j in range(U.shape[1]):
                qd_subtract(&high[j], &low[j], U[i, j], V[i, j])
