from libc.stdint cimport int32_t, int64_t

from quadest._kernels.runtime.blas cimport dgemm


# Consecutive columns of a lower triangular matrix, stored by rows of `width` entries: first the
# square block on the diagonal, then the `below` rows that `rows` lists in ascending order.
cdef struct Panel:
    int first, width, below
    const int32_t* rows
    double* square
    double* rest


# A lower triangular matrix as panels, in the order of the factor.
cdef class Panels:
    cdef readonly object pattern
    cdef const int32_t[::1] order, limits, rows, panel_of
    cdef const int64_t[::1] row_starts, value_starts
    cdef double[::1] values
    cdef Py_ssize_t count, widest, tallest

    cdef Panel panel(self, Py_ssize_t s) noexcept nogil


# Return how many rows of a panel come before row i; at least `low` of them do.
cdef inline int position(const Panel* panel, int i, int low) noexcept nogil:
    cdef int high = panel.below, middle
    if low < high and panel.rows[low] >= i:
        return low
    while low < high:
        middle = (low + high) // 2
        if panel.rows[middle] < i:
            low = middle + 1
        else:
            high = middle
    return low


# C = alpha A B + beta C, for an m by n C and k terms a sum. All are stored by rows without gaps,
# and a matrix that is `turned` is stored as its transpose.
cdef inline void multiply(
    int m, int n, int k, double alpha, const double* A, bint A_turned, const double* B,
    bint B_turned, double beta, double* C,
) noexcept nogil:
    cdef char* letters = b"NT"
    cdef int A_step = m if A_turned else k, B_step = k if B_turned else n
    if m and k:
        dgemm(letters + B_turned, letters + A_turned, &n, &m, &k, &alpha, <double*>B, &B_step,
              <double*>A, &A_step, &beta, C, &n)
