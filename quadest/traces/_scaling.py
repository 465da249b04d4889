"""Congruences for the log-determinant, which save both steps and variance."""

import math
from typing import Any, NamedTuple

import numpy as np
import scipy.sparse as sp

from quadest._engine.job import restated, scaled_spectrum
from quadest._engine.request import Request
from quadest._engine.spectrum import Interval, intersect
from quadest._factors.congruence import Congruence, jacobi
from quadest._linear.base import Enclosure, Linear, Stored
from quadest._linear.dense import Dense
from quadest._linear.gram import Gram
from quadest._linear.nullspace import Deflated
from quadest._linear.operator import as_hermitian, as_linear
from quadest._linear.preconditioners import UNEVEN, is_uneven, positive_diagonal
from quadest._util.checks import require_memory
from quadest._util.errors import SpectrumError
from quadest._util.floats import EPS, Array

__all__ = ["Scaled", "congruent", "is_scalable", "scale"]


class Scaled(NamedTuple):
    """The trace is ``factor`` times the sum of the request's and an offset with this ``slack``."""

    request: Request
    offset: float = 0.0
    slack: float = 0.0
    factor: float = 1.0
    congruence: Congruence | None = None


def is_scalable(request: Request) -> bool:
    """Whether scaling to a unit diagonal would change the matrix of a log-determinant."""
    A = request.A
    if not isinstance(A, Gram):
        return is_uneven(A, request.shift)
    if request.shift or not isinstance(A.factor, Stored):
        return False
    B = A.factor.matrix()
    lines = [_squares(B, axis) for axis in _axes(B)]
    return any(squares.max() >= UNEVEN * squares.min() for squares in lines)


def congruent(request: Request, congruence: Congruence) -> Scaled:
    """Return the request for the congruent matrix, which is real even if A is not."""
    A, shift = request.A, request.shift
    linear, enclosure = congruence.applied(A, request.enclosure, shift)
    offset, slack = -congruence.log_det, congruence.log_det_error
    if isinstance(A, Deflated):
        surplus = A.nullspace.dimension * math.log(A.level + shift)
        offset, slack = offset - surplus, slack + 16 * EPS * (abs(surplus) + A.nullspace.dimension)
    request = restated(request._replace(A=linear, enclosure=enclosure), enclosure[:2])
    return Scaled(request, offset, slack, 1 / (1 + A.is_complex), congruence)


def scale(request: Request, floor: Array | float, memory: float, may_copy: bool) -> Scaled:
    """Bring the diagonal to one. A + shift·I is proven to be at least diag(``floor``).

    Unless it ``may_copy`` the matrix, the result has its congruence.
    """
    A, shift = request.A, request.shift
    if may_copy and isinstance(A, Gram) and not (shift or request.preconditioner):
        assert isinstance(A.factor, Stored)
        return _equilibrate(request, A.factor.matrix())
    diagonal, implied = positive_diagonal(A, shift), scaled_spectrum(request, floor)
    # A scaled copy makes the steps cheaper than two more products would.
    if not (may_copy and isinstance(A, Stored)) or (
        isinstance(A, Dense) and 3 * A.matrix().nbytes > memory
    ):
        scaled = congruent(request, jacobi(A, shift))
        return scaled._replace(request=restated(scaled.request, implied))
    weights = 1 / np.sqrt(diagonal)
    matrix = _weighted(A.matrix(), weights, weights)
    if sp.issparse(matrix):
        matrix = matrix + sp.diags_array(shift / diagonal) if shift else matrix
    else:
        matrix[np.diag_indices_from(matrix)] += shift / diagonal
    linear, enclosure = as_hermitian(matrix)
    return _with_offset(request, linear, enclosure, implied, np.log(diagonal))


def _weighted(matrix: Any, left: Array, right: Array) -> Any:
    """Return diag(left)·matrix·diag(right), exactly Hermitian if the matrix is and left = right."""
    if not sp.issparse(matrix):
        require_memory(3.0 * matrix.nbytes, "a scaled copy of A", "pass A as a LinearOperator")
        return np.outer(left, right) * matrix
    factors = np.repeat(left, np.diff(matrix.indptr)) * right[matrix.indices]
    return sp.csr_array((factors * matrix.data, matrix.indices, matrix.indptr), shape=matrix.shape)


def _squares(B: Any, axis: int) -> Array:
    squares = np.asarray((abs(B) ** 2).sum(axis=axis)).ravel()
    if not squares.min() > 1e-300:
        raise SpectrumError(
            f"f=log needs a nonsingular BᴴB, but {('column', 'row')[axis]} {squares.argmin()} "
            "of B is zero, or too small to square; check B"
        )
    return squares


def _axes(B: Any) -> tuple[int, ...]:
    return (1, 0) if B.shape[0] == B.shape[1] else (0,)


def _equilibrate(request: Request, B: Any) -> Scaled:
    """Give unit length to the columns of B, and before that to the rows of a square B."""
    logs, (a, b) = [], request.spectrum
    for axis in _axes(B):
        squares = _squares(B, axis)
        if squares.max() >= UNEVEN * squares.min():
            sides = np.ones(B.shape[axis]), 1 / np.sqrt(squares)
            B = _weighted(B, *(sides[::-1] if axis else sides))
            a, b = a / squares.max() * (1 - 4 * EPS), b / squares.min() * (1 + 4 * EPS)
            logs.append(np.log(squares))
    linear = Gram(*as_linear(B, "B"))
    return _with_offset(request, linear, linear.require_hermitian(), (a, b), np.concatenate(logs))


def _with_offset(
    request: Request, linear: Linear, enclosure: Enclosure, implied: Interval, logs: Array
) -> Scaled:
    known = intersect(implied, enclosure[:2], linear.eps)
    request = restated(request._replace(A=linear, enclosure=enclosure), known)
    return Scaled(request, float(logs.sum()), 16 * EPS * float(abs(logs).sum() + len(logs)))
