"""Hand groups of vectors to the workers, and turn their forms into an interval."""

import itertools
import math
from collections.abc import Callable, Iterable, Iterator
from typing import Any, NamedTuple

import numpy as np
from scipy.linalg import qr

from quadest._checks import Array, require_memory
from quadest._executors import Pool
from quadest.traces._groups import Engine, Forms, Goal, Signs, Units, bound_group, filter_group
from quadest.traces._statistics import deviation

__all__ = ["Sample", "Sampler", "Summary", "summarize"]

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


class Summary(NamedTuple):
    """Arrays over the shifts. The first two have rows for lower bound, upper bound and value."""

    means: Array
    deviations: Array
    spread: Array
    certified: Array
    stalled: Array


def _join(parts: Iterable[Forms | None]) -> Forms:
    tables, certified, stalled, steps, matvecs = zip(*filter(None, parts), strict=True)
    table = np.concatenate(tables)
    return Forms(table, np.all(certified, 0), np.any(stalled, 0), max(steps), sum(matvecs))


def summarize(sample: Sample, rows: int) -> Summary:
    """Return the means and the scatter of a sample of vectors with ``rows`` rows."""
    forms = [part for part in (sample.exact, sample.drawn) if part is not None]
    means, deviations = np.zeros((2, 3, forms[0].table.shape[1]))
    spread = np.zeros(means.shape[1])
    with np.errstate(over="ignore"):
        if sample.exact is not None:
            means += np.ascontiguousarray(sample.exact.table.T).sum(axis=-1)
        if sample.drawn is not None:
            table = sample.drawn.table
            if sample.rank:
                # Projection makes the lengths vary. Their mean is known, so that scatter can go.
                typical = (table[:, :, 2] / sample.masses.sum()).sum(axis=0)
                excess = sample.masses - (rows - sample.rank)
                table = table - np.outer(excess, typical)[:, :, None]
            means += np.ascontiguousarray(table.T / len(table)).sum(axis=-1)
            deviations = deviation(table).T
            spread = table[:, :, 1].max(axis=0) - table[:, :, 0].min(axis=0)
    if not np.isfinite(means[2]).all():
        raise OverflowError("the trace is too large for double precision; scale A")
    certified = np.all([part.certified for part in forms], axis=0)
    return Summary(means, deviations, spread, certified, np.any([p.stalled for p in forms], axis=0))


class Sampler:
    """Groups are numbered as they are drawn, so no result depends on who computes them."""

    def __init__(
        self, engine: Engine, pool: Pool, seed: tuple[int, ...], advance: Callable[[int], object]
    ) -> None:
        self.engine, self.pool, self.advance = engine, pool, advance
        self.matvecs = self.steps = 0
        self._seeds = ((*seed, index) for index in itertools.count())

    def _lanes(self, count: int) -> Iterator[tuple[int, int]]:
        width = self.engine.width
        return ((first, min(width, count - first)) for first in range(0, count, width))

    def _signs(self, count: int) -> Iterator[Signs]:
        return (Signs(next(self._seeds), lanes) for _, lanes in self._lanes(count))

    def _bound(self, groups: Iterator[Any], count: int, goal: Goal, large: bool = False) -> Forms:
        """Bound ``count`` vectors. The groups are ``large`` if they are arrays."""
        shifts = len(self.engine.request.shifts)
        require_memory(96.0 * count * shifts, f"a table for {count} probes and {shifts} shifts")
        batch = 1 + _IN_FLIGHT // (8 * self.engine.rows * self.engine.width) if large else 4096
        parts = []
        while tasks := [(group, goal) for group in itertools.islice(groups, batch)]:
            for forms in self.pool.map(bound_group, tasks):
                parts.append(forms)
                self.advance(len(forms.table))
        forms = _join(parts)
        self.matvecs += forms.matvecs
        self.steps = max(self.steps, forms.steps)
        return forms

    def draw(self, sample: Sample, count: int, goal: Goal) -> Sample:
        """Return the sample with ``count`` more probes."""
        rows, basis, masses = self.engine.rows, sample.basis, [sample.masses]

        def projected(signs: Signs) -> Array:
            assert basis is not None
            columns = signs.columns(rows, self.engine.width)
            columns -= basis @ (basis.T @ columns)
            masses.append(np.einsum("ij,ij->j", columns, columns))
            return columns

        if basis is None:
            forms = self._bound(self._signs(count), count, goal)
            masses.append(np.full(count, float(rows)))
        else:
            forms = self._bound(map(projected, self._signs(count)), count, goal, large=True)
        return sample._replace(drawn=_join([sample.drawn, forms]), masses=np.concatenate(masses))

    def units(self, goal: Goal) -> Sample:
        """Return the sample of all unit vectors, counted once for each row of an entry."""
        n = self.engine.rows // self.engine.parts
        forms = self._bound(itertools.starmap(Units, self._lanes(n)), n, goal)
        return Sample(exact=forms._replace(table=self.engine.parts * forms.table))

    def columns(self, columns: Array, goal: Goal) -> Forms:
        count = columns.shape[1]
        groups = (columns[:, first : first + lanes] for first, lanes in self._lanes(count))
        return self._bound(groups, count, goal, large=True)

    def deflate(self, sample: Sample, count: int, slot: int, goal: Goal) -> Sample:
        """Return a sample without probes, whose basis has ``count`` more vectors."""
        rows, rank = self.engine.rows, sample.rank
        require_memory(
            24.0 * rows * (rank + count),
            f"deflating {rank + count} vectors",
            'use fewer probes, or method="hutchinson"',
        )
        basis = np.empty((rows, rank + count), order="F")
        if sample.basis is not None:
            basis[:, :rank] = sample.basis
        steps = self.steps or min(self.engine.request.maxiter, math.isqrt(100 * rows))
        tasks = [(signs, steps, slot) for signs in self._signs(count)]
        results = self.pool.map(filter_group, tasks)
        for (first, lanes), (vectors, matvecs) in zip(self._lanes(count), results, strict=True):
            basis[:, rank + first : rank + first + lanes] = vectors / (abs(vectors).max() or 1.0)
            self.matvecs += matvecs
            self.advance(lanes)
        # Householder's Q is orthonormal even if the sketch is not of full rank, and its first
        # columns are the old ones up to their signs, so their forms stand.
        basis = qr(basis, mode="economic", overwrite_a=True, check_finite=False)[0]
        return Sample(basis, _join([sample.exact, self.columns(basis[:, rank:], goal)]))
