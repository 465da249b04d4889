"""Lanczos from a few nodes of a sparse matrix, on the rows that the steps have reached so far."""

from libc.math cimport fabs
from libc.stdint cimport int32_t, int64_t
from libc.string cimport memset

from quadest._kernels.krylov.lanczos cimport Lanczos
from quadest._kernels.products.maps cimport Block, LinearMap, Space, Terms
from quadest._kernels.rules.watcher cimport Watcher
from quadest._kernels.runtime.machine cimport poll_signals

import numpy as np

# Rough nanoseconds: a step that touches nothing, and each entry or row that it touches.
cdef double STEP_COST = 150, TOUCH_COST = 1.5
# After this many runs in a row that pass their first test, the next is tested earlier.
cdef Py_ssize_t PATIENCE = 8


class Crowded(Exception):
    """The neighbourhood has grown so large that full vectors are cheaper."""


cdef struct Edge:
    int32_t source, target
    double value


cdef class Neighbourhood(LinearMap):
    """A symmetric matrix whose rows are numbered in the order in which a search finds them.

    Each product first takes in the entries of the rows that the last one found, and then lets
    `Space.rows` grow. Unlike other maps, it holds the state of one run.
    """

    cdef const int64_t[::1] starts
    cdef const int32_t[::1] columns_of
    cdef const double[::1] values
    cdef int32_t[::1] numbers  # of each row, plus one; zero if it has not been found
    cdef int32_t[::1] nodes  # the rows that have been found
    cdef object storage
    cdef Edge* edges  # one flat list, so that a product has no branch on the rows' lengths
    cdef Py_ssize_t found, opened, edge_count
    cdef double budget, credit

    def __cinit__(
        self, const int64_t[::1] starts, const int32_t[::1] columns, const double[::1] values,
        double budget,
    ):
        """Take valid CSR arrays, and the nanoseconds that a step may cost on average."""
        self.starts, self.columns_of, self.values, self.budget = starts, columns, values, budget
        self.rows = self.columns = starts.shape[0] - 1
        self.batch_width, self.cost = 1, STEP_COST
        # NumPy leaves pages that are never touched unmapped, so none of this costs O(n).
        self.numbers = np.zeros(self.rows, np.int32)
        self.nodes = np.empty(self.rows + 1, np.int32)
        self.storage = np.empty(2 * values.shape[0] + 2)
        cdef double[::1] view = self.storage
        self.edges = <Edge*>&view[0]

    cpdef prepare(self, Space space):
        LinearMap.prepare(self, space)
        space.product = space.block()

    cdef void forget(self) noexcept nogil:
        cdef Py_ssize_t i
        for i in range(self.found):
            self.numbers[self.nodes[i]] = 0
        self.found = self.opened = self.edge_count = 0
        self.credit = 0

    cdef inline int32_t number(self, int32_t node) noexcept nogil:
        cdef int32_t known = self.numbers[node]
        self.nodes[self.found] = node
        self.found += known == 0
        known = known + (known == 0) * <int32_t>self.found
        self.numbers[node] = known
        return known - 1

    cdef int grow(self) except -1 nogil:
        cdef Py_ssize_t i, frontier = self.found, count = self.edge_count
        cdef int64_t at
        for i in range(self.opened, frontier):
            count += self.starts[self.nodes[i] + 1] - self.starts[self.nodes[i]]
        self.cost = STEP_COST + TOUCH_COST * (count + frontier)
        # Finding an entry costs about as much as three products with it.
        self.credit += self.budget - self.cost - 3 * TOUCH_COST * (count - self.edge_count)
        if self.credit < 0:
            with gil:
                raise Crowded
        count = self.edge_count
        for i in range(self.opened, frontier):
            for at in range(self.starts[self.nodes[i]], self.starts[self.nodes[i] + 1]):
                self.edges[count] = Edge(
                    <int32_t>i, self.number(self.columns_of[at]), self.values[at]
                )
                count += 1
        self.opened, self.edge_count = frontier, count
        return 0

    cdef int sweep(self, Space space, int mode, Block x, Block y, Terms* terms) except -1 nogil:
        cdef double* product = space.product.data
        cdef const double* operand = x.data
        cdef const Edge* edges = self.edges
        cdef Py_ssize_t i
        self.grow()
        space.rows = self.found
        memset(product, 0, 8 * self.found)
        for i in range(self.edge_count):
            product[edges[i].target] += edges[i].value * operand[edges[i].source]
        space.mix(mode, product, x, y, terms)
        return 0


