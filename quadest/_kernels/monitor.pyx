"""The loop that steps a process, turns its rules into bounds, and stops each form in time."""

from libc.float cimport DBL_EPSILON, DBL_MIN
from libc.math cimport INFINITY, fabs, isfinite, isnan, ldexp, nextafter, sqrt

from quadest._kernels.ends cimport extreme_ritz_value, outside, restart
from quadest._kernels.integrals cimport GAUSS, LOBATTO, RADAU_LEFT, RADAU_RIGHT
from quadest._kernels.runtime cimport poll_signals

import numpy as np

# The bounds hold for a matrix within this many times the noise of A. Textbook bounds have been
# seen to miss by 1.6 of that unit.
cdef double ALLOWANCE = 8
cdef int UNKNOWN = 2  # a sign of a derivative, beside -1, 0 and 1
UNKNOWN_SIGN = UNKNOWN


class Outside(Exception):
    """Args: the end (0 or 1), and the Ritz value that lies beyond it or on the domain's end."""


cdef inline int side_of(int which) noexcept nogil:
    return 2 * which - 1


cdef inline bint leaves_room(const Sturm* left, const Sturm* right, double beta) noexcept nogil:
    """Does some measure between the two nodes have the moments found so far?"""
    return left.node + beta * beta / left.pivot < right.node + beta * beta / right.pivot


