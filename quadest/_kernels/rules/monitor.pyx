"""The loop that steps a process, turns its rules into bounds, and stops each form in time."""

cimport cython
from cpython.buffer cimport PyBUF_WRITABLE, PyBuffer_Release, PyObject_GetBuffer
from libc.float cimport DBL_EPSILON, DBL_MIN
from libc.math cimport INFINITY, fabs, isfinite, isnan, ldexp, nextafter, sqrt

from quadest._kernels.tridiagonal.ritz_values cimport (
    ALLOWANCE, extreme_ritz_value, first_margin, next_margin, outside, restart,
)
from quadest._kernels.rules.integrals cimport GAUSS, LOBATTO, RADAU_LEFT, RADAU_RIGHT
from quadest._kernels.runtime.machine cimport poll_signals

import numpy as np

from quadest._kernels.tridiagonal.ritz_values import Outside

ROW = np.dtype({
    "names": ["lower", "upper", "value", "error", "steps", "status"],
    "formats": 4 * [np.float64] + 2 * [np.int64],
})
cdef int UNKNOWN = 2  # a sign of a derivative, beside -1, 0 and 1


cdef inline int side_of(int which) noexcept nogil:
    return 2 * which - 1


@cython.final
cdef class Monitor:
    """Bounds for all lanes and shifts, written to `table[column, shift]`.

    `f` is a `Function`. Shifts are finished in their order, so the easiest should come first.
    """

    def __init__(
        self, Process process not None, Integrator integrator not None, f, tuple spectrum,
        const double[::1] shifts, table, double rtol, double atol,
    ):
        cdef Py_ssize_t slot
        cdef int which, side
        cdef double end, extreme
        cdef Py_buffer view
        self.process, self.integrator = process, integrator
        self.read_function(f)
        domain = f.domain
        self.shifts, self.slots, self.table = shifts, shifts.shape[0], table
        self.rtol, self.atol = rtol, atol
        self.height, columns = table.shape
        if not 0 < self.slots == columns or table.dtype != ROW:
            raise ValueError("the table does not fit the shifts")
        # A typed memoryview would parse the dtype, which takes as long as several small steps.
        PyObject_GetBuffer(table, &view, PyBUF_WRITABLE)
        self.rows = <Result*>view.buf
        PyBuffer_Release(&view)
        for which in range(2):
            side, extreme, end = side_of(which), shifts[0], spectrum[which]
            for slot in range(self.slots):
                extreme = shifts[slot] if side * shifts[slot] > side * extreme else extreme
            self.domain[which] = process.scale * <double>domain[which]
            self.edge[which] = process.scale * (<double>domain[which] - extreme)
            self.given[which] = process.scale * end
            self.inside[which] = side * self.given[which] < side * self.edge[which]
            if fabs(self.given[which]) > 1e100:
                self.given[which] = side * INFINITY

    cdef read_function(self, f):
        even, odd = f.signs
        self.even_sign = UNKNOWN if even is None else even
        self.odd_sign = UNKNOWN if odd is None else odd
        self.from_order, self.closed = min(f.from_order, 1 << 30), f.closed
        cdef double p
        family, p = f._family or ("", 0)
        self.tame = family == "log" or (family == "power" and -1 <= p < 0)
        self.depth = 1e-4 ** (1 / max(-p, 0.5)) if family == "power" else 1e-8
        self.reach = 36 / fabs(p) * self.process.scale if family == "exp" and p else 0

    cpdef int begin(self, Py_ssize_t first) except -1:
        cdef Py_ssize_t lane, slot
        cdef int which
        cdef bint zero
        if not 0 <= first <= self.height - self.process.lanes:
            raise ValueError("the table has no such rows")
        self.results = self.rows + first * self.slots
        self.integrator.reset(self.process.scale, self.process.lanes, self.slots)
        for lane in range(self.process.lanes):
            zero = not self.process.running[lane] and self.process.steps[lane] == 0
            self.lanes[lane].settled, self.lanes[lane].due = self.slots if zero else 0, 1
            for which in range(2):
                self.lanes[lane].ends[which].margin = self.lanes[lane].ends[which].watch.k = -1
                self.lanes[lane].ends[which].touching = False
            for slot in range(self.slots):
                self.results[lane * self.slots + slot] = (
                    Result(0, 0, 0, 0, 0, CONVERGED) if zero
                    else Result(-INFINITY, INFINITY, 0, INFINITY, 0, RUNNING)
                )
        return 0

    def retire(self, Py_ssize_t lane):
        """Stop a lane whose results the caller is content with."""
        if not 0 <= lane < self.process.lanes:
            raise IndexError(lane)
        self.process.running[lane], self.lanes[lane].settled = False, self.slots

    def run(self, Py_ssize_t limit, bint testing=True):
        """See `advance` in monitor.pxd."""
        cdef bint busy
        with nogil:
            busy = self.advance(limit, testing)
        return busy

    cdef int advance(self, Py_ssize_t limit, bint testing) except -1 nogil:
        cdef Py_ssize_t lane
        cdef double due = 0
        cdef bint busy, last
        while True:
            busy, last = False, self.process.k >= limit
            for lane in range(self.process.lanes):
                if self.lanes[lane].settled == self.slots:
                    continue
                if self.process.steps[lane] and (
                    last or not self.process.running[lane]
                    or (testing and self.process.k >= self.lanes[lane].due)
                ):
                    self.test(lane, last or not self.process.running[lane])
                    if not testing and self.process.running[lane]:
                        self.lanes[lane].settled = 0
                    if self.lanes[lane].settled == self.slots:
                        self.process.running[lane] = False
                busy |= self.process.running[lane]
            if last or not busy:
                return busy
            if self.process.cost > 1e4 or self.process.k % 32 == 0:
                poll_signals(&due)
            self.process.step()

    cdef int test(self, Py_ssize_t lane, bint everything) except -1 nogil:
        """Finish shifts until one needs more steps: only that one is then tested again."""
        cdef Lane* state = &self.lanes[lane]
        cdef Py_ssize_t slot, k = self.process.steps[lane]
        cdef Result* result
        cdef double due = 0
        self.confirm_end(lane, 0)
        self.confirm_end(lane, 1)
        for slot in range(state.settled, self.slots):
            if slot % 64 == 63:
                poll_signals(&due)
            result = self.results + lane * self.slots + slot
            self.assess(lane, slot, result)
            if result.status != RUNNING:
                state.settled += state.settled == slot
            elif not everything:
                break
        # Testing every d steps costs k r / d for rules and about d s / 2 for surplus steps.
        cdef double rules = 2 * self.integrator.cost(k)
        state.due = k + 1 + <Py_ssize_t>min(sqrt(2 * k * rules / self.process.cost), 0.25 * k)
        return 0

    cdef double radius(self, Py_ssize_t lane, double shift) noexcept nogil:
        return ALLOWANCE * self.process.noise[lane] + 4 * DBL_EPSILON * fabs(shift) + 1e-200

    cdef int confirm_end(self, Py_ssize_t lane, int which) except -1 nogil:
        """Keep the prescribed node outside the Ritz values, or raise if they disprove it."""
        cdef End* end = &self.lanes[lane].ends[which]
        cdef const double* alpha = self.process.alpha + lane * self.process.capacity
        cdef const double* beta = self.process.beta + lane * self.process.capacity
        cdef Py_ssize_t k = self.process.steps[lane]
        cdef int side = side_of(which)
        if not isfinite(self.given[which]):
            return 0
        cdef double noise = max(self.process.noise[lane], DBL_EPSILON * fabs(self.given[which]))
        noise += 1e-200
        cdef double margin = first_margin(k, noise, end.margin)
        while margin:
            if margin != end.margin:
                end.margin = margin
                restart(&end.prescribed, self.given[which] + side * margin)
            if outside(&end.prescribed, alpha, beta, k, side):
                return 0
            margin = next_margin(k, noise, margin)
        with gil:
            raise Outside(which, extreme_ritz_value(alpha, beta, k, side) / self.process.scale)

    cdef bint usable(self, Py_ssize_t lane, int which, double shift) noexcept nogil:
        """Is the prescribed node far enough from a singularity of f to give a bound?"""
        if not isfinite(self.given[which]):
            return False
        cdef double node = self.lanes[lane].ends[which].prescribed.node + shift
        return self.closed or (
            side_of(which) * (self.domain[which] - node) > 2 * self.radius(lane, shift)
        )

    cdef int guess_end(self, Py_ssize_t lane, int which) except -1 nogil:
        """Put a node well beyond the Ritz values, where f is far larger than at any of them.

        Radau's rule there is no bound. But it notices weight that the Ritz values have not yet
        found, which differences between successive Gauss rules miss on a plateau.
        """
        cdef End* end = &self.lanes[lane].ends[which]
        cdef const double* alpha = self.process.alpha + lane * self.process.capacity
        cdef const double* beta = self.process.beta + lane * self.process.capacity
        cdef Py_ssize_t k = self.process.steps[lane]
        cdef int side = side_of(which)
        if end.touching or (
            end.watch.k >= 0 and outside(&end.watch, alpha, beta, k, side)
            and outside(&end.guess, alpha, beta, k, side)
        ):
            return 0
        cdef double edge = self.edge[which], ritz = extreme_ritz_value(alpha, beta, k, side, edge)
        cdef double radius = self.radius(lane, edge if isfinite(edge) else ritz), room, depth
        if isfinite(edge):
            room = side * (edge - ritz)
            if room < radius:
                if not self.inside[which]:
                    with gil:
                        raise Outside(which, ritz / self.process.scale)
                end.touching = True
                return 0
            # When u is nearly an eigenvector, the first steps say little about the rest of it.
            depth = self.depth * min(1, 10 * beta[0] / fabs(alpha[0] - edge)) ** 2
            restart(&end.watch, edge - side * 0.5 * room)
            restart(&end.guess, edge - side * max(depth * 0.5 * room, 0.25 * radius))
        else:
            room = self.reach or fabs(ritz - alpha[0]) + beta[0]
            room = max(room, 8 * radius)
            restart(&end.watch, ritz + side * 0.25 * room)
            restart(&end.guess, ritz + side * 1.25 * room)
        end.touching = not outside(&end.guess, alpha, beta, k, side)
        return 0

    cdef void make_rule(
        self, Rule* rule, Kind kind, Py_ssize_t lane, Py_ssize_t k, const Sturm* left,
        const Sturm* right,
    ) noexcept nogil:
        """Golub and Meurant, section 6.2. `left` also bounds the nodes from below."""
        rule.kind, rule.lane, rule.k = kind, lane, k
        rule.alpha = self.process.alpha + lane * self.process.capacity
        rule.beta = self.process.beta + lane * self.process.capacity
        rule.left, rule.right, rule.lowest = left.node, right.node, left.node
        cdef double beta = rule.beta[k - 1]
        if 0 < beta < self.process.noise[lane]:  # What is left of the measure is at least noise.
            beta = self.process.noise[lane]
        rule.last_beta_squared, rule.last_alpha = beta * beta, 0
        if kind == LOBATTO:
            rule.last_beta_squared = (right.node - left.node) / (1 / left.pivot - 1 / right.pivot)
        if kind == RADAU_RIGHT:
            rule.last_alpha = right.node + rule.last_beta_squared / right.pivot
        elif kind != GAUSS:
            rule.last_alpha = left.node + rule.last_beta_squared / left.pivot

    cdef int assess(self, Py_ssize_t lane, Py_ssize_t slot, Result* result) except -1 nogil:
        """Bring one form up to date. Every bound of a Lanczos run comes from these four steps."""
        cdef Form form
        form.lane, form.slot, form.k = lane, slot, self.process.steps[lane]
        form.shift = self.process.scale * self.shifts[slot]
        form.radius = self.radius(lane, form.shift)
        form.ended, form.singular, form.estimated = self.process.exhausted[lane], False, False
        self.place_nodes(&form)
        self.choose_rule(&form, 0)
        self.choose_rule(&form, 1)
        self.evaluate(&form, result)
        self.publish(&form, result)
        return 0

    cdef int place_nodes(self, Form* form) except -1 nogil:
        """Take each end of the enclosure, or a guess where it is too near a singularity of f."""
        cdef End* ends = self.lanes[form.lane].ends
        cdef int which
        for which in range(2):
            form.known[which] = self.usable(form.lane, which, form.shift)
            form.nodes[which] = &ends[which].prescribed
            if not form.known[which] and isfinite(self.edge[which]):
                self.guess_end(form.lane, which)
                form.singular |= ends[which].touching
                if not ends[which].touching:
                    form.nodes[which] = &ends[which].guess
        if form.singular and ends[0].touching:
            form.shift += 2 * ends[0].margin  # Towards where f is tame, which keeps Gauss's side.
            form.radius = max(form.radius, 0.25 * ends[0].margin)
        return 0

    cdef int choose_rule(self, Form* form, int bound) except -1 nogil:
        """Choose the rule for the lower (0) or the upper (1) side, and say if it is a bound.

        The integral minus the rule has the sign of `even` for Gauss, -even for Lobatto, `odd` for
        Radau at the lower end, and -odd for Radau at the upper end.
        """
        cdef int even = self.even_sign if 2 * form.k >= self.from_order else UNKNOWN
        cdef int odd = self.odd_sign if 2 * form.k + 1 >= self.from_order else UNKNOWN
        cdef int which = (odd > 0) == bound  # the end whose Radau rule lies on this side
        cdef double beta = self.process.beta[form.lane * self.process.capacity + form.k - 1]
        cdef bint enclosed = form.known[0] and form.known[1], exact = even == 0 or beta == 0
        cdef bint sure = exact or even == -side_of(bound)
        cdef Kind kind = GAUSS
        if exact:
            pass
        elif odd != UNKNOWN and not form.singular:
            if self.radau_improves(form, which) if sure else form.known[which] or not form.ended:
                kind, sure = RADAU_RIGHT if which else RADAU_LEFT, form.known[which]
                if not sure:
                    self.guess_end(form.lane, which)
                    form.nodes[which] = &self.lanes[form.lane].ends[which].guess
        elif even == side_of(bound) and enclosed and not form.ended:
            kind, sure = LOBATTO, True
        if kind == GAUSS and not sure:
            # The Krylov space has ended but for a weight of about eps², which is within the
            # allowance wherever it lies, unless f can be huge there.
            sure = form.ended and not form.singular and (self.tame or enclosed)
            form.estimated = not form.ended
        form.kinds[bound] = kind
        form.sure[bound] = sure and not self.even_sign == self.odd_sign == UNKNOWN
        return 0

    cdef bint radau_improves(self, const Form* form, int which) noexcept nogil:
        """Is Radau's rule at this end better than Gauss's, which bounds the same side?

        It is, a little, unless the node is so far that it adds more rounding, or the rule has a
        free node beyond the guess at the other end.
        """
        if not (form.known[which] and fabs(form.nodes[which].node) < 16):
            return False
        if form.known[1 - which] or not isfinite(self.edge[1 - which]):
            return True
        cdef double beta = self.process.beta[form.lane * self.process.capacity + form.k - 1]
        cdef const Sturm* left = form.nodes[0]
        cdef const Sturm* right = form.nodes[1]
        return left.node + beta * beta / left.pivot < right.node + beta * beta / right.pivot

    cdef int evaluate(self, Form* form, Result* result) except -1 nogil:
        """Sum the two rules, for a measure of mass one, and widen each by its allowance."""
        cdef Rule rule
        cdef Sum sums[2]
        cdef int bound
        for bound in range(2):
            if bound and form.kinds[1] == form.kinds[0]:
                sums[1] = sums[0]
                break
            self.make_rule(
                &rule, form.kinds[bound], form.lane, form.k, form.nodes[0], form.nodes[1]
            )
            self.integrator.integrate(&rule, form.slot, form.shift, form.radius, &sums[bound])
        # The value comes from Gauss's side, which does not depend on how loose an end is.
        cdef int best = not form.sure[0]
        if self.even_sign != UNKNOWN and 2 * form.k >= self.from_order:
            best = self.even_sign == -1
        if not isfinite(sums[best].value):
            best = 1 - best
        if not isfinite(sums[best].value):
            with gil:
                raise OverflowError("f overflows on the spectrum of A")
        result.value = sums[best].value
        result.lower = sums[0].value - sums[0].allowance if form.sure[0] else -INFINITY
        result.upper = sums[1].value + sums[1].allowance if form.sure[1] else INFINITY
        form.gap, form.allowance = fabs(sums[1].value - sums[0].value), 2 * sums[best].allowance
        if form.estimated and not form.singular:
            form.gap = max(form.gap, self.drift(form, result.value))
        if isnan(form.gap) or form.singular:
            form.gap = INFINITY
        return 0

    cdef double drift(self, const Form* form, double value) except -1 nogil:
        """Where no rule gives a side: how far Gauss's rule has moved over the later steps."""
        cdef Py_ssize_t quarters
        cdef Rule gauss
        cdef Sum earlier
        cdef double moved = 0
        # A step in f may still lie beyond all the nodes.
        if form.k < 8 or (value == 0 and form.k < 64):
            return INFINITY
        self.make_rule(&gauss, GAUSS, form.lane, form.k, form.nodes[0], form.nodes[1])
        for quarters in range(2, 4):
            gauss.k = quarters * form.k // 4
            self.integrator.integrate(&gauss, form.slot, form.shift, form.radius, &earlier)
            moved = max(moved, fabs(earlier.value - value))
        return moved

    cdef void publish(self, const Form* form, Result* result) noexcept nogil:
        """Scale a result by the mass and the unit, and apply the stopping test."""
        cdef int exponent
        cdef double factor = self.integrator.unit(form.shift, &exponent)
        factor *= self.process.mass[form.lane]
        exponent += self.process.mass_exponent[form.lane]
        cdef bint trivial = result.lower == result.upper == 0
        result.value = scaled(result.value, factor, exponent)
        result.lower = scaled(result.lower, factor, exponent)
        result.upper = scaled(result.upper, factor, exponent)
        cdef double gap = scaled(form.gap, factor, exponent)
        cdef double allowance = scaled(form.allowance, factor, exponent)
        if not result.lower > -INFINITY:
            result.lower = -INFINITY
        elif fabs(result.lower) < DBL_MIN and not trivial:
            result.lower = nextafter(result.lower, -INFINITY)
        if not result.upper < INFINITY:
            result.upper = INFINITY
        elif fabs(result.upper) < DBL_MIN and not trivial:
            result.upper = nextafter(result.upper, INFINITY)
        result.error = result.upper - result.lower
        if not isfinite(result.error) and not (isfinite(result.lower) and isfinite(result.upper)):
            result.error = gap + allowance if gap + allowance < INFINITY else INFINITY
        cdef double tolerance = max(self.atol, self.rtol * fabs(result.value))
        result.steps = form.k
        if form.singular:
            result.status = SINGULAR
        elif result.error <= tolerance:
            result.status = CONVERGED
        elif form.ended or (allowance >= tolerance and result.error <= 1.5 * allowance):
            result.status = ROUNDING
        else:
            result.status = RUNNING

    def history(self, Py_ssize_t lane):
        """Return the four rules' plain values, as [kind, step, shift]; NaN where one has none."""
        if not 0 <= lane < self.process.lanes:
            raise IndexError(lane)
        cdef Py_ssize_t k, slot, steps = self.process.steps[lane]
        values = np.full((4, steps, self.slots), np.nan)
        cdef double[:, :, ::1] view = values
        cdef const double* alpha = self.process.alpha + lane * self.process.capacity
        cdef const double* beta = self.process.beta + lane * self.process.capacity
        cdef Sturm nodes[2]
        cdef Rule rule
        cdef Sum total
        cdef int which, kind, exponent
        cdef double shift, factor, due = 0
        with nogil:
            for which in range(2):
                restart(&nodes[which], self.lanes[lane].ends[which].prescribed.node)
            for k in range(1, steps + 1):
                poll_signals(&due)
                for which in range(2):
                    if isfinite(self.given[which]):
                        outside(&nodes[which], alpha, beta, k, side_of(which))
                for kind in range(4):
                    self.make_rule(&rule, <Kind>kind, lane, k, &nodes[0], &nodes[1])
                    for slot in range(self.slots):
                        shift = self.process.scale * self.shifts[slot]
                        # Bit 0 of a kind says that it needs the left end, bit 1 the right.
                        if (kind & 1 and not self.usable(lane, 0, shift)) or (
                            kind & 2 and not self.usable(lane, 1, shift)
                        ):
                            continue
                        self.integrator.integrate(
                            &rule, slot, shift, self.radius(lane, shift), &total
                        )
                        factor = self.process.mass[lane] * self.integrator.unit(shift, &exponent)
                        view[kind, k - 1, slot] = scaled(
                            total.value, factor, exponent + self.process.mass_exponent[lane]
                        )
        return values


cdef inline double scaled(double x, double factor, int exponent) noexcept nogil:
    return ldexp(x * factor, exponent) if exponent else x * factor
