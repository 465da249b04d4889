"""Conjugate gradients: a product and two passes over memory a step, and one more for each shift."""

cimport cython
from libc.float cimport DBL_EPSILON
from libc.math cimport isfinite, sqrt
from libc.string cimport memcpy, memset

from quadest._kernels.krylov.cg_error cimport Tracker
from quadest._kernels.krylov.lanczos cimport Preconditioner
from quadest._kernels.products.maps cimport QD_CHUNK, QD_ENERGY, Block, LinearMap, Space, Terms
from quadest._kernels.runtime.machine cimport Control, parallel, poll_signals, simd_level

from quadest._kernels.tridiagonal.ritz_values import Outside


cdef extern from "cg.h" nogil:
    ctypedef struct qd_update:
        Py_ssize_t rows
        double length, weight, memory
        const double* q
        const double* diagonal
        double* x
        double* p
        double* r
        double* partial

    ctypedef void (*Updater "qd_updater")(const qd_update*, Py_ssize_t, Py_ssize_t) noexcept
    Updater qd_descend_for(int level)
    Updater qd_turn_for(int level)


# The rows that repay waking a thread.
cdef Py_ssize_t THREAD_WORTH = 12000
# A computed residual is within this many times eps ||A|| ||x|| of the true one.
cdef double RESIDUAL_ERROR = 4

ctypedef struct Job:
    qd_update update
    Updater kernel


