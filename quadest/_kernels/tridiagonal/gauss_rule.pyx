"""Eigenvalues of a symmetric tridiagonal matrix, and the end components of its eigenvectors.

Square-root-free QL finds the eigenvalues, and a twisted factorization at each gives its first
component to high relative accuracy. Vectors found one by one are not orthogonal within a cluster,
which shows in the moments; Golub and Welsch's rotations then supply the components that differ.
"""

import numpy as np

from libc.float cimport DBL_EPSILON
from libc.math cimport copysign, fabs, frexp, isfinite, ldexp, sqrt
from libc.stdlib cimport free, malloc, qsort
from libc.string cimport memcpy

from quadest._kernels.runtime.blas cimport dlasq1, dlasrt
from quadest._kernels.tridiagonal.golub_welsch cimport outer_rows_ql
from quadest._kernels.runtime.machine cimport poll_signals, simd_level


cdef extern from "dispatch.h" nogil:
    """
    QD_DECLARE(void, refine_nodes, (const double *, const double *, ptrdiff_t, const double *,
                                    double, double *, double *, double *))
    #define refine_nodes(level, ...) QD_SELECT(refine_nodes, level)(__VA_ARGS__)
    QD_DECLARE(void, eight_sweeps, (double *, double *, ptrdiff_t, const double *))
    #define eight_sweeps(level, ...) QD_SELECT(eight_sweeps, level)(__VA_ARGS__)
    """
    void eight_sweeps(int level, double* d, double* squares, Py_ssize_t n, const double* shifts)
    void refine_nodes(
        int level, const double* alpha, const double* beta, Py_ssize_t n, const double* nodes,
        double offset, double* work, double* steps, double* first,
    )


cdef struct Problem:
    # The matrix is centre·I + scale·T, where T has the entries alpha and beta, at most 1 in size.
    Py_ssize_t n
    double centre, scale
    bint symmetric  # alpha is zero, so the eigenvalues come in pairs of opposite sign
    double* alpha
    double* beta
    double* work


cdef struct Eigenpair:
    double node, first, last


cdef object empty = np.empty


cdef void normalize(
    Problem* T, const double[:] diagonal, const double[:] offdiagonal
) noexcept nogil:
    """Shift and scale the matrix, both without rounding."""
    cdef Py_ssize_t i, n = T.n
    cdef double low = diagonal[0], high = diagonal[0], largest = 0
    cdef int exponent
    for i in range(n):
        low, high = min(low, diagonal[i]), max(high, diagonal[i])
    T.symmetric = low == high
    T.centre = low if high <= 2 * low else high if low >= 2 * high else 0
    for i in range(n):
        T.alpha[i] = diagonal[i] - T.centre
        T.beta[i] = fabs(offdiagonal[i]) if i < n - 1 else 0
        largest = max(largest, fabs(T.alpha[i]), T.beta[i])
    frexp(largest, &exponent)
    T.scale = ldexp(1, min(exponent, 1023))
    for i in range(n):
        T.alpha[i] /= T.scale
        T.beta[i] /= T.scale


cdef int root_free_ql(double* d, double* squares, Py_ssize_t n) except -1 nogil:
    """Pal, Walker and Kahan's QL iteration, arranged so that no division waits for another.

    A long block gets eight sweeps at once, shifted by the eigenvalues of its first eight rows.
    Wilkinson's shift, which cannot stall, takes over if that does not split them off.
    """
    cdef Py_ssize_t top, bottom, i
    cdef int sweep
    cdef double[8] shifts, couplings
    cdef double shift, gamma, previous, p, c, s, total, reciprocal, numerator, due = 0
    for top in range(n):
        if n > 256:
            poll_signals(&due)
        for sweep in range(100):
            bottom = top
            while squares[bottom] > 1e-31:
                bottom += 1
            if bottom == top:
                break
            if bottom - top >= 48 and sweep < 8:
                memcpy(shifts, d + top, sizeof(shifts))
                memcpy(couplings, squares + top, sizeof(couplings))
                couplings[7] = 0
                root_free_ql(shifts, couplings, 8)
                eight_sweeps(simd_level(), d + top, squares + top, bottom + 1 - top, shifts)
                continue
            p = 0.5 * (d[top + 1] - d[top])
            shift = d[top] - squares[top] / (p + copysign(sqrt(p * p + squares[top]), p))
            gamma = d[bottom] - shift
            p, c, s = gamma * gamma, 1, 0
            for i in range(bottom - 1, top - 1, -1):
                total = p + squares[i]
                reciprocal = 1 / total
                squares[i + 1] = s * total
                previous = gamma
                numerator = p * (d[i] - shift) - squares[i] * previous
                gamma = numerator * reciprocal
                d[i + 1] = previous + (d[i] - gamma)
                s = squares[i] * reciprocal
                if p > 1e-200:
                    c, p = p * reciprocal, gamma * (numerator * (1 / p))
                else:
                    c, p = 0, c * squares[i]
            squares[top] = s * p
            d[top] = shift + gamma
        else:
            return 0
    return 1


