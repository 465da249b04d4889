"""The Golub–Kahan recurrence, for one vector or an interleaved batch.

Both variants are the same recurrence, w_j c_j = M_j w_{j-1} - c_{j-1} w_{j-2}, where M_j is a
matrix for odd j and its adjoint for even j. So w_j lies on side j % 2. A stored vector is not
normalised: its length is folded into the factors of the two passes that read it.
"""

from libc.math cimport fmax, isfinite, sqrt

from quadest._kernels.products.maps cimport MAX_WIDTH, QD_NORM, Block, LinearMap, Space, Terms
from quadest._kernels.runtime.blas cimport ddot, dgemv, zgemv
from quadest._kernels.runtime.machine cimport poll_signals

import numpy as np


cdef enum:
    GROUP = 64  # the most basis vectors in one call of BLAS
    CACHED = 1 << 16  # doubles that stay in the second-level cache between two such calls


cdef void project_out(
    double* basis, Py_ssize_t count, int n, double* w, bint is_complex
) noexcept nogil:
    """Gram–Schmidt, in groups small enough that the basis comes from memory only once."""
    cdef double complex overlaps[GROUP]
    cdef double complex one = 1, minus = -1, zero = 0
    cdef int step = 1, half = n // 2, size
    cdef int group = min(CACHED // n, GROUP) if 4 * <Py_ssize_t>n <= CACHED else 16
    while count > 0:
        size = <int>min(count, group)
        if is_complex:
            zgemv(b"C", &half, &size, &one, <double complex*>basis, &half, <double complex*>w,
                  &step, &zero, overlaps, &step)
            zgemv(b"N", &half, &size, &minus, <double complex*>basis, &half, overlaps, &step,
                  &one, <double complex*>w, &step)
        else:
            dgemv(b"T", &n, &size, <double*>&one, basis, &n, w, &step, <double*>&zero,
                  <double*>overlaps, &step)
            dgemv(b"N", &n, &size, <double*>&minus, basis, &n, <double*>overlaps, &step,
                  <double*>&one, w, &step)
        basis += <Py_ssize_t>size * n
        count -= size


cdef double orthogonalize(
    double* basis, Py_ssize_t count, int n, double* w, double length, bint is_complex
) noexcept nogil:
    """Return the new length of w. A second pass is needed only after cancellation in the first."""
    cdef int step = 1
    cdef double before
    for _ in range(2):
        project_out(basis, count, n, w, is_complex)
        before, length = length, sqrt(ddot(&n, w, &step, w, &step))
        if length > 0.7 * before:
            break
    return length


cdef class Recurrence:
    """The state of a run. `first` and `second` are M_1 and M_2, each taken times `scale`.

    Attributes
    ----------
    vectors : the two latest vectors of each lane, as an array of shape (rows, width) a side
    lengths : their lengths, of shape (2, width); a length of zero ends its lane
    count : the index j of the latest vector
    products : products with single vectors so far
    norm : the largest coefficient so far, or more; those below `eps` times it count as zero
    """

    cdef LinearMap first, second
    cdef Space even_space, odd_space
    cdef Block even, odd
    cdef double scale, eps
    cdef bint is_complex, reorthogonalize
    cdef double[:, ::1] length
    cdef double* basis[2][MAX_WIDTH]
    cdef dict kept
    cdef readonly object vectors, lengths
    cdef readonly Py_ssize_t width
    cdef public Py_ssize_t count, products
    cdef public double norm

    def __cinit__(
        self, LinearMap first not None, LinearMap second not None, Py_ssize_t width, int workers,
        double scale, double eps, bint is_complex, bint reorthogonalize,
    ):
        if first.rows != second.columns or first.columns != second.rows:
            raise ValueError("the maps are not adjoints of each other")
        self.first, self.second, self.width = first, second, width
        self.scale, self.eps = scale, eps
        self.is_complex, self.reorthogonalize = is_complex, reorthogonalize
        self.odd_space = Space(first.rows, width, workers)
        self.even_space = Space(second.rows, width, workers)
        first.prepare(self.odd_space)
        second.prepare(self.even_space)
        self.even, self.odd = self.even_space.block(), self.odd_space.block()
        self.vectors = self.even.array, self.odd.array
        self.length = self.lengths = np.zeros((2, width))

    def advance(self, double[:, ::1] coefficients, Py_ssize_t stop, dict bases):
        """Fill columns count + 1 to `stop` of `coefficients`, a row a lane, until all lanes end.

        The unit vector w_j goes into row j // 2 of ``bases[j % 2, lane]``, if there is one.
        """
        cdef double[:, ::1] rows
        cdef Py_ssize_t side, lane
        cdef double due = 0
        if coefficients.shape[0] != self.width or not 0 <= self.count <= stop:
            raise ValueError("the coefficients do not fit the run")
        if coefficients.shape[1] <= stop:
            raise ValueError("the coefficients do not fit the run")
        self.kept = dict(bases)
        for side in range(2):
            for lane in range(self.width):
                self.basis[side][lane] = NULL
                if (side, lane) in bases:
                    rows = bases[side, lane]
                    if rows.shape[0] <= stop // 2 or rows.shape[1] != len(self.vectors[side]):
                        raise ValueError("a basis does not fit the run")
                    self.basis[side][lane] = &rows[0, 0]
        try:
            with nogil:
                while self.count < stop and self.half_step(coefficients):
                    poll_signals(&due)
        finally:
            self.kept = None

    cdef int half_step(self, double[:, ::1] coefficients) except -1 nogil:
        """Compute the next vector of every lane; return 0 if all have ended."""
        cdef Py_ssize_t j = self.count + 1, side = j % 2, lane, busy = 0
        cdef Terms terms
        cdef double latest, older
        for lane in range(self.width):
            latest, older = self.length[1 - side, lane], self.length[side, lane]
            terms.a[lane] = self.scale / latest if latest else 0
            terms.b[lane] = -latest / older if older else 0
            self.even_space.idle[lane] = self.odd_space.idle[lane] = latest == 0
            busy += latest != 0
        if not busy:
            return 0
        if side:
            self.first.sweep(self.odd_space, QD_NORM, self.even, self.odd, &terms)
        else:
            self.second.sweep(self.even_space, QD_NORM, self.odd, self.even, &terms)
        for lane in range(self.width):
            if not isfinite(terms.sums[lane]):
                with gil:
                    raise OverflowError("a product with the matrix overflows; scale it down")
        for lane in range(self.width):
            latest = sqrt(terms.sums[lane])
            self.norm = fmax(self.norm, latest)
            if self.basis[side][lane] != NULL and latest > self.eps * self.norm:
                latest = self.store(j, lane, latest)
            if latest <= self.eps * self.norm:
                latest = 0
            self.length[side, lane] = coefficients[lane, j] = latest
        self.count = j
        self.products += busy
        return 1

    cdef double store(self, Py_ssize_t j, Py_ssize_t lane, double length) noexcept nogil:
        """Append a lane's new vector to its basis, and return the length that is left of it."""
        cdef Py_ssize_t side = j % 2, width = self.width, i
        cdef Py_ssize_t n = self.first.rows if side else self.second.rows
        cdef double* vector = (self.odd.data if side else self.even.data) + lane
        cdef double* row = self.basis[side][lane] + j // 2 * n
        for i in range(n):
            row[i] = vector[i * width]
        if self.reorthogonalize and j >= 2:
            length = orthogonalize(
                self.basis[side][lane], j // 2, <int>n, row, length, self.is_complex
            )
        cdef double factor = 1 / length if length > self.eps * self.norm else 0
        for i in range(n):
            vector[i * width] = row[i]
            row[i] *= factor
        return length
