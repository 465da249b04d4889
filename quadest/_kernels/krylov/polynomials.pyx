"""Polynomials of A times random signs or unit vectors, which are made in place."""

from libc.string cimport memcpy, memset

from quadest._kernels.krylov.lanczos cimport Lanczos, Process
from quadest._kernels.products.maps cimport MAX_WIDTH, QD_ENERGY, Block, LinearMap, Space, Terms
from quadest._kernels.runtime.machine cimport poll_signals

import numpy as np

# Row b holds the signs that the bits of b stand for.
cdef double SIGNS[256 * 8]
cdef int entry
for entry in range(256 * 8):
    SIGNS[entry] = 1 - 2 * (((entry // 8) >> (entry % 8)) & 1)


def start_signs(Lanczos process not None, const unsigned char[::1] bits, Py_ssize_t count):
    """Start `count` lanes from ±1, a bit for each entry of the block, the lowest bit first."""
    cdef Py_ssize_t i, size = bits.shape[0]
    cdef double* block = process.current.data
    if 8 * size != process.space.rows * process.width or not 0 < count <= process.width:
        raise ValueError("the bits do not fit the process")
    with nogil:
        for i in range(size):
            memcpy(block + 8 * i, SIGNS + 8 * bits[i], 64)
        process.begin(count)


cdef int fill_units(
    Block block, Space space, Py_ssize_t first, Py_ssize_t stride, Py_ssize_t count
) except -1:
    cdef Py_ssize_t lane
    if not (
        0 < count <= space.width and 0 < stride <= 2 and 0 <= first <= space.rows // stride - count
    ):
        raise ValueError("the unit vectors do not fit the block")
    memset(block.data, 0, 8 * space.rows * space.width)
    for lane in range(count):
        block.data[stride * (first + lane) * space.width + lane] = 1
    return 0


def start_units(Lanczos process not None, Py_ssize_t first, Py_ssize_t stride, Py_ssize_t count):
    """Start from `count` consecutive unit vectors, whose entries take `stride` rows each."""
    fill_units(process.current, process.space, first, stride, count)
    process.begin(count)


def combine_basis(Lanczos process not None, const double[:, ::1] coefficients):
    """Run a process that has just started; return Σₖ coefficients[k, lane] M vₖ for each lane."""
    cdef Block total = process.space.block()
    cdef Terms terms
    cdef Py_ssize_t k, lane
    cdef double due = 0
    if coefficients.shape[1] != process.width:
        raise ValueError("the coefficients do not fit the process")
    with nogil:
        for k in range(coefficients.shape[0]):
            poll_signals(&due)
            if k:
                process.step()
            for lane in range(process.width):
                terms.a[lane], terms.b[lane] = 0, 1
                if process.running[lane]:
                    terms.a[lane] = coefficients[k, lane] / process.length[lane]
            process.space.combine(process.operand, total, &terms)
    return total.array


def chebyshev_moments(
    LinearMap matrix not None, double centre, double radius, Py_ssize_t steps, Py_ssize_t first,
    Py_ssize_t stride, Py_ssize_t count, int workers,
):
    """Return the sum of eᵀTⱼ((A − centre)/radius)e over some unit vectors e, for j ≤ 2·steps.

    T₂ⱼ = 2Tⱼ² − 1 and T₂ⱼ₊₁ = 2TⱼTⱼ₊₁ − T₁, so each product gives two degrees.
    """
    if matrix.rows != matrix.columns or steps < 0:
        raise ValueError("the matrix must be square")
    cdef Space space = Space(matrix.rows, matrix.width_for(count + (count == 2)), workers)
    cdef Block even = space.block(), odd = space.block()
    cdef Terms terms
    cdef double squares[MAX_WIDTH]
    cdef Py_ssize_t j, lane
    cdef double due = 0, cross, square
    matrix.prepare(space)
    fill_units(even, space, first, stride, count)
    result = np.empty(2 * steps + 1)
    cdef double[::1] moments = result
    moments[0] = count
    with nogil:
        for j in range(steps):
            poll_signals(&due)
            for lane in range(space.width):
                space.idle[lane] = lane >= count
                terms.a[lane], terms.b[lane] = (2 if j else 1) / radius, -1
                terms.c[lane] = -centre * terms.a[lane]
            if j % 2:
                matrix.sweep(space, QD_ENERGY, odd, even, &terms)
                space.dot(even, even, squares)
            else:
                matrix.sweep(space, QD_ENERGY, even, odd, &terms)
                space.dot(odd, odd, squares)
            cross = square = 0
            for lane in range(count):
                cross += terms.sums[lane]
                square += squares[lane]
            moments[2 * j + 1] = 2 * cross - moments[1] if j else cross
            moments[2 * j + 2] = 2 * square - count
    return result


cdef class Replay(Process):
    """One lane that gives out a known Jacobi matrix of `scale` times A, a row a step.

    If the last beta is `lost`, it is only an upper bound, as after a breakdown.
    """

    cdef const double[::1] diagonal, offdiagonal
    cdef bint lost

    def __cinit__(
        self, const double[::1] alpha not None, const double[::1] beta not None, double mass,
        double scale, double noise, bint lost,
    ):
        if not 0 < alpha.shape[0] == beta.shape[0]:
            raise ValueError("alpha and beta must have the same positive length")
        self.diagonal, self.offdiagonal, self.lost = alpha, beta, lost
        self.width = self.lanes = self.persistent = 1
        self.scale, self.cost = scale, 1
        self.mass[0], self.noise[0], self.running[0] = mass, noise, True

    cdef int step(self) except -1 nogil:
        self.reserve()
        self.record(0, self.diagonal[self.k], self.offdiagonal[self.k])
        self.k += 1
        if self.k == self.diagonal.shape[0]:
            self.running[0] = False
            self.exhausted[0] |= self.lost
        return 0
