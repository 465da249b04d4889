"""From Gauss-type rules and the signs of the derivatives of f to bounds."""

cimport cython
from libc.float cimport DBL_EPSILON, DBL_MIN
from libc.math cimport (
    INFINITY, M_LN2, exp, fabs, floor, fmod, isfinite, isnan, ldexp, log, nextafter,
)
from libc.stdint cimport uint64_t
from libc.string cimport memcpy

from quadest._kernels.tridiagonal.ritz_values cimport (
    ALLOWANCE, extreme_ritz_value, first_margin, next_margin, outside, restart,
)
from quadest._kernels.rules.integrals cimport GAUSS, LOBATTO, RADAU_LEFT, RADAU_RIGHT
from quadest._kernels.rules.stray cimport log_stray_error
from quadest._kernels.rules.watcher cimport CONVERGED, ROUNDING, RUNNING, SINGULAR
from quadest._kernels.runtime.machine cimport poll_signals

import numpy as np

from quadest._kernels.tridiagonal.ritz_values import Outside

cdef int UNKNOWN = 2  # a sign of a derivative, beside -1, 0 and 1


cdef inline int side_of(int which) noexcept nogil:
    return 2 * which - 1


@cython.final
cdef class Monitor(Watcher):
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
        self.attach(process, table, shifts.shape[0], rtol, atol)
        self.integrator, self.shifts, self.is_dear = integrator, shifts, integrator.cost(1) > 0
        self.read_function(f)
        domain = f.domain
        for which in range(2):
            side, extreme, end = side_of(which), shifts[0], spectrum[which]
            for slot in range(self.slots):
                extreme = shifts[slot] if side * shifts[slot] > side * extreme else extreme
            self.domain[which] = process.scale * <double>domain[which]
            self.edge[which] = process.scale * (<double>domain[which] - extreme)
            self.given[which] = process.scale * end
            self.inside[which] = (
                side * self.given[which] < side * self.edge[which] or process.blurred
            )
            if fabs(self.given[which]) > 1e100:
                self.given[which] = side * INFINITY

    cdef read_function(self, f):
        even, odd = f.signs
        self.even_sign = UNKNOWN if even is None else even
        self.odd_sign = UNKNOWN if odd is None else odd
        self.from_order, self.closed = min(f.from_order, 1 << 30), f.closed
        cdef double p
        family, p = f._family or ("", 0)
        self.parity = <int>fmod(p, 2) if family == "power" and p > 0 and p == floor(p) else -1
        self.custom, self.growth = not family, Growth(0, 0)
        if family == "power" and p > 1:
            self.growth.power = p
        elif family == "exp" and not self.integrator.entrywise:
            self.growth.rate = p / self.process.scale
        self.underflow = 0 if family else 4 * DBL_MIN * DBL_EPSILON
        self.depth = 1e-30 ** (-1 / p) if family == "power" and p < -1 else 1e-8
        self.reach = 36 / fabs(p) * self.process.scale if family == "exp" and p else 0

    cpdef int begin(self, Py_ssize_t first) except -1:
        cdef Py_ssize_t lane
        cdef int which
        Watcher.begin(self, first)
        self.integrator.reset(self.process.scale, self.process.lanes, self.slots)
        for lane in range(self.process.lanes):
            for which in range(2):
                self.lanes[lane].ends[which].margin = self.lanes[lane].ends[which].watch.k = -1
                self.lanes[lane].ends[which].touching = False
        return 0

    cdef int test(self, Py_ssize_t lane, bint everything) except -1 nogil:
        """Finish shifts until one needs more steps: only that one is then tested again."""
        cdef Py_ssize_t slot, k = self.process.steps[lane]
        cdef Result* result
        cdef double due = 0
        self.confirm_end(lane, 0)
        self.confirm_end(lane, 1)
        for slot in range(self.settled[lane], self.slots):
            if slot % 64 == 63:
                poll_signals(&due)
            result = self.results + lane * self.slots + slot
            self.assess(lane, slot, result)
            if result.status != RUNNING:
                self.settled[lane] += self.settled[lane] == slot
            elif not everything:
                break
        self.schedule(lane, 2 * self.integrator.cost(k))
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
            if self.inside[which]:  # The end is real but too near to use, or M may hide it.
                depth = 0
            restart(&end.watch, edge - side * 0.5 * room)
            restart(&end.guess, edge - side * max(depth * 0.5 * room, 0.25 * radius))
        else:
            # The noise shows the norm of A even when u is nearly an eigenvector.
            room = min(self.process.noise[lane] / DBL_EPSILON, 1)
            room = self.reach or max(room, fabs(ritz - alpha[0]) + beta[0])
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
        beta = max(beta, self.process.noise[lane])  # What is left of the measure may be that large.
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
        cdef Result new
        form.lane, form.slot, form.k = lane, slot, self.process.steps[lane]
        form.shift = self.process.scale * self.shifts[slot]
        form.radius = self.radius(lane, form.shift)
        form.ended, form.singular, form.estimated = self.process.exhausted[lane], False, False
        form.even = self.even_sign if 2 * form.k >= self.from_order else UNKNOWN
        form.odd = self.odd_sign if 2 * form.k + 1 >= self.from_order else UNKNOWN
        # A derivative of t^p whose order has the parity of p is an even power, so not negative.
        if self.parity == 0 and form.even == UNKNOWN:
            form.even = 1
        elif self.parity == 1 and form.odd == UNKNOWN:
            form.odd = 1
        self.place_nodes(&form)
        self.choose_rule(&form, 0)
        self.choose_rule(&form, 1)
        self.evaluate(&form, &new)
        self.publish(&form, &new, result)
        if not isfinite(new.value):
            with gil:
                raise OverflowError("the form overflows double precision; scale u or A")
        if form.ended and not (form.sure[0] and form.sure[1]):
            self.open_breakdown = max(self.open_breakdown, form.k)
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
        # The rounding errors of M may rule out the caller's end, or a guess that is deep enough.
        form.blind = self.process.blurred and not (form.known[0] or form.singular) and (
            self.given[0] > 0 or self.depth * ends[0].watch.node < form.radius
        )
        if form.singular and ends[0].touching:
            form.shift += 2 * ends[0].margin  # Towards where f is tame, which keeps Gauss's side.
            form.radius = max(form.radius, 0.25 * ends[0].margin)
        return 0

    cdef int choose_rule(self, Form* form, int bound) except -1 nogil:
        """Choose the rule for the lower (0) or the upper (1) side, and say if it is a bound.

        The integral minus the rule has the sign of `even` for Gauss, -even for Lobatto, `odd` for
        Radau at the lower end, and -odd for Radau at the upper end.
        """
        cdef int which = (form.odd > 0) == bound  # the end whose Radau rule lies on this side
        cdef bint sure = form.even == 0 or form.even == -side_of(bound)
        cdef Kind kind = GAUSS
        if form.even == 0:
            pass
        elif form.odd != UNKNOWN and not form.singular:
            if not sure or self.radau_improves(form, which):
                kind, sure = RADAU_RIGHT if which else RADAU_LEFT, form.known[which]
                if not sure:
                    self.guess_end(form.lane, which)
                    form.nodes[which] = &self.lanes[form.lane].ends[which].guess
        elif form.even == side_of(bound) and form.known[0] and form.known[1]:
            kind, sure = LOBATTO, True
        form.kinds[bound], form.sure[bound] = kind, sure
        form.estimated |= kind == GAUSS and not sure
        return 0

    cdef bint radau_improves(self, const Form* form, int which) noexcept nogil:
        """Is Radau's rule at this end better than Gauss's, which bounds the same side?

        It is, a little, unless beta may be far too large, the node is so far that it adds more
        rounding, or the rule has a free node beyond the guess at the other end.
        """
        if form.ended or not (form.known[which] and fabs(form.nodes[which].node) < 16):
            return False
        if form.known[1 - which] or not isfinite(self.edge[1 - which]):
            return True
        cdef double beta = self.process.beta[form.lane * self.process.capacity + form.k - 1]
        cdef const Sturm* left = form.nodes[0]
        cdef const Sturm* right = form.nodes[1]
        return left.node + beta * beta / left.pivot < right.node + beta * beta / right.pivot

    cdef int evaluate(self, Form* form, Result* result) except -1 nogil:
        """Sum the two rules, and widen each by its allowance."""
        cdef Side sides[2]
        cdef Side gauss
        self.integrate(form, form.kinds[0], form.k, &sides[0])
        if form.kinds[1] == form.kinds[0]:
            sides[1] = sides[0]
        else:
            self.integrate(form, form.kinds[1], form.k, &sides[1])
        # The value comes from Gauss's side, which does not depend on how loose an end is.
        cdef int best = form.even == -1 if form.even != UNKNOWN else not form.sure[0]
        if not isfinite(sides[best].value):
            best = 1 - best
        gauss = sides[best]
        if form.even == UNKNOWN and form.kinds[0] != GAUSS:
            self.integrate(form, GAUSS, form.k, &gauss)
            if form.ended:  # The true beta may be zero, which turns Radau's rules into Gauss's.
                sides[0].low = min(sides[0].low, gauss.low)
                sides[1].high = max(sides[1].high, gauss.high)
        if form.sure[0] and form.kinds[0] == GAUSS:
            sides[0].low -= self.stray_error(form, sides, 0)
        if form.sure[1] and form.kinds[1] == GAUSS:
            sides[1].high += self.stray_error(form, sides, 1)
        result.value = gauss.value
        result.lower = sides[0].low if form.sure[0] and sides[0].low > -INFINITY else -INFINITY
        result.upper = sides[1].high if form.sure[1] and sides[1].high < INFINITY else INFINITY
        form.gap, form.allowance = fabs(sides[1].value - sides[0].value), 2 * gauss.allowance
        if form.estimated and not form.singular and isfinite(result.value):
            form.gap = max(form.gap, self.estimate(form, result.value))
        # Where f is so steep that a guess is near the Ritz values, rules that differ by orders of
        # magnitude are still on their way up, however far below the tolerance they both are.
        cdef bint climbing = (
            not (form.sure[0] and form.sure[1]) and (self.reach or self.depth > 1e-8)
            and scaled(sides[1].total.value, 0.5, sides[1].total.exponent - sides[0].total.exponent)
            > sides[0].total.value
        )
        if isnan(form.gap) or form.singular or form.blind or climbing:
            form.gap = INFINITY
        return 0

    cdef double stray_error(self, Form* form, const Side* sides, int bound) except -1 nogil:
        """See stray.pyx. More steps lessen this error, so it is no part of the allowance.

        The growth of a caller's f is not known. But a rule with a node at an end allows for it.
        """
        cdef Side other = sides[1 - bound]
        cdef int which, side
        cdef double error = 0
        if self.custom and form.even == 0:
            for which in range(2):
                if not form.known[which]:
                    self.guess_end(form.lane, which)
                    if self.lanes[form.lane].ends[which].touching:
                        continue
                    form.nodes[which] = &self.lanes[form.lane].ends[which].guess
                self.integrate(form, RADAU_RIGHT if which else RADAU_LEFT, form.k, &other)
                error = max(error, other.allowance - sides[bound].allowance)
            return error
        if self.custom:
            return max(0, min(other.allowance, fabs(other.value - sides[bound].value)))
        if not (self.growth.power or self.growth.rate):
            return 0
        cdef Rule gauss
        cdef double norm = 2 * min(self.process.noise[form.lane] / DBL_EPSILON, 2)
        cdef double unit = log(self.process.mass[form.lane])
        unit += self.process.mass_exponent[form.lane] * M_LN2
        unit -= self.growth.power * log(self.process.scale)
        self.make_rule(&gauss, GAUSS, form.lane, form.k, form.nodes[0], form.nodes[1])
        for which in range(2):
            side = side_of(which)
            if side * self.growth.rate >= 0:
                error += exp(unit + log_stray_error(
                    &gauss, self.growth, form.shift, form.radius,
                    side * min(norm, side * self.given[which]), side,
                    log(0.01 * sides[bound].allowance) - unit,
                ))
        return error

    cdef double estimate(self, const Form* form, double value) except -1 nogil:
        """The error where no rule gives a side.

        It is how far Gauss's rule has moved over the later steps, plus what f could add between
        and beyond the nodes, where a step or a peak may not have been reached yet.
        """
        cdef Py_ssize_t quarters
        cdef Side earlier
        cdef Rule gauss
        cdef double moved = 0
        if not form.ended:
            if form.k < 8 or (value == 0 and form.k < 64):
                return INFINITY
            for quarters in range(2, 4):
                self.integrate(form, GAUSS, quarters * form.k // 4, &earlier)
                moved = max(moved, fabs(earlier.value - value))
            if moved > max(self.atol, self.rtol * fabs(value)) > 0 and moved > form.allowance:
                return moved
        self.make_rule(&gauss, GAUSS, form.lane, form.k, form.nodes[0], form.nodes[1])
        cdef double unseen = self.integrator.unseen(
            &gauss, form.shift, self.given[0], self.given[1]
        )
        return moved + scaled(
            unseen, self.process.mass[form.lane], self.process.mass_exponent[form.lane]
        )

    cdef int integrate(self, const Form* form, Kind kind, Py_ssize_t k, Side* side) except -1 nogil:
        cdef Rule rule
        cdef Sum total = Sum(0, 0, 0)
        self.make_rule(&rule, kind, form.lane, k, form.nodes[0], form.nodes[1])
        self.integrator.integrate(&rule, form.slot, form.shift, form.radius, &total)
        cdef double slack = total.allowance + self.underflow, unit, exponent
        unit = self.process.mass[form.lane] * self.integrator.unit(form.shift, &exponent)
        exponent += total.exponent + self.process.mass_exponent[form.lane]
        side.total, side.value = total, scaled(total.value, unit, exponent)
        side.allowance = scaled(total.allowance, unit, exponent)
        side.low = scaled(total.value - slack, unit, exponent)
        side.high = scaled(total.value + slack, unit, exponent)
        if total.value or slack:  # Neither may underflow towards the other.
            side.allowance = max(side.allowance, DBL_MIN * DBL_EPSILON)
            side.low = nextafter(side.low, -INFINITY) if fabs(side.low) < DBL_MIN else side.low
            side.high = nextafter(side.high, INFINITY) if fabs(side.high) < DBL_MIN else side.high
        return 0

    cdef void publish(self, const Form* form, Result* new, Result* result) noexcept nogil:
        """Apply the stopping test, and put the new result in the table."""
        cdef double tolerance = max(self.atol, self.rtol * fabs(new.value))
        new.error = new.upper - new.lower
        if not (isfinite(new.lower) and isfinite(new.upper)):
            new.error = form.gap + form.allowance if form.gap + form.allowance >= 0 else INFINITY
        cdef bint stuck = form.allowance >= tolerance and new.error <= 1.5 * form.allowance
        if self.breakdown[form.lane] and not form.allowance < fabs(new.value - result.value):
            # What has been found since the breakdown may be rounding error, however large.
            new.value, new.lower = result.value, max(new.lower, result.lower)
            new.upper = min(new.upper, result.upper)
            tolerance = max(self.atol, self.rtol * fabs(new.value))
            stuck |= not form.allowance < INFINITY
            if isfinite(new.lower) and isfinite(new.upper):
                new.error = new.upper - new.lower
        new.steps = form.k
        if form.singular:
            new.status = SINGULAR
        elif new.error <= tolerance:
            new.status = CONVERGED
        elif stuck or form.blind or (form.ended and not self.process.running[form.lane]):
            new.status = ROUNDING
        else:
            new.status = RUNNING
        result[0] = new[0]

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
        cdef Form form
        cdef Side side
        cdef int which, kind
        cdef double due = 0
        form.lane, form.nodes[0], form.nodes[1] = lane, &nodes[0], &nodes[1]
        with nogil:
            for which in range(2):
                restart(&nodes[which], self.lanes[lane].ends[which].prescribed.node)
            for k in range(1, steps + 1):
                poll_signals(&due)
                for which in range(2):
                    if isfinite(self.given[which]):
                        outside(&nodes[which], alpha, beta, k, side_of(which))
                for kind in range(4):
                    for slot in range(self.slots):
                        form.slot, form.shift = slot, self.process.scale * self.shifts[slot]
                        form.radius = self.radius(lane, form.shift)
                        # Bit 0 of a kind says that it needs the left end, bit 1 the right.
                        if (not kind & 1 or self.usable(lane, 0, form.shift)) and (
                            not kind & 2 or self.usable(lane, 1, form.shift)
                        ):
                            self.integrate(&form, <Kind>kind, k, &side)
                            view[kind, k - 1, slot] = side.value
        return values


cdef inline double scaled(double x, double factor, double exponent) noexcept nogil:
    """Return x·factor·2^exponent, for a whole exponent. A call of ldexp costs more than a rule."""
    cdef uint64_t bits
    cdef double power
    if not fabs(exponent) < 1000:
        return ldexp(x * factor, <int>max(-1e4, min(exponent, 1e4)))
    bits = <uint64_t>(1023 + <int>exponent) << 52
    memcpy(&power, &bits, 8)
    return (x * factor) * power
