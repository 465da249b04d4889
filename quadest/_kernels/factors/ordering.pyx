"""A fill-reducing order for the Cholesky factor of a sparse matrix.

Amestoy, Davis and Duff, *An approximate minimum degree ordering algorithm*. An eliminated node
stays in the graph as an *element*, which stands for the clique of its neighbours, so the graph
never grows. *Variables*, the other nodes, merge as soon as they have the same neighbours.
"""

cimport cython
from libc.math cimport sqrt
from libc.stdint cimport int32_t, int64_t
from libc.string cimport memcpy

from quadest._kernels.runtime.machine cimport poll_signals

import numpy as np


cdef struct Node:
    int64_t start  # of its neighbours in the pool: first `elements` elements, then variables
    int64_t mark  # 0 for an element that another has absorbed
    int32_t length, elements
    int32_t weight  # the rows that it stands for; negated while it is in the newest element
    int32_t degree  # a variable's bound on the weight of its neighbours, or an element's weight
    int32_t next, previous  # among variables of one degree; or of one hash, and that hash
    int32_t follower, last  # the chain of the rows that it stands for


@cython.final
cdef class Graph:
    cdef object storage
    cdef Node* nodes
    cdef int32_t[::1] pool, by_degree, by_hash
    cdef int64_t tail, mark
    cdef int32_t n, left, least

    def __cinit__(self, const int64_t[::1] starts, const int32_t[::1] columns):
        cdef int32_t i, n = starts.shape[0] - 1
        cdef int64_t at
        cdef Node* node
        self.n, self.mark, self.storage = n, 2, bytearray(n * sizeof(Node))
        self.nodes = <Node*><char*>self.storage
        self.pool = np.empty(columns.shape[0] + columns.shape[0] // 5 + 3 * <int64_t>n, np.int32)
        self.by_degree, self.by_hash = np.full((2, n + 1), -1, np.int32)
        # A hub would be scanned at every pivot, so it is left out, and ordered last.
        cdef double hub = max(16, 10 * sqrt(n))
        for i in range(n):
            self.nodes[i].weight = starts[i + 1] - starts[i] <= hub
        for i in range(n):
            node = self.nodes + i
            node.start, node.mark, node.follower, node.last = self.tail, 1, -1, i
            if node.weight:
                for at in range(starts[i], starts[i + 1]):
                    if columns[at] != i and self.nodes[columns[at]].weight:
                        self.pool[self.tail] = columns[at]
                        self.tail += 1
                node.length = node.degree = self.tail - node.start
                self.left += 1
                self.link(i)

    cdef inline void link(self, int32_t i) noexcept nogil:
        cdef Node* node = self.nodes + i
        node.next, node.previous = self.by_degree[node.degree], -1
        if node.next >= 0:
            self.nodes[node.next].previous = i
        self.by_degree[node.degree] = i
        self.least = min(self.least, node.degree)

    cdef inline void unlink(self, Node* node) noexcept nogil:
        if node.next >= 0:
            self.nodes[node.next].previous = node.previous
        if node.previous >= 0:
            self.nodes[node.previous].next = node.next
        else:
            self.by_degree[node.degree] = node.next

    cdef inline void merge(self, Node* node, int32_t other) noexcept nogil:
        """Let a node stand for the rows of another too. Both weights are negated."""
        self.nodes[node.last].follower, node.last = other, self.nodes[other].last
        node.weight += self.nodes[other].weight
        self.nodes[other].weight = self.nodes[other].length = 0

    cdef int compact(self) except -1:
        cdef int32_t[::1] pool = np.empty(self.pool.shape[0], np.int32)
        cdef int32_t i
        self.tail = 0
        for i in range(self.n):
            if self.nodes[i].length:
                memcpy(&pool[self.tail], &self.pool[self.nodes[i].start], 4 * self.nodes[i].length)
                self.nodes[i].start = self.tail
                self.tail += self.nodes[i].length
        self.pool = pool
        return 0

    cdef int32_t eliminate(self) except -1 nogil:
        """Eliminate a variable of least degree, and return it."""
        while self.by_degree[self.least] < 0:
            self.least += 1
        cdef int32_t p = self.by_degree[self.least]
        cdef Node* pivot = self.nodes + p
        self.unlink(pivot)
        if self.tail + self.left >= self.pool.shape[0]:
            with gil:
                self.compact()
        self.form_element(pivot)
        self.measure_overlaps(pivot)
        self.update_neighbours(p)
        self.mark += self.n + 1
        self.merge_twins(pivot)
        self.left += pivot.weight
        pivot.weight = 0
        self.relink(pivot)
        return p

    cdef void form_element(self, Node* pivot) noexcept nogil:
        """List the pivot's variables and those of its elements, which it absorbs."""
        cdef int64_t first = self.tail, at
        cdef Node* element
        pivot.weight, pivot.degree = -pivot.weight, 0
        for at in range(pivot.start, pivot.start + pivot.elements):
            element = self.nodes + self.pool[at]
            self.collect(pivot, element.start, element.start + element.length)
            element.mark = element.length = 0
        self.collect(pivot, pivot.start + pivot.elements, pivot.start + pivot.length)
        pivot.start, pivot.length, pivot.elements = first, self.tail - first, 0

    cdef inline void collect(self, Node* pivot, int64_t begin, int64_t end) noexcept nogil:
        cdef int64_t at
        cdef Node* node
        for at in range(begin, end):
            node = self.nodes + self.pool[at]
            if node.weight > 0:
                pivot.degree += node.weight
                node.weight = -node.weight
                self.unlink(node)
                self.pool[self.tail] = self.pool[at]
                self.tail += 1

    cdef void measure_overlaps(self, const Node* pivot) noexcept nogil:
        """Raise the mark of each element nearby by its weight outside the new one."""
        cdef int64_t at, other
        cdef Node* node
        cdef Node* element
        for at in range(pivot.start, pivot.start + pivot.length):
            node = self.nodes + self.pool[at]
            for other in range(node.start, node.start + node.elements):
                element = self.nodes + self.pool[other]
                if element.mark >= self.mark:
                    element.mark += node.weight
                elif element.mark:
                    element.mark = self.mark + element.degree + node.weight

    cdef void update_neighbours(self, int32_t p) noexcept nogil:
        """Prune each variable of the new element, bound its degree outside that, and hash it."""
        cdef Node* pivot = self.nodes + p
        cdef Node* node
        cdef Node* other
        cdef int32_t* own
        cdef int32_t i, k, kept, elements
        cdef int64_t at, degree, total
        for at in range(pivot.start, pivot.start + pivot.length):
            i = self.pool[at]
            node = self.nodes + i
            own, kept, degree, total = &self.pool[node.start], 0, 0, 0
            for k in range(node.elements):
                other = self.nodes + own[k]
                if other.mark > self.mark:
                    degree, total = degree + other.mark - self.mark, total + own[k]
                    own[kept], kept = own[k], kept + 1
                else:  # The new element covers it.
                    other.mark = other.length = 0
            elements = kept
            for k in range(node.elements, node.length):
                if self.nodes[own[k]].weight > 0:
                    degree, total = degree + self.nodes[own[k]].weight, total + own[k]
                    own[kept], kept = own[k], kept + 1
            if not degree:  # It causes no more fill, so it goes with the pivot.
                pivot.degree += node.weight
                self.merge(pivot, i)
                continue
            # There is room for the new element: the pivot or one of its elements has left.
            own[kept] = own[elements]
            own[elements] = own[0]
            own[0] = p
            node.length, node.elements = kept + 1, elements + 1
            node.degree, node.previous = min(node.degree, degree), total % self.n
            node.next, self.by_hash[node.previous] = self.by_hash[node.previous], i

    cdef void merge_twins(self, const Node* pivot) noexcept nogil:
        cdef int64_t at, k
        cdef int32_t i, j
        cdef Node* node
        for at in range(pivot.start, pivot.start + pivot.length):
            node = self.nodes + self.pool[at]
            if not node.weight:
                continue
            i, self.by_hash[node.previous] = self.by_hash[node.previous], -1
            while i >= 0 and self.nodes[i].next >= 0:
                node = self.nodes + i
                i = j = node.next
                if not node.weight:
                    continue
                for k in range(node.start + 1, node.start + node.length):
                    self.nodes[self.pool[k]].mark = self.mark
                while j >= 0:
                    if self.is_twin(node, self.nodes + j):
                        self.merge(node, j)
                    j = self.nodes[j].next
                self.mark += 1

    cdef inline bint is_twin(self, const Node* marked, const Node* node) noexcept nogil:
        cdef int64_t k
        if node.length != marked.length or node.elements != marked.elements:
            return False
        for k in range(node.start + 1, node.start + node.length):
            if self.nodes[self.pool[k]].mark != self.mark:
                return False
        return True

    cdef void relink(self, Node* pivot) noexcept nogil:
        """File the variables that are left of the new element under their new degrees."""
        cdef int64_t at
        cdef Node* node
        self.tail = pivot.start
        for at in range(pivot.start, pivot.start + pivot.length):
            node = self.nodes + self.pool[at]
            if node.weight:
                node.weight = -node.weight
                node.degree = min(node.degree + pivot.degree, self.left) - node.weight
                self.link(self.pool[at])
                self.pool[self.tail] = self.pool[at]
                self.tail += 1
        pivot.length = self.tail - pivot.start


def minimum_degree(const int64_t[::1] starts, const int32_t[::1] columns):
    """Order a valid CSR pattern, which must be symmetric.

    Returns the rows in their new order, and the limits of the groups that are eliminated together.
    """
    cdef Graph graph = Graph(starts, columns)
    cdef int32_t i, placed = 0, groups = 0
    cdef double due = 0
    order, limits = np.empty(graph.n, np.int32), np.zeros(graph.n + 1, np.int32)
    cdef int32_t[::1] rows = order, ends = limits[1:]
    hubs = np.array([i for i in range(graph.n) if not graph.nodes[i].weight], np.int32)
    with nogil:
        while graph.left:
            if groups % 64 == 0:
                poll_signals(&due)
            i = graph.eliminate()
            while i >= 0:
                rows[placed], placed, i = i, placed + 1, graph.nodes[i].follower
            ends[groups], groups = placed, groups + 1
    if placed < graph.n:
        order[placed:], ends[groups], groups = hubs, graph.n, groups + 1
    return order, limits[:groups + 1]
