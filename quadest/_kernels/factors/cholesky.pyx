"""A Cholesky factor in dense panels, which LAPACK and BLAS factor, update and solve with.

Ng and Peyton, *Block sparse Cholesky algorithms on advanced uniprocessor computers*. BLAS reads a
panel, which is stored by rows, as its transpose.
"""

from libc.math cimport fabs, isfinite
from libc.string cimport memcpy, memset

from quadest._kernels.runtime.blas cimport dpotrf, dsyrk, dtrsm
from quadest._kernels.runtime.machine cimport poll_signals

import numpy as np


# With fewer multiplications than this, loops beat a call of BLAS.
cdef Py_ssize_t SMALL = 600


cdef class Panels:
    """Zeros in the places that a `_factors.pattern.Pattern` describes."""

    def __cinit__(self, pattern):
        self.pattern, self.order, self.limits = pattern, pattern.order, pattern.limits
        self.rows, self.panel_of = pattern.rows, pattern.panel_of
        self.row_starts, self.value_starts = pattern.row_starts, pattern.value_starts
        self.count = self.limits.shape[0] - 1
        self.widest, self.tallest = pattern.widths.max(), pattern.heights.max()
        self.values = np.zeros(self.value_starts[self.count])

    cdef Panel panel(self, Py_ssize_t s) noexcept nogil:
        cdef Panel panel
        panel.first, panel.width = self.limits[s], self.limits[s + 1] - self.limits[s]
        panel.below = self.row_starts[s + 1] - self.row_starts[s]
        panel.rows = &self.rows[0] + self.row_starts[s]
        panel.square = &self.values[self.value_starts[s]]
        panel.rest = panel.square + panel.width * panel.width
        return panel

    def entries(self, const int32_t[::1] rows, const int32_t[::1] columns):
        """Return entries on or below the diagonal, and NaN for those that are not stored."""
        cdef double[::1] found = np.full(rows.shape[0], np.nan)
        cdef Py_ssize_t k, at, j
        cdef Panel panel
        with nogil:
            for k in range(rows.shape[0]):
                panel = self.panel(self.panel_of[columns[k]])
                at, j = rows[k] - panel.first, columns[k] - panel.first
                if at < panel.width:
                    found[k] = panel.square[at * panel.width + j]
                    continue
                at = position(&panel, rows[k], 0)
                if at < panel.below and panel.rows[at] == rows[k]:
                    found[k] = panel.rest[at * panel.width + j]
        return np.asarray(found)


