"""Maps whose product is a step of its own: dense, matrix-free, and made of other maps."""

from libc.math cimport isfinite

from quadest._kernels.products.maps cimport MAX_WIDTH, QD_NORM, Block, LinearMap, Space, Terms
from quadest._kernels.runtime.blas cimport dgemm, dgemv, dsymv, zgemm, zgemv, zhemv


cdef void pair_up(const double* block, double* paired, int n, int width) noexcept nogil:
    """Turn the rows (re, im) of a block into conjugated complex numbers."""
    cdef Py_ssize_t i, lane
    for i in range(n):
        for lane in range(width):
            paired[2 * (i * width + lane)] = block[2 * i * width + lane]
            paired[2 * (i * width + lane) + 1] = -block[(2 * i + 1) * width + lane]


cdef void split_up(const double* paired, double* block, int n, int width) noexcept nogil:
    """The inverse of pair_up."""
    cdef Py_ssize_t i, lane
    for i in range(n):
        for lane in range(width):
            block[2 * i * width + lane] = paired[2 * (i * width + lane)]
            block[(2 * i + 1) * width + lane] = -paired[2 * (i * width + lane) + 1]


cdef class DenseMap(LinearMap):
    """A C-ordered array S, or its adjoint, by BLAS.

    BLAS reads S as its transpose F, and a block X as its transpose too. With `complex_vectors`
    and a real S, the real and imaginary parts are twice as many vectors.
    """

    cdef const double[:, ::1] entries
    cdef int height, length, parts  # S is height by length
    cdef bint is_complex, adjoint, hermitian, is_large

    def __cinit__(self, array, bint adjoint, bint hermitian, bint complex_vectors):
        self.entries = array.view(float)
        self.height, self.length = array.shape
        self.is_complex = array.dtype.kind == "c"
        self.adjoint = adjoint
        self.hermitian = hermitian
        self.parts = 2 if complex_vectors or self.is_complex else 1
        self.rows = self.parts * array.shape[1 if adjoint else 0]
        self.columns = self.parts * array.shape[0 if adjoint else 1]
        self.batch_width, self.is_large = MAX_WIDTH, array.size > 1 << 22
        self.cost = 50 + 0.3 * self.rows * self.columns

    cpdef prepare(self, Space space):
        LinearMap.prepare(self, space)
        space.product = Block(max(self.rows, self.columns * self.is_complex), space.width)
        if self.is_complex or (self.is_large and space.width > 1):
            space.operand = space.block()

    cdef int sweep(self, Space space, int mode, Block x, Block y, Terms* terms) except -1 nogil:
        if self.is_complex:
            # conj(S) = F^H and conj(S^H) = F are what BLAS offers, hence the conjugations.
            pair_up(x.data, space.product.data, self.columns // 2, space.width)
            self.complex_product(
                <double complex*>space.product.data, <double complex*>space.operand.data,
                space.width,
            )
            split_up(space.operand.data, space.product.data, self.rows // 2, space.width)
        elif self.is_large and space.width > 1:
            self.tall_product(
                x.data, space.operand.data, space.product.data, space.width * self.parts
            )
        else:
            self.real_product(x.data, space.product.data, space.width * self.parts)
        space.mix(mode, space.product.data, x, y, terms)
        return 0

    cdef void tall_product(self, double* x, double* work, double* y, int width) noexcept nogil:
        """Out of the cache, BLAS is a quarter quicker with the large matrix as its left factor."""
        cdef double one = 1, zero = 0
        cdef int rows = self.rows // self.parts, inner = self.columns // self.parts
        cdef Py_ssize_t i, lane
        cdef char* plain = b"N"
        cdef char* turned = b"T"
        dgemm(plain if self.adjoint or self.hermitian else turned, turned, &rows, &width, &inner,
              &one, <double*>&self.entries[0, 0], &self.length, x, &width, &zero, work, &rows)
        for i in range(rows):
            for lane in range(width):
                y[i * width + lane] = work[lane * rows + i]

    cdef void real_product(self, double* x, double* y, int width) noexcept nogil:
        cdef double* F = <double*>&self.entries[0, 0]
        cdef double one = 1, zero = 0
        cdef int step = 1, rows = self.rows // self.parts, inner = self.columns // self.parts
        cdef char* plain = b"N"
        cdef char* turned = b"T"
        if width > 1:
            dgemm(plain, turned if self.adjoint else plain, &width, &rows, &inner, &one, x, &width,
                  F, &self.length, &zero, y, &width)
        elif self.hermitian:
            dsymv(b"L", &rows, &one, F, &rows, x, &step, &zero, y, &step)
        else:
            dgemv(plain if self.adjoint else turned, &self.length, &self.height, &one, F,
                  &self.length, x, &step, &zero, y, &step)

    cdef void complex_product(self, double complex* x, double complex* y, int width) noexcept nogil:
        cdef double complex* F = <double complex*>&self.entries[0, 0]
        cdef double complex one = 1, zero = 0
        cdef int step = 1, rows = self.rows // 2, inner = self.columns // 2
        cdef char* plain = b"N"
        cdef char* turned = b"C"
        if width == 1 and self.hermitian:
            zhemv(b"L", &rows, &one, F, &rows, x, &step, &zero, y, &step)
        elif width == 1:
            zgemv(plain if self.adjoint else turned, &self.length, &self.height, &one, F,
                  &self.length, x, &step, &zero, y, &step)
        elif self.adjoint:
            zgemm(plain, b"T", &width, &rows, &inner, &one, x, &width, F, &self.length, &zero, y,
                  &width)
        else:
            # No BLAS form conjugates F alone, so conjugate the vectors back and forth.
            conjugate(x, <Py_ssize_t>inner * width)
            zgemm(plain, plain, &width, &rows, &inner, &one, x, &width, F, &self.length, &zero, y,
                  &width)
            conjugate(y, <Py_ssize_t>rows * width)


cdef void conjugate(double complex* x, Py_ssize_t n) noexcept nogil:
    cdef Py_ssize_t i
    for i in range(n):
        (<double*>x)[2 * i + 1] *= -1


cdef class CallbackMap(LinearMap):
    """A product computed in Python.

    `multiply` takes a real array of shape (columns, p), which it must not modify or keep, and
    returns a C-ordered one of shape (rows, p). `check` raises if such a result is not finite.
    """

    cdef object multiply, check

    def __cinit__(self, Py_ssize_t rows, Py_ssize_t columns, multiply, check):
        self.rows = rows
        self.columns = columns
        self.multiply = multiply
        self.check = check
        self.batch_width = 32 if rows + columns <= 1 << 17 else 8
        self.cost = 10000 + 10.0 * (rows + columns)

    cpdef prepare(self, Space space):
        LinearMap.prepare(self, space)
        if space.width > 1:
            space.product = space.block()

    cdef int sweep(self, Space space, int mode, Block x, Block y, Terms* terms) except -1 nogil:
        with gil:
            return self.call(space, mode, x, y, terms)

    cdef int call(self, Space space, int mode, Block x, Block y, Terms* terms) except -1:
        cdef Py_ssize_t lane
        busy = [lane for lane in range(space.width) if not space.idle[lane]]
        if len(busy) == space.width or space.width == 1:
            product = self.multiply(x.array)
        else:
            product = space.product.array
            product.fill(0)
            if busy:
                product[:, busy] = self.multiply(x.array[:, busy])
        cdef const double[:, ::1] t = product
        if t.shape[0] != self.rows or t.shape[1] != space.width:
            raise ValueError("the product does not fit the map")
        space.mix(mode, &t[0, 0], x, y, terms)
        for lane in range(space.width):
            if not isfinite(terms.sums[lane]):
                self.check(product)
        return 0


cdef class ChainMap(LinearMap):
    """A matrix as two products, such as BᴴB."""

    cdef LinearMap first, second

    def __cinit__(self, LinearMap first not None, LinearMap second not None):
        self.first = first
        self.second = second
        self.rows, self.columns = second.rows, first.columns
        self.batch_width = min(first.batch_width, second.batch_width)
        self.cost = first.cost + second.cost

    cpdef prepare(self, Space space):
        LinearMap.prepare(self, space)
        space.inner = Space(self.first.rows, space.width, space.workers)
        space.outer = Space(self.rows, space.width, space.workers)
        self.first.prepare(space.inner)
        self.second.prepare(space.outer)
        space.operand = space.inner.block()
        space.product = space.block()

    cdef int sweep(self, Space space, int mode, Block x, Block y, Terms* terms) except -1 nogil:
        cdef Terms plain
        cdef Py_ssize_t lane
        for lane in range(space.width):
            plain.a[lane], plain.b[lane] = 1, 0
            space.inner.idle[lane] = space.outer.idle[lane] = space.idle[lane]
        self.first.sweep(space.inner, QD_NORM, x, space.operand, &plain)
        self.second.sweep(space.outer, QD_NORM, space.operand, space.product, &plain)
        space.mix(mode, space.product.data, x, y, terms)
        return 0


cdef class SumMap(LinearMap):
    """The sum of two square matrices."""

    cdef LinearMap first, second

    def __cinit__(self, LinearMap first not None, LinearMap second not None):
        self.first = first
        self.second = second
        self.rows = self.columns = first.rows
        self.batch_width = min(first.batch_width, second.batch_width)
        self.cost = first.cost + second.cost

    cpdef prepare(self, Space space):
        LinearMap.prepare(self, space)
        space.inner = Space(self.rows, space.width, space.workers)
        space.outer = Space(self.rows, space.width, space.workers)
        self.first.prepare(space.inner)
        self.second.prepare(space.outer)

    cdef int sweep(self, Space space, int mode, Block x, Block y, Terms* terms) except -1 nogil:
        cdef Terms rest
        cdef Py_ssize_t lane
        for lane in range(space.width):
            rest.a[lane], rest.b[lane], rest.c[lane] = terms.a[lane], 1, 0
            space.inner.idle[lane] = space.outer.idle[lane] = space.idle[lane]
        self.first.sweep(space.inner, mode, x, y, terms)
        self.second.sweep(space.outer, mode, x, y, &rest)
        for lane in range(space.width):
            terms.sums[lane] = rest.sums[lane]
        return 0
