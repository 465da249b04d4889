"""The two terms of ‖Ax − b‖ₚᵖ/p + mu‖Lx‖_q^q/q, in units where A, b and L are about one."""

import math
from collections.abc import Callable
from typing import Any

import numpy as np

from quadest._util.floats import Array, length, unit_scale
from quadest.regularization._difference import Difference
from quadest.regularization._problem import Problem

__all__ = ["Objective", "Term"]


class Term:
    """Σ|tᵢ|^power / power over the rows of each column, with |t| smoothed to (|t|² + ε²)^½.

    Rows may form groups that count as one |t|: the parts of a complex number, or the differences at
    one point. ``gather`` then sums over each group, and ``spread`` repeats a value for its rows.
    """

    def __init__(
        self, power: float, gather: Callable[[Array], Array] = np.asarray,
        spread: Callable[[Array], Array] = np.asarray,
    ) -> None:  # fmt: skip
        self.power, self.gather, self.spread = power, gather, spread
        self.is_plain = gather is np.asarray

    def squares(self, T: Array) -> Array:
        return self.gather(T.real**2 + T.imag**2 if T.dtype.kind == "c" else T * T)

    def values(self, squares: Array, smoothing: float = 0.0) -> Array:
        shifted = squares + smoothing**2 if smoothing else squares
        if self.power == 1:
            return np.asarray(np.sqrt(shifted))
        return np.asarray(
            shifted / 2 if self.power == 2 else shifted ** (self.power / 2) / self.power
        )

    def curvatures(self, squares: Array, smoothing: float) -> Array:
        """Return the curvature of the parabola that touches each smoothed value from above."""
        shifted = squares + smoothing**2
        if self.power == 1:
            return np.asarray(np.reciprocal(np.sqrt(shifted, out=shifted), out=shifted))
        return np.asarray(np.power(shifted, self.power / 2 - 1, out=shifted))

    def bias(self, squares: Array, smoothing: float) -> Array:
        """Estimate what the smoothing costs. For power 1 this is its share of the duality gap."""
        moduli = np.sqrt(squares)
        excess = smoothing**2 / (np.sqrt(squares + smoothing**2) + moduli)
        return np.asarray(self.curvatures(squares, smoothing) * moduli * excess)


def _by_points(power: float, L: Difference) -> Term:
    def places(axis: int) -> tuple[slice, ...]:
        return (*[slice(None)] * axis, slice(-L.order))

    def gather(squares: Array) -> Array:
        sums = np.zeros((*L.grid, squares.shape[1]))
        for axis, part in enumerate(L._parts(squares)):
            sums[places(axis)] += part
        return sums.reshape(L.shape[1], -1)

    def spread(values: Array) -> Array:
        rows = np.empty((L.shape[0], values.shape[1]))
        for axis, part in enumerate(L._parts(rows)):
            part[...] = values.reshape(*L.grid, -1)[places(axis)]
        return rows

    return Term(power, gather, spread)


def _by_pairs(power: float) -> Term:
    return Term(power, lambda rows: rows[::2] + rows[1::2], lambda values: values.repeat(2, axis=0))


class Objective:
    """The caller's problem, scaled by powers of two.

    Attributes
    ----------
    b : ndarray of shape (m, 1)
    misfit, penalty : Term
    norm : float
        The size of the scaled A. Products raise it if they show that it is too small.
    is_lasso : bool
        p = 2, q = 1 and L = I.
    """

    def __init__(
        self, problem: Problem, p: float, q: float, nonnegative: bool, isotropic: bool
    ) -> None:
        self.problem, self.nonnegative = problem, nonnegative
        L, penalty_norm = (None, 1.0) if problem.L is None else problem.penalty_matrix
        self.is_complex = bool(
            problem.A.is_complex or problem.B.dtype.kind == "c" or getattr(L, "is_complex", False)
        )
        self.matrix_scale, self.data_scale = unit_scale(problem.norm), unit_scale(length(problem.B))
        self.penalty_scale = 1.0 if isinstance(L, Difference | None) else unit_scale(penalty_norm)
        self.b = (problem.B * self.data_scale).astype(complex if self.is_complex else float)
        self.norm = problem.norm * self.matrix_scale
        self.misfit = _by_pairs(p) if problem.A.split_rows else Term(p)
        self.penalty = _by_points(q, problem.L) if isotropic else Term(q)
        self.is_lasso = p == 2 and q == 1 and L is None
        # The binary logarithms of the caller's unit of x, and of Lx, in these.
        self._x_unit = round(math.log2(self.data_scale) - math.log2(self.matrix_scale))
        self._rough_unit = self._x_unit + math.log2(self.penalty_scale)

    def apply(self, X: Array, adjoint: bool = False) -> Array:
        product = self.problem.apply(X, adjoint)
        product *= self.matrix_scale
        return product

    def penalize(self, X: Array, adjoint: bool = False) -> Array:
        product = self.problem.penalize(X, adjoint)
        return product if self.penalty_scale == 1 else product * self.penalty_scale

    def convert(self, value: Any, kind: str, *, inward: bool = False) -> Any:
        """Express an "x", "data", "rough" (Lx), "objective" or "mu" in the caller's units."""
        data = math.log2(self.data_scale)
        exponent = {
            "x": self._x_unit,
            "data": data,
            "rough": self._rough_unit,
            "objective": self.misfit.power * data,
            "mu": self.misfit.power * data - self.penalty.power * self._rough_unit,
        }[kind] * (1 if inward else -1)
        whole = math.floor(exponent)
        values = np.array(value, np.result_type(value, float), ndmin=1) * 2 ** (exponent - whole)
        with np.errstate(over="ignore", under="ignore"):
            values = np.ldexp(values.view(float), whole).view(values.dtype)
        if not np.isfinite(values).all():
            raise OverflowError(f"{kind} is out of range for the sizes of A and b; scale them")
        return values if np.ndim(value) else values.item()
