from libc.math cimport sqrt

ctypedef int (*Test)(void* context, double point) except -1 nogil


# Narrow 0 < low < high, where `holds` is true at low and false at high, to a ratio of at most
# `ratio` or to neighbouring numbers. Halving the logarithm serves ends that are decades apart.
cdef inline int bisect(
    Test holds, void* context, double* low, double* high, double ratio
) except -1 nogil:
    cdef double middle
    while high[0] > ratio * low[0]:
        middle = sqrt(low[0]) * sqrt(high[0])
        if high[0] < 1.0001 * low[0]:
            middle = 0.5 * (low[0] + high[0])
        if not low[0] < middle < high[0]:
            break
        if holds(context, middle):
            low[0] = middle
        else:
            high[0] = middle
    return 0
