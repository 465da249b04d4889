"""The Lanczos process: one or two passes over memory a step, on two vectors (three with M)."""

from libc.float cimport DBL_EPSILON
from libc.math cimport fabs, frexp, isfinite, ldexp, sqrt
from libc.stdint cimport uint64_t
from libc.string cimport memcpy

from quadest._kernels.products.maps cimport QD_ENERGY
from quadest._kernels.runtime.machine cimport poll_signals

import numpy as np


# An off-diagonal entry below this many times the noise is a breakdown.
BREAKDOWN = 16
cdef double breakdown = BREAKDOWN


cdef class Process:
    cdef int step(self) except -1 nogil:
        with gil:
            raise NotImplementedError

    cdef int reserve(self) except -1 nogil:
        if self.k >= self.capacity:
            with gil:
                grow(self)
        return 0

    cdef void record(self, Py_ssize_t lane, double alpha, double beta) noexcept nogil:
        cdef Py_ssize_t at = lane * self.capacity + self.steps[lane]
        self.alpha[at], self.beta[at] = alpha, beta
        self.steps[lane] += 1
        self.products += 1
        self.exhausted[lane] = beta <= breakdown * self.noise[lane]
        if self.exhausted[lane] and not (self.persistent and beta > 0):
            self.running[lane] = False

    def advance(self, Py_ssize_t limit):
        """Step to `limit`, or until all lanes have broken down; return whether one still runs."""
        cdef double due = 0
        with nogil:
            while self.k < limit and any_running(self, True):
                poll_signals(&due)
                self.step()
                if not any_running(self, False):
                    break
        return any_running(self, True)

    def coefficients(self, Py_ssize_t lane):
        """Return a lane's alpha and beta, both times `scale`, and its noise."""
        if not 0 <= lane < self.lanes:
            raise IndexError(lane)
        both = np.frombuffer(self.storage).reshape(2, self.width, self.capacity)
        alpha, beta = both[:, lane, :self.steps[lane]].copy()
        return alpha, beta, self.noise[lane]

    def squared_norm(self, Py_ssize_t lane):
        """Return uᴴu, or uᴴMu, for a lane's starting vector."""
        if not 0 <= lane < self.lanes:
            raise IndexError(lane)
        return ldexp(self.mass[lane], self.mass_exponent[lane])


cdef int grow(Process process) except -1:
    """A function of its own: one with a Python variable takes the GIL whenever it is entered."""
    cdef Py_ssize_t row, old = process.capacity, capacity = max(64, 2 * old)
    storage = bytearray(16 * process.width * capacity)
    cdef double* grown = <double*><char*>storage
    for row in range(2 * process.width if old else 0):
        memcpy(grown + row * capacity, process.alpha + row * old, 8 * old)
    process.storage, process.capacity = storage, capacity
    process.alpha, process.beta = grown, grown + process.width * capacity
    return 0


cdef bint any_running(Process process, bint even_exhausted) noexcept nogil:
    cdef Py_ssize_t lane
    for lane in range(process.lanes):
        if process.running[lane] and (even_exhausted or not process.exhausted[lane]):
            return True
    return False


cdef class Preconditioner:
    """M for A + shift·I, as `_linear.preconditioners` describes it."""

    def __cinit__(
        self, LinearMap inverse, Block diagonal not None, double scale, double shift,
        double eps, double noise_factor, Block weights,
    ):
        self.inverse, self.scale, self.shift = inverse, scale, shift
        self.eps, self.noise_factor = eps, noise_factor
        self.diagonal, self.weights = diagonal, weights

    cdef void rounding(self, Space space, Block y, double* sums) noexcept nogil:
        cdef Py_ssize_t lane
        if self.weights is not None:
            space.weigh(self.weights, y, None, sums)
        for lane in range(space.width):
            sums[lane] *= self.eps

    cdef double cancellation(self, double energy, double error) except -1 nogil:
        if not energy > 0.25 * DBL_EPSILON * (error / self.eps):
            with gil:
                raise ValueError(
                    "M must be positive definite, but it is indefinite or singular to working "
                    "precision"
                )
        return max(error / energy, self.eps)