cdef class Cholesky(Panels):
    """L with L Lᵀ = scale·A + diag(added), both in the pattern's order once it is filled."""

    def fill_sparse(
        self, const int64_t[::1] starts, const int32_t[::1] columns, const double[::1] entries,
        double scale,
    ):
        cdef int32_t[::1] places = self.pattern.places
        cdef int64_t[::1] slots = np.empty(self.order.shape[0], np.int64)
        cdef Py_ssize_t s, i, j, at
        cdef Panel panel
        with nogil:
            for s in range(self.count):
                panel = self.panel(s)
                number_rows(&panel, &slots[0])
                for j in range(panel.first, panel.first + panel.width):
                    for at in range(starts[self.order[j]], starts[self.order[j] + 1]):
                        i = places[columns[at]]
                        if i >= j:
                            panel.square[slots[i] + j] = scale * entries[at]

    def fill_dense(self, const double[:, ::1] A, double scale):
        """The pattern must be full, and in the natural order."""
        cdef Py_ssize_t s, i, j
        cdef Panel panel
        cdef double due = 0
        with nogil:
            for s in range(self.count):
                poll_signals(&due)
                panel = self.panel(s)
                for i in range(panel.width + panel.below):
                    for j in range(panel.width):
                        panel.square[i * panel.width + j] = (
                            scale * A[panel.first + i, panel.first + j]
                        )

    def factor(self, const double[::1] added):
        """Factor in place, and return whether all pivots were positive.

        Each panel first takes the updates of the earlier ones that have rows in it. Those wait in
        a list, and then move on to the list of the panel of their next row.
        """
        cdef int32_t[::1] waiting = np.full(self.count, -1, np.int32)
        cdef int32_t[::1] links = np.empty(self.count, np.int32)
        cdef int32_t[::1] used = np.zeros(self.count, np.int32)
        cdef int64_t[::1] slots = np.empty(self.order.shape[0], np.int64)
        cdef double[::1] work = np.empty(self.widest * self.tallest)
        cdef Py_ssize_t s, d, following, j, target
        cdef Panel panel, source
        cdef double due = 0
        cdef bint positive = True
        with nogil:
            for s in range(self.count):
                panel = self.panel(s)
                number_rows(&panel, &slots[0])
                for j in range(panel.width):
                    panel.square[j * (panel.width + 1)] += added[panel.first + j]
                d = waiting[s]
                while d >= 0:
                    source, following = self.panel(d), links[d]
                    used[d] = update(&panel, &source, used[d], &slots[0], &work[0])
                    if used[d] < source.below:
                        target = self.panel_of[source.rows[used[d]]]
                        links[d], waiting[target] = waiting[target], d
                    if source.width > 32 or s % 256 == 0:
                        poll_signals(&due)
                    d = following
                if panel.below:
                    target = self.panel_of[panel.rows[0]]
                    links[s], waiting[target] = waiting[target], s
                positive = finish(&panel)
                if not positive:
                    break
        return positive

    def solve(self, double[:, ::1] X, bint transposed):
        """Overwrite X, whose rows are in the factor's order, with L⁻¹X or L⁻ᵀX."""
        cdef int p = X.shape[1]
        cdef Py_ssize_t s
        cdef Panel panel
        cdef double due = 0
        if X.shape[0] != self.order.shape[0] or not p:
            raise ValueError("the vectors do not fit the factor")
        cdef double[::1] work = np.empty(self.tallest * p)
        with nogil:
            for s in range(self.count):
                panel = self.panel(self.count - 1 - s if transposed else s)
                if panel.width > 32 or s % 256 == 0:
                    poll_signals(&due)
                if transposed:
                    backward(&panel, &X[0, 0], p, &work[0])
                else:
                    forward(&panel, &X[0, 0], p, &work[0])

    def chains(self):
        """Return for each row the most terms that are added in a chain to form an entry of it."""
        cdef int32_t[::1] updates = np.zeros(self.order.shape[0], np.int32)
        cdef int32_t[::1] longest = np.repeat(self.pattern.widths, self.pattern.widths)
        cdef Py_ssize_t s, i
        cdef Panel panel
        for s in range(self.count):
            panel = self.panel(s)
            for i in range(panel.below):
                updates[panel.rows[i]] += 1
                longest[panel.rows[i]] = max(longest[panel.rows[i]], panel.width)
        return np.add(updates, longest)

    def moduli(self, const double[::1] x):
        """Return |L| |L|ᵀ x."""
        cdef double[::1] y = np.zeros(x.shape[0]), sums = np.empty(self.widest)
        cdef Py_ssize_t s, i, j, row
        cdef const double* entries
        cdef double total, other
        cdef Panel panel
        with nogil:
            for s in range(self.count):
                panel = self.panel(s)
                memset(&sums[0], 0, 8 * panel.width)
                for i in range(panel.width + panel.below):
                    entries, total = panel.square + i * panel.width, x[row_of(&panel, i)]
                    for j in range(panel.width):
                        sums[j] += fabs(entries[j]) * total
                for i in range(panel.width + panel.below):
                    entries, row = panel.square + i * panel.width, row_of(&panel, i)
                    total = fabs(entries[0]) * sums[0] if panel.width % 2 else 0
                    other = 0  # Two sums, which the processor can add side by side.
                    for j in range(panel.width % 2, panel.width, 2):
                        total += fabs(entries[j]) * sums[j]
                        other += fabs(entries[j + 1]) * sums[j + 1]
                    y[row] += total + other
        return np.asarray(y)


cdef inline Py_ssize_t row_of(const Panel* panel, Py_ssize_t i) noexcept nogil:
    return panel.first + i if i < panel.width else panel.rows[i - panel.width]


cdef void number_rows(const Panel* panel, int64_t* slots) noexcept nogil:
    """Afterwards, entry (i, j) of the panel is square[slots[i] + j]."""
    cdef Py_ssize_t i
    for i in range(panel.width + panel.below):
        slots[row_of(panel, i)] = i * panel.width - panel.first


