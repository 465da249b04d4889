"""Rules for any f, from their nodes and weights."""

from libc.float cimport DBL_EPSILON, DBL_MIN
from libc.math cimport INFINITY, M_LN2, exp, fabs, floor, fmod, isfinite, log, pow, sqrt

from quadest._kernels.tridiagonal.ritz_values cimport log_christoffel
from quadest._kernels.tridiagonal.golub_welsch cimport first_row_ql
from quadest._kernels.rules.integrals cimport (
    GAUSS, LOBATTO, RADAU_LEFT, RADAU_RIGHT, Integrator, Rule, Sum, power_unit, shift_scale,
    sum_rounding,
)
from quadest._kernels.rules.stieltjes cimport integrate_by_resolvents, resolvent_cost

import numpy as np

cdef enum Family:
    POWER
    LOG
    EXP
    CUSTOM

cdef enum:
    ARRAYS = 11  # three of work, and the nodes and first components of four kinds of rule

# An eigenvector component below this has lost half its digits.
cdef double SMALL_COMPONENT = 1e-8
# Rounding errors give every eigenvalue a weight of their own size, unless they happen to cancel the
# true one. So a prescribed node with far less weight has no eigenvalue near it, or they cancelled
# to six digits; this is the logarithm of the factor that allows for.
cdef double LUCK = 28
# Powers and exponentials beyond e to this power, or its inverse, are taken in units of their own.
cdef double LARGE_LOGARITHM = 300


