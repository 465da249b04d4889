"""Entries of f(A) on and off the diagonal, from forms of unit vectors and of their sums."""

from collections.abc import Callable
from typing import Any

import numpy as np

from quadest._engine.collatz_wielandt import components_of
from quadest._engine.direct_entries import InverseEntries, entries_price
from quadest._engine.integrand import rate_of
from quadest._engine.job import Direct, Factors, Job, Outcome
from quadest._engine.polarization import PHASES, polarize_afresh
from quadest._engine.request import Request
from quadest._engine.stopping import Status, Stopping
from quadest._engine.table import new_table
from quadest._engine.unit_vectors import UnitForms, unit_forms
from quadest._factors.cholesky import Factor
from quadest._factors.pattern import Pattern
from quadest._kernels.runtime.machine import Control
from quadest._linear.base import Linear, Stored
from quadest._linear.sparse import Sparse
from quadest._util.checks import require_memory
from quadest._util.floats import Array

__all__ = ["EntriesJob", "Places", "bound_entries"]


class Places:
    """The caller's rows and columns, as distinct ``pairs`` (i, j) with i ≤ j."""

    def __init__(self, request: Request, rows: Array, cols: Array) -> None:
        try:
            rows, cols = np.broadcast_arrays(rows, cols)
        except ValueError:
            raise ValueError(
                f"the shapes {rows.shape} and {cols.shape} of the two sets of indices do not "
                "broadcast; give them one shape, or use numpy.ix_ for all pairs"
            ) from None
        self.A, self.shape, n = request.A, rows.shape, request.A.shape[0]
        slots = max(len(request.shifts), 1)
        require_memory(1024.0 * rows.size * slots, f"a result for {rows.size} entries")
        rows, cols = rows.ravel(), cols.ravel()
        keys = np.minimum(rows, cols).astype(np.int64) * n + np.maximum(rows, cols)
        keys, self._where = np.unique(keys, return_inverse=True)
        self.pairs, self._below = np.column_stack(np.divmod(keys, n)), rows > cols
        self.same = self.pairs[:, 0] == self.pairs[:, 1]
        self.linked = ~self.same
        if self.linked.any() and (labels := _components(self.A)) is not None:
            self.linked &= labels[self.pairs[:, 0]] == labels[self.pairs[:, 1]]

    def table(
        self, slots: int, diagonal: Callable[[Array], Array], off_diagonal: Callable[[Array], Array]
    ) -> Array:
        """Return the table of the caller's entries, from those of indices and of pairs."""
        table = new_table(len(self.pairs), slots, self.A.is_complex)
        table["status"] = Status.CONVERGED
        table[self.same] = diagonal(self.pairs[self.same, 0]).reshape(self.same.sum(), slots)
        if self.linked.any() and slots:
            table[self.linked] = off_diagonal(self.pairs[self.linked]).reshape(-1, slots)
        table = table[self._where]
        if self.A.is_complex:  # The conjugate of a rectangle has its other two corners.
            lower, upper, value = (table[name].imag for name in ("lower", "upper", "value"))
            below = self._below
            lower[below], upper[below], value[below] = -upper[below], -lower[below], -value[below]
        return table


def _components(A: Linear) -> Array | None:
    """Return labels of the rows such that entries between different ones are zero, if known."""
    if isinstance(A, Stored):
        return components_of(A.matrix())[1]
    if A.nullspace is not None and A.nullspace.labels.any():
        return A.nullspace.labels[:: 1 + A.is_complex]
    return None


def bound_entries(forms: UnitForms, places: Places, advance: Callable[[int], object]) -> Array:
    """Return the table of the entries."""
    return places.table(
        len(forms.request.shifts),
        lambda indices: forms.run(indices, advance=advance),
        lambda pairs: _off_diagonal(forms, pairs, advance),
    )


