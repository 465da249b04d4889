"""Hand groups of vectors to the workers, and turn their forms into an interval."""

import itertools
import math
from collections.abc import Callable, Iterator
from typing import NamedTuple

import numpy as np
from scipy.linalg import qr

from quadest._engine.workspace import Workspace
from quadest._util.checks import require_memory
from quadest._util.executors import Pool
from quadest._util.floats import Array
from quadest.traces._groups import (
    Columns,
    Forms,
    Goal,
    Group,
    Signs,
    Units,
    bound_group,
    filter_group,
    group_width,
    join_forms,
    require_finite_trace,
)
from quadest.traces._statistics import deviation

__all__ = ["Sample", "Sampler", "Sides", "Summary", "summarize"]

# The bytes of vectors that may wait for a worker at one time.
_IN_FLIGHT = 2**28


class Sample(NamedTuple):
    """tr B as the sum of the forms of orthonormal vectors Q, and the mean of those of probes.

    The probes are (I − QQᴴ)z for random signs z, and ``masses`` are their squared lengths.
    Unit vectors are a Q without ``basis`` that leaves nothing to sample.
    """

    basis: Array | None = None
    exact: Forms | None = None
    drawn: Forms | None = None
    masses: Array = np.empty(0)

    @property
    def rank(self) -> int:
        return 0 if self.basis is None else self.basis.shape[1]

    @property
    def probes(self) -> int:
        return len(self.masses)


class Sides(NamedTuple):
    """A statistic of the lower bounds, of the upper bounds and of the values, for each shift."""

    lower: Array
    upper: Array
    value: Array


class Summary(NamedTuple):
    """Arrays over the shifts, for the caller's matrix. ``spread`` is the range of the probes."""

    mean: Sides
    deviation: Sides
    spread: Array
    certified: Array
    stalled: Array


def summarize(sample: Sample, rows: int, parts: int) -> Summary:
    """Return the means and the scatter of vectors whose entries take ``parts`` of ``rows`` each."""
    forms = [part for part in (sample.exact, sample.drawn) if part is not None]
    count = len(forms[0].certified)
    mean, scatter, spread = Sides(*np.zeros((3, count))), np.zeros((3, count)), np.zeros(count)
    with np.errstate(over="ignore"):
        if sample.exact is not None:
            for total, name in zip(mean, Sides._fields, strict=True):
                total += np.ascontiguousarray(sample.exact.table[name].T).sum(axis=-1) / parts
        if sample.drawn is not None:
            drawn = Sides(*(sample.drawn.table[name] for name in Sides._fields))
            if sample.rank:
                # Projection makes the lengths vary. Their mean is known, so that scatter can go.
                typical = (drawn.value / sample.masses.sum()).sum(axis=0)
                excess = np.outer(sample.masses - (rows - sample.rank), typical)
                drawn = Sides(*(side - excess for side in drawn))
            for total, side in zip(mean, drawn, strict=True):
                total += np.ascontiguousarray(side.T / len(side)).sum(axis=-1) / parts
            scatter = deviation(np.stack(drawn, axis=-1)).T / parts
            spread = (drawn.upper.max(axis=0) - drawn.lower.min(axis=0)) / parts
    require_finite_trace(mean.value)
    certified = np.all([part.certified for part in forms], axis=0)
    stalled = np.any([part.stalled for part in forms], axis=0)
    return Summary(mean, Sides(*scatter), spread, certified, stalled)


