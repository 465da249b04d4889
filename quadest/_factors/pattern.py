"""The shape of a Cholesky factor, which tells its cost and its size before it is computed."""

import math
from functools import cached_property

import numpy as np

from quadest._factors.explicit import Explicit
from quadest._kernels.factors.ordering import minimum_degree
from quadest._kernels.factors.pattern import amalgamate, rows_below
from quadest._util.floats import Array

__all__ = ["Pattern", "block_width", "ordering_price", "ordering_size"]

# The most columns in a panel: enough for BLAS to reach its speed.
_WIDEST = 192


def ordering_price(explicit: Explicit) -> float:
    """Return the rough nanoseconds that a `Pattern` takes. Like all prices, it is a model."""
    ordering = 150_000 + 500 * explicit.n + 50 * explicit.entries
    return explicit.price + ordering if explicit.is_sparse else 0.0


def ordering_size(explicit: Explicit) -> float:
    """Return the bytes that a `Pattern` needs on the way."""
    return explicit.size + (100 * explicit.n + 10 * explicit.entries) * explicit.is_sparse


class Pattern:
    """An order of the rows, and the panels of the factor in that order; see cholesky.pxd.

    Attributes
    ----------
    order, places : ndarray
        The old index of each new row, and the new index of each old one.
    limits, row_starts, value_starts : ndarray
        Where each panel's columns, its `rows` and its values begin.
    flops : float
        Those of the factorization.
    """

    def __init__(self, explicit: Explicit) -> None:
        self.n = n = explicit.n
        self._graph: tuple[Array, Array] | None = (
            explicit.matrix[:2] if explicit.is_sparse else None
        )
        if self._graph is None:
            self.order = np.arange(n, dtype=np.int32)
            self.limits = _cut(np.array([0, n]))
            below = (n - self.limits[1:]).astype(np.int64)
        else:
            starts, columns = self._graph
            order, limits = minimum_degree(starts, columns)
            below = np.zeros(len(limits) - 1, np.int64)
            parents = rows_below(starts, columns, order, limits, below, None)
            self.order, limits = amalgamate(order, limits, parents, below)
            self.limits = _cut(limits)
            below = np.zeros(len(self.limits) - 1, np.int64)
            rows_below(starts, columns, self.order, self.limits, below, None)
        self.widths = np.diff(self.limits)
        self.heights = self.widths + below
        self.row_starts = np.append(0, np.cumsum(below))
        self.value_starts = np.append(0, np.cumsum(self.widths * self.heights))
        middle = below + self.widths / 2
        self.flops = float(self.widths @ (middle**2 + self.widths**2 / 12))
        self.values, self.panels = int(self.value_starts[-1]), len(below)

    @cached_property
    def rows(self) -> Array:
        if self._graph is None:
            return np.concatenate([self.order[end:] for end in self.limits[1:]] + [self.order[:1]])
        rows, cursors = np.zeros(self.row_starts[-1] + 1, np.int32), self.row_starts[:-1].copy()
        rows_below(*self._graph, self.order, self.limits, cursors, rows)
        return rows

    @cached_property
    def places(self) -> Array:
        places = np.empty_like(self.order)
        places[self.order] = np.arange(self.n)
        return places

    @cached_property
    def panel_of(self) -> Array:
        return np.repeat(np.arange(self.panels, dtype=np.int32), self.widths)

    @property
    def size(self) -> float:
        """The bytes of the factor, with its scratch and a few blocks of vectors."""
        scratch = 8.0 * self.widths.max() * self.heights.max()
        return 8.0 * self.values + 4.0 * self.row_starts[-1] + scratch + 360.0 * self.n

    @property
    def price(self) -> float:
        """The nanoseconds that the factorization and its certificate take."""
        memory = 16 * self.values + 2000 * self.panels
        return 500_000 + self.flops / 20 + memory + 200 * self.n + 2 * self.solve_price(8)

    def solve_price(self, vectors: int) -> float:
        """Return the nanoseconds of one triangular solve."""
        passes = math.ceil(vectors / block_width(self.n))
        each = 0.08 * self.values + 2 * self.row_starts[-1] + 12 * self.n
        return float(passes * (30_000 + self.values + 300 * self.panels) + vectors * each)


def block_width(n: int) -> int:
    """Return how many vectors of this length are solved for together."""
    return 8 * min(max(2**18 // n, 1), 64)


def _cut(limits: Array) -> Array:
    """Cut the groups that are too wide for one panel into equal ones."""
    widths = np.diff(limits).astype(np.int64)
    pieces = -(-widths // _WIDEST)
    group = np.repeat(np.arange(len(widths)), pieces)
    piece = np.arange(len(group)) - (np.cumsum(pieces) - pieces)[group]
    firsts = limits[group] + widths[group] * piece // pieces[group]
    return np.append(firsts, limits[-1]).astype(np.int32)
