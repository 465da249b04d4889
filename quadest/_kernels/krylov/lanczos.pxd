from quadest._kernels.products.maps cimport MAX_WIDTH, Block, LinearMap, Outlook, Space, Terms
from quadest._kernels.runtime.machine cimport Control


# A resumable source of Jacobi matrices, one for each lane: those of `scale` times A, where
# `scale` is a power of two that keeps the coefficients near one.
cdef class Process:
    cdef readonly Py_ssize_t width, lanes  # lanes in all, and in use
    cdef readonly Py_ssize_t k  # steps taken by the lanes that still run
    cdef readonly Py_ssize_t products
    cdef readonly double scale
    cdef double cost  # rough nanoseconds for one step of one lane
    cdef Py_ssize_t capacity
    cdef object storage
    cdef double* alpha  # entry j of a lane is at [lane * capacity + j]
    cdef double* beta  # beta[j] couples j and j + 1, so there are as many as of alpha
    cdef Py_ssize_t steps[MAX_WIDTH]
    cdef double mass[MAX_WIDTH]  # u^H u is mass * 2^mass_exponent
    cdef int mass_exponent[MAX_WIDTH]
    cdef double noise[MAX_WIDTH]  # the rounding error of a step: about eps ||scale A||
    cdef bint running[MAX_WIDTH]
    # The latest beta is at the level of noise: a breakdown. The Krylov space may have ended, or a
    # component of that size may be left, anywhere in the spectrum. A `persistent` lane runs on.
    cdef bint exhausted[MAX_WIDTH]
    cdef bint persistent
    # The noise is also that of M, or of moments, so it cannot show that A is singular.
    cdef public bint blurred

    # Advance every running lane by one step.
    cdef int step(self) except -1 nogil
    # Make room for the coefficients of the next step.
    cdef int reserve(self) except -1 nogil
    # Store a lane's new coefficients; see `exhausted`.
    cdef void record(self, Py_ssize_t lane, double alpha, double beta) noexcept nogil


cdef class Preconditioner:
    cdef LinearMap inverse  # M, or None if it is diagonal
    cdef Block diagonal  # the scaled M if it is diagonal; otherwise the weights of the noise
    cdef Block weights  # those of the rounding errors of a general M; None if it is matrix-free
    cdef double scale, shift, eps, noise_factor

    # Turn the sums <y, y> into the rounding errors of the <y, M y>.
    cdef void rounding(self, Space space, Block y, double* sums) noexcept nogil
    # Return that error over <y, M y>, or raise if M is not positive definite.
    cdef double cancellation(self, double energy, double error) except -1 nogil


cdef class Lanczos(Process):
    cdef public Control control
    cdef LinearMap matrix
    cdef Preconditioner preconditioner
    cdef Space space, preconditioner_space
    # The vectors are never normalised: `current` is length * v_k, `other` is old_length * v_(k-1),
    # and `operand` is `current`, or M times it.
    cdef Block current, other, operand
    cdef double length[MAX_WIDTH]
    cdef double old_length[MAX_WIDTH]
    cdef double cancellation[MAX_WIDTH]  # the largest relative error of a <y, M y>
    cdef double size[MAX_WIDTH]  # the largest column of the Jacobi matrix
    cdef double matrix_scale, eps, least_noise
    cdef double share  # the cost of a product, beside one with the whole matrix
    cdef object basis
    cdef bint orthogonal  # the basis is in use
    cdef Outlook outlook
    cdef bint foreseen  # the outlook is that of `current`

    # Start the first `lanes` lanes from the vectors in `current`.
    cdef int begin(self, Py_ssize_t lanes) except -1 nogil
    # Leave the next vector in `other`, and its squared length in the sums.
    cdef int two_passes(self, Terms* terms, double* alpha) except -1 nogil
    cdef void one_pass(self, Terms* terms, double* alpha) noexcept nogil
    cdef int measure(self, Block y, Terms* terms) except -1 nogil
    cdef bint dither(self, Terms* terms) noexcept nogil
    cdef int consult_basis(self, Terms* terms) except -1
