"""One linear system: run the kernel, check it against the true residual, refine where that helps.

The kernel bounds ‖r‖ in the norm of A⁻¹ for its recursive residual r. The error of x is that norm
of the true residual, so the gap between the two residuals is measured and added. Where the gap
stands in the way of the tolerance, a new run solves for a correction from the true residual.

All quantities here are in the kernels' units, in which A and b have about norm one.
"""

import math
from collections.abc import Callable
from functools import cached_property
from typing import Any, NamedTuple

import numpy as np

from quadest._engine.request import Request
from quadest._engine.spectrum import contradiction
from quadest._engine.stopping import Status
from quadest._engine.table import table_of
from quadest._kernels.krylov.cg import ConjugateGradients, largest
from quadest._kernels.tridiagonal.ritz_values import Outside
from quadest._linear.base import Stored
from quadest._linear.residual import SECOND_ORDER, accurate_residual
from quadest._processes.lanczos import LanczosSetup
from quadest._util.errors import SpectrumError
from quadest._util.floats import EPS, Array, scale_back, two_sum, unit_scale

__all__ = ["Account", "System", "in_range"]

# A term that is this many times smaller than another is not worth any effort.
_NEGLIGIBLE = 16


def in_range(x: Array, exponent: int) -> Array:
    """Return the real solution x·2**exponent as a new array, or raise if it would lose digits."""
    size = largest(x)
    if size and not -960 < exponent + math.frexp(size)[1] <= 1024:
        raise OverflowError("the solution is out of the range of double precision; scale b")
    return np.asarray(scale_back(x, (2.0, exponent)))


class Account(NamedTuple):
    """The error of the present x. Unless ``certified``, ``upper`` is an estimate.

    It is the sum of ``radius`` for the recursive residual, ``gap`` and ``allowance`` for its
    measured and its possible distance from the true one, and ``rounding`` for adding a correction.
    """

    lower: float
    value: float
    upper: float
    certified: bool
    norm: float
    tolerance: float
    radius: float
    gap: float
    allowance: float
    rounding: float

    @property
    def slack(self) -> float:
        return self.gap + self.allowance + self.rounding


