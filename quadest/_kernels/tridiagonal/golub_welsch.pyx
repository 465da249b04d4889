"""Golub and Welsch's algorithm: implicit QL that carries only the first row of the eigenvectors."""

from libc.float cimport DBL_EPSILON
from libc.math cimport copysign, fabs, sqrt

from quadest._kernels.runtime.machine cimport poll_signals


cdef int first_row_ql(
    double* nodes, double* offdiagonal, double* first, Py_ssize_t n
) except -1 nogil:
    return outer_rows_ql(nodes, offdiagonal, first, NULL, n)


cdef inline void rotate(double* pair, double c, double s) noexcept nogil:
    cdef double second = pair[1]
    pair[1] = s * pair[0] + c * second
    pair[0] = c * pair[0] - s * second


cdef int outer_rows_ql(
    double* d, double* e, double* first, double* last, Py_ssize_t n
) except -1 nogil:
    cdef Py_ssize_t top, bottom, i
    cdef int sweep
    cdef double g, r, s, c, p, f, b, due = 0, norm = 0, negligible
    for i in range(n):
        norm = max(norm, fabs(d[i]), fabs(e[i]) if i < n - 1 else 0)
        first[i] = i == 0
        if last:
            last[i] = i == n - 1
    e[n - 1] = 0
    for top in range(n):
        if n > 256:
            poll_signals(&due)
        for sweep in range(100):
            # Small eigenvalues can stall in the rounding errors of large ones between them.
            negligible = 1e-150 if sweep < 30 else DBL_EPSILON * norm
            bottom = top
            while bottom < n - 1 and (
                fabs(e[bottom]) > 0.5 * DBL_EPSILON * (fabs(d[bottom]) + fabs(d[bottom + 1]))
                and fabs(e[bottom]) > negligible
            ):
                bottom += 1
            if bottom == top:
                break
            g = (d[top + 1] - d[top]) / (2 * e[top])  # Wilkinson's shift
            g = d[bottom] - d[top] + e[top] / (g + copysign(sqrt(g * g + 1), g))
            s = c = 1
            p = 0
            for i in range(bottom - 1, top - 1, -1):
                f = s * e[i]
                b = c * e[i]
                r = sqrt(f * f + g * g)
                e[i + 1] = r
                if r < 1e-150:  # The bulge has underflowed: the matrix splits here.
                    e[i + 1] = 0
                    d[i + 1] -= p
                    break
                s = f / r
                c = g / r
                g = d[i + 1] - p
                r = (d[i] - g) * s + 2 * c * b
                p = s * r
                d[i + 1] = g + p
                g = c * r - b
                rotate(first + i, c, s)
                if last:
                    rotate(last + i, c, s)
            else:
                d[top] -= p
                e[top] = g
            e[bottom] = 0
        else:
            with gil:
                raise ArithmeticError("the QL iteration did not converge")
    return 0