cdef int update(
    Panel* panel, const Panel* source, int begin, const int64_t* slots, double* work
) noexcept nogil:
    """Subtract the products of a source's rows from `begin` on; return its first row beyond."""
    cdef int end = position(source, panel.first + panel.width, begin), k = source.width
    cdef int m = source.below - begin, n = end - begin
    cdef Py_ssize_t i, j, c
    cdef const double* block = source.rest + <Py_ssize_t>begin * k
    cdef const int32_t* rows = source.rows + begin
    cdef double* target
    cdef double total, minus = -1, one = 1
    if <double>m * n * k < SMALL:
        for i in range(m):
            target = panel.square + slots[rows[i]]
            for j in range(min(n, i + 1)):
                total = 0
                for c in range(k):
                    total += block[i * k + c] * block[j * k + c]
                target[rows[j]] -= total
    elif n == panel.width and m == n + panel.below:
        dsyrk(b"U", b"T", &n, &k, &minus, <double*>block, &k, &one, panel.square, &n)
        multiply(m - n, n, k, -1, block + n * k, False, block, True, 1, panel.rest)
    else:
        multiply(m, n, k, 1, block, False, block, True, 0, work)
        for i in range(m):
            target = panel.square + slots[rows[i]]
            for j in range(min(n, i + 1)):
                target[rows[j]] -= work[i * n + j]
    return end


cdef bint finish(Panel* panel) noexcept nogil:
    """Factor a panel that has all its updates; False if a pivot is not positive."""
    cdef int info, n = panel.width
    cdef Py_ssize_t i
    cdef double one = 1
    dpotrf(b"U", &n, panel.square, &n, &info)
    if info or not isfinite(panel.square[n * n - 1]):
        return False
    for i in range(n):
        memset(panel.square + i * (n + 1) + 1, 0, 8 * (n - 1 - i))
    if panel.below:
        dtrsm(b"L", b"U", b"T", b"N", &n, &panel.below, &one, panel.square, &n, panel.rest, &n)
    return True


cdef void solve_square(const Panel* panel, double* own, int p, bint transposed) noexcept nogil:
    cdef int n = panel.width
    cdef Py_ssize_t step, i, j, lane
    cdef double entry, one = 1
    if <double>n * n * p >= 2 * SMALL:
        dtrsm(b"R", b"U", b"T" if transposed else b"N", b"N", &p, &n, &one, panel.square, &n, own,
              &p)
        return
    for step in range(n):
        i = n - 1 - step if transposed else step
        for j in range(i + 1 if transposed else 0, n if transposed else i):
            entry = panel.square[j * n + i if transposed else i * n + j]
            for lane in range(p):
                own[i * p + lane] -= entry * own[j * p + lane]
        for lane in range(p):
            own[i * p + lane] /= panel.square[i * (n + 1)]


cdef inline bint is_compact(const Panel* panel) noexcept nogil:
    """Whether there are rows below the panel, with no gap between them."""
    return panel.below and panel.rows[panel.below - 1] - panel.rows[0] == panel.below - 1


cdef void forward(const Panel* panel, double* X, Py_ssize_t p, double* work) noexcept nogil:
    cdef Py_ssize_t i, lane
    cdef double* own = X + panel.first * p
    cdef double* target
    solve_square(panel, own, p, False)
    if is_compact(panel):
        target = X + panel.rows[0] * p
        multiply(panel.below, p, panel.width, -1, panel.rest, False, own, False, 1, target)
        return
    multiply(panel.below, p, panel.width, 1, panel.rest, False, own, False, 0, work)
    for i in range(panel.below):
        target = X + panel.rows[i] * p
        for lane in range(p):
            target[lane] -= work[i * p + lane]


cdef void backward(const Panel* panel, double* X, Py_ssize_t p, double* work) noexcept nogil:
    cdef Py_ssize_t i
    cdef double* own = X + panel.first * p
    if is_compact(panel):
        work = X + panel.rows[0] * p
    else:
        for i in range(panel.below):
            memcpy(work + i * p, X + panel.rows[i] * p, 8 * p)
    multiply(panel.width, p, panel.below, -1, panel.rest, True, work, False, 1, own)
    solve_square(panel, own, p, True)
