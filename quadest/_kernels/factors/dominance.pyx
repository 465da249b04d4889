"""A proven lower end for the spectrum of a diagonally dominant matrix, such as a grid's.

Such a matrix is a network of resistors: xᵀAx is at least Σ|aᵢⱼ|(|xᵢ| − |xⱼ|)² over the edges, plus
Σgᵢxᵢ², where gᵢ is the excess of the diagonal over the rest of its row: a resistor to ground.
Leaving resistors out only lowers that sum. The shortest paths to ground leave a forest, whose
matrix T has a positive inverse. So for D = diag(weights), the eigenvalues of D⁻¹A are at least
1/max(T⁻¹ weights), which takes one pass down the forest and one up.
"""

from libc.float cimport DBL_EPSILON
from libc.math cimport INFINITY, fabs
from libc.stdint cimport int32_t, int64_t

from quadest._kernels.factors.heap cimport Item, push, replace_first
from quadest._kernels.runtime.machine cimport poll_signals

import numpy as np


cdef struct Node:
    double distance, resistance  # to ground, and to the parent
    double load  # the weight of its subtree; later its potential
    int32_t parent


def lower_end(
    const int64_t[::1] starts, const int32_t[::1] columns, const double[::1] entries,
    const double[::1] added, const double[::1] weights,
):
    """Return that end for A + diag(added), and whether some component is a graph Laplacian.

    The end is 0 if there is no proof.
    """
    cdef int32_t i, j, n = starts.shape[0] - 1, reached = 0
    cdef int64_t at
    cdef Py_ssize_t size = 0
    cdef double centre, radius, excess, noise, distance, deficit = 0, highest = 0, due = 0
    cdef Item item
    storage = np.empty(n * sizeof(Node) // 8 + (n + columns.shape[0] // 2) * sizeof(Item) // 8)
    cdef double[::1] view = storage
    cdef Node* nodes = <Node*>&view[0]
    cdef Item* heap = <Item*>(nodes + n)
    cdef int32_t[::1] order = np.empty(n, np.int32)
    for i in range(n):
        centre, radius = added[i], 0
        for at in range(starts[i], starts[i + 1]):
            if columns[at] == i:
                centre += entries[at]
            else:
                radius += fabs(entries[at])
        noise = (starts[i + 1] - starts[i] + 2) * DBL_EPSILON * (fabs(centre) + radius)
        excess = centre - radius - noise
        if excess < -1e4 * noise:
            return 0.0, False
        deficit = max(deficit, -excess / weights[i])
        distance = 1 / excess if excess > 8 * noise else INFINITY
        nodes[i] = Node(distance, distance, weights[i], -1)
        if distance < INFINITY:
            push(heap, size, Item(distance, i))
            size += 1
    with nogil:
        while size:
            item, size = heap[0], size - 1
            replace_first(heap, size, heap[size])
            i = item.index
            if item.key > nodes[i].distance:
                continue
            if reached % 4096 == 0:
                poll_signals(&due)
            order[reached], reached = i, reached + 1
            for at in range(starts[i], starts[i + 1]):
                j, distance = columns[at], item.key + 1 / fabs(entries[at])
                if distance < nodes[j].distance:
                    nodes[j] = Node(distance, 1 / fabs(entries[at]), weights[j], i)
                    push(heap, size, Item(distance, j))
                    size += 1
    if reached < n:
        for i in range(n):
            if nodes[i].distance == INFINITY:
                for at in range(starts[i], starts[i + 1]):
                    if columns[at] != i and entries[at] > 0:
                        return 0.0, False
        return 0.0, True
    for j in range(n - 1, -1, -1):
        if nodes[order[j]].parent >= 0:
            nodes[nodes[order[j]].parent].load += nodes[order[j]].load
    for j in range(n):
        i = order[j]
        nodes[i].load *= nodes[i].resistance
        if nodes[i].parent >= 0:
            nodes[i].load += nodes[nodes[i].parent].load
        highest = max(highest, nodes[i].load)
    # Each sum has at most n positive terms.
    return max((1 - 4 * DBL_EPSILON * (n + 1.0)) / highest - deficit, 0.0), False
