"""The known ends of the spectrum, the Radau nodes beyond them, and what contradicts them."""

import math
from collections.abc import Iterator
from typing import TYPE_CHECKING

from quadest._kernels.tridiagonal.ritz_values import first_margin, next_margin
from quadest._util.errors import NULLSPACE_HINT, SpectrumError
from quadest._util.floats import EPS, Array
from quadest.functions import Function

__all__ = [
    "INDEFINITE",
    "Interval",
    "contradiction",
    "edges_of",
    "intersect",
    "outside_domain",
    "radau_nodes",
    "restated_error",
    "with_lower_end",
    "within_domain",
]

if TYPE_CHECKING:
    from quadest._engine.request import Request

Interval = tuple[float, float]
INDEFINITE = "not positive definite, or singular to working precision"


def intersect(given: Interval, known: Interval, eps: float) -> Interval:
    """Intersect the caller's enclosure with the known one, which may miss it by rounding."""
    a, b = max(given[0], known[0]), min(given[1], known[1])
    if a > b and a - b > 64 * eps * max(abs(a), abs(b)):
        raise SpectrumError(
            f"spectrum=({given[0]:.6g}, {given[1]:.6g}) is wrong: it misses the known enclosure "
            f"[{known[0]:.6g}, {known[1]:.6g}]; correct it, or leave it out"
        )
    return (a, b) if a <= b else (b, a)


def edges_of(f: Function, shifts: Array) -> Interval:
    """Return the ends of the spectra of A that every shift keeps inside the domain of f."""
    return f.domain[0] - shifts.item(-1), f.domain[1] - shifts.item(0)


def within_domain(spectrum: Interval, f: Function, shifts: Array, purpose: str) -> Interval:
    """Cut an enclosure down to what the domain of f allows."""
    if not len(shifts):
        return spectrum
    (a, b), (low, high) = spectrum, edges_of(f, shifts)
    if b < low or a > high or low > high or (not f.closed and (b == low or a == high)):
        matrix, remedy = ("A + shift·I", ", or change the shift") if shifts.any() else ("A", "")
        raise SpectrumError(
            f"{purpose} needs the spectrum of {matrix} in {_domain(f)}, but that of A lies in "
            f"[{a:.6g}, {b:.6g}]; check A and spectrum{remedy}"
        )
    return max(a, low), min(b, high)


def with_lower_end(request: "Request", end: float, shift: float) -> "Request":
    """Return the request, knowing that the spectrum plus ``shift`` is at least ``end``."""
    (a, b), end = request.spectrum, end * (1 - 4 * EPS) - shift - 2 * EPS * abs(shift)
    return request._replace(spectrum=(min(end, b), b)) if end > a else request


def radau_nodes(point: float, end: int, k: int, noise: float) -> Iterator[float]:
    """Yield nodes ever further beyond an end, to try until one clears the Ritz values of k steps.

    If none does, the run has disproved that end.
    """
    noise = max(noise, EPS * abs(point), 1e-305)
    margin = first_margin(k, noise, 0.0)
    while margin:
        yield point + (2 * end - 1) * margin
        margin = next_margin(k, noise, margin)


def _domain(f: Function) -> str:
    low, high = f.domain
    opening = "[" if f.closed and math.isfinite(low) else "("
    return f"{opening}{low:g}, {high:g}{']' if f.closed and math.isfinite(high) else ')'}"


def contradiction(request: "Request", end: int, ritz: float) -> SpectrumError:
    """Explain a Ritz value beyond the lower (0) or the upper (1) end of the enclosure."""
    f, side = request.f, 2 * end - 1
    matrix = "A" if request.M is None else "M(A + shift·I)" if request.shifted else "MA"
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
        cause = "not positive semidefinite" if f.closed else INDEFINITE
    return outside_domain(request, f"{finding}, so it is {cause}")


def outside_domain(request: "Request", finding: str) -> SpectrumError:
    """Return the error for a matrix that does not suit f."""
    remedy = ", or change the shift" if request.shifted else ""
    if request.shifted and request.purpose == "f=inv":
        remedy += " (within the spectrum it needs an imaginary part)"
    if INDEFINITE in finding and not (request.shifted or request.A.nullspace):
        remedy = (
            ", or pass the noise as shift" if request.purpose == "loglikelihood" else NULLSPACE_HINT
        )
    return SpectrumError(
        f"{request.purpose} needs the spectrum of {request.matrix_name} in {_domain(request.f)}, "
        f"but {finding}; check A{remedy}"
    )


def restated_error(request: "Request") -> SpectrumError:
    """Return the error for a contradiction in a matrix of the library's own making."""
    a, b = request.given
    known = math.isfinite(a) or math.isfinite(b)
    wrong = f", or spectrum=({a:.6g}, {b:.6g}) is wrong" if known else ""
    return outside_domain(request, f"it is {INDEFINITE}{wrong}")
