"""The checked arguments of a call for forms: everything but the vectors."""

import math
from typing import Any, NamedTuple

import numpy as np

from quadest._checks import Array, as_integer, as_interval, as_real, as_real_array
from quadest._config import resolve_workers
from quadest._errors import SpectrumError
from quadest.forms._integrand import as_function, inverse_power_of
from quadest.functions import Function
from quadest.operators._base import Enclosure, Linear
from quadest.operators._operator import Operator, as_hermitian
from quadest.operators._preconditioner import Preconditioning, as_preconditioning

__all__ = ["Request", "contradiction", "enclose", "make_request"]

_NO_SHIFT = np.zeros(1)


class Request(NamedTuple):
    """Attributes that are not simply arguments:

    shifts : ndarray
        In descending order, which puts the easy ones first; zero if M has absorbed the shift.
    order : ndarray or None
        Where each of the caller's shifts stands in ``shifts``; None for a scalar shift.
    given, spectrum : tuple of float
        The caller's enclosure, and its intersection with all else that is known.
    fixed : bool
        Run exactly ``maxiter`` steps, without tests or warnings.
    probes : int
        Products spent on checking A in this call.
    """

    A: Linear
    enclosure: Enclosure
    f: Function
    shifts: Array
    order: Array | None
    M: Preconditioning | None
    given: tuple[float, float]
    spectrum: tuple[float, float]
    rtol: float
    atol: float
    maxiter: int
    fixed: bool
    reorthogonalize: bool
    workers: int
    probes: int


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
) -> Request:
    """Check the arguments that `quadform` shares with the calls built on it."""
    f = as_function(f)
    rtol, atol = as_real(rtol, "rtol", minimum=0), as_real(atol, "atol", minimum=0)
    given = as_interval(spectrum, "spectrum")
    threads = resolve_workers(workers)
    shifts, order = _as_shifts(shift)
    linear, enclosure = as_hermitian(A)
    fixed = maxiter is not None and rtol == 0 and atol == 0
    # Without reorthogonalization, an ill-conditioned matrix can take many times n steps.
    steps = (
        20 * linear.shape[0] + 1000
        if maxiter is None
        else as_integer(maxiter, "maxiter", minimum=1)
    )
    known = enclosure.low, enclosure.high
    if M is not None:
        if inverse_power_of(f) != 1 or order is not None:
            raise ValueError('M applies only to f="inv" with a scalar shift; leave it out')
        M = as_preconditioning(M, linear, enclosure, float(shifts[0]))
        shifts, known = _NO_SHIFT, M.spectrum
    return Request(
        linear,
        enclosure,
        f,
        shifts,
        order,
        M,
        given,
        enclose(given, known, f, shifts, linear.eps),
        rtol,
        atol,
        min(steps, 2**62),
        fixed,
        bool(reorthogonalize),
        threads,
        0 if isinstance(A, Operator) else linear.probes,
    )


def _as_shifts(shift: Any) -> tuple[Array, Array | None]:
    if type(shift) is float and shift == 0:
        return _NO_SHIFT, None
    shifts = as_real_array(shift, "shift")
    if shifts.ndim > 1:
        raise ValueError(f"shift must be a scalar or one-dimensional, but has shape {shifts.shape}")
    if shifts.ndim == 0:
        return shifts.reshape(1), None
    negated, order = np.unique(-shifts, return_inverse=True)
    return -negated, order


def enclose(
    given: tuple[float, float], known: tuple[float, float], f: Function, shifts: Array, eps: float
) -> tuple[float, float]:
    """Intersect the caller's enclosure with the known one and with what f's domain allows."""
    a, b = max(given[0], known[0]), min(given[1], known[1])
    if a > b:
        if a - b > 64 * eps * max(abs(a), abs(b)):
            raise SpectrumError(
                f"spectrum=({given[0]:.6g}, {given[1]:.6g}) is wrong: all eigenvalues are known to "
                f"lie in [{known[0]:.6g}, {known[1]:.6g}]; correct it, or leave it out"
            )
        a, b = b, a
    if not len(shifts):
        return a, b
    low, high = f.domain[0] - shifts.item(-1), f.domain[1] - shifts.item(0)
    if b < low or a > high or low > high or (not f.closed and (b == low or a == high)):
        raise SpectrumError(
            f"f={f.name} needs the spectrum of A + shift·I in {_domain(f)}, but that of A lies in "
            f"[{a:.6g}, {b:.6g}]; check A and spectrum, or change the shift"
        )
    return max(a, low), min(b, high)


def _domain(f: Function) -> str:
    low, high = f.domain
    opening = "[" if f.closed and math.isfinite(low) else "("
    return f"{opening}{low:g}, {high:g}{']' if f.closed and math.isfinite(high) else ')'}"


def contradiction(request: Request, end: int, ritz: float) -> SpectrumError:
    """Explain a Ritz value beyond the lower (0) or the upper (1) end of the enclosure."""
    f, side = request.f, 2 * end - 1
    matrix = "A" if request.M is None else "M(A + shift·I)"
    finding = f"{matrix} has an eigenvalue at or {('below', 'above')[end]} {ritz:.10g}"
    shift = float(request.shifts[end - 1])
    given = request.given[end]
    if side * (ritz + shift) < side * f.domain[end] and side * ritz > side * given:
        return SpectrumError(
            f"spectrum[{end}]={given:.10g} is wrong: {finding}; widen it, pass None for that end, "
            "or use quadest.spectrum_bounds"
        )
    if shift:
        finding += f", before the shift of {shift:g}"
    cause = "outside the domain, or within rounding of its end"
    if f.domain[end] == 0 and end == 0:
        cause = "not positive semidefinite" if f.closed else "singular or not positive definite"
    return SpectrumError(
        f"f={f.name} needs the spectrum of A + shift·I in {_domain(f)}, but {finding}, so it is "
        f"{cause}; check A, or change the shift"
    )
