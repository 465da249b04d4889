# Nodes and first eigenvector components of a symmetric tridiagonal matrix of order n.
#
# On entry `nodes` holds the diagonal and `offdiagonal` (length n, the last entry is scratch) the
# off-diagonal, scaled so that their squares do not overflow and entries below 1e-150 are
# negligible. On exit `nodes` holds the eigenvalues in no particular order, `first` the first
# components of the unit eigenvectors, and `offdiagonal` is destroyed. Allocates nothing; raises on
# Ctrl-C.
cdef int first_row_ql(
    double* nodes, double* offdiagonal, double* first, Py_ssize_t n
) except -1 nogil

# The same, with the last components too unless `last` is NULL.
cdef int outer_rows_ql(
    double* nodes, double* offdiagonal, double* first, double* last, Py_ssize_t n
) except -1 nogil