cdef class Spectral(Integrator):
    """`family` is "power", "log", "exp", or a function of an array; [low, high] is its domain.

    `inspect(alpha, beta, nodes, shift, low, high)` computes `unseen`, without the process's scale.
    """

    cdef Family family
    cdef object function, inspect, storage
    cdef double parameter, low, high
    cdef bint closed, operator_monotone
    cdef Py_ssize_t slots, capacity
    cdef double* work
    cdef Rule solved[4]  # the rules whose nodes are in `work`; all shifts share them

    def __cinit__(
        self, family, double parameter, double low, double high, bint closed, inspect
    ):
        self.function, self.inspect = family, inspect
        self.family = {"power": POWER, "log": LOG, "exp": EXP}.get(family, CUSTOM)
        self.parameter, self.low, self.high, self.closed = parameter, low, high, closed
        self.operator_monotone = (
            self.family == LOG or (self.family == POWER and 0 < fabs(parameter) < 1)
        )

    cdef int reset(self, double scale, Py_ssize_t width, Py_ssize_t slots) except -1:
        self.scale, self.slots = scale, slots
        self.forget()
        return 0

    cdef void forget(self) noexcept nogil:
        cdef int kind
        for kind in range(4):
            self.solved[kind].k = 0

    cdef double unit(self, double shift, double* exponent) noexcept nogil:
        cdef double p = self.parameter if self.family == POWER else 0
        return power_unit(p, self.scale, shift, exponent)

    cdef double cost(self, Py_ssize_t k) noexcept nogil:
        if self.prefers_resolvents(k):
            return resolvent_cost(k)
        return (15000 if self.family == CUSTOM else 200) + 40.0 * k * k

    cdef bint prefers_resolvents(self, Py_ssize_t k) noexcept nogil:
        return self.operator_monotone and (
            self.slots * (resolvent_cost(k) - 100.0 * k) < 40.0 * k * k or k > 500
        )

    cdef int integrate(
        self, const Rule* rule, Py_ssize_t slot, double shift, double radius, Sum* result
    ) except -1 nogil:
        cdef double factor = shift_scale(shift), offset
        if not self.prefers_resolvents(rule.k):
            return self.sum_over_nodes(rule, shift, radius, result)
        integrate_by_resolvents(rule, self.parameter, factor, shift, radius, result)
        if self.family == LOG:
            offset = log(self.scale) + log(factor)
            result.value -= offset
            result.allowance += 2 * DBL_EPSILON * (fabs(log(self.scale)) + fabs(log(factor)))
        return 0

    cdef double* solve(self, const Rule* rule) except NULL nogil:
        """Return the nodes; the first eigenvector components follow `capacity` later."""
        cdef Py_ssize_t j, k = rule.k
        if k >= self.capacity:
            with gil:
                self.storage = bytearray(8 * ARRAYS * (2 * k + 16))
                self.work, self.capacity = <double*><char*>self.storage, 2 * k + 16
            self.forget()
        cdef double* nodes = self.work + (3 + 2 * <int>rule.kind) * self.capacity
        cdef Rule* known = &self.solved[<int>rule.kind]
        if known.k == k and known.lane == rule.lane and (
            rule.kind == GAUSS or known.last_alpha == rule.last_alpha
        ):
            return nodes
        for j in range(k):
            nodes[j], self.work[j] = rule.alpha[j], rule.beta[j]
        if rule.kind != GAUSS:
            nodes[k], self.work[k - 1] = rule.last_alpha, sqrt(rule.last_beta_squared)
        known.k = 0
        first_row_ql(nodes, self.work, nodes + self.capacity, k + (rule.kind != GAUSS))
        known[0] = rule[0]
        return nodes

    cdef double unseen(
        self, const Rule* gauss, double shift, double low, double high
    ) except -1 nogil:
        cdef const double* nodes = self.solve(gauss)
        with gil:
            alpha, beta, ritz = np.array([
                [gauss.alpha[j] for j in range(gauss.k)], [gauss.beta[j] for j in range(gauss.k)],
                [nodes[j] for j in range(gauss.k)],
            ]) / self.scale
            beta[gauss.k - 1] = sqrt(gauss.last_beta_squared) / self.scale
            return self.inspect(
                alpha, beta, ritz, shift / self.scale, low / self.scale, high / self.scale
            )

    cdef double log_size(self, double point) noexcept nogil:
        """log |f|, for a power or an exponential."""
        return self.parameter * (point if self.family == EXP else log(fabs(point)))

    cdef double in_units(self, double point, double log_unit) noexcept nogil:
        """f / exp(log_unit), for a power or an exponential."""
        cdef bint negative = self.family == POWER and point < 0 and fmod(self.parameter, 2) != 0
        return exp(self.log_size(point) - log_unit) * (-1 if negative else 1)

    cdef int evaluate(self, double* points, Py_ssize_t n, double log_unit) except -1 nogil:
        """Overwrite n points, then their n left and n right neighbours, with f there."""
        cdef Py_ssize_t j
        if self.family == CUSTOM:
            with gil:
                np.frombuffer(self.storage)[:3 * n] = self.function(
                    np.frombuffer(self.storage, count=3 * n).copy()
                )
            return 0
        for j in range(3 * n):
            if log_unit or self.family == EXP:
                points[j] = self.in_units(points[j], log_unit)
            else:
                points[j] = log(points[j]) if self.family == LOG else pow(points[j], self.parameter)
        return 0

    cdef int sum_over_nodes(
        self, const Rule* rule, double shift, double radius, Sum* result
    ) except -1 nogil:
        cdef const double* nodes = self.solve(rule)
        cdef const double* first = nodes + self.capacity
        cdef double* f = self.work
        cdef Py_ssize_t j, n = rule.k + (rule.kind != GAUSS), leftmost = 0, rightmost = 0
        for j in range(n):
            leftmost = j if nodes[j] < nodes[leftmost] else leftmost
            rightmost = j if nodes[j] > nodes[rightmost] else rightmost
        # QL is itself a small change of the matrix.
        radius += sqrt(n) * DBL_EPSILON * max(fabs(nodes[leftmost]), fabs(nodes[rightmost]))
        cdef double factor = shift_scale(shift) if self.family == POWER else 1 / self.scale
        cdef double reach = factor * radius, inset = 0 if self.closed else 0.25 * reach
        cdef double low = self.low + inset, high = self.high - inset, point
        # A node that its margin has carried past the domain's end stands for one on that end.
        reach += max(
            max(0, low - factor * (nodes[leftmost] + shift)),
            factor * (nodes[rightmost] + shift) - high,
        )
        for j in range(n):
            point = max(low, min(factor * (nodes[j] + shift), high))
            f[j], f[n + j], f[2 * n + j] = point, max(point - reach, low), min(point + reach, high)

        # f may be so large at a prescribed node that only a relatively accurate weight will do.
        cdef Py_ssize_t outer[2]
        cdef double far_weights[2]
        cdef double far_points[2]
        cdef double terms[2]
        outer[0], outer[1] = leftmost, rightmost
        cdef int which
        for which in range(2):
            far_weights[which] = far_weight(rule, which, first[outer[which]])
            far_points[which] = f[outer[which]]
            outer[which] = outer[which] if far_weights[which] < 0 else -1

        cdef bint scalable = self.family == EXP or (self.family == POWER and self.parameter != 0)
        cdef double top = -INFINITY, log_unit = 0
        for j in range(n if scalable and (self.family == EXP or fabs(self.parameter) > 1) else 0):
            if j != outer[0] and j != outer[1]:
                top = max(top, self.log_size(f[j]))
        if LARGE_LOGARITHM < fabs(top) < INFINITY:
            result.exponent = floor(top / M_LN2)
            log_unit = result.exponent * M_LN2
        self.evaluate(f, n, log_unit)

        cdef double value = 0, size = 0, change = 0, largest = 0, weight, term, far_terms = 0
        for j in range(n):
            if j == outer[0] or j == outer[1]:
                which = j == outer[1]
                if scalable:
                    term = self.in_units(far_points[which], log_unit - far_weights[which])
                else:
                    term = f[j] * exp(far_weights[which]) if isfinite(f[j]) else f[j]
                value += term
                terms[which] = fabs(term)
                far_terms += fabs(term)
                f[n + j] = -1
                continue
            weight = first[j] * first[j]
            value += weight * f[j]
            size += weight * fabs(f[j])
            largest = max(largest, fabs(f[j]))
            change += weight * max(fabs(f[n + j] - f[j]), fabs(f[2 * n + j] - f[j]))
            f[n + j] = fabs(first[j])
        for which in range(2):
            j = outer[which]
            if j >= 0:
                # The weight that QL gave such a node may belong to a Ritz value next to it.
                far_terms += first[j] ** 2 * min(largest, fabs(f[j]))
                weight = log(gained_weight(nodes, first, n, j, radius)) - far_weights[which]
                far_terms += terms[which] * exp(min(weight, LUCK))
        if not self.operator_monotone and 0 < largest < INFINITY:
            change += coupling(nodes, f + n, f, n, radius, largest)
        result.value = value
        result.allowance = (
            change + (sum_rounding(rule.k) + 4 * DBL_EPSILON * fabs(log_unit)) * size + far_terms
            + (8 * DBL_EPSILON) ** 2 * largest
        )
        return 0


