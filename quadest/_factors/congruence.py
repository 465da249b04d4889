"""A congruence: a real C of known determinant for which C(A + shift·I)Cᵀ is near the identity.

Then M = CᵀC preconditions forms of the inverse, and the log-determinant of A + shift·I is that of
the congruent matrix less that of M. Whether C is good affects only the speed.
"""

import math
from typing import Any, NamedTuple

import numpy as np
import scipy.sparse as sp

from quadest._linear.base import Enclosure, Linear, Stored
from quadest._linear.composed import Congruent, RealForm, Routine, real_linear
from quadest._linear.gram import Gram
from quadest._linear.preconditioners import (
    Preconditioning,
    general_preconditioning,
    positive_diagonal,
    scaled_discs,
)
from quadest._util.floats import EPS, Array

__all__ = ["Congruence", "jacobi", "log_det_of"]


class _Wide(Routine):
    """A sparse C for blocks of any width. Its own map would hold a dense A to eight vectors."""

    def __init__(self, C: Linear) -> None:
        super().__init__(C.shape[0], C.product_cost(1))
        self._C, self.eps = C, C.eps

    def multiply(self, X: Array, adjoint: bool) -> Array:
        return self._C.apply(X, adjoint=adjoint)


class Congruence(NamedTuple):
    """C acts on the real form of A.

    Attributes
    ----------
    roots : ndarray
        The size of C's columns: the error of Cx is about ε‖roots·x‖.
    log_det, log_det_error : float
        That of M = CᵀC, and its rounding error.
    complete : bool
        Nothing of A is left that C does not account for.
    """

    name: str
    C: Linear
    roots: Array
    log_det: float
    log_det_error: float
    complete: bool = False

    def traces_with(self, matrices: list[Any]) -> Array:
        """Return tr(CBCᵀ) for each dense or sparse B, in real form."""
        C: Any = self.C
        if not isinstance(C, Stored):
            return np.array([C.trace_with(B) for B in matrices])
        traces, rows = np.zeros(len(matrices)), C.matrix()
        for first in range(0, C.shape[0], 2**14):  # All of CᵀC would take far more memory than C.
            part = rows[first : first + 2**14]
            M = sp.csr_array(part.T) @ part
            places = np.repeat(np.arange(C.shape[0]) * C.shape[0], np.diff(M.indptr)) + M.indices
            for i, B in enumerate(matrices):
                traces[i] += M.multiply(B).sum() if sp.issparse(B) else M.data @ B.take(places)
        return traces

    def _beside(self, A: Linear) -> Linear:
        """Return C in the form that suits products with A."""
        is_held = A.map().batch_width > self.C.map().batch_width and A.map().cost > 1e6
        return _Wide(self.C) if is_held else self.C

    def _roots_of(self, A: Linear) -> Array:
        return np.asarray(self.roots.reshape(A.shape[0], -1).max(axis=1))

    def preconditioning(self, A: Linear, enclosure: Enclosure, shift: float) -> Preconditioning:
        size = float(self.roots.max())
        inverse: Linear = Gram(self._beside(A), size)
        inverse = RealForm(inverse) if A.is_complex else inverse
        return general_preconditioning(
            inverse, size**2, self._roots_of(A) ** 2, A, enclosure, shift
        )

    def applied(self, A: Linear, enclosure: Enclosure, shift: float) -> tuple[Linear, Enclosure]:
        """Return the congruent matrix, whose norm is that of what cancels within it."""
        roots = self._roots_of(A)
        size = (enclosure.norm + abs(shift)) * float(roots.max()) ** 2
        if A.readable:
            size = scaled_discs(roots, A, shift).norm
        linear = Congruent(self._beside(A), A, shift, A.eps + 2 * self.C.eps)
        return linear, Enclosure(-math.inf, math.inf, size)


def log_det_of(entries: Array) -> tuple[float, float]:
    """Return log det CᵀC for a triangular C with this diagonal, and its rounding error."""
    logs = 2 * np.log(entries)
    return float(logs.sum()), 16 * EPS * float(abs(logs).sum() + len(logs))


def jacobi(A: Linear, shift: float) -> Congruence:
    """Return the scaling to a unit diagonal."""
    roots = np.repeat(positive_diagonal(A, shift), 1 + A.is_complex) ** -0.5
    C = real_linear(sp.diags_array(roots, format="csr"))
    return Congruence("jacobi", C, roots, *log_det_of(roots))
