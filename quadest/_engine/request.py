"""The checked arguments of a call for forms: everything but the vectors."""

from typing import Any, NamedTuple, Self

import numpy as np

from quadest._engine.integrand import as_function, inverse_power_of
from quadest._engine.spectrum import intersect, within_domain
from quadest._engine.stopping import Stopping, as_stopping
from quadest._linear.base import Enclosure, Linear
from quadest._linear.operator import as_hermitian, checking_products
from quadest._linear.preconditioners import Preconditioning, as_preconditioning
from quadest._util.checks import as_interval, as_shift
from quadest._util.floats import Array
from quadest._util.parallel import resolve_workers
from quadest.functions import Function

__all__ = ["Request", "make_request"]

_NO_SHIFT = np.zeros(1)


class Request(NamedTuple):
    """Attributes that are not simply arguments:

    enclosure : Enclosure
        What the entries of A tell of its spectrum.
    shifts : ndarray
        In descending order, which puts the easy ones first; zero if M has absorbed the shift.
    order : ndarray or None
        Where each of the caller's shifts stands in ``shifts``; None for a scalar shift.
    given, spectrum : tuple of float
        The caller's enclosure, and its intersection with all else that is known.
    checking_products : int
        Those spent on checking A in this call.
    purpose : str
        What restricts the spectrum, for messages: "f=log", or "cg".
    """

    A: Linear
    enclosure: Enclosure
    f: Function
    shifts: Array
    order: Array | None
    M: Preconditioning | None
    given: tuple[float, float]
    spectrum: tuple[float, float]
    stop: Stopping
    reorthogonalize: bool
    workers: int
    checking_products: int
    purpose: str

    @property
    def shifted(self) -> bool:
        """Whether the caller gave a shift."""
        return bool(self.shifts.any() or (self.M is not None and self.M.shift))

    @property
    def matrix_name(self) -> str:
        """The matrix that f is applied to, in the caller's words."""
        return "A + shift·I" if self.shifted else "A"

    def until(self, **changes: Any) -> Self:
        """Return the request with other fields of ``stop``."""
        return self._replace(stop=self.stop._replace(**changes))


def make_request(
    A: Any,
    f: Any = "inv",
    *,
    shift: Any = 0.0,
    spectrum: Any = None,
    rtol: float = 1e-6,
    atol: float = 0.0,
    maxiter: int | None = None,
    M: Any = None,
    reorthogonalize: bool = False,
    workers: int | None = None,
    purpose: str = "",
) -> Request:
    """Check the arguments that `quadform` shares with the calls built on it."""
    f = as_function(f)
    given, purpose = as_interval(spectrum, "spectrum"), purpose or f"f={f.name}"
    threads = resolve_workers(workers)
    shifts, order = _sorted_shifts(shift)
    linear, enclosure = as_hermitian(A)
    stop = as_stopping(rtol, atol, maxiter, linear.shape[0])
    known = enclosure.low, enclosure.high
    if M is not None:
        if inverse_power_of(f) != 1 or order is not None:
            raise ValueError('M applies only to f="inv" with a scalar shift; leave it out')
        M = as_preconditioning(M, linear, enclosure, float(shifts[0]))
        shifts, known = _NO_SHIFT, M.spectrum
    spectrum = within_domain(intersect(given, known, linear.eps), f, shifts, purpose)
    return Request(
        linear, enclosure, f, shifts, order, M, given, spectrum, stop, bool(reorthogonalize),
        threads, checking_products(A, linear), purpose,
    )  # fmt: skip


def _sorted_shifts(shift: Any) -> tuple[Array, Array | None]:
    if type(shift) is float and shift == 0:
        return _NO_SHIFT, None
    shifts = as_shift(shift)
    if shifts.ndim == 0:
        return shifts.reshape(1), None
    negated, order = np.unique(-shifts, return_inverse=True)
    return -negated, order
