"""The checked arguments of a call for forms: everything but the vectors."""

import math
from typing import Any, NamedTuple, Self

import numpy as np

from quadest._engine.integrand import as_function, family_of, inverse_power_of
from quadest._engine.spectrum import intersect, within_domain
from quadest._engine.stopping import Stopping, as_stopping
from quadest._factors.purchases import MEMORY, NAMES
from quadest._linear.base import Enclosure, Linear
from quadest._linear.operator import as_hermitian, checking_products, kept_by
from quadest._linear.preconditioners import Preconditioning, as_preconditioning, require_readable
from quadest._util.checks import as_choice, as_interval, as_real, as_shift
from quadest._util.floats import Array
from quadest._util.parallel import resolve_workers
from quadest.functions import Function

__all__ = ["SEARCH_RISK", "Policy", "Request", "make_request"]

_NO_SHIFT = np.zeros(1)


#: The probability with which a search for the ends of the spectrum may fail.
SEARCH_RISK = 1e-10
_NAMED = ("auto", "jacobi", *NAMES)


class Policy(NamedTuple):
    """What a `Plan` may do to answer a request.

    Attributes
    ----------
    M : str or None
        "auto", or a preconditioner that has yet to be made.
    risk : float
        The probability with which a search may fail; 0 allows none.
    insist : bool
        An end that a search cannot tell from a singularity of f is an error.
    capped : bool
        The caller has set ``maxiter``.
    kept : dict
        What the caller's `Operator` keeps.
    """

    M: str | None
    risk: float
    insist: bool
    capped: bool
    memory: float
    rng: Any
    kept: dict[str, Any]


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
    policy : Policy or None
        None once a plan has been carried out, or if there is nothing to plan.
    preconditioner, failure_probability
        For the result.
    reason : str
        Why an end of the spectrum is missing, if a search could not supply it.
    imaginary : ndarray or None
        The imaginary part of each shift. For complex values, each shift has a pair of slots.
    derivatives
        Those of A, for the tasks of a log-determinant.
    refines : bool
        A form that rounding errors leave too wide is certified after the fact.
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
    policy: Policy | None = None
    preconditioner: str | None = None
    failure_probability: float = 0.0
    reason: str = ""
    refines: bool = False
    imaginary: Array | None = None
    derivatives: Any = None

    @property
    def shifted(self) -> bool:
        """Whether the caller gave a shift."""
        return bool(
            self.shifts.any() or self.imaginary is not None or (self.M is not None and self.M.shift)
        )

    @property
    def shift(self) -> float:
        """The caller's shift, or the least of them."""
        return self.shifts.item(-1) if self.M is None else self.M.shift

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
    certify: bool = False,
    memory: float = MEMORY,
    rng: Any = None,
    plain: bool = False,
    deflate: bool = False,
    determinant: bool = False,
    may_be_complex: bool = False,
    history: bool = False,
) -> Request:
    """Check the arguments that `quadform` shares with the calls built on it.

    A ``plain`` call shows its steps, so it gets no search and no M unless that is named. One that
    can ``deflate`` takes an operator with a null space. For a ``determinant``, M may go with f=log.
    """
    f = as_function(f, may_be_complex=may_be_complex)
    given, purpose = as_interval(spectrum, "spectrum"), purpose or f"f={f.name}"
    threads = resolve_workers(workers)
    shifts, order = _sorted_shifts(shift, may_be_complex)
    if memory is not MEMORY and memory != math.inf:
        memory = as_real(memory, "memory", minimum=0)
    rng = None if rng is None else np.random.default_rng(rng)
    linear, enclosure = as_hermitian(A, deflate=deflate)
    stop = as_stopping(rtol, atol, maxiter, linear.shape[0])
    known, plain = (enclosure.low, enclosure.high), plain or history or stop.fixed
    if shifts.dtype.kind == "c" or f._rate:
        _require_plain(f, shifts, M, history)
        return Request(
            linear, enclosure, f, shifts.real.repeat(2), order, None, given,
            intersect(given, known, linear.eps), stop._replace(part=0.5), bool(reorthogonalize),
            threads, checking_products(A, linear), purpose,
            imaginary=shifts.imag.repeat(2) if shifts.dtype.kind == "c" else None,
        )  # fmt: skip
    name, pending, policy = None, None, None
    if M is not None:
        name = as_choice(M, "M", _NAMED) if isinstance(M, str) else "given"
        suits = inverse_power_of(f) == 1 or (determinant and family_of(f)[0] == "log")
        if name == "auto":
            M, name, pending = (
                None,
                None,
                name if suits and not (plain or reorthogonalize) else None,
            )
        elif not suits or (order is not None and (plain or name != "factor")):
            also = " and to logdet" if determinant else ""
            raise ValueError(f'M applies only to f="inv"{also} with a scalar shift; leave it out')
        elif name in NAMES or (name == "jacobi" and not inverse_power_of(f)):
            M, pending = None, name
            if name != "low_rank":
                require_readable(linear, name)
        else:
            M = as_preconditioning(M, linear, enclosure, float(shifts[0]))
            shifts, known = _NO_SHIFT, M.spectrum
    if name and pending:  # The caller's enclosure is for a matrix that has yet to be made.
        spectrum = within_domain(known, f, shifts, purpose)
    else:
        spectrum = within_domain(intersect(given, known, linear.eps), f, shifts, purpose)
    if pending or (certify and not plain):
        risk = SEARCH_RISK if certify and not plain else 0.0
        policy = Policy(pending, risk, False, maxiter is not None, memory, rng, kept_by(A))
    return Request(
        linear, enclosure, f, shifts, order, M, given, spectrum, stop, bool(reorthogonalize),
        threads, checking_products(A, linear), purpose, policy, name,
    )  # fmt: skip


def _require_plain(f: Function, shifts: Array, M: Any, history: bool) -> None:
    """Check the arguments of a request with complex values."""
    if history:
        raise ValueError("history does not apply to a complex shift or rate; use a callback")
    if shifts.dtype.kind == "c":
        if inverse_power_of(f) != 1:
            raise ValueError(f'a complex shift applies only to f="inv", but f is {f.name}')
        if not shifts.imag.all():
            raise ValueError(
                f"shift holds the real number {shifts.real[shifts.imag == 0][0]:g} among complex "
                "ones; give it an imaginary part, or if it is outside the spectrum, its own call"
            )
    if not (M is None or (isinstance(M, str) and M == "auto")):
        raise ValueError("M does not apply to a complex shift or rate; leave it out")


def _sorted_shifts(shift: Any, may_be_complex: bool) -> tuple[Array, Array | None]:
    if type(shift) is float and shift == 0:
        return _NO_SHIFT, None
    shifts = as_shift(shift, may_be_complex)
    if shifts.ndim == 0:
        return shifts.reshape(1), None
    negated, order = np.unique(-shifts, return_inverse=True)
    return -negated, order
