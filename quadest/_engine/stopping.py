"""When a run looks at its results, when it stops, why it ended, and the warning that says so."""

from collections.abc import Callable, Iterator
from typing import Any, NamedTuple

import numpy as np

from quadest._engine.pairs import paired_size
from quadest._util.checks import as_integer, as_real
from quadest._util.errors import warn
from quadest._util.floats import Array

__all__ = ["WORDS", "Status", "Stopping", "Stride", "as_stopping", "counted", "pace"]

#: The steps to take, after so many, before the next look at the results.
Stride = Callable[[int], int]


class Status:
    """Why a run ended. The kernels know the first four; results give the name in lower case.

    These are plain integers, since NumPy is slow to compare with the members of an enum.
    """

    RUNNING, CONVERGED, ROUNDING, SINGULAR, MAXITER, STOPPED, BREAKDOWN, MAX_PROBES, EDGE = range(9)


WORDS = np.array([name.lower() for name in vars(Status) if name.isupper()])


def pace(divisor: int, extra: int = 1, least: int = 1) -> Stride:
    """Return the stride max(least, extra + k // divisor), which overshoots by about 1/divisor.

    The dearer a look is beside a step, the smaller the divisor. The kernels, which know both
    costs, balance them in `Monitor.test`.
    """
    return lambda k: max(least, extra + k // divisor)


class Stopping(NamedTuple):
    """The caller's limits. A ``fixed`` run takes ``maxiter`` steps without tests or warnings.

    If the values are complex, their slots come in pairs, and each gets the ``part`` of the pair's
    tolerance.
    """

    rtol: float
    atol: float
    maxiter: int
    fixed: bool = False
    part: float = 0.0

    def tolerance(self, size: Any) -> Any:
        if self.part:
            return self.part * np.maximum(self.atol, self.rtol * paired_size(size))
        return np.maximum(self.atol, self.rtol * abs(size))

    def judge(self, error: Any, size: Any, *, ended: Any = False, allowance: Any = 0.0) -> Array:
        """Return each status. ``allowance`` is the part of the error that is due to rounding."""
        tolerance = self.tolerance(size)
        stuck = ended | ((allowance >= tolerance) & (error <= 1.5 * allowance))
        missed = np.where(stuck, Status.ROUNDING, Status.RUNNING)
        return np.where(error <= tolerance, Status.CONVERGED, missed)

    def next_look(self, k: int, stride: Stride) -> int:
        return self.maxiter if self.fixed else min(k + stride(k), self.maxiter)

    def looks(self, stride: Stride, first: int = 0) -> Iterator[int]:
        """Yield the steps at which to test, from ``first`` if that is given, up to ``maxiter``."""
        k = min(first, self.maxiter) if first and not self.fixed else self.next_look(0, stride)
        yield k
        while k < self.maxiter:
            yield (k := self.next_look(k, stride))

    def explain(self, status: int, *remedies: str, tolerances: str = "rtol or atol") -> str:
        """Say why a run missed its tolerance, and what to try. Empty remedies are left out."""
        cause, remedy = f"maxiter={self.maxiter} was reached", "a larger maxiter"
        if status == Status.ROUNDING:
            cause, remedy = "rounding errors allow no better", f"a larger {tolerances}"
        elif status == Status.SINGULAR:
            cause, remedy = "the matrix is singular to working precision", ""
        advice = ", or ".join(filter(None, [remedy, *remedies]))
        return f"{cause}; try {advice}" if advice else f"{cause}; check it"

    def warn(self, subject: str, finding: str, why: str) -> None:
        """Issue the warning of a missed tolerance, unless the run had none."""
        if not self.fixed:
            warn(f"{subject} missed the tolerance ({finding}): {why}")


def as_stopping(rtol: float, atol: float, maxiter: int | None, n: int) -> Stopping:
    """Check the three arguments, for a problem with n unknowns."""
    rtol, atol = as_real(rtol, "rtol", minimum=0), as_real(atol, "atol", minimum=0)
    if maxiter is None:
        # Without reorthogonalization, an ill-conditioned matrix can take many times n steps.
        return Stopping(rtol, atol, 20 * n + 1000)
    maxiter = min(as_integer(maxiter, "maxiter", minimum=1), 2**62)
    return Stopping(rtol, atol, maxiter, rtol == 0 and atol == 0)


def counted(failed: int, total: int, noun: str) -> str:
    """Return the subject of a warning: "the form", or "3 of 10 forms"."""
    return f"the {noun}" if total == 1 else f"{failed} of {total} {noun}s"
