"""From the state of a system to a `Solution`, an error or a warning."""

import math
from typing import Any

from quadest._checks import Array
from quadest._errors import SpectrumError, warn
from quadest.forms._bounds import Bounds
from quadest.forms._request import Request
from quadest.solvers._history import ErrorHistory
from quadest.solvers._solution import Solution
from quadest.solvers._system import Account, Outcome, System

__all__ = ["REMEDY", "assemble", "contradiction", "solution_of", "warn_unconverged"]

REMEDY = "pass spectrum=(a, None) with a > 0, for example from quadest.spectrum_bounds"


def assemble(
    request: Request, x: Array, fields: Any, matvecs: int, history: ErrorHistory | None = None
) -> Solution:
    lower, upper, value, error, certified, converged, iterations, norm = fields
    matvecs += request.probes
    bounds = Bounds(
        lower=lower,
        upper=upper,
        value=value,
        error=error,
        certified=certified,
        converged=converged,
        iterations=iterations,
        matvecs=matvecs,
        spectrum=request.spectrum,
        _remedy=REMEDY,
    )
    return Solution(
        x=x,
        error=bounds,
        norm=norm,
        converged=converged,
        iterations=iterations,
        matvecs=matvecs,
        history=history,
    )


def solution_of(
    request: Request, system: System, account: Account, history: ErrorHistory | None = None
) -> Solution:
    unit, certified = system.unit, account.certified or account.upper == 0
    lower, upper = unit * account.lower, unit * account.upper
    fields = (
        lower,
        upper if certified else math.inf,
        unit * account.value,
        upper - lower,
        certified,
        account.upper <= account.tolerance,
        system.iterations,
        unit * account.norm,
    )
    return assemble(request, system.solution(), fields, system.matvecs, history)


def contradiction(
    request: Request, system: System, shift: float, end: int, point: float
) -> SpectrumError:
    point *= system.eigenvalue_unit
    matrix = "M(A + shift·I)" if request.M is not None else "A + shift·I" if shift else "A"
    finding = f"{matrix} has an eigenvalue at or {('below', 'above')[end]} {point:.10g}"
    if end or (point > 0 and request.given[0] + (0 if request.M else shift) > 0):
        return SpectrumError(
            f"spectrum[{end}]={request.spectrum[end]:.10g} is wrong: {finding}; widen it, pass "
            "None for that end, or use quadest.spectrum_bounds"
        )
    return SpectrumError(
        f"cg needs a positive definite matrix, but {finding}, so it is indefinite or singular to "
        f"working precision; check A, or try a larger shift{_jacobi(request)}"
    )


def _jacobi(request: Request) -> str:
    return ', or M="jacobi"' if request.M is None and request.order is None else ""


def warn_unconverged(request: Request, solution: Solution, outcome: Outcome, subject: str) -> None:
    if solution.converged or request.fixed or outcome is Outcome.STOPPED:
        return
    why = {
        Outcome.MAXITER: f"maxiter={request.maxiter} was reached; try more, a tighter spectrum",
        Outcome.SINGULAR: "the matrix is singular to working precision; try a larger shift",
        Outcome.AT_ROUNDING: "rounding errors allow no better; try a larger rtol or atol",
    }[outcome]
    error = solution.error
    warn(
        f"{subject} missed the tolerance (error {'at most' if error.certified else 'up to about'} "
        f"{error.lower + error.error:.2g} on a norm of {solution.norm:.2g} after "
        f"{solution.iterations} steps): {why}{_jacobi(request)}"
    )
