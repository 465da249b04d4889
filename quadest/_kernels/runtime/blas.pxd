# The routines of BLAS and LAPACK that the kernels use, with Fortran's arguments.
cdef double (*ddot)(int*, double*, int*, double*, int*) noexcept nogil
cdef void (*dgemv)(
    char*, int*, int*, double*, double*, int*, double*, int*, double*, double*, int*,
) noexcept nogil
cdef void (*zgemv)(
    char*, int*, int*, double complex*, double complex*, int*, double complex*, int*,
    double complex*, double complex*, int*,
) noexcept nogil
cdef void (*dsymv)(
    char*, int*, double*, double*, int*, double*, int*, double*, double*, int*,
) noexcept nogil
cdef void (*zhemv)(
    char*, int*, double complex*, double complex*, int*, double complex*, int*, double complex*,
    double complex*, int*,
) noexcept nogil
cdef void (*dtrsv)(char*, char*, char*, int*, double*, int*, double*, int*) noexcept nogil
cdef void (*dgemm)(
    char*, char*, int*, int*, int*, double*, double*, int*, double*, int*, double*, double*, int*,
) noexcept nogil
cdef void (*zgemm)(
    char*, char*, int*, int*, int*, double complex*, double complex*, int*, double complex*, int*,
    double complex*, double complex*, int*,
) noexcept nogil
cdef void (*dsyrk)(
    char*, char*, int*, int*, double*, double*, int*, double*, double*, int*,
) noexcept nogil
cdef void (*dtrsm)(
    char*, char*, char*, char*, int*, int*, double*, double*, int*, double*, int*,
) noexcept nogil
cdef void (*dpotrf)(char*, int*, double*, int*, int*) noexcept nogil
cdef void (*dlasq1)(int*, double*, double*, double*, int*) noexcept nogil
cdef void (*dlasrt)(char*, int*, double*, int*) noexcept nogil