cdef void run_part(void* context, int part, int parts) noexcept nogil:
    cdef Job* job = <Job*>context
    cdef Py_ssize_t chunks = (job.update.rows + QD_CHUNK - 1) // QD_CHUNK
    job.kernel(&job.update, chunks * part // parts, chunks * (part + 1) // parts)


cdef void run(Job* job, Space space) noexcept nogil:
    cdef int parts = <int>min(<Py_ssize_t>space.workers, space.rows // THREAD_WORTH)
    job.update.rows, job.update.partial = space.rows, space.partial
    if parts < 2:
        run_part(job, 0, 1)
    else:
        parallel(run_part, job, parts)


@cython.final
cdef class ConjugateGradients:
    """The iteration for scale·(A + shift·I) x = b, with [low, high] around its spectrum.

    It pauses once the tracker's bound is at most `tolerance() - slack`, or at most `floor`. A
    negative floor stands for the level at which rounding may begin to matter. The squared energy
    norm of the solution is at least `offset` more than what this run can see of it.
    """

    cdef readonly Tracker tracker
    cdef readonly Py_ssize_t products
    cdef public double rtol, atol, slack, floor, offset
    cdef public Control control
    cdef LinearMap matrix
    cdef Preconditioner preconditioner
    cdef Space space, preconditioner_space
    cdef Block b, x, r, p, q, z  # z is M r for a general M, and otherwise r itself
    cdef const double* diagonal
    cdef double scale, shift, eps, norm
    cdef double energy  # ||x*||^2 is at least offset + energy + tracker.gained
    cdef double curvature  # <p, q> while q holds A p
    cdef bint multiplied
    # A run for a larger shift can follow this one. Its residual is `ratio` times this run's, and
    # the pivots of its Jacobi matrix exceed this run's by `excess`.
    cdef ConjugateGradients follower
    cdef double distance, ratio, excess

    def __cinit__(
        self, LinearMap matrix not None, int workers, double scale, double shift, double norm,
        double eps, Preconditioner preconditioner, double low, double high,
    ):
        self.matrix, self.preconditioner = matrix, preconditioner
        self.scale, self.shift, self.eps, self.norm = scale, shift, eps, scale * norm
        self.space = Space.__new__(Space, matrix.rows, 1, workers)
        self.x, self.p = self.space.block(), self.space.block()
        self.floor = -1
        cdef double noise = eps * self.norm
        if preconditioner is not None and preconditioner.inverse is None:
            self.diagonal = preconditioner.diagonal.data
            noise = eps * max(preconditioner.noise_factor, 0.5)
        elif preconditioner is not None:
            self.preconditioner_space = Space(matrix.rows, 1, workers)
            preconditioner.inverse.prepare(self.preconditioner_space)
            noise = 0
        self.tracker = Tracker.__new__(Tracker, low, high, noise)

    cdef int allocate(self) except -1:
        self.matrix.prepare(self.space)
        self.r, self.q = self.space.block(), self.space.block()
        self.z = self.r if self.preconditioner_space is None else self.space.block()
        return 0

    cdef int fill(self, Block block, const double[:] values, double factor) except -1:
        if values.shape[0] != self.space.rows:
            raise ValueError("the vector does not fit the matrix")
        cdef Py_ssize_t i
        for i in range(self.space.rows):
            block.data[i] = factor * values[i]
        return 0

    def start(self, const double[:] b not None, double factor, const double[:] guess=None):
        """Begin a run on factor·b; return False, and do not, if the guess overflows."""
        if self.r is None:
            self.allocate()
            self.b = self.space.block()
        self.fill(self.b, b, factor)
        self.energy, self.multiplied = 0, False
        if guess is None:
            memset(self.x.data, 0, 8 * self.space.rows)
            memcpy(self.r.data, self.b.data, 8 * self.space.rows)
        else:
            self.fill(self.x, guess, 1)
            with nogil:
                self.energy = self.residual(self.r)
            if not -1e250 < self.energy < 1e250:
                return False
        cdef double rho = self.weigh(self.r, self.dot(self.r, self.r)), size
        self.tracker.begin(rho)
        self.turn(self.z, 0, 1, 0)
        if guess is not None and self.energy > 0 and not isfinite(self.tracker.watch.node):
            # Steps can add nothing to a guess that is exact to rounding, so its own Rayleigh
            # quotient has to stand in for the Ritz values.
            size = self.size(self.x)
            if sqrt(rho) <= self.allowance(size):
                self.tracker.watch.node = self.tracker.watch.pivot = 0.25 * self.energy / size**2
                self.tracker.delayed = 0
        return True

    def lead(self, ConjugateGradients other not None):
        """Make a new run, for a larger shift and without M, follow this one from its start."""
        if (
            self.r is None or self.tracker.k or other.b is not None
            or other.matrix is not self.matrix
            or self.preconditioner is not None or other.preconditioner is not None
        ):
            raise ValueError("this run cannot follow")
        other.b, other.follower, self.follower = self.b, self.follower, other
        other.excess = other.distance = self.scale * (other.shift - self.shift)
        other.ratio = 1
        other.tracker.begin(self.tracker.steps[0].rho)
        other.turn(self.r, 0, 1, 0)

    def release(self, bint everything):
        """Return a follower that has paused, or any with `everything`, as a run of its own."""
        cdef ConjugateGradients ahead = self, other = self.follower
        while other is not None and not (everything or other.paused()):
            ahead, other = other, other.follower
        if other is not None:
            ahead.follower, other.follower = other.follower, None
            other.allocate()
            other.fill(other.r, self.r.array[:, 0], other.ratio)
        return other

    def disband(self):
        """Unlink the followers, whose chain would otherwise be freed by a deep recursion."""
        cdef ConjugateGradients link = self, other
        while link is not None:
            other, link.follower = link.follower, None
            link = other

    @property
    def solution(self):
        """A view of x."""
        return self.x.array[:, 0]

    @property
    def singular(self):
        return self.tracker.singular

    @property
    def exhausted(self):
        return self.tracker.exhausted()

    def goal(self):
        """Return a lower bound on the energy norm of the solution, and the tolerance."""
        return self.solution_norm(), self.tolerance()

    cdef double solution_norm(self) noexcept nogil:
        return sqrt(max(self.offset + self.energy + self.tracker.gained, 0))

    cdef double tolerance(self) noexcept nogil:
        return max(self.atol, self.rtol * self.solution_norm())

    cdef bint paused(self) noexcept nogil:
        if self.tracker.singular or self.tracker.exhausted():
            return True
        cdef double floor = self.floor
        if floor < 0:
            floor = 0.1 * sqrt(self.eps * self.tracker.gained)
        floor = max(floor, self.tolerance() - self.slack)
        return self.tracker.squared_bound() <= floor * floor

    def advance(self, Py_ssize_t limit, bint insist=False):
        """Step until `limit` steps are done or the run pauses; with followers, until one does.

        With `insist`, a run that has already paused takes at least one step.
        """
        if self.r is None:
            raise ValueError("the run has not started")
        cdef double due = 0
        cdef bint pause = not insist and self.follower is None and self.paused()
        with nogil:
            while not (
                pause or self.tracker.k >= limit or self.tracker.singular
                or self.tracker.exhausted()
            ):
                if self.matrix.cost > 1e4 or self.follower is not None or self.tracker.k % 32 == 31:
                    poll_signals(&due)
                self.step()
                if self.control is not None:
                    self.control.count_step(1)
                pause = self.paused() if self.follower is None else self.drive()

    cdef int step(self) except -1 nogil:
        cdef Job job
        cdef double rho = self.tracker.steps[self.tracker.k].rho, following
        self.multiply()
        if not self.curvature > 0:
            self.refuse()
        cdef double length = rho / self.curvature
        job.kernel = qd_descend_for(simd_level())
        job.update.length, job.update.diagonal = length, self.diagonal
        job.update.q, job.update.r = self.q.data, self.r.data
        run(&job, self.space)
        self.space.reduce(&following)
        if self.preconditioner_space is not None:
            following = self.weigh(self.r, following)
        self.turn(self.z, length, 1, following / rho)
        self.multiplied = False
        return self.record(length, following)

    cdef int record(self, double length, double rho) except -1 nogil:
        if not isfinite(rho + length):
            with gil:
                raise OverflowError("the iteration overflowed; scale A, or check M")
        # A pivot of the Jacobi matrix reveals a norm that a probe may have missed.
        cdef double eps = self.eps
        if self.preconditioner is not None:
            eps = max(eps, self.preconditioner.eps)
        self.tracker.noise = max(self.tracker.noise, eps / length)
        self.tracker.size = max(self.tracker.size, 1 / length)
        return self.tracker.record(length, rho)

    cdef int drive(self) except -1 nogil:
        """Repeat the last step in each follower; return whether one has paused."""
        cdef void* other = <void*>self.follower
        cdef bint pause = False
        while other != <void*>None:
            pause |= (<ConjugateGradients>other).follow(self)
            other = <void*>(<ConjugateGradients>other).follower
        return pause

    cdef int follow(self, ConjugateGradients leader) except -1 nogil:
        """The stationary qd transform gives the scalars for the shift without a subtraction."""
        cdef Py_ssize_t k = self.tracker.k
        cdef double length = leader.tracker.steps[k].length, rho = leader.tracker.steps[k + 1].rho
        cdef double memory = rho / leader.tracker.steps[k].rho
        cdef double damping = 1 / (1 + length * self.excess), units = self.scale / leader.scale
        self.excess = self.distance + memory * (self.excess * damping)
        self.ratio *= damping
        length *= damping / units
        self.turn(leader.r, length, self.ratio, memory * damping * damping)
        self.tracker.noise = max(self.tracker.noise, units * leader.tracker.noise)
        self.record(length, self.ratio * self.ratio * rho)
        return self.paused()

    cdef void turn(self, Block z, double length, double weight, double memory) noexcept nogil:
        cdef Job job
        job.kernel = qd_turn_for(simd_level())
        job.update.length, job.update.weight, job.update.memory = length, weight, memory
        job.update.x, job.update.p, job.update.r = self.x.data, self.p.data, z.data
        job.update.diagonal = self.diagonal
        run(&job, self.space)

    cdef int multiply(self) except -1 nogil:
        """q = A p, unless `check` has left it there."""
        cdef Terms terms
        if not self.multiplied:
            terms.a[0], terms.b[0], terms.c[0] = self.scale, 0, self.scale * self.shift
            self.matrix.sweep(self.space, QD_ENERGY, self.p, self.q, &terms)
            self.products += 1
            self.curvature, self.multiplied = terms.sums[0], True
        return 0

    cdef double direction_norm(self) noexcept nogil:
        """The norm of p in the inner product of M^-1."""
        cdef Py_ssize_t k = self.tracker.k
        return self.tracker.steps[k].rho / sqrt(self.tracker.steps[k].least)

    cdef int refuse(self) except -1 nogil:
        with gil:
            if not isfinite(self.curvature):
                raise OverflowError("a product with A overflowed; scale A down")
            raise Outside(0, self.curvature / self.direction_norm() ** 2)

    cdef double dot(self, Block u, Block v) noexcept nogil:
        cdef double total
        self.space.dot(u, v, &total)
        return total

    cdef double weigh(self, Block v, double plain) except? -1 nogil:
        """Turn <v, v> into <v, M v>. A general M leaves M v in z."""
        cdef Terms terms
        cdef double weighted
        if self.preconditioner is None:
            return plain
        if self.diagonal != NULL:
            self.space.weigh(self.preconditioner.diagonal, v, None, &weighted)
            return weighted
        terms.a[0], terms.b[0], terms.c[0] = self.preconditioner.scale, 0, 0
        self.preconditioner.inverse.sweep(self.preconditioner_space, QD_ENERGY, v, self.z, &terms)
        self.preconditioner.rounding(self.space, v, &plain)
        if plain < 1e-290:
            return 0
        cdef double lost = self.preconditioner.cancellation(terms.sums[0], plain)
        self.tracker.cancellation = max(self.tracker.cancellation, lost)
        if v is self.r:  # A z carries an error of eps |A| |z|, however good M is.
            self.space.weigh(self.preconditioner.diagonal, self.z, None, &weighted)
            weighted *= self.preconditioner.noise_factor / terms.sums[0]
            self.tracker.noise = max(self.tracker.noise, weighted)
        return terms.sums[0]

    cdef double residual(self, Block s) except? -1 nogil:
        """s = b - A x; return <b + s, x>, which is ||x*||^2 - ||x* - x||^2 in the energy norm."""
        cdef Terms terms
        memcpy(s.data, self.b.data, 8 * self.space.rows)
        terms.a[0], terms.b[0], terms.c[0] = -self.scale, 1, -self.scale * self.shift
        self.matrix.sweep(self.space, QD_ENERGY, self.x, s, &terms)
        self.products += 1
        self.multiplied = False
        return terms.sums[0] + self.dot(self.b, self.x)

    cdef double size(self, Block x) noexcept nogil:
        """The norm of x: in the inner product of M^-1 if M is diagonal, else the Euclidean."""
        cdef Py_ssize_t i
        cdef double total = 0
        if self.diagonal == NULL:
            return sqrt(self.dot(x, x))
        for i in range(self.space.rows):
            total += x.data[i] * (x.data[i] / self.diagonal[i])
        return sqrt(total)

    cdef double allowance(self, double size) noexcept nogil:
        """The rounding error of `residual` in the norm of M. A general M has norm about one."""
        if self.preconditioner_space is None:
            return RESIDUAL_ERROR * self.tracker.noise * size
        return RESIDUAL_ERROR * self.eps * self.norm * size

    def allowance_for(self, const double[:] x not None):
        """Return the rounding error of a plain residual of this x, in the norm of M."""
        cdef Block block = self.space.block()
        self.fill(block, x, 1)
        return self.allowance(self.size(block))

    def check(self, const double[:] residual=None):
        """Compare the recursive residual with the true one, computed here unless it is given.

        Returns the norm of their difference and that of its rounding error, both in the inner
        product of M. Then two numbers such that, if the residuals differ by d, the energy norm
        of the error is at least the first minus d times the second: Cauchy–Schwarz with p.
        """
        if self.r is None:
            raise ValueError("the run has not started")
        cdef Terms terms
        cdef double gap, allowance = 0, lower = 0, slope = 0, size = 0, norm, reach, unknown
        cdef bint given = residual is not None
        if given:
            self.fill(self.q, residual, 1)
        with nogil:
            if not given:
                self.energy = self.residual(self.q) - self.tracker.gained
                size = self.size(self.x)
                allowance = self.allowance(size)
            terms.a[0], terms.b[0] = -1, 1
            self.space.combine(self.r, self.q, &terms)
            self.multiplied = False
            gap = sqrt(self.weigh(self.q, terms.sums[0]))
            gap *= sqrt(self.tracker.growth())
            allowance += 4 * DBL_EPSILON * (gap + sqrt(self.tracker.steps[self.tracker.k].rho))
            if not self.tracker.exhausted():
                self.multiply()
                norm = self.direction_norm()
                if self.diagonal != NULL and not given:
                    # Before its first step, a run on a matrix-free A has seen nothing of its size.
                    unknown = max(self.eps * (self.curvature / norm / norm) - self.tracker.noise, 0)
                    allowance += RESIDUAL_ERROR * unknown * size
                reach = 8 * self.tracker.noise * norm * norm
                if not self.curvature + reach > 0:
                    self.refuse()
                reach = sqrt(self.curvature + reach)
                lower, slope = self.dot(self.r, self.p) / reach, norm / reach
        return gap, allowance, lower, slope


def largest(const double[:] x):
    """Return max |x_i|."""
    cdef Py_ssize_t i
    cdef double high = 0, low = 0
    for i in range(x.shape[0]):
        high, low = max(high, x[i]), min(low, x[i])
    return max(high, -low)
