"""The entries of the inverse that lie within a factor's pattern, with their errors."""

import math

import numpy as np

from quadest._factors.cholesky import MILD, Distortion, Factor
from quadest._factors.pattern import Pattern
from quadest._kernels.factors import takahashi
from quadest._util.floats import EPS, Array, precision_of_sums

__all__ = ["SelectedInverse", "inversion_price"]


def inversion_price(pattern: Pattern) -> float:
    """Return the rough nanoseconds that a `SelectedInverse` takes."""
    return 300_000 + pattern.flops / 9 + 30 * pattern.values + 2000 * pattern.panels


class SelectedInverse:
    """Z = (LLᵀ)⁻¹ by Takahashi's recurrence, and with a null space its projection PZP.

    The computed Z solves the lower triangle of ZL = L⁻ᵀ + F, with |F| ≤ γ|Z||L|. Its error is
    therefore L⁻ᵀNL⁻¹ for the symmetric N whose lower triangle is that of LᵀF. So entry (i, j) errs
    by at most ‖N‖√(ZᵢᵢZⱼⱼ), and ‖N‖ is about the norm of |Z| beside the factor's weights.

    Attributes
    ----------
    trace : float
        The trace of WZ, which also bounds the model of the factor's distortion.
    error : float
        A bound on ‖N‖.
    """

    def __init__(self, factor: Factor) -> None:
        self._factor, pattern = factor, factor.pattern
        self._Z = takahashi.invert(factor.L)
        every = np.arange(factor.n, dtype=np.int32)
        self._diagonal = self._Z.entries(every, every)[pattern.places]
        roots = np.sqrt(factor.weights[pattern.order])
        # The weights allow for sums along the rows of L, but these run down its columns.
        tallest = float(pattern.heights.max())
        columns = precision_of_sums(min(tallest, 160 + tallest / 8))
        columns /= precision_of_sums(float(pattern.widths.max()))
        self.error = columns * float((roots * takahashi.moduli(self._Z, roots)).max())
        if not (self.error < 0.5 and self._diagonal.min() > 0):
            self.error = math.inf
        self.trace = float(factor.weights @ self._diagonal) * (1 + 2 * self.error)
        self._sizes = np.sqrt(abs(self._diagonal))
        if (nullspace := factor.explicit.nullspace) is not None:
            basis, k = nullspace.basis, nullspace.basis.shape[1]
            self._solved = factor.backward(factor.forward(basis))
            self._inner = np.asarray(nullspace.Q.T @ self._solved).reshape(-1, k, k)
            lengths = np.sqrt(abs(np.einsum("gii->gi", self._inner)))
            self._sizes += (abs(basis) * lengths[nullspace.labels]).sum(axis=1)
            self.error += 8 * precision_of_sums(factor.n) + nullspace.tilt

    def distortion(self, floor: Array | float, goal: float) -> Distortion:
        """As for the factor, but the trace is a proof, and often enough."""
        if self.trace <= min(max(goal, 2 * self.error), MILD):
            return Distortion(self.trace, self.trace, 0.0)
        return self._factor.distortion(floor, max(goal, self.error), 12)

    def within_pattern(self, rows: Array, columns: Array) -> Array:
        """Return entries of Z, which are NaN outside the pattern."""
        first, second = self._factor.pattern.places[rows], self._factor.pattern.places[columns]
        return np.asarray(self._Z.entries(np.maximum(first, second), np.minimum(first, second)))

    def entries(self, rows: Array, columns: Array, distortion: Distortion) -> tuple[Array, Array]:
        """Return entries and their errors. Outside the pattern these are 0 and infinite."""
        values, nullspace = self.within_pattern(rows, columns), self._factor.explicit.nullspace
        if nullspace is not None:
            left, right, labels = nullspace.basis[rows], nullspace.basis[columns], nullspace.labels
            terms = np.einsum("pi,pij,pj->p", left, self._inner[labels[rows]], right)
            terms -= (left * self._solved[columns] + self._solved[rows] * right).sum(axis=1)
            values += terms * (labels[rows] == labels[columns])
        relative = (distortion.relative + self.error) * (1 + 2 * self.error) + 4 * EPS
        with np.errstate(invalid="ignore"):
            errors = relative * self._sizes[rows] * self._sizes[columns]
        known = np.isfinite(values) & np.isfinite(errors)
        return np.where(known, values, 0.0), np.where(known, errors, np.inf)
