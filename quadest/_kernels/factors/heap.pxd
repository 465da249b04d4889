# A binary heap whose first item has the least key.

from libc.stdint cimport int32_t


cdef struct Item:
    double key
    int32_t index


# Put an item into a heap of `size` items, which has room for it.
cdef inline void push(Item* heap, Py_ssize_t size, Item item) noexcept nogil:
    while size and heap[(size - 1) // 2].key > item.key:
        heap[size] = heap[(size - 1) // 2]
        size = (size - 1) // 2
    heap[size] = item


# Put an item in the place of the first.
cdef inline void replace_first(Item* heap, Py_ssize_t size, Item item) noexcept nogil:
    cdef Py_ssize_t at = 0, child = 1
    while child < size:
        child += child + 1 < size and heap[child + 1].key < heap[child].key
        if not heap[child].key < item.key:
            break
        heap[at], at, child = heap[child], child, 2 * child + 1
    heap[at] = item
