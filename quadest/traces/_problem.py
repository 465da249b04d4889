"""Before any probe: scale the matrix, and find the end of the spectrum that the bounds need."""

import math
from typing import Any, NamedTuple

import numpy as np
import scipy.sparse as sp

from quadest._checks import Array, require_memory
from quadest._errors import SpectrumError
from quadest.forms._integrand import inverse_power_of
from quadest.forms._request import Request, enclose
from quadest.forms._spectrum import enclose_spectrum
from quadest.operators._base import EPS, Stored
from quadest.operators._gram import Gram
from quadest.operators._operator import as_hermitian, as_linear
from quadest.operators._preconditioner import as_preconditioning

__all__ = ["Problem", "find_ends", "scale", "search_spectrum"]

_UNKNOWN = -math.inf, math.inf
# Scaling repays its copy of A, or its third vector, once the diagonal varies this much.
_UNEVEN = 2.0


class Problem(NamedTuple):
    """The trace is ``offset``, to within ``slack``, plus that of the request."""

    request: Request
    offset: float = 0.0
    slack: float = 0.0
    scaled: bool = False


def scale(request: Request) -> Problem:
    """Bring the diagonal to one, for the functions that allow it: log and the inverse."""
    A, is_log = request.A, request.f._family == ("log", 0.0)
    if request.order is not None or request.M is not None:
        return Problem(request)
    shift = float(request.shifts[0])
    if is_log and shift == 0 and isinstance(A, Gram) and isinstance(A.factor, Stored):
        return _equilibrate(request, A.factor.matrix())
    if not isinstance(A, Stored) or not (is_log or inverse_power_of(request.f) == 1):
        return Problem(request)
    diagonal = A.row_sums(scale=0.0)[0] + shift
    least, greatest = float(diagonal.min()), float(diagonal.max())
    if least <= 0:
        raise SpectrumError(
            f"f={request.f.name} needs a positive definite A + shift·I, but diagonal entry "
            f"{diagonal.argmin()} is {least:g}; check A, or add a larger shift"
        )
    if greatest < _UNEVEN * least:
        return Problem(request)
    a, b = request.spectrum
    implied = (a + shift) / greatest * (1 - 4 * EPS), (b + shift) / least * (1 + 4 * EPS)
    if not is_log:
        M = as_preconditioning("jacobi", A, request.enclosure, shift)
        return Problem(_restated(request._replace(M=M), implied, M.spectrum), scaled=True)
    weights = 1 / np.sqrt(diagonal)
    matrix = _weighted(A.matrix(), weights, weights)
    if sp.issparse(matrix):
        matrix = matrix + sp.diags_array(shift / diagonal) if shift else matrix
    else:
        matrix[np.diag_indices_from(matrix)] += shift / diagonal
    linear, enclosure = as_hermitian(matrix)
    request = _restated(request._replace(A=linear, enclosure=enclosure), implied, enclosure[:2])
    return _with_offset(request, np.log(diagonal))


def _weighted(matrix: Any, left: Array, right: Array) -> Any:
    """Return diag(left)·matrix·diag(right), exactly Hermitian if the matrix is and left = right."""
    if not sp.issparse(matrix):
        require_memory(3.0 * matrix.nbytes, "a scaled copy of A", "pass A as a LinearOperator")
        return np.outer(left, right) * matrix
    factors = np.repeat(left, np.diff(matrix.indptr)) * right[matrix.indices]
    return sp.csr_array((factors * matrix.data, matrix.indices, matrix.indptr), shape=matrix.shape)


def _equilibrate(request: Request, B: Any) -> Problem:
    """Give unit length to the columns of B, and before that to the rows of a square B."""
    logs, (a, b) = [], request.spectrum
    for axis in (1, 0) if B.shape[0] == B.shape[1] else (0,):
        squares = np.asarray((abs(B) ** 2).sum(axis=axis)).ravel()
        if not squares.min() > 1e-300:
            raise SpectrumError(
                f"f=log needs a nonsingular BᴴB, but {('column', 'row')[axis]} {squares.argmin()} "
                "of B is zero, or too small to square; check B, or add a shift"
            )
        if squares.max() >= _UNEVEN * squares.min():
            sides = np.ones(B.shape[axis]), 1 / np.sqrt(squares)
            B = _weighted(B, *(sides[::-1] if axis else sides))
            a, b = a / squares.max() * (1 - 4 * EPS), b / squares.min() * (1 + 4 * EPS)
            logs.append(np.log(squares))
    if not logs:
        return Problem(request)
    linear = Gram(*as_linear(B, "B"))
    enclosure = linear.require_hermitian()
    request = _restated(request._replace(A=linear, enclosure=enclosure), (a, b), enclosure[:2])
    return _with_offset(request, np.concatenate(logs))


def _restated(request: Request, implied: tuple[float, float], known: Any) -> Request:
    """Finish the request for a scaled matrix, which has absorbed the shift."""
    shifts = np.zeros(1)
    spectrum = enclose(implied, known, request.f, shifts, request.A.eps)
    return request._replace(shifts=shifts, given=_UNKNOWN, spectrum=spectrum)


def _with_offset(request: Request, logs: Array) -> Problem:
    slack = 16 * EPS * float(abs(logs).sum() + len(logs))
    return Problem(request, float(logs.sum()), slack, scaled=True)


def _edges(request: Request) -> tuple[float, float]:
    """Return the ends of the spectra of A that every shift keeps inside the domain of f."""
    low, high = request.f.domain
    return low - float(request.shifts[-1]), high - float(request.shifts[0])


def _lacks(request: Request, end: int) -> bool:
    """Do the bounds need this end of the spectrum, and is the known one of little use?"""
    f, known = request.f, request.spectrum[end]
    even, odd = f.signs
    if not (even or odd) or (even and odd and end != (even == odd)):
        return False
    if not math.isfinite(known):
        return True
    if known == request.given[end] and known != _edges(request)[end]:
        return False
    a, b = request.spectrum
    size = request.enclosure.norm if request.M is None else b if math.isfinite(b) else 1.0
    if f._family is not None and f._family[0] == "exp":
        return abs(f._family[1]) * (b - a) > 100
    return not f.closed and abs(known - _edges(request)[end]) <= 4096 * request.A.eps * size


def find_ends(request: Request, risk: float, rng: np.random.Generator) -> tuple[Request, int]:
    """Return a request whose bounds are two-sided, if a search allows it, and the products."""
    if _lacks(request, 0) or _lacks(request, 1):
        return search_spectrum(request, risk, rng)
    return request, 0


def search_spectrum(request: Request, risk: float, rng: np.random.Generator) -> tuple[Request, int]:
    """Narrow the enclosure as `spectrum_bounds` does; return the request and the products."""
    f, edges = request.f, _edges(request)
    singular = [end for end in (0, 1) if math.isfinite(edges[end]) and not f.closed]
    found, steps, settled = enclose_spectrum(
        request.A,
        request.enclosure,
        request.M,
        risk,
        rng,
        request.workers,
        maxiter=min(50 * request.A.shape[0] + 1000, 32 * request.maxiter),
        origin=edges[singular[0]] if singular else math.inf,
    )
    spectrum = enclose(request.spectrum, found, f, request.shifts, request.A.eps)
    if settled and singular and spectrum[singular[0]] == edges[singular[0]]:
        cause = "singular or not positive definite" if f.domain[0] == 0 else "outside it"
        raise SpectrumError(
            f"f={f.name} needs the spectrum of A + shift·I inside {f.domain}, but to working "
            f"precision it is {cause}; check A, or change the shift"
        )
    return request._replace(spectrum=spectrum), steps