cdef int eigenvalues(Problem* T, double* nodes) except -1 nogil:
    """Find the eigenvalues of T in increasing order. Return whether the iteration converged."""
    cdef Py_ssize_t i, n = T.n
    cdef int info, converged, order = n, half = (n + 1) // 2
    cdef double* d = T.work
    cdef double* e = T.work + half
    # They are plus and minus the singular values of a bidiagonal matrix of half the order. LAPACK
    # cannot be interrupted, so it gets no problem that would take more than a second.
    if T.symmetric and n <= 12000:
        for i in range(half):
            d[i] = T.beta[2 * i]
            e[i] = T.beta[2 * i + 1] if 2 * i + 1 < n else 0
        dlasq1(&half, d, e, e + half, &info)
        for i in range(half):
            nodes[i] = -d[i]
            nodes[n - 1 - i] = d[i]
        return info == 0
    for i in range(n):
        nodes[i] = T.alpha[i]
        T.work[i] = T.beta[i] * T.beta[i]
    converged = root_free_ql(nodes, T.work, n)
    dlasrt("I", &order, nodes, &info)
    return converged


cdef int twisted_components(Problem* T, double* nodes, double* first) except -1 nogil:
    """Refine the nodes and find the first components. Return whether they can be trusted."""
    cdef Py_ssize_t i, j, n = T.n, start = n // 2 if T.symmetric else 0
    cdef double[8] batch, steps, components
    cdef double weight, mass = 0, mean = 0, variance = 0, due = 0
    cdef double tolerance = (16 + 2 * n) * DBL_EPSILON
    cdef bint separate = True
    for i in range(start, n, 8):
        if n > 256:
            poll_signals(&due)
        for j in range(8):
            batch[j] = nodes[min(i + j, n - 1)]
        refine_nodes(
            simd_level(), T.alpha, T.beta, n, batch, 256 * DBL_EPSILON, T.work, steps, components
        )
        for j in range(min(8, n - i)):
            nodes[i + j] += steps[j]
            first[i + j] = components[j]
    if T.symmetric:
        for i in range(start):
            nodes[i], first[i] = -nodes[n - 1 - i], first[n - 1 - i]
        if n % 2:
            nodes[start] = 0
    for i in range(n):
        weight = first[i] * first[i]
        mass += weight
        mean += weight * (nodes[i] - T.alpha[0])
        variance += weight * (nodes[i] - T.alpha[0]) * (nodes[i] - T.alpha[0])
        if not (first[i] >= 0 and (i == 0 or nodes[i] - nodes[i - 1] > 4096 * DBL_EPSILON)):
            separate = False
    return (
        separate
        and fabs(mass - 1) <= tolerance
        and fabs(mean) <= tolerance * T.beta[0]
        and fabs(variance - T.beta[0] * T.beta[0]) <= 2 * tolerance * T.beta[0] * T.beta[0]
    )


cdef int by_node(const void* a, const void* b) noexcept nogil:
    cdef double x = (<const Eigenpair*>a).node, y = (<const Eigenpair*>b).node
    return (x > y) - (x < y)


cdef inline double reconcile(double twisted, double rotated) noexcept nogil:
    """Rotations are accurate to ε only, so keep the other value where it is as close as that."""
    return twisted if fabs(twisted - fabs(rotated)) <= 8 * DBL_EPSILON else fabs(rotated)