cdef class Lanczos(Process):
    """Lanczos on A, or on M(A + shift·I) in the inner product of M.

    `basis`, for width 1, gets `append(v, Mv, length)` before each step and `project(w)` within it.
    """

    def __init__(
        self, LinearMap matrix not None, Py_ssize_t width, int workers, double scale, double norm,
        double eps, Preconditioner preconditioner=None, basis=None, bint persistent=False,
    ):
        self.matrix, self.preconditioner, self.basis = matrix, preconditioner, basis
        self.width, self.eps, self.persistent, self.share = width, eps, persistent, 1
        self.scale = self.matrix_scale = scale
        self.least_noise = eps * (scale * norm)
        self.cost = (matrix.cost + matrix.rows) * (1 if width == 1 else 0.5)
        self.space = Space.__new__(Space, matrix.rows, width, workers)
        matrix.prepare(self.space)
        self.operand = self.current = self.space.block()
        self.other = self.space.block()
        if preconditioner is None:
            return
        self.scale *= preconditioner.scale
        self.eps = max(eps, preconditioner.eps)
        self.operand = self.space.block()
        self.least_noise = 0
        if preconditioner.inverse is None:
            self.least_noise = eps * preconditioner.noise_factor
        else:
            self.blurred = True
            self.preconditioner_space = Space(matrix.rows, width, workers)
            preconditioner.inverse.prepare(self.preconditioner_space)

    def start(
        self, const double[:, :] real, const double[:, :] imaginary, Py_ssize_t first,
        Py_ssize_t count,
    ):
        """Start from `count` finite columns. Without an imaginary part, theirs is zero."""
        cdef Py_ssize_t i, lane, width = self.width, parts = self.space.rows // real.shape[0]
        cdef bint has_imaginary = imaginary is not None
        cdef double* row
        if (
            parts * real.shape[0] != self.space.rows or not 1 + has_imaginary <= parts <= 2
            or not 0 <= first <= real.shape[1] - count or not 0 < count <= width
        ):
            raise ValueError("the vectors do not fit the process")
        with nogil:
            for i in range(real.shape[0]):
                row = self.current.data + parts * i * width
                for lane in range(parts * width):
                    row[lane] = real[i, first + lane] if lane < count else 0
                if has_imaginary:
                    for lane in range(count):
                        row[width + lane] = imaginary[i, first + lane]
            self.begin(count)

    def vectors(self):
        """Return the Lanczos vectors that the next step multiplies, as new columns."""
        lengths = [self.length[lane] or 1.0 for lane in range(self.lanes)]
        return self.current.array[:, :self.lanes] / lengths

    def greatest_length(self, Py_ssize_t lane):
        """With an M that is not diagonal, return the greatest Σwᵢ|vᵢ|² of a Lanczos vector v.

        The w are the preconditioner's weights, or ones, and v has length one under the scaled M.
        """
        if not 0 <= lane < self.lanes or self.preconditioner is None:
            raise IndexError(lane)
        return self.cancellation[lane] / self.preconditioner.eps

    cdef int begin(self, Py_ssize_t lanes) except -1 nogil:
        cdef Terms terms
        cdef Py_ssize_t lane
        cdef int exponent = 0
        cdef bint rescaled = False
        self.k, self.lanes, self.products = 0, lanes, 0
        self.orthogonal, self.foreseen = self.basis is not None, False
        self.reserve()
        self.space.dot(self.current, self.current, terms.sums)
        for lane in range(self.width):
            self.mass_exponent[lane] = self.steps[lane] = 0
            self.noise[lane], self.cancellation[lane], self.size[lane] = self.least_noise, 0, 0
            if lane < lanes and not 1e-20 < terms.sums[lane] < 1e20:
                self.mass_exponent[lane] = 2 * rescale(self.current, self.space, lane)
                rescaled = True
        if rescaled:
            self.space.dot(self.current, self.current, terms.sums)
        for lane in range(self.width):
            self.running[lane] = lane < lanes and terms.sums[lane] > 0
            self.exhausted[lane] = self.space.idle[lane] = not self.running[lane]
        if self.preconditioner is not None:
            self.measure(self.current, &terms)
            frexp(self.preconditioner.scale, &exponent)
            exponent -= 1
        for lane in range(self.width):
            self.mass[lane] = terms.sums[lane]
            self.mass_exponent[lane] -= exponent
            self.length[lane], self.old_length[lane] = sqrt(terms.sums[lane]), 0
        return 0

    cdef int step(self) except -1 nogil:
        cdef Terms terms
        cdef double alpha[MAX_WIDTH]
        cdef double beta, size
        cdef Py_ssize_t lane, before = self.products
        self.reserve()
        if self.matrix.looks_ahead and self.preconditioner is None and not self.orthogonal:
            self.one_pass(&terms, alpha)
        else:
            self.two_passes(&terms, alpha)
        if self.orthogonal:
            with gil:
                self.consult_basis(&terms)
        if self.preconditioner is not None:
            self.measure(self.other, &terms)
        for lane in range(self.lanes):
            if not self.running[lane]:
                continue
            size = fabs(alpha[lane]) + sqrt(terms.sums[lane]) + (self.length[lane] if self.k else 0)
            if not isfinite(size):
                with gil:
                    raise OverflowError("a product with A overflowed; scale A down")
            # A column of the Jacobi matrix reveals a norm that a probe may have missed. What M's
            # product loses to cancellation changes the whole matrix by that fraction.
            self.size[lane] = max(self.size[lane], size)
            self.noise[lane] = max(
                self.noise[lane], max(self.eps, self.cancellation[lane]) * self.size[lane]
            )
        if self.persistent and self.dither(&terms):
            self.orthogonal = False  # The vectors that follow a breakdown need not be new.
            self.foreseen = False
            self.space.dot(self.other, self.other, terms.sums)
            if self.preconditioner is not None:
                self.measure(self.other, &terms)

        for lane in range(self.lanes):
            if not self.running[lane]:
                continue
            beta = sqrt(terms.sums[lane])
            self.old_length[lane], self.length[lane] = self.length[lane], beta
            self.record(lane, alpha[lane], beta)
        self.k += 1
        self.current.exchange(self.other)
        if self.control is not None:
            self.control.count_step(self.share * (self.products - before))
        return 0

    cdef int two_passes(self, Terms* terms, double* alpha) except -1 nogil:
        cdef Py_ssize_t lane
        cdef double shift = 0 if self.preconditioner is None else self.preconditioner.shift

        # w = A v_k - beta_(k-1) v_(k-1), alpha = <v_k, w>: Paige's order, the stable one.
        for lane in range(self.width):
            terms.a[lane] = terms.b[lane] = terms.c[lane] = 0
            self.space.idle[lane] = not self.running[lane]
            if self.running[lane]:
                terms.a[lane] = self.matrix_scale / self.length[lane]
                terms.c[lane] = self.matrix_scale * shift / self.length[lane]
                if self.k:
                    terms.b[lane] = -self.length[lane] / self.old_length[lane]
        self.matrix.sweep(self.space, QD_ENERGY, self.operand, self.other, terms)

        # w -= alpha v_k, beta = |w|
        for lane in range(self.width):
            terms.a[lane], terms.b[lane] = 0, 1
            if self.running[lane]:
                alpha[lane] = terms.sums[lane] / self.length[lane]
                terms.a[lane] = -alpha[lane] / self.length[lane]
        self.space.combine(self.current, self.other, terms)
        return 0

    cdef void one_pass(self, Terms* terms, double* alpha) noexcept nogil:
        """The same step, with the two terms of alpha from the sweep that made v_k.

        That is still Paige's order: alpha = <v_k, A v_k> - beta_(k-1) <v_k, v_(k-1)>, and each
        term is a sum with the rounding errors that it has in `two_passes`.
        """
        cdef Py_ssize_t lane
        cdef double length
        if not self.foreseen:
            if self.k:
                self.space.dot(self.other, self.current, self.outlook.overlap)
            self.matrix.look_ahead(
                self.space, self.matrix_scale, self.other, self.current, NULL, &self.outlook
            )
        for lane in range(self.width):
            terms.a[lane] = terms.b[lane] = terms.c[lane] = 0
            if self.running[lane]:
                length = self.length[lane]
                alpha[lane] = self.outlook.form[lane] / length / length
                if self.k:
                    alpha[lane] -= self.outlook.overlap[lane] / self.old_length[lane]
                    terms.b[lane] = -length / self.old_length[lane]
                terms.a[lane], terms.c[lane] = self.matrix_scale / length, -alpha[lane] / length
        self.matrix.look_ahead(
            self.space, self.matrix_scale, self.current, self.other, terms, &self.outlook
        )
        self.foreseen = True

    cdef bint dither(self, Terms* terms) noexcept nogil:
        """At a breakdown, add rounding errors that are sure to be random; return whether it did.

        Real ones can vanish, and with them a component of their size. These give every eigenvalue
        that the vector could have reached a weight, which later steps find if it matters. They
        are relative to each entry of v_k, so exact zeros stay, and they keep |w| from underflowing.
        """
        cdef Py_ssize_t i, lane, width = self.width
        cdef uint64_t bits
        cdef double amplitude, error
        cdef double* w = self.other.data
        cdef const double* v = self.current.data
        cdef bint changed = False
        for lane in range(self.lanes):
            if not self.running[lane] or sqrt(terms.sums[lane]) > breakdown * self.noise[lane]:
                continue
            amplitude = self.eps * self.size[lane] if self.blurred else self.noise[lane]
            amplitude, bits, changed = 0.5 * amplitude / self.length[lane], self.k + 1, True
            for i in range(self.space.rows):
                bits = bits * 6364136223846793005ULL + 1442695040888963407ULL
                error = amplitude * (0.5 + (bits >> 32 & 1023) / 1024.0) * (1 if bits >> 63 else -1)
                w[i * width + lane] += error * v[i * width + lane]
        return changed

    cdef int measure(self, Block y, Terms* terms) except -1 nogil:
        """Put M y into `operand`, and turn the sums from <y, y> into <y, M y>."""
        cdef double errors[MAX_WIDTH]
        cdef double weighted[MAX_WIDTH]
        cdef Py_ssize_t lane
        if self.preconditioner.inverse is None:
            self.space.weigh(self.preconditioner.diagonal, y, self.operand, terms.sums)
            return 0
        for lane in range(self.width):
            errors[lane] = terms.sums[lane]
            terms.a[lane], terms.b[lane], terms.c[lane] = self.preconditioner.scale, 0, 0
            self.preconditioner_space.idle[lane] = not self.running[lane]
        self.preconditioner.inverse.sweep(
            self.preconditioner_space, QD_ENERGY, y, self.operand, terms
        )
        self.space.weigh(self.preconditioner.diagonal, self.operand, None, weighted)
        self.preconditioner.rounding(self.space, y, errors)
        for lane in range(self.lanes):
            if not self.running[lane] or errors[lane] < 1e-290:
                terms.sums[lane] = max(terms.sums[lane], 0)
                continue
            self.cancellation[lane] = max(
                self.cancellation[lane],
                self.preconditioner.cancellation(terms.sums[lane], errors[lane]),
            )
            # A z carries an error of eps |A| |z|, however well M conditions the problem.
            self.noise[lane] = max(
                self.noise[lane],
                self.preconditioner.noise_factor * weighted[lane] / terms.sums[lane],
            )
        return 0

    cdef int consult_basis(self, Terms* terms) except -1:
        self.basis.append(self.current.array[:, 0], self.operand.array[:, 0], self.length[0])
        self.basis.project(self.other.array[:, 0])
        self.space.dot(self.other, self.other, terms.sums)
        return 0


cdef int rescale(Block x, Space space, Py_ssize_t lane) noexcept nogil:
    """Divide a lane by the power of two at its largest entry, and return the exponent."""
    cdef Py_ssize_t i
    cdef double largest = 0
    cdef int exponent
    for i in range(space.rows):
        largest = max(largest, fabs(x.data[i * space.width + lane]))
    frexp(largest, &exponent)
    for i in range(space.rows):
        x.data[i * space.width + lane] = ldexp(x.data[i * space.width + lane], -exponent)
    return exponent
