"""Rules and damped least squares solutions from a bidiagonal factor, by qd recurrences.

A factor is the sequence of its entries, c_1, c_2, ..., as Golub–Kahan produces them. Its
squares q_1, e_1, q_2, ... define the Jacobi matrix with diagonal q_k + e_{k-1}, which is never
formed.
"""

from libc.float cimport DBL_EPSILON
from libc.math cimport INFINITY, fabs, sqrt

from quadest._kernels.runtime.machine cimport poll_signals, simd_level

import numpy as np


cdef extern from "dispatch.h" nogil:
    """
    QD_DECLARE(void, sixteen_rules, (int, const double *, ptrdiff_t, const double *,
                                     const double *, ptrdiff_t, double *, double *))
    #define sixteen_rules(level, ...) QD_SELECT(sixteen_rules, level)(__VA_ARGS__)
    """
    void sixteen_rules(
        int level, int order, const double* squares, Py_ssize_t count, const double* shifts,
        const double* units, Py_ssize_t stride, double* gauss, double* radau,
    )


MAX_ORDER = 128
cdef object empty = np.empty
cdef double FLOOR = 1e-270  # The most that rules exceed their exact values; see bidiagonal_simd.c.


cdef void times_t(double* squares, Py_ssize_t count) noexcept nogil:
    """One dqd step in place: the measure times t has one square fewer."""
    cdef double d = squares[0], ratio
    cdef Py_ssize_t j = 0
    while j + 1 < count:
        squares[j] = d + squares[j + 1]
        if j + 2 < count:
            ratio = squares[j + 2] / squares[j] if squares[j] else 0
            squares[j + 1] *= ratio
            d *= ratio
        j += 2


def rules(
    const double[:, :] factors, const double[::1] shifts, const double[::1] units, int order,
    bint weighted,
):
    """Return Gauss and Radau at zero for (unit / (t + shift))^p, as (2, lanes, order, shifts).

    A lane's measure has mass one. With `weighted` it is multiplied by t / unit.
    """
    cdef Py_ssize_t lanes = factors.shape[0], count = factors.shape[1], n = shifts.shape[0]
    if not 1 <= order <= MAX_ORDER or units.shape[0] != n or count < weighted:
        raise ValueError("the arguments do not describe rules")
    cdef Py_ssize_t padded = (n + 15) // 16 * 16, lane, start, i, p, rule
    result = empty((2, lanes, order, padded))
    cdef double[:, :, :, ::1] values = result
    cdef double[::1] squares = empty(count + 1)
    cdef double shift[16]
    cdef double unit[16]
    cdef double mass = 0, due = 0
    with nogil:
        for lane in range(lanes):
            for i in range(count):
                squares[i] = factors[lane, i] * factors[lane, i]
            if weighted:
                mass = squares[0]
                times_t(&squares[0], count)
            for start in range(0, padded, 16):
                for i in range(16):
                    shift[i], unit[i] = shifts[min(start + i, n - 1)], units[min(start + i, n - 1)]
                sixteen_rules(
                    simd_level(), order, &squares[0], count - weighted, shift, unit, padded,
                    &values[0, lane, 0, start], &values[1, lane, 0, start],
                )
                if weighted:
                    for i in range(16):
                        unit[i] = mass / unit[i]
                    for rule in range(2):
                        for p in range(order):
                            for i in range(16):
                                values[rule, lane, p, start + i] *= unit[i]
                if start % 1024 == 1008:
                    poll_signals(&due)
    return result[:, :, :, :n]


cdef void add_roots(double* total, const double* x, const double* y, Py_ssize_t n) noexcept nogil:
    cdef Py_ssize_t i
    for i in range(n):
        total[i] += sqrt(x[i]) * sqrt(y[i])


def allowances(
    const double[:, :, :, :] values, const double[::1] mu, int power, double delta,
    Py_ssize_t count, bint weighted, const double[:, :] unseen,
):
    """See `quadest._engine.bidiagonal.allowances`. An axis of `unseen` may have length one."""
    cdef Py_ssize_t lanes = values.shape[1], last = values.shape[2], n = mu.shape[0], lane, i, j
    if not (
        values.shape[0] == 2 and values.shape[3] == n and 1 <= power <= last
        and (n < 2 or values.strides[3] == 8)
        and unseen.shape[0] in (1, lanes) and unseen.shape[1] in (1, n)
    ):
        raise ValueError("the arguments do not describe rules")
    result = np.zeros((2, lanes, n))
    if not n:
        return result
    cdef double[:, :, ::1] changes = result
    cdef double[::1] work = empty(3 * n)
    cdef double* first = &work[0]  # the first-order factor, 2δ/√mu
    cdef double* misfit = first + n  # P₁, which bounds ‖b − Ax‖²
    cdef double* second = misfit + n
    cdef double* change
    cdef const double* form
    cdef double least = INFINITY, rounding = 2 * (count + 8) * power * DBL_EPSILON, damping
    cdef int rule
    for i in range(n):
        least = min(least, mu[i])
    for i in range(n):
        first[i] = 2 * delta / sqrt(mu[i])
    # The two highest forms locate the least singular value that the rules do see.
    cdef bint locate = power > 1 and delta * delta > DBL_EPSILON * (least / 2) ** power
    for lane in range(lanes):
        form = &values[1 - weighted, lane, 0, 0]
        for i in range(n):
            misfit[i] = max(1 - form[i], 0) + (count + 4) * DBL_EPSILON if weighted else form[i]
        for i in range(n):
            damping = unseen[lane * (unseen.shape[0] > 1), i * (unseen.shape[1] > 1)]
            if locate:
                damping = max(
                    damping, values[1, lane, last - 1, i] / (values[1, lane, last - 2, i] + FLOOR)
                )
            second[i] = (0.5 * power * first[i]) ** 2 * misfit[i] * damping if damping else 0
            for _ in range(2, power):
                second[i] *= damping
        for rule in range(2):
            change = &changes[rule, lane, 0]
            form = <const double*>misfit if weighted else &values[rule, lane, 0, 0]
            add_roots(change, form, &values[rule, lane, min(2 * power, last) - 1, 0], n)
            for j in range(1, power):
                add_roots(
                    change, &values[rule, lane, min(2 * j + 1 - weighted, last) - 1, 0],
                    &values[rule, lane, min(2 * (power - j) + weighted, last) - 1, 0], n,
                )
            form = &values[rule, lane, power - 1, 0]
            for i in range(n):
                change[i] = change[i] * first[i] + (rounding * form[i] + FLOOR)
        for i in range(n):
            changes[1, lane, i] += second[i]
    return result


