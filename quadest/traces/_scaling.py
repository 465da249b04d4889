"""Scaling to a unit diagonal, which saves steps and, for the logarithm, variance."""

import math
from collections.abc import Iterator
from contextlib import contextmanager
from typing import Any, NamedTuple

import numpy as np
import scipy.sparse as sp

from quadest._engine.integrand import family_of, inverse_power_of
from quadest._engine.request import Request
from quadest._engine.spectrum import INDEFINITE, intersect, outside_domain, within_domain
from quadest._linear.base import Stored
from quadest._linear.gram import Gram
from quadest._linear.operator import as_hermitian, as_linear
from quadest._linear.preconditioners import UNEVEN, as_preconditioning, positive_diagonal
from quadest._util.checks import require_memory
from quadest._util.errors import SpectrumError
from quadest._util.floats import EPS, Array

__all__ = ["Scaled", "in_callers_terms", "scale"]

_UNKNOWN = -math.inf, math.inf


class Scaled(NamedTuple):
    """The trace is ``offset``, to within ``slack``, plus that of the request."""

    request: Request
    offset: float = 0.0
    slack: float = 0.0
    changed: bool = False


def scale(request: Request) -> Scaled:
    """Bring the diagonal to one, for the functions that allow it: log and the inverse."""
    A, is_log = request.A, family_of(request.f)[0] == "log"
    if request.order is not None or request.M is not None:
        return Scaled(request)
    shift = float(request.shifts[0])
    if is_log and shift == 0 and isinstance(A, Gram) and isinstance(A.factor, Stored):
        return _equilibrate(request, A.factor.matrix())
    if not isinstance(A, Stored) or not (is_log or inverse_power_of(request.f) == 1):
        return Scaled(request)
    diagonal = positive_diagonal(A, shift)
    least, greatest = float(diagonal.min()), float(diagonal.max())
    if greatest < UNEVEN * least:
        return Scaled(request)
    a, b = request.spectrum
    implied = (a + shift) / greatest * (1 - 4 * EPS), (b + shift) / least * (1 + 4 * EPS)
    if not is_log:
        M = as_preconditioning("jacobi", A, request.enclosure, shift)
        return Scaled(_restated(request._replace(M=M), implied, M.spectrum), changed=True)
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


def _equilibrate(request: Request, B: Any) -> Scaled:
    """Give unit length to the columns of B, and before that to the rows of a square B."""
    logs, (a, b) = [], request.spectrum
    for axis in (1, 0) if B.shape[0] == B.shape[1] else (0,):
        squares = np.asarray((abs(B) ** 2).sum(axis=axis)).ravel()
        if not squares.min() > 1e-300:
            raise SpectrumError(
                f"f=log needs a nonsingular BᴴB, but {('column', 'row')[axis]} {squares.argmin()} "
                "of B is zero, or too small to square; check B"
            )
        if squares.max() >= UNEVEN * squares.min():
            sides = np.ones(B.shape[axis]), 1 / np.sqrt(squares)
            B = _weighted(B, *(sides[::-1] if axis else sides))
            a, b = a / squares.max() * (1 - 4 * EPS), b / squares.min() * (1 + 4 * EPS)
            logs.append(np.log(squares))
    if not logs:
        return Scaled(request)
    linear = Gram(*as_linear(B, "B"))
    enclosure = linear.require_hermitian()
    request = _restated(request._replace(A=linear, enclosure=enclosure), (a, b), enclosure[:2])
    return _with_offset(request, np.concatenate(logs))


def _restated(request: Request, implied: tuple[float, float], known: Any) -> Request:
    """Finish the request for a scaled matrix, which has absorbed the shift."""
    shifts = np.zeros(1)
    spectrum = within_domain(
        intersect(implied, known, request.A.eps), request.f, shifts, request.purpose
    )
    return request._replace(shifts=shifts, given=_UNKNOWN, spectrum=spectrum)


def _with_offset(request: Request, logs: Array) -> Scaled:
    slack = 16 * EPS * float(abs(logs).sum() + len(logs))
    return Scaled(request, float(logs.sum()), slack, changed=True)


@contextmanager
def in_callers_terms(scaled: Scaled, request: Request) -> Iterator[None]:
    """Restate what was found about a scaled matrix, whose eigenvalues the caller does not know."""
    try:
        yield
    except SpectrumError as error:
        if not scaled.changed:
            raise
        a, b = request.given
        given = f", or spectrum=({a:.6g}, {b:.6g}) is wrong" if np.isfinite([a, b]).any() else ""
        raise outside_domain(request, f"it is {INDEFINITE}{given}") from error
