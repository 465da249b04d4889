"""Weyl's disc, which holds uᴴ(A + z)⁻¹u for a z that is not real, whatever the spectrum is.

Let x = (T + z)⁻¹e₁ for the Jacobi matrix of k steps, whose last pivot is d. The form is
x₁ + β²xₖ²/t, where t is the next pivot of the whole continued fraction. For Im z > 0, all that is
known of t is Im t ≥ h = Im z + β² Im d/|d|². So 1/t lies in the disc with the diameter from 0 to
−i/h, whose rim the Radau rules with a real node trace.
"""

cimport cython
from libc.float cimport DBL_EPSILON
from libc.math cimport INFINITY, fabs, hypot, ilogb, isfinite, ldexp, nextafter

from quadest._kernels.krylov.lanczos cimport Process
from quadest._kernels.rules.integrals cimport sum_rounding
from quadest._kernels.rules.watcher cimport CONVERGED, ROUNDING, RUNNING, Result, Watcher
from quadest._kernels.runtime.machine cimport poll_signals
from quadest._kernels.tridiagonal.ritz_values cimport ALLOWANCE


# The continued fraction after k rows. Each complex number is a pair.
cdef struct Fraction:
    double k
    double inverse[2]  # 1/d
    double square[2]  # xₖ²
    double total[2]  # x₁
    double sizes  # the sum of the moduli of the terms of that


cdef inline void extend(
    Fraction* f, double real, double imaginary, double beta_squared
) noexcept nogil:
    """Add a row with this diagonal entry. The imaginary part of a pivot is a sum of positives."""
    cdef double re = real - beta_squared * f.inverse[0]
    cdef double im = imaginary - beta_squared * f.inverse[1]
    cdef double modulus = re * re + im * im
    cdef double a = beta_squared * f.square[0] + (f.k == 0), b = beta_squared * f.square[1]
    re, im = re / modulus, -im / modulus
    a, b = a * re - b * im, a * im + b * re
    f.total[0] += a
    f.total[1] += b
    f.sizes += fabs(a) + fabs(b)
    if fabs(a) + fabs(b) < 1e-250:  # Subnormal numbers are slow.
        a = b = 0
    f.square[0], f.square[1] = a * re - b * im, a * im + b * re
    f.inverse[0], f.inverse[1], f.k = re, im, f.k + 1


@cython.final
cdef class Discs(Watcher):
    """Slots 2j and 2j + 1 get the real and the imaginary part for the shift with those parts."""

    cdef const double[::1] parts
    cdef object storage
    cdef Fraction* fractions
    cdef double low, high  # an enclosure of the spectrum, scaled

    def __init__(
        self, Process process not None, const double[::1] parts, tuple spectrum, table,
        double rtol, double atol,
    ):
        if parts.shape[0] % 2:
            raise ValueError("each shift has two parts")
        self.attach(process, table, parts.shape[0], rtol, atol)
        self.parts = parts
        self.low, self.high = process.scale * spectrum[0], process.scale * spectrum[1]

    cpdef int begin(self, Py_ssize_t first) except -1:
        Watcher.begin(self, first)
        self.storage = bytearray(sizeof(Fraction) * self.process.lanes * (self.slots // 2))
        self.fractions = <Fraction*><char*>self.storage
        return 0

    cdef int test(self, Py_ssize_t lane, bint everything) except -1 nogil:
        cdef Py_ssize_t slot
        cdef Result* results = self.results + lane * self.slots
        cdef double due = 0
        for slot in range(self.settled[lane], self.slots, 2):
            if slot % 128 == 126:
                poll_signals(&due)
            if results[slot].status == RUNNING or everything:
                self.assess(lane, slot, results + slot)
            if results[slot].status != RUNNING:
                self.settled[lane] += 2 * (self.settled[lane] == slot)
            elif not everything:
                break
        self.schedule(lane, 0)
        return 0

    cdef int assess(self, Py_ssize_t lane, Py_ssize_t slot, Result* pair) except -1 nogil:
        cdef Fraction* f = self.fractions + (lane * self.slots + slot) // 2
        cdef const double* alpha = self.process.alpha + lane * self.process.capacity
        cdef const double* beta = self.process.beta + lane * self.process.capacity
        cdef Py_ssize_t j, k = self.process.steps[lane]
        cdef double scale = self.process.scale, noise = self.process.noise[lane]
        cdef double real = scale * self.parts[slot], height = scale * fabs(self.parts[slot + 1])
        cdef double change = ALLOWANCE * noise + 4 * DBL_EPSILON * (fabs(real) + height)
        cdef double distance = hypot(max(self.low + real, -real - self.high, 0), height)
        height = max(height, 1e-60)  # This moves z by far less than `change`.
        for j in range(<Py_ssize_t>f.k, k):
            extend(f, alpha[j] + real, height, beta[j - 1] * beta[j - 1] if j else 0)
        cdef double coupling = max(beta[k - 1], noise) ** 2
        cdef double half = 0.5 * coupling / (height - coupling * f.inverse[1])
        cdef double radius = half * hypot(f.square[0], f.square[1])
        cdef double centre[2]
        centre[0], centre[1] = f.total[0] + half * f.square[1], f.total[1] - half * f.square[0]
        # A change of A moves the form by at most its norm times the squared length of (A + z)⁻¹u,
        # which is the form's imaginary part over that of z.
        cdef double summing = 4 * sum_rounding(k) * (f.sizes + radius)
        cdef double length = min((fabs(centre[1]) + radius + summing) / height, distance ** -2.0)
        cdef double allowance = summing + 2 * change * length
        if not (4 * change < distance and isfinite(allowance)):  # Only |form| ≤ 1/distance is left.
            centre[0] = centre[1] = radius = 0
            allowance = (1 + 8 * DBL_EPSILON) / distance
        cdef int part, exponent = self.process.mass_exponent[lane] + ilogb(scale)
        cdef double mass = self.process.mass[lane], reach = radius + allowance
        centre[1] *= 1 if self.parts[slot + 1] > 0 else -1
        for part in range(2):
            pair[part].value = ldexp(mass * centre[part], exponent)
            pair[part].lower = nextafter(ldexp(mass * (centre[part] - reach), exponent), -INFINITY)
            pair[part].upper = nextafter(ldexp(mass * (centre[part] + reach), exponent), INFINITY)
            pair[part].error = pair[part].upper - pair[part].lower
        cdef double tolerance = max(self.atol, self.rtol * hypot(pair[0].value, pair[1].value))
        cdef int status = RUNNING
        if pair[0].error + pair[1].error <= tolerance:
            status = CONVERGED
        elif not self.process.running[lane] or (
            radius <= 0.5 * allowance and 4 * ldexp(mass * allowance, exponent) >= tolerance
        ) or radius == 0:
            status = ROUNDING
        for part in range(2):
            pair[part].steps, pair[part].status = k, status
        return 0