cdef class LocalLanczos(Lanczos):
    """The process of width 1 on a `Neighbourhood`, with the loop over starting vectors.

    Attributes
    ----------
    position : int
        The vector that is being worked on.
    spent : int
        The products of all runs, including those given up.
    """

    cdef Neighbourhood neighbourhood
    cdef readonly Py_ssize_t position, spent
    cdef Py_ssize_t expected, hits

    def __init__(
        self, Neighbourhood matrix not None, double scale, double norm, double eps, bint persistent
    ):
        Lanczos.__init__(self, matrix, 1, 1, scale, norm, eps, persistent=persistent)
        self.neighbourhood, self.expected, self.share = matrix, 1, 0

    cdef int step(self) except -1 nogil:
        Lanczos.step(self)
        self.cost = self.neighbourhood.cost
        self.share = self.cost / self.neighbourhood.budget
        self.spent += 1
        return 0

    cdef int start_from(self, const int32_t[::1] nodes, const double[::1] values) except -1 nogil:
        cdef Py_ssize_t i, row
        memset(self.current.data, 0, 8 * self.neighbourhood.found)
        memset(self.other.data, 0, 8 * self.neighbourhood.found)
        self.neighbourhood.forget()
        for i in range(nodes.shape[0]):
            row = self.neighbourhood.number(nodes[i])
            self.current.data[row] = self.current.data[row] + values[i]
        self.space.rows = self.neighbourhood.found
        return self.begin(1)

    cdef check(
        self, const int32_t[:, ::1] nodes, const double[:, ::1] values, Py_ssize_t first, bint fits
    ):
        if not (fits and first >= 0 and nodes.shape[0] == values.shape[0]
                and nodes.shape[1] == values.shape[1]):
            raise ValueError("the vectors do not fit the process")
        cdef Py_ssize_t i, j
        for i in range(first, nodes.shape[0]):
            for j in range(nodes.shape[1]):
                if not 0 <= nodes[i, j] < self.neighbourhood.rows:
                    raise IndexError(nodes[i, j])

    def tabulate(
        self, double[:, :, :] coefficients, const int32_t[:, ::1] nodes,
        const double[:, ::1] values, Py_ssize_t first,
    ):
        """Fill `coefficients[alpha or beta, step, vector]`; after a Krylov space ends, leave it."""
        cdef Py_ssize_t i, k
        cdef double due = 0
        fits = coefficients.shape[0] == 2 and coefficients.shape[2] == nodes.shape[0]
        self.check(nodes, values, first, fits)
        with nogil:
            for i in range(first, nodes.shape[0]):
                poll_signals(&due)
                self.position = i
                self.start_from(nodes[i], values[i])
                while self.k < coefficients.shape[1] and self.running[0]:
                    k = self.k
                    self.step()
                    coefficients[0, k, i] = self.alpha[k] / self.scale
                    coefficients[1, k, i] = self.beta[k] / self.scale if self.running[0] else 0

    def run(
        self, Watcher monitor not None, const int32_t[:, ::1] nodes, const double[:, ::1] values,
        Py_ssize_t first, Py_ssize_t limit, bint testing,
    ):
        """Bound the forms of the vectors from `first` on; vector i has values[i] at nodes[i]."""
        cdef Py_ssize_t i
        cdef double due = 0
        cdef bint predicting = monitor.is_dear
        self.check(nodes, values, first, monitor.process is self)
        with nogil:
            for i in range(first, nodes.shape[0]):
                poll_signals(&due)
                self.position = i
                self.start_from(nodes[i], values[i])
                with gil:
                    monitor.begin(i)
                monitor.due[0] = self.expected
                monitor.advance(limit, testing)
                if predicting and not self.exhausted[0]:
                    self.predict(monitor)

    cdef void predict(self, Watcher monitor) noexcept nogil:
        """Set the step of the next vector's first test: a test costs more than a local step."""
        cdef double value = monitor.results[monitor.slots - 1].value
        cdef double tolerance = max(monitor.atol, monitor.rtol * fabs(value))
        cdef bint surplus = 1e3 * monitor.results[monitor.slots - 1].error < tolerance
        self.hits += 1
        if self.k > self.expected:
            # Tests skip steps, so fewer than k may have been enough.
            self.expected = max(self.expected + 1, min(self.k - 1, 2 * self.expected + 4))
            self.hits = 0
        elif surplus or self.hits == PATIENCE:
            self.expected, self.hits = max(1, self.expected - 1 - self.expected // 8), 0