cdef class Monitor:
    """Bounds for all lanes and shifts, written to `table[column, shift]` as `Result` rows.

    `traits` is (even sign, odd sign, from order, domain, closed, depth, reach, tame), from
    `forms._integrand`. Shifts are finished in their order, so the easiest should come first.
    """

    def __init__(
        self, Process process not None, Integrator integrator not None, tuple traits,
        tuple spectrum, const double[::1] shifts, double[:, :, ::1] table, double rtol, double atol,
    ):
        cdef Py_ssize_t slot
        cdef int which, side
        cdef double end, extreme
        self.process, self.integrator = process, integrator
        self.even_sign, self.odd_sign, self.from_order, domain, self.closed = traits[:5]
        self.depth, self.reach = traits[5], traits[6] * process.scale
        self.tame = traits[7]
        self.shifts, self.slots, self.table = shifts, shifts.shape[0], table
        self.rtol, self.atol = rtol, atol
        if not 0 < self.slots == table.shape[1] or table.shape[2] * 8 != sizeof(Result):
            raise ValueError("the table does not fit the shifts")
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

    cpdef int begin(self, Py_ssize_t first) except -1:
        cdef Py_ssize_t lane, slot
        cdef int which
        cdef bint zero
        if not 0 <= first <= self.table.shape[0] - self.process.lanes:
            raise ValueError("the table has no such rows")
        self.results = <Result*>&self.table[first, 0, 0]
        self.integrator.reset(self.process.scale, self.process.lanes, self.slots)
        for lane in range(self.process.lanes):
            zero = not self.process.running[lane] and self.process.steps[lane] == 0
            self.lanes[lane].settled, self.lanes[lane].due = self.slots if zero else 0, 1
            for which in range(2):
                self.lanes[lane].ends[which].margin = self.lanes[lane].ends[which].watch.k = -1
                self.lanes[lane].ends[which].touching = False
            for slot in range(self.slots):
                self.results[lane * self.slots + slot] = (
                    Result(0, 0, 0, 0, 0, <int>CONVERGED) if zero
                    else Result(-INFINITY, INFINITY, 0, INFINITY, 0, <int>RUNNING)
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
        while not self.cancelled:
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
        return False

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
            if result.status != <int>RUNNING:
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
        """Keep the prescribed node outside the Ritz values, or raise if they disprove it.

        Without reorthogonalization an eigenvalue turns into a cluster of Ritz values that widens
        slowly with k, and Radau's rule collapses to Gauss's as one of them nears the node. So
        the margin keeps ahead of them.
        """
        cdef End* end = &self.lanes[lane].ends[which]
        cdef const double* alpha = self.process.alpha + lane * self.process.capacity
        cdef const double* beta = self.process.beta + lane * self.process.capacity
        cdef Py_ssize_t k = self.process.steps[lane]
        cdef int side = side_of(which)
        if not isfinite(self.given[which]):
            return 0
        cdef double noise = max(self.process.noise[lane], DBL_EPSILON * fabs(self.given[which]))
        noise += 1e-200
        cdef double wanted = (ALLOWANCE + sqrt(k)) * noise
        if end.margin < wanted:
            end.margin = 1.5 * wanted
            restart(&end.prescribed, self.given[which] + side * end.margin)
        while not outside(&end.prescribed, alpha, beta, k, side):
            end.margin *= 4
            if end.margin > (256 + 4 * k) * noise:
                with gil:
                    raise Outside(
                        which, extreme_ritz_value(alpha, beta, k, side) / self.process.scale
                    )
            restart(&end.prescribed, self.given[which] + side * end.margin)
        return 0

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
        cdef End* ends = self.lanes[lane].ends
        cdef Py_ssize_t k = self.process.steps[lane]
        cdef double shift = self.process.scale * self.shifts[slot]
        cdef double radius = self.radius(lane, shift)
        cdef bint ended = self.process.exhausted[lane], singular = False
        cdef int even = self.even_sign if 2 * k >= self.from_order else UNKNOWN
        cdef int odd = self.odd_sign if 2 * k + 1 >= self.from_order else UNKNOWN
        cdef int which, bound
        cdef bint known[2]
        cdef Sturm* nodes[2]
        for which in range(2):
            known[which] = self.usable(lane, which, shift)
            nodes[which] = &ends[which].prescribed
            if not known[which] and isfinite(self.edge[which]):
                self.guess_end(lane, which)
                singular |= ends[which].touching
                if not ends[which].touching:
                    nodes[which] = &ends[which].guess
        if singular and ends[0].touching:
            shift += 2 * ends[0].margin  # Towards where f is tame, which keeps Gauss's side.
            radius = max(radius, 0.25 * ends[0].margin)

        # The rule for each side, where 0 is the lower. The integral minus the rule has the sign
        # of `even` for Gauss, -even for Lobatto, `odd` for left and -odd for right Radau.
        cdef Kind kinds[2]
        cdef bint sure[2]
        cdef double beta = self.process.beta[lane * self.process.capacity + k - 1]
        cdef bint exact = even == 0 or beta == 0, estimated = False
        for bound in range(2):
            kinds[bound], sure[bound] = GAUSS, exact or even == -side_of(bound)
            if exact:
                continue
            if odd != UNKNOWN and not singular:
                which = (odd > 0) == bound
                # Gauss's side gains a little from Radau's rule, unless the node is so far that it
                # adds more rounding, or the rule has a free node beyond the guess at the other end.
                if sure[bound] and not (
                    known[which] and fabs(nodes[which].node) < 16
                    and (known[1 - which] or not isfinite(self.edge[1 - which])
                         or leaves_room(nodes[0], nodes[1], beta))
                ):
                    continue
                if known[which] or not ended:
                    kinds[bound], sure[bound] = RADAU_RIGHT if which else RADAU_LEFT, known[which]
                if not known[which] and not ended:
                    self.guess_end(lane, which)
                    nodes[which] = &ends[which].guess
            elif even == side_of(bound) and known[0] and known[1] and not ended:
                kinds[bound], sure[bound] = LOBATTO, True
            if kinds[bound] == GAUSS and not sure[bound]:
                # The Krylov space has ended but for a weight of about eps², which is within the
                # allowance wherever it lies, unless f can be huge there.
                sure[bound] = ended and not singular and (self.tame or (known[0] and known[1]))
                estimated = not ended
        if self.even_sign == UNKNOWN and self.odd_sign == UNKNOWN:
            sure[0] = sure[1] = False

        cdef Rule rule
        cdef Sum sums[2]
        for bound in range(2):
            self.make_rule(&rule, kinds[bound], lane, k, nodes[0], nodes[1])
            if bound and kinds[1] == kinds[0]:
                sums[1] = sums[0]
            else:
                self.integrator.integrate(&rule, slot, shift, radius, &sums[bound])
        cdef int best = even == -1 if even != UNKNOWN else not sure[0]
        if not isfinite(sums[best].value) and isfinite(sums[1 - best].value):
            best = 1 - best
        if not isfinite(sums[best].value):
            with gil:
                raise OverflowError("f overflows on the spectrum of A")
        cdef double gap = fabs(sums[1].value - sums[0].value)
        if estimated and not singular:
            self.make_rule(&rule, GAUSS, lane, k, nodes[0], nodes[1])
            gap = max(gap, self.drift(&rule, slot, shift, sums[best].value))
        result.value = sums[best].value
        result.lower = sums[0].value - sums[0].allowance if sure[0] else -INFINITY
        result.upper = sums[1].value + sums[1].allowance if sure[1] else INFINITY
        result.steps, result.status = k, <int>(AT_ROUNDING if ended else RUNNING)
        if isnan(gap) or singular:
            gap = INFINITY
        self.publish(lane, shift, result, gap, 2 * sums[best].allowance)
        if singular:
            result.status = <int>SINGULAR
        return 0

    cdef double drift(
        self, Rule* gauss, Py_ssize_t slot, double shift, double value
    ) except -1 nogil:
        """Where no rule gives a side: how far Gauss's rule has moved over the later steps."""
        cdef Py_ssize_t k = gauss.k, quarters
        cdef Sum earlier
        cdef double moved = 0
        if k < 8 or (value == 0 and k < 64):  # A step in f may still lie beyond all the nodes.
            return INFINITY
        for quarters in range(2, 4):
            gauss.k = quarters * k // 4
            self.integrator.integrate(gauss, slot, shift, self.radius(gauss.lane, shift), &earlier)
            moved = max(moved, fabs(earlier.value - value))
        return moved

    cdef void publish(
        self, Py_ssize_t lane, double shift, Result* result, double gap, double allowance
    ) noexcept nogil:
        """Scale a result by the mass and the unit, and apply the stopping test."""
        cdef int exponent
        cdef double factor = self.process.mass[lane] * self.integrator.unit(shift, &exponent)
        exponent += self.process.mass_exponent[lane]
        cdef bint trivial = result.lower == result.upper == 0
        result.value = scaled(result.value, factor, exponent)
        result.lower = scaled(result.lower, factor, exponent)
        result.upper = scaled(result.upper, factor, exponent)
        gap, allowance = scaled(gap, factor, exponent), scaled(allowance, factor, exponent)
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
        if result.error <= tolerance:
            result.status = <int>CONVERGED
        elif allowance >= tolerance and result.error <= 1.5 * allowance:
            result.status = <int>AT_ROUNDING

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