class Sampler:
    """Groups are numbered as they are drawn, so no result depends on who computes them."""

    def __init__(
        self,
        workspace: Workspace,
        pool: Pool,
        seed: tuple[int, ...],
        advance: Callable[[int], object],
    ) -> None:
        self.request, self.pool, self.advance = workspace.request, pool, advance
        self.rows, self.width = workspace.setup.matrix.rows, group_width(workspace)
        self.parts = 1 + workspace.setup.is_complex
        self.matvecs = self.steps = 0
        self._seeds = ((*seed, index) for index in itertools.count())

    def _lanes(self, count: int) -> Iterator[tuple[int, int]]:
        return ((first, min(self.width, count - first)) for first in range(0, count, self.width))

    def _signs(self, count: int) -> Iterator[Signs]:
        return (
            Signs(next(self._seeds), lanes, self.rows, self.width)
            for _, lanes in self._lanes(count)
        )

    def _bound(self, groups: Iterator[Group], count: int, goal: Goal, large: bool = False) -> Forms:
        """Bound ``count`` vectors. The groups are ``large`` if they are arrays."""
        shifts = len(self.request.shifts)
        require_memory(96.0 * count * shifts, f"a table for {count} probes and {shifts} shifts")
        batch = 1 + _IN_FLIGHT // (8 * self.rows * self.width) if large else 4096
        parts = []
        while tasks := [(group, goal) for group in itertools.islice(groups, batch)]:
            for forms in self.pool.map(bound_group, tasks):
                parts.append(forms)
                self.advance(len(forms.table))
        forms = join_forms(parts)
        self.matvecs += forms.matvecs
        self.steps = max(self.steps, forms.steps)
        return forms

    def draw(self, sample: Sample, count: int, goal: Goal) -> Sample:
        """Return the sample with ``count`` more probes."""
        rows, basis, masses = self.rows, sample.basis, [sample.masses]

        def projected(signs: Signs) -> Columns:
            assert basis is not None
            columns = signs.columns()
            columns -= basis @ (basis.T @ columns)
            masses.append(np.einsum("ij,ij->j", columns, columns))
            return Columns(columns)

        if basis is None:
            forms = self._bound(self._signs(count), count, goal)
            masses.append(np.full(count, float(rows)))
        else:
            forms = self._bound(map(projected, self._signs(count)), count, goal, large=True)
        return sample._replace(
            drawn=join_forms([sample.drawn, forms]), masses=np.concatenate(masses)
        )

    def units(self, goal: Goal) -> Sample:
        """Return the sample of all unit vectors, counted once for each row of an entry."""
        n = self.rows // self.parts
        groups = (Units(*lanes, self.rows, self.parts) for lanes in self._lanes(n))
        forms = self._bound(groups, n, goal)
        for table in (part for part in (forms.table, forms.slopes) if part is not None):
            for name in (*Sides._fields, "error"):
                table[name] *= self.parts
        return Sample(exact=forms)

    def columns(self, columns: Array, goal: Goal) -> Forms:
        count = columns.shape[1]
        groups = (Columns(columns[:, first : first + lanes]) for first, lanes in self._lanes(count))
        return self._bound(groups, count, goal, large=True)

    def deflate(self, sample: Sample, count: int, slot: int, goal: Goal) -> Sample:
        """Return a sample without probes, whose basis has ``count`` more vectors."""
        rows, rank = self.rows, sample.rank
        require_memory(
            24.0 * rows * (rank + count),
            f"deflating {rank + count} vectors",
            'use fewer probes, or method="hutchinson"',
        )
        basis = np.empty((rows, rank + count), order="F")
        if sample.basis is not None:
            basis[:, :rank] = sample.basis
        steps = self.steps or min(self.request.stop.maxiter, math.isqrt(100 * rows))
        tasks = [(signs, steps, slot) for signs in self._signs(count)]
        results = self.pool.map(filter_group, tasks)
        for (first, lanes), (vectors, matvecs) in zip(self._lanes(count), results, strict=True):
            basis[:, rank + first : rank + first + lanes] = vectors / (abs(vectors).max() or 1.0)
            self.matvecs += matvecs
            self.advance(lanes)
        # Householder's Q is orthonormal even if the sketch is not of full rank, and its first
        # columns are the old ones up to their signs, so their forms stand.
        basis = qr(basis, mode="economic", overwrite_a=True, check_finite=False)[0]
        return Sample(basis, join_forms([sample.exact, self.columns(basis[:, rank:], goal)]))