class EntriesJob(Job):
    """The entries in some ``Places``, or those of the diagonal with some distinct indices."""

    def __init__(
        self, wanted: Places | Array, executor: Any, advance: Callable[[int], object]
    ) -> None:
        self.wanted, self.executor, self.advance = wanted, executor, advance
        if isinstance(wanted, Places):
            self._sample = wanted.pairs[:, 0]
            self.vectors = int(wanted.same.sum() + 2 * wanted.linked.sum())
            distinct = (len(np.unique(side)) for side in wanted.pairs.T)
            self._columns = min(distinct) if wanted.linked.all() else len(np.unique(wanted.pairs))
        else:
            self._sample, self.vectors, self._columns = wanted, len(wanted), len(wanted)

    def iterate(self, request: Request, control: Control) -> Outcome:
        # A watched run is a single task, which no executor would speed up.
        with unit_forms(request, None if control.watched else self.executor, control) as forms:
            if isinstance(self.wanted, Places):
                table = bound_entries(forms, self.wanted, self.advance)
            else:
                table = forms.run(self.wanted, advance=self.advance)
        return Outcome(forms.request, table, table["status"], forms.matvecs)

    def needs_pilot(self, request: Request) -> bool:
        return self.vectors > 8

    def pilot_size(self) -> int:
        return min(len(self._sample), 3)

    def pilot(self, request: Request, control: Control) -> None:
        spread = (np.arange(self.pilot_size()) + 0.618) * len(self._sample) / self.pilot_size()
        UnitForms(request, control).run(self._sample[spread.astype(int)])

    def least_steps(self, request: Request) -> float:
        """On a sparse matrix, the first steps from a unit vector touch hardly any rows."""
        return 0.0 if isinstance(request.A, Sparse) else super().least_steps(request)

    def direct_price(self, pattern: Pattern, spare: float) -> float:
        return entries_price(pattern, spare, self._columns)

    def direct(self, request: Request, factors: Factors) -> Outcome:
        def from_factor(factor: Factor, floor: Array | float) -> Direct:
            spare = factors.purchases.spare()
            inverse = InverseEntries(factor, floor, request, spare, self._columns)
            if isinstance(self.wanted, Places):
                table = self.wanted.table(1, inverse.diagonal, inverse.off_diagonal)[:, 0]
            else:
                table = inverse.diagonal(self.wanted)
            return Direct(table, inverse.distortion, inverse.matvecs)

        parts = factors.each(from_factor)
        self.advance(self.vectors)
        table = np.stack([part.table for part in parts], axis=1)
        return factors.outcome(parts, table, table["status"])


def _off_diagonal(forms: UnitForms, pairs: Array, advance: Callable[[int], object]) -> Array:
    phases = PHASES if forms.request.A.is_complex else PHASES[:2]
    values = np.column_stack([np.ones(len(phases)), phases])

    def run(stop: Stopping, which: Array) -> Array:
        terms = forms.run(
            np.repeat(pairs[which], len(phases), axis=0),
            np.tile(values, (len(which), 1)),
            advance=advance,
            rtol=stop.rtol,
            atol=stop.atol,
        ).reshape(len(which), len(phases), -1)
        if forms.walk_rounding is not None:
            _allow_for_signs(forms.request, forms.walk_rounding, terms[:, 0], terms[:, 1])
        return terms

    return polarize_afresh(forms.request.stop, len(pairs), run)


def _allow_for_signs(request: Request, rounding: float, plus: Array, minus: Array) -> None:
    """The walks of eᵢ − eⱼ cancel, so its rounding errors are as large as those of eᵢ + eⱼ."""
    rounding += 8 * request.A.eps * (2 + abs(rate_of(request.f)) * request.enclosure.norm)
    allowance = rounding * plus["value"]
    minus["status"][minus["error"] < allowance] = Status.ROUNDING
    minus["lower"] -= allowance
    minus["upper"] += allowance
    minus["error"] += 2 * allowance
