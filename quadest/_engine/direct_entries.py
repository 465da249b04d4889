"""Entries of the inverse from a factor: by Takahashi's recurrence, or by solving for columns."""

import math
from typing import Any

import numpy as np

from quadest._engine.direct import adopt_narrower, exponent_of, forms_from, scaled_table
from quadest._engine.request import Request
from quadest._engine.stopping import Status
from quadest._factors.cholesky import MILD, Factor
from quadest._factors.pattern import Pattern, block_width
from quadest._factors.selected import SelectedInverse, inversion_price
from quadest._linear.base import Linear, to_real
from quadest._processes.local_lanczos import full_vectors
from quadest._util.floats import EPS, Array

__all__ = ["InverseEntries", "entries_price"]


def _solving_price(pattern: Pattern, columns: int) -> float:
    return 2 * pattern.solve_price(columns)


def entries_price(pattern: Pattern, spare: float, columns: int) -> float:
    """Return the nanoseconds of entries in so many columns, with these bytes beside the factor."""
    inverting = inversion_price(pattern) if spare >= 8 * pattern.values else math.inf
    return 300_000 + min(inverting, _solving_price(pattern, columns))


class InverseEntries:
    """Bounds entries in about so many columns of (A + shift·I)⁻¹, any number of times."""

    def __init__(
        self, factor: Factor, floor: Array | float, request: Request, spare: float, columns: int
    ) -> None:
        self.factor, self.floor, self.request, self.matvecs = factor, floor, request, 0
        self._selected = None
        pattern, goal = factor.pattern, min(request.stop.rtol / 16, MILD)
        if entries_price(pattern, spare, columns) < _solving_price(pattern, columns):
            self._selected = SelectedInverse(factor)
            self.distortion = self._selected.distortion(floor, goal)
        else:
            self.distortion = factor.distortion(floor)

    def _looked_up(self, rows: Array, columns: Array, parts: int) -> Array:
        stride = self.factor.explicit.parts
        value, radius = np.zeros((parts, len(rows))), np.full((parts, len(rows)), np.inf)
        for part in range(parts if self._selected else 0):
            assert self._selected is not None
            value[part], radius[part] = self._selected.entries(
                stride * rows + part, stride * columns, self.distortion
            )
        return scaled_table(self.request.stop, value, radius, exponent_of(self.factor), 1)

    def diagonal(self, indices: Array) -> Array:
        """Return the table of these entries of the diagonal."""
        table, A = self._looked_up(indices, indices, 1), self.request.A
        missed, width = (
            np.flatnonzero(table["status"] != Status.CONVERGED),
            block_width(self.factor.n),
        )
        for first in range(0, len(missed), width):
            which = missed[first : first + width]
            direct = forms_from(self.factor, self.floor, self.request, _units(A, indices[which]))
            table[which], self.matvecs = direct.table, self.matvecs + direct.matvecs
            if direct.distortion.risk:
                self.distortion = self.distortion._replace(risk=direct.distortion.risk)
        return table

    def off_diagonal(self, pairs: Array) -> Array:
        """Return the table of the entries (i, j) in the rows of ``pairs``."""
        parts = self.factor.explicit.parts
        table = self._looked_up(pairs[:, 0], pairs[:, 1], parts)
        missed = np.flatnonzero(table["status"] != Status.CONVERGED)
        rows, columns = pairs[missed].T
        # An entry may come from either of its two columns; the busier serves more of them.
        counts = np.bincount(pairs[missed].ravel(), minlength=1)
        mirrored = counts[rows] > counts[columns]
        rows, columns = np.where(mirrored, columns, rows), np.where(mirrored, rows, columns)
        distinct, where = np.unique(columns, return_inverse=True)
        order, width = np.argsort(where, kind="stable"), block_width(self.factor.n)
        for first in range(0, len(distinct), width):
            own = order[slice(*np.searchsorted(where[order], [first, first + width]))]
            units = to_real(_units(self.request.A, distinct[first : first + width]), parts > 1)
            places = parts * rows[own] + np.arange(parts)[:, None], where[own] - first
            table[missed[own]] = self._solved(table[missed[own]], units, places, mirrored[own])
        return table

    def _solved(self, table: Array, units: Array, places: Any, mirrored: Array) -> Array:
        """Refine the solutions for these vectors until their entries in ``places`` are narrow."""
        factor, distortion = self.factor, self.distortion
        nullspace, value, sizes = factor.explicit.nullspace, 0.0, 0.0
        # The diagonal of the inverse is at most this, since W is at most model·LLᵀ.
        weights = factor.weights[places[0]] if nullspace is None else factor.weights.min()
        reach = np.sqrt(distortion.relative / weights)
        signs = np.where(mirrored & (np.arange(len(places[0]))[:, None] > 0), -1.0, 1.0)
        for solves, (X, error) in enumerate(factor.corrections(units, distortion), 1):
            if nullspace is not None:
                sizes = sizes + 2 * nullspace.tilt * np.linalg.norm(X, axis=0)[places[1]]
                X = nullspace.project(X)
            value, sizes = value + signs * X[places], sizes + EPS * solves * abs(X[places])
            radius = reach * error[places[1]] + 2 * sizes
            new = scaled_table(self.request.stop, value, radius, exponent_of(factor), solves)
            if not adopt_narrower(table, new) or (table["status"] == Status.CONVERGED).all():
                break
        self.matvecs += (solves - 1) * units.shape[1]
        return table


def _units(A: Linear, indices: Array) -> Array:
    return A.restrict(full_vectors(A.shape[0], indices[:, None], np.ones((len(indices), 1))))
