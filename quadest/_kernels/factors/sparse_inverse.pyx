"""A sparse triangular C for which C A Cᵀ is near the identity, and has a unit diagonal.

Row i of C is the last row of the inverse Cholesky factor of a small principal submatrix: that of
i and of its strongest earlier neighbours. Kaporin, *New convergence results and preconditioning
strategies for the conjugate gradient method*; Vecchia, *Estimation and model identification for
continuous spatial processes*.

The kernels see A with a unit diagonal: entry (i, j) off it is roots[i]·roots[j]·aᵢⱼ.
"""

cimport cython
from libc.math cimport fabs
from libc.stdint cimport int32_t, int64_t
from libc.string cimport memset

from quadest._kernels.factors.heap cimport Item, push, replace_first
from quadest._kernels.runtime.blas cimport dpotrf, dtrsv
from quadest._kernels.runtime.machine cimport poll_signals

import numpy as np


# Paths do not lead through rows with more entries than this.
cdef Py_ssize_t HUB = 256


@cython.final
cdef class Rows:
    """The rows of C, as `counts[i]` first entries of `columns[i]` and `values[i]`."""

    cdef readonly int32_t[::1] counts
    cdef readonly int32_t[:, ::1] columns
    cdef readonly double[:, ::1] values
    cdef const double[::1] roots
    cdef double[::1] block
    cdef object storage
    cdef Item* strongest
    cdef int size, most

    def __cinit__(self, const double[::1] roots, int neighbours):
        cdef Py_ssize_t n = roots.shape[0]
        self.roots, self.most, self.counts = roots, neighbours, np.zeros(n, np.int32)
        self.columns = np.zeros((n, neighbours + 1), np.int32)
        self.values, self.block = np.zeros((n, neighbours + 1)), np.empty((neighbours + 1) ** 2)
        self.storage = bytearray((neighbours + 1) * sizeof(Item))
        self.strongest = <Item*><char*>self.storage

    cdef inline double offer(self, int32_t j, double strength) noexcept nogil:
        """Take a neighbour, and return the strength that the next one must exceed."""
        if self.size < self.most:
            push(self.strongest, self.size, Item(strength, j))
            self.size += 1
        else:
            replace_first(self.strongest, self.size, Item(strength, j))
        return self.strongest[0].key if self.size == self.most else 0

    cdef int choose(self, int32_t i) noexcept nogil:
        """End the offers for row i, and return its length."""
        cdef int k
        for k in range(self.size):
            self.columns[i, k] = self.strongest[k].index
        self.columns[i, self.size], self.counts[i], self.size = i, self.size + 1, 0
        return self.counts[i]

    cdef bint solve(self, int32_t i) noexcept nogil:
        """Find row i from the strict lower triangle of `block`; False if that is indefinite."""
        cdef int k, info, m = self.counts[i], step = 1
        for k in range(m):
            self.block[k * (m + 1)] = 1
        dpotrf(b"U", &m, &self.block[0], &m, &info)
        if info:
            return False
        self.values[i, m - 1] = 1
        dtrsv(b"U", b"N", b"N", &m, &self.block[0], &m, &self.values[i, 0], &step)
        return True

    def from_dense(self, const double[:, ::1] A, const int32_t[::1] ranks):
        """Row j is earlier than row i if it has the lower rank. Return whether all went well."""
        cdef int32_t i, j, n = A.shape[0]
        cdef int a, b, m
        cdef double least, strength, due = 0
        cdef const double* roots = &self.roots[0]
        cdef const int32_t* chosen
        with nogil:
            for i in range(n):
                poll_signals(&due)
                least = 0
                for j in range(n):
                    strength = fabs(A[i, j]) * roots[j]
                    if strength > least and ranks[j] < ranks[i]:
                        least = self.offer(j, strength)
                m, chosen = self.choose(i), &self.columns[i, 0]
                for a in range(m):
                    for b in range(a):
                        self.block[a * m + b] = (
                            A[chosen[a], chosen[b]] * roots[chosen[a]] * roots[chosen[b]]
                        )
                if not self.solve(i):
                    with gil:
                        return False
        return True

    def from_sparse(
        self, const int64_t[::1] starts, const int32_t[::1] columns, const double[::1] entries
    ):
        """Neighbours are up to two steps away, and as strong as the paths to them together."""
        cdef int32_t i, j, k, n = starts.shape[0] - 1
        cdef int64_t at, other
        cdef int a, m, found
        cdef double least, first, due = 0
        cdef const double* roots = &self.roots[0]
        cdef double[::1] strengths = np.zeros(n)
        cdef int32_t[::1] near = np.empty(n + 1, np.int32), slots = np.zeros(n, np.int32)
        with nogil:
            for i in range(n):
                if i % 64 == 0:
                    poll_signals(&due)
                found, least = 0, 0
                for at in range(starts[i], starts[i + 1]):
                    k = columns[at]
                    if k != i and starts[k + 1] - starts[k] > HUB:
                        continue
                    # The path through i itself gives the direct neighbours.
                    first = 2 * roots[i] if k == i else (
                        fabs(entries[at]) * roots[i] * roots[k] * roots[k]
                    )
                    for other in range(starts[k], starts[k + 1]):
                        j = columns[other]
                        if j >= i:
                            break
                        near[found], found = j, found + (strengths[j] == 0)
                        strengths[j] += first * fabs(entries[other]) * roots[j] + 1e-300
                for a in range(found):
                    if strengths[near[a]] > least:
                        least = self.offer(near[a], strengths[near[a]])
                    strengths[near[a]] = 0
                m = self.choose(i)
                memset(&self.block[0], 0, 8 * m * m)
                for a in range(m):
                    slots[self.columns[i, a]] = a + 1
                for a in range(m):
                    k = self.columns[i, a]
                    for at in range(starts[k], starts[k + 1]):
                        j = columns[at]
                        if j >= k:
                            break
                        if slots[j]:
                            self.block[max(a, slots[j] - 1) * m + min(a, slots[j] - 1)] = (
                                entries[at] * roots[k] * roots[j]
                            )
                for a in range(m):
                    slots[self.columns[i, a]] = 0
                if not self.solve(i):
                    with gil:
                        return False
        return True