class System:
    """(A + shift·I)x = b, for a b in the kernels' real form. With M, ``shift`` is M's own."""

    def __init__(self, request: Request, setup: LanczosSetup, b: Array, shift: float) -> None:
        self._request, self._b, self._shift = request, b, shift
        self._is_complex = setup.is_complex
        self._size = size = request.enclosure.norm + abs(shift)
        low, high = request.spectrum
        if request.M is None:
            self._scale = scale = unit_scale(size)
            low, high, self.eigenvalue_unit = low + shift, high + shift, 1 / scale
        else:
            self._scale = scale = setup.scale
            self.eigenvalue_unit = 1 / (scale * request.M.scale)
        self._factor = unit_scale(largest(b))
        self.unit = math.sqrt(scale) / self._factor
        self.kernel = kernel = ConjugateGradients(
            setup.matrix, request.workers, scale, shift, size, setup.eps, setup.preconditioner,
            low / self.eigenvalue_unit, high / self.eigenvalue_unit,
        )  # fmt: skip
        kernel.rtol, kernel.atol = request.stop.rtol, request.stop.atol / self.unit
        if request.stop.fixed:
            kernel.floor = 0
        self._base: Array | None = None  # x is base + the kernel's solution, once refined
        self._inherited = 0.0  # the error of the right-hand side of a correction
        self._earlier_steps = self._products = 0
        self.earlier_runs: list[Array] = []

    def start(self, guess: Array | None) -> None:
        if guess is not None:
            with np.errstate(over="ignore"):
                guess = np.ldexp(guess, -self.exponent)
            if largest(guess) < 1e250 and self.kernel.start(self._b, self._factor, guess):
                return
        # A guess whose energy overflows is far worse than none.
        self.kernel.start(self._b, self._factor)

    @property
    def exponent(self) -> int:
        """The caller's x is this power of two times the kernel's."""
        return math.frexp(self._scale)[1] - math.frexp(self._factor)[1]

    @property
    def iterations(self) -> int:
        return self._earlier_steps + self.kernel.tracker.k

    @property
    def matvecs(self) -> int:
        return self._products + self.kernel.products

    def solution(self) -> Array:
        """Return x in the caller's units, as a new array."""
        return self._typed(in_range(self._iterate_so_far(), self.exponent))

    def row(self, account: Account, status: int) -> Array:
        """Return the bounds on the error in the caller's units, as a table of no dimension."""
        lower, upper = self.unit * account.lower, self.unit * account.upper
        side = upper if account.certified or account.upper == 0 else math.inf
        status = Status.CONVERGED if account.upper <= account.tolerance else status
        value = self.unit * account.value
        return table_of(lower, side, value, upper - lower, self.iterations, status)

    def explain(self, outside: Outside) -> SpectrumError:
        """Return the error for an eigenvalue that the kernel has found outside the enclosure."""
        (end, point), request = outside.args, self._request
        shift = self._shift if request.M is None else 0.0
        point = point * self.eigenvalue_unit - shift
        return contradiction(request._replace(shifts=np.array([shift])), end, point)

    def _iterate_so_far(self) -> Array:
        """Return x in the kernels' units. It may be the kernel's own array."""
        return self.kernel.solution if self._base is None else self._base + self.kernel.solution

    def _typed(self, x: Array) -> Array:
        return x.view(complex) if self._is_complex else x

    @cached_property
    def _entries(self) -> Any:
        A = self._request.A
        return A.matrix() if isinstance(A, Stored) else None

    def _residual(self, x: Array) -> Array:
        self._products += 1
        b, x = self._typed(self._b * self._factor), self._typed(x)
        residual = accurate_residual(self._entries, b, x, scale=self._scale, shift=self._shift)[0]
        return residual.view(float)

    def energy(self) -> tuple[float, float]:
        """Return Re (b + r)ᴴx, which is ‖x*‖² − ‖x* − x‖² in the energy norm, and its allowance."""
        A, b = self._request.A, self._b * self._factor
        x = self._iterate_so_far()
        noise = 8 * A.eps * self._scale * self._size * float(x @ x)
        if self._entries is not None:
            r, noise = self._residual(x), SECOND_ORDER * noise
        else:
            self._products += 1
            image = A.apply(self._typed(self._scale * x), workers=self._request.workers)
            r = b - image.view(float) - self._scale * self._shift * x
        energy = -accurate_residual(np.append(b, r)[None], np.zeros(1), np.append(x, x))[0].item()
        # The last term also covers a b that was itself rounded, as a sum or a residual is.
        return energy, noise + EPS * (8 * abs(energy) + 2 * float((abs(r) + abs(b)) @ abs(x)))

    def _rounding(self) -> tuple[float, float]:
        """Bound the energy norm of the error made in adding the correction."""
        if self._base is None:
            return 0.0, 0.0
        lost = self._typed(two_sum(self._base, self.kernel.solution)[1])
        self._products += 1
        image = self._request.A.apply(lost * self._scale, workers=self._request.workers)
        square = np.vdot(lost, lost).real
        energy = np.vdot(lost, image).real + self._scale * self._shift * square
        noise = 8 * self._request.A.eps * self._scale * self._size * square
        return math.sqrt(max(energy - noise, 0)), math.sqrt(max(energy + noise, 0))

    def account(self) -> Account:
        """Check the iterate against its true residual."""
        kernel = self.kernel
        gap, allowance, lower, slope = kernel.check()
        certified, lowest, radius, estimate = kernel.tracker.report()
        norm, tolerance = kernel.goal()
        root = math.sqrt(lowest)
        if (
            self._base is None
            and radius + (gap + allowance) / root > tolerance
            and _NEGLIGIBLE * allowance / root > max(tolerance, radius)
            and self._entries is not None
        ):
            second_order = SECOND_ORDER * allowance
            gap, allowance, lower, slope = kernel.check(self._residual(kernel.solution))
            allowance += second_order
        allowance += self._inherited
        least, rounding = self._rounding()
        lower = max(lower - slope * (gap + allowance), 0.0) * (1 - 1e-12)
        upper = radius + (gap + allowance) / root
        lower = max(lower - rounding, least - upper if certified else 0.0, 0.0)
        upper = max(upper + rounding, lower)
        # The gap's bound assumes that it lies along the lowest eigenvector, which is rare.
        value = math.hypot(estimate, least, gap / math.sqrt(root))
        return Account(
            lower, min(max(value, lower), upper), upper, certified, norm, tolerance, radius,
            gap / root, allowance / root, rounding,
        )  # fmt: skip

    def finish(self, watch: Callable[[Account], bool] | None = None) -> tuple[Account, int]:
        """Iterate to the end. ``watch`` sees each step, and returns False to stop."""
        try:
            return self._iterate(watch)
        except Outside as outside:
            raise self.explain(outside) from None

    def _iterate(self, watch: Callable[[Account], bool] | None) -> tuple[Account, int]:
        kernel, request = self.kernel, self._request
        before, insist = math.inf, False
        while True:
            steps, limit = kernel.tracker.k, request.stop.maxiter - self._earlier_steps
            kernel.advance(limit if watch is None else min(limit, steps + 1), insist)
            account, insist = self.account(), True
            going = watch is None or kernel.tracker.k == steps or watch(account)
            if account.upper <= account.tolerance:
                return account, Status.CONVERGED
            if not going:
                return account, Status.STOPPED
            if request.stop.fixed and kernel.exhausted:
                return account, Status.ROUNDING
            if kernel.singular:
                return account, Status.SINGULAR
            if kernel.tracker.k >= limit:
                return account, Status.MAXITER
            if request.stop.fixed or (not kernel.exhausted and self._aim(account)):
                continue
            if not self._refine(account, before):
                return account, Status.ROUNDING
            before, insist = account.upper, False

    def _aim(self, account: Account) -> bool:
        """Set where the run pauses next; return False if more steps would be in vain."""
        kernel, slack, radius = self.kernel, account.slack, account.radius
        floor = slack / _NEGLIGIBLE
        if radius <= floor:
            return False
        # The slack grows with x, so it is measured again after a few more digits.
        kernel.slack, kernel.floor = slack, max(floor, 1e-4 * min(radius, account.norm))
        return True

    def _refine(self, account: Account, before: float) -> bool:
        """Start afresh from the true residual; return False if that cannot help."""
        kernel = self.kernel
        out_of_reach = account.allowance if self._entries is None else account.rounding
        if not account.upper < before / 2 or account.upper < 2 * out_of_reach:
            return False
        self.earlier_runs.append(kernel.tracker.history())
        self._earlier_steps += kernel.tracker.k
        if self._entries is None:
            kernel.start(self._b, self._factor, kernel.solution.copy())
        else:
            x = self._iterate_so_far().copy()
            self._inherited = SECOND_ORDER * kernel.allowance_for(x)
            residual = self._residual(x)
            self._base, kernel.offset = x, float((self._b * self._factor + residual) @ x)
            kernel.start(residual, 1.0)
        kernel.slack, kernel.floor = 0.0, account.upper / (4 * _NEGLIGIBLE)
        return True