def pivot_ratios(const double[:, :] factors, double node, bint above):
    """Return s_k / d_k of the stationary qd recurrence at mu = -node, a row a lane.

    The node is an eigenvalue after one more step if q_{k+1} = node - e_k s_k / d_k. The result is
    None unless the node lies below, or `above`, all the Ritz values.
    """
    result = np.zeros((factors.shape[0], factors.shape[1] // 2))
    cdef double[:, ::1] ratios = result
    cdef Py_ssize_t lane, k
    cdef double s, pivot
    for lane in range(ratios.shape[0]):
        s = -node
        for k in range(ratios.shape[1]):
            pivot = factors[lane, 2 * k] ** 2 + s
            if not (pivot < 0 if above else pivot > 0):
                return None
            ratios[lane, k] = s / pivot
            if factors[lane, 2 * k + 1] == 0:
                break
            s = factors[lane, 2 * k + 1] ** 2 * ratios[lane, k] - node
    return result


def damped_steps(const double[::1] factor, double mu, double rtol, double norm, double eps):
    """Follow conjugate gradients on (A^H A + mu) x = A^H b, for a unit b, until they may stop.

    `factor` holds alpha_1, beta_2, alpha_2, ..., and step k needs alpha_{k+1}. Then
    x_k = x_{k-1} + lengths_k p_k, with p_k = v_k - multipliers_{k-1} p_{k-1}. The run stops once
    the Radau bound on |x - x_k| is at most rtol |x_k|, or once x_k is exact for a matrix within
    eps * norm of A, by the two tests of Paige and Saunders.

    Returns lengths, multipliers, whether it stopped, that bound, and |x_k|.
    """
    if factor.shape[0] < 1:
        raise ValueError("the factor is empty")
    cdef Py_ssize_t steps = (factor.shape[0] - 1) // 2, k = 0
    result = empty((2, steps))
    cdef double[:, ::1] out = result
    cdef double rest = factor[0] * factor[0], s = mu, gradient = factor[0], misfit = 1
    cdef double direction = 1, overlap = 0, size = 0, error = INFINITY, residual
    cdef double beta2, alpha2, q, e, pivot, length, multiplier
    cdef bint done
    while True:
        if mu > 0:
            error = fabs(gradient) / sqrt(s) / sqrt(mu)
        residual = sqrt(misfit + mu * size)
        done = (
            error <= rtol * sqrt(size)
            or fabs(gradient) <= eps * norm * residual
            or residual <= eps * (1 + norm * sqrt(size))
        )
        if done or k == steps:
            return result[0, :k], result[1, :k], done, error, sqrt(size)
        # The dqd step of times_t, then the stationary one of the rules.
        beta2, alpha2 = factor[2 * k + 1] ** 2, factor[2 * k + 2] ** 2
        q = rest + beta2
        if q == 0:
            raise ValueError("the factor continues past its end")
        e = beta2 * (alpha2 / q)
        rest *= alpha2 / q
        misfit *= beta2 / q
        pivot = q + s
        s = mu + e * (s / pivot)
        out[0, k] = length = gradient / pivot
        out[1, k] = multiplier = sqrt(q * e) / pivot
        gradient *= -multiplier
        # |p_k|^2 and the modulus of <x_{k-1}, p_k>: the signs alternate, so nothing cancels.
        length = fabs(length)
        size += length * (2 * overlap + length * direction)
        overlap = multiplier * (overlap + length * direction)
        direction = 1 + multiplier * multiplier * direction
        k += 1


def coordinates(const double[::1] lengths, const double[::1] multipliers):
    """Return the y with x_k = V_k y, from the result of `damped_steps`."""
    cdef Py_ssize_t k
    cdef double later = 0
    result = empty(min(lengths.shape[0], multipliers.shape[0]))
    cdef double[::1] y = result
    for k in range(y.shape[0] - 1, -1, -1):
        y[k] = later = lengths[k] - multipliers[k] * later
    return result
