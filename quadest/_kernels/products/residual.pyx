"""Subtract products from a vector held as high + low, in twice the working precision.

Ogita, Rump and Oishi, *Accurate sum and dot product*. `factor` is a power of two.
"""

from libc.math cimport fma
from libc.stdint cimport int64_t


cdef inline void subtract(double* high, double* low, double a, double x) noexcept nogil:
    # A plain product could be contracted into the sum, which would count its error twice.
    cdef double term = fma(-a, x, 0), total = high[0] + term, part = total - high[0]
    low[0] += ((high[0] - (total - part)) + (term - part)) + fma(-a, x, -term)
    high[0] = total


def subtract_sparse(
    double[::1] high, double[::1] low, const int64_t[::1] starts, const int64_t[::1] columns,
    const double[:] entries, double factor, const double[:] x,
):
    """high + low -= factor·A x, for a valid CSR matrix."""
    cdef Py_ssize_t i, at
    cdef double upper, lower
    if not high.shape[0] == low.shape[0] == starts.shape[0] - 1:
        raise ValueError("the vectors do not fit the matrix")
    with nogil:
        for i in range(high.shape[0]):
            upper, lower = high[i], low[i]
            for at in range(starts[i], starts[i + 1]):
                subtract(&upper, &lower, factor * entries[at], x[columns[at]])
            high[i], low[i] = upper, lower


def subtract_dense(
    double[::1] high, double[::1] low, const double[:, :] A, double factor, const double[:] x
):
    """high + low -= factor·A x, in the order of A's memory."""
    cdef Py_ssize_t i, j
    if not high.shape[0] == low.shape[0] == A.shape[0] or A.shape[1] != x.shape[0]:
        raise ValueError("the vectors do not fit the matrix")
    with nogil:
        if A.strides[0] < A.strides[1]:
            for j in range(A.shape[1]):
                for i in range(A.shape[0]):
                    subtract(&high[i], &low[i], factor * A[i, j], x[j])
        else:
            for i in range(A.shape[0]):
                for j in range(A.shape[1]):
                    subtract(&high[i], &low[i], factor * A[i, j], x[j])


def subtract_multiple(double[::1] high, double[::1] low, double a, const double[:] x):
    """high + low -= a x."""
    cdef Py_ssize_t i
    if not high.shape[0] == low.shape[0] == x.shape[0]:
        raise ValueError("the vectors differ in length")
    for i in range(x.shape[0]):
        subtract(&high[i], &low[i], a, x[i])