cdef double far_weight(const Rule* rule, int which, double component) noexcept nogil:
    """The logarithm of the weight at a prescribed node if it is tiny, and otherwise 0.

    If the component from QL is tiny but this weight is not, QL has given it to a Ritz value next
    to the node, which is as good.
    """
    if fabs(component) >= SMALL_COMPONENT or not (
        rule.kind == LOBATTO or rule.kind == (RADAU_RIGHT if which else RADAU_LEFT)
    ):
        return 0
    cdef double weight = log_christoffel(
        rule.alpha, rule.beta, rule.k, rule.last_beta_squared, rule.right if which else rule.left
    )
    return weight if weight < 2 * log(SMALL_COMPONENT) else 0


cdef double gained_weight(
    const double* nodes, const double* first, Py_ssize_t n, Py_ssize_t j, double radius
) noexcept nogil:
    """The weight that a change of A by `radius` can move to node j from the others."""
    cdef Py_ssize_t i
    cdef double total = 0
    for i in range(n):
        total += (first[i] * radius / max(fabs(nodes[i] - nodes[j]), radius)) ** 2
    return total


cdef double coupling(
    const double* nodes, const double* first, const double* f, Py_ssize_t n, double radius,
    double largest,
) noexcept nogil:
    """What a change of A does to the form by turning eigenvectors into one another.

    To first order it is at most `radius` times the Frobenius norm of first_i first_j f[node_i,
    node_j]. For an operator monotone f that matrix is semidefinite, and its diagonal already
    accounts for it. The second order matters where a node of no weight gains some. Nodes with a
    negative `first` are left out.
    """
    cdef Py_ssize_t i, j
    cdef double linear = 0, quadratic = 0, angle, rise
    for i in range(n):
        for j in range(i if first[i] >= 0 else 0):
            if first[j] >= 0:
                angle = radius / max(fabs(nodes[i] - nodes[j]), max(radius, DBL_MIN))
                rise = fabs(f[i] - f[j]) / largest
                linear += (angle * first[i] * first[j] * rise) ** 2
                angle *= first[i] if fabs(f[i]) < fabs(f[j]) else first[j]
                quadratic += angle * angle * rise
    return largest * (sqrt(2 * linear) + quadratic)