cdef int rotated_components(Problem* T, double* nodes, double* first, double* last) except -1 nogil:
    """Replace the nodes, and the components that differ, by those of the QL iteration."""
    cdef Py_ssize_t i, n = T.n
    cdef double* e = T.work
    cdef double* top = e + n
    cdef double* bottom = top + n
    cdef Eigenpair* pairs = <Eigenpair*>(bottom + n)
    memcpy(nodes, T.alpha, n * sizeof(double))
    memcpy(e, T.beta, n * sizeof(double))
    outer_rows_ql(nodes, e, top, bottom if last else NULL, n)
    for i in range(n):
        pairs[i].node, pairs[i].first = nodes[i], fabs(top[i])
        pairs[i].last = copysign(1, top[i]) * bottom[i] if last else 0
    qsort(pairs, n, sizeof(Eigenpair), by_node)
    for i in range(n):
        nodes[i] = pairs[i].node
        first[i] = fabs(reconcile(first[i], pairs[i].first))
        if last and pairs[i].first > 8 * DBL_EPSILON and fabs(pairs[i].last) > 8 * DBL_EPSILON:
            last[i] = copysign(reconcile(fabs(last[i]), pairs[i].last), pairs[i].last)
        elif last:  # The rotations do not resolve the sign.
            last[i] = copysign(reconcile(fabs(last[i]), pairs[i].last), last[i])
    return 0


cdef void reverse(double* x, Py_ssize_t n) noexcept nogil:
    cdef Py_ssize_t i
    for i in range(n // 2):
        x[i], x[n - 1 - i] = x[n - 1 - i], x[i]


cdef int last_components(Problem* T, const double* nodes, double* last) except -1 nogil:
    """Find the last components as the first ones of the reversed matrix."""
    cdef Py_ssize_t i, n = T.n
    cdef double* copy = T.work + 32 * n
    cdef int trusted
    memcpy(copy, nodes, n * sizeof(double))
    reverse(T.alpha, n)
    reverse(T.beta, n - 1)
    trusted = twisted_components(T, copy, last)
    reverse(T.alpha, n)
    reverse(T.beta, n - 1)
    for i in range(n - 2, -1, -2):
        last[i] = -last[i]
    return trusted


cdef int decompose(
    const double[:] diagonal, const double[:] offdiagonal, double* nodes, double* first,
    double* last,
) except -1:
    cdef Py_ssize_t i, n = diagonal.shape[0]
    cdef Problem T
    cdef int trusted
    if not 0 < n < 2 ** 30 or offdiagonal.shape[0] != n - 1:
        raise ValueError("offdiagonal must have one entry less than diagonal")
    T.n = n
    T.alpha = <double*>malloc(35 * n * sizeof(double))
    if not T.alpha:
        raise MemoryError(f"no memory for a tridiagonal eigenproblem of order {n}")
    T.beta = T.alpha + n
    T.work = T.beta + n
    try:
        with nogil:
            normalize(&T, diagonal, offdiagonal)
            trusted = eigenvalues(&T, nodes)
            trusted &= twisted_components(&T, nodes, first)
            if last:
                trusted &= last_components(&T, nodes, last)
            if not trusted:
                rotated_components(&T, nodes, first, last)
            for i in range(n):
                nodes[i] = T.centre + T.scale * nodes[i]
    finally:
        free(T.alpha)
    if not (isfinite(nodes[0]) and isfinite(nodes[n - 1])):
        raise OverflowError("an eigenvalue overflows; scale the matrix down")
    return 0


def gauss(const double[:] diagonal, const double[:] offdiagonal, double mass):
    """Return the nodes and the weights."""
    cdef Py_ssize_t i, n = diagonal.shape[0]
    rule = empty((2, n))
    cdef double[:, ::1] rows = rule
    decompose(diagonal, offdiagonal, &rows[0, 0], &rows[1, 0], NULL)
    for i in range(n):
        rows[1, i] *= mass * rows[1, i]
    return rule[0], rule[1]


def ends(const double[:] diagonal, const double[:] offdiagonal):
    """Return the eigenvalues and the first and last components, for the off-diagonal's moduli."""
    result = empty((3, diagonal.shape[0]))
    cdef double[:, ::1] rows = result
    decompose(diagonal, offdiagonal, &rows[0, 0], &rows[1, 0], &rows[2, 0])
    return result[0], result[1], result[2]
