"""A congruence: a real C of known determinant for which C(A + shift·I)Cᵀ is near the identity.

Then M = CᵀC preconditions forms of the inverse, and the log-determinant of A + shift·I is that of
the congruent matrix less that of M. Whether C is good affects only the speed.
"""

import math
from typing import Any, NamedTuple

import numpy as np
import scipy.sparse as sp

from quadest._linear.base import Enclosure, Linear, Stored
from quadest._linear.composed import Congruent, RealForm, real_linear
from quadest._linear.gram import Gram
from quadest._linear.preconditioners import (
    Preconditioning,
    general_preconditioning,
    positive_diagonal,
    scaled_discs,
)
from quadest._util.floats import EPS, Array

__all__ = ["Congruence", "jacobi", "log_det_of"]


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

    def trace_with(self, B: Any) -> float:
        """Return tr(CBCᵀ), for a dense or sparse B in real form."""
        if not isinstance(self.C, Stored):
            return float(self.C.trace_with(B))  # type: ignore[attr-defined]
        C, total = self.C.matrix(), 0.0
        for first in range(0, C.shape[0], 4096):  # M = CᵀC would take far more memory than C.
            part = C[first : first + 4096]
            total += (
                float((part.T @ part).multiply(B).sum()) if sp.issparse(B) else _gathered(part, B)
            )
        return total

    def _roots_of(self, A: Linear) -> Array:
        return np.asarray(self.roots.reshape(A.shape[0], -1).max(axis=1))

    def preconditioning(self, A: Linear, enclosure: Enclosure, shift: float) -> Preconditioning:
        size = float(self.roots.max())
        inverse: Linear = Gram(self.C, size)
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
        linear = Congruent(self.C, A, shift, A.eps + 2 * self.C.eps)
        return linear, Enclosure(-math.inf, math.inf, size)


def _gathered(C: Any, B: Array) -> float:
    M = sp.coo_array(C.T @ C)
    return float((M.data * B[M.row, M.col]).sum())


def log_det_of(entries: Array) -> tuple[float, float]:
    """Return log det CᵀC for a triangular C with this diagonal, and its rounding error."""
    logs = 2 * np.log(entries)
    return float(logs.sum()), 16 * EPS * float(abs(logs).sum() + len(logs))


def jacobi(A: Linear, shift: float) -> Congruence:
    """Return the scaling to a unit diagonal."""
    roots = np.repeat(positive_diagonal(A, shift), 1 + A.is_complex) ** -0.5
    C = real_linear(sp.diags_array(roots, format="csr"))
    return Congruence("jacobi", C, roots, *log_det_of(roots))
