"""Bilinear forms as differences of quadratic ones. With Q(w) = wᴴf(A)w,

    4 Re uᴴf(A)v = Q(u + v) − Q(u − v),        4 Im uᴴf(A)v = Q(u − iv) − Q(u + iv).

These quadratic forms are the *terms* of a pair. Their table has the shape (pairs, 2, shifts), or
(pairs, 4, shifts) for a complex form, with the vectors in the order of `PHASES`.

How narrow the terms must be shows only once their difference is known. `polarized_runs` therefore
resumes their runs. `polarize_afresh` serves runs that cannot be kept, because they are thousands
or on other machines, and repeats them with a tighter tolerance.
"""

import math
from collections.abc import Callable, Iterator

import numpy as np

from quadest._engine.batch import LanczosRun, blend
from quadest._engine.certificate import certify, needs_certificate
from quadest._engine.direct import forms_from
from quadest._engine.job import Direct
from quadest._engine.request import Request
from quadest._engine.runs import FormsJob, Report, Results, Run
from quadest._engine.stopping import Status, Stopping
from quadest._engine.table import new_table, stack_histories, table_of
from quadest._engine.workspace import Workspace
from quadest._factors.cholesky import Factor
from quadest._kernels.runtime.machine import Control
from quadest._util.floats import EPS, Array, balanced, from_parts

__all__ = ["PHASES", "PairsJob", "polarize_afresh", "polarized_runs"]

#: The terms belong to the vectors u + phase·v.
PHASES = (1, -1, -1j, 1j)
# Nanoseconds that one look at the results takes.
_LOOK = 150_000


def _combine(
    stop: Stopping, terms: Array, exponents: Array | int = 0, rounded: Array | bool = False
) -> Array:
    """Return the table of the pairs' forms, each times 2**exponent.

    ``rounded`` marks the pairs whose sums u + phase·v are inexact. Rounding turns a vector by at
    most ε/2, which is the same as changing A by ε‖A‖: an eighth of the change that each side of a
    term allows for, and so at most a sixteenth of its width.
    """
    terms = terms.swapaxes(0, 1)
    plus, minus = terms[0::2], terms[1::2]  # [real or imaginary part, pair, shift]
    exponents = np.reshape(exponents, (-1, 1)) - 2
    with np.errstate(over="ignore", invalid="ignore", under="ignore"):
        width = plus["error"] + minus["error"]
        slack = np.where(np.reshape(rounded, (-1, 1)), width / 16, 0.0)

        def outward(end: Array, side: float) -> Array:
            # Two units in the last place cover both subtractions, or an underflow.
            moved = np.nextafter(np.nextafter(np.ldexp(end, exponents), side), side)
            return np.where(np.isnan(end), side, np.where(width == 0, end, moved))

        lower = outward(plus["lower"] - minus["upper"] - slack, -np.inf)
        upper = outward(plus["upper"] - minus["lower"] + slack, np.inf)
        values = np.clip(terms["value"], terms["lower"], terms["upper"])
        value = from_parts(np.ldexp(values[0::2] - values[1::2], exponents))
        guess = np.ldexp(width + 2 * slack, exponents)
        error = np.hypot.reduce(np.where(np.isfinite(upper - lower), upper - lower, guess), axis=0)
        # A term that could go on is not worth it once the others' rounding dwarfs its error.
        stuck = terms["status"] >= Status.ROUNDING
        lost, free = (np.where(which, terms["error"], 0.0).max(axis=0) for which in (stuck, ~stuck))
        status = stop.judge(error, value, ended=~(free > 0.1 * lost))
    singular = (terms["status"] == Status.SINGULAR).any(axis=0)
    status[singular & (status != Status.CONVERGED)] = Status.SINGULAR
    steps = terms["steps"].max(axis=0)
    return table_of(from_parts(lower), from_parts(upper), value, error, steps, status)


def polarized_runs(
    report: Report, U: Array, V: Array, exponents: Array, control: Control
) -> Iterator[Run]:
    """Yield runs for balanced pairs of columns, as many pairs in each as a product takes."""
    request = report.request
    # The kernel only steps and evaluates; the test is made here.
    workspace = Workspace(request.until(fixed=True, rtol=0.0, atol=0.0), control, report.is_complex)
    width = 1 if request.reorthogonalize else workspace.setup.matrix.batch_width
    count = max(1, width // (4 if report.is_complex else 2))
    for first in range(0, U.shape[1] if len(request.shifts) else 0, count):
        pairs = slice(first, first + count)
        yield _Polarized(request, workspace, U[:, pairs], V[:, pairs], exponents[pairs])


class PairsJob(FormsJob):
    """2**exponents times the forms of balanced pairs of columns."""

    def __init__(self, report: Report, U: Array, V: Array, exponents: Array) -> None:
        super().__init__(report, U.shape[1] * (4 if report.is_complex else 2))
        self.U, self.V, self.exponents = U, V, exponents

    def compute(self, report: Report, control: Control) -> Results:
        return report.follow(polarized_runs(report, self.U, self.V, self.exponents, control))

    def pilot_size(self) -> int:
        return self.vectors // self.U.shape[1]

    def pilot(self, request: Request, control: Control) -> None:
        report = Report(request, is_complex=self.report.is_complex)
        U, V = (balanced(blend(W))[0] for W in (self.U, self.V))
        report.follow(polarized_runs(report, U, V, self.exponents[:1], control))

    def from_factor(self, factor: Factor, floor: Array | float) -> Direct:
        return forms_from(factor, floor, self.report.request, self.V, self.U, self.exponents)


class _Polarized(Run):
    def __init__(
        self, request: Request, workspace: Workspace, U: Array, V: Array, exponents: Array
    ) -> None:
        self.request, self.stop, self.exponents = request, request.stop, exponents
        (n, pairs), setup = U.shape, workspace.setup
        phases = PHASES if setup.is_complex else PHASES[:2]
        vectors = np.empty((pairs, len(phases), n), complex if setup.is_complex else float)
        self.rounded = np.zeros(pairs, bool)
        for term, phase in enumerate(phases):
            turned = phase * V
            vectors[:, term] = (total := U + turned).T
            # Taking the larger term from a rounded sum is exact, so this finds any rounding.
            self.rounded |= ((total - U != turned) | (total - turned != U)).any(axis=0)
        vectors[~(U.any(axis=0) & V.any(axis=0))] = 0
        self.columns = columns = vectors.reshape(-1, n).T
        table = new_table(columns.shape[1], len(workspace.request.shifts))
        self.terms = table.reshape(pairs, len(phases), -1)
        self.groups = list(workspace.groups(len(table)))
        self.runs = [LanczosRun(workspace, columns[:, g], table[g]) for g in self.groups]
        self.least_stride = int(min(max(_LOOK / (2 * setup.matrix.cost + 1), 1), 16))
        self.looks: list[tuple[int, float]] = []

    def stride(self, k: int) -> int:
        """Go most of the way to where the last rate of convergence would meet the tolerance."""
        stride = k / 2
        if len(self.looks) > 1:
            (then, before), (now, excess) = self.looks[-2:]
            if excess < before < math.inf:
                stride = min(stride, 0.8 * excess * (now - then) / (before - excess))
        return max(4 - k, math.ceil(stride), k // 16, self.least_stride)

    def advance(self, limit: int) -> None:
        for run in self.runs:
            run.advance(limit)
        self.k, self.matvecs = limit, sum(run.matvecs for run in self.runs)
        self.open_breakdown = max(run.open_breakdown for run in self.runs)
        self.table = table = _combine(self.stop, self.terms, self.exponents, self.rounded)
        self.busy = any(run.busy for run in self.runs) and self._unfinished(self.stop)
        if not self.busy and needs_certificate(self.request):
            self._certify()
        if not self.busy or self.stop.fixed:
            return
        waiting = table["status"] == Status.RUNNING
        with np.errstate(all="ignore"):
            excess = table["error"] / self.stop.tolerance(table["value"])
            self.looks.append((limit, float(np.log(excess[waiting].max()))))
        finished = np.repeat(~waiting.any(axis=1), self.terms.shape[1])
        for run, group in zip(self.runs, self.groups, strict=True):
            for lane in np.flatnonzero(finished[group]).tolist():
                run.monitor.retire(lane)

    def _certify(self) -> None:
        """Narrow the terms of the pairs that missed their tolerance, as far as rounding allows."""
        exact, count = self.request.until(rtol=0.0, atol=0.0), self.terms.shape[1]
        space = self.runs[0].workspace
        for pair in np.flatnonzero((self.table["status"] != Status.CONVERGED).any(axis=1)):
            columns = self.columns[:, count * pair : count * (pair + 1)]
            self.matvecs += certify(exact, space.setup, columns, self.terms[pair], space.control)
        self.table = _combine(self.stop, self.terms, self.exponents, self.rounded)

    def histories(self) -> list[Array]:
        lanes, result = [lane for run in self.runs for lane in run.histories()], []
        count = self.terms.shape[1]
        for pair, exponent in enumerate(self.exponents):
            values = stack_histories(lanes[pair * count : (pair + 1) * count], self.terms.shape[2])
            values = np.moveaxis(values, 2, 0)
            with np.errstate(all="ignore"):
                result.append(from_parts(np.ldexp(values[0::2] - values[1::2], exponent - 2)))
        return result

    def close(self) -> None:
        for run in self.runs:
            run.close()


def polarize_afresh(stop: Stopping, pairs: int, run: Callable[[Stopping, Array], Array]) -> Array:
    """Return the table of all pairs, running again, more tightly, those that miss the tolerance.

    ``run(stop, which)`` returns the terms of the pairs with these indices, to those tolerances.
    The vectors must be exact, as sums of unit vectors are.
    """
    # The terms are at least as large as the form, and mostly somewhat larger.
    first = stop._replace(rtol=stop.rtol / 16)
    terms = run(first, np.arange(pairs))
    table = _combine(stop, terms)
    asked = np.full(pairs, first.rtol or np.inf)
    while not stop.fixed:
        value, error = abs(table["value"]), table["error"]
        missed = (table["status"] == Status.RUNNING) & (table["steps"] < stop.maxiter)
        pending = np.flatnonzero(missed.any(axis=1) & (asked > EPS))
        if not len(pending):
            break
        sizes = abs(terms["value"][pending]).sum(axis=1) / 4
        # A value smaller than its error may be far smaller still.
        value = np.where(value > error, value - error / 2, value / 16)
        wanted = stop.tolerance(value)[pending]
        with np.errstate(all="ignore"):
            rtol = np.where(missed[pending], np.nan_to_num(wanted / sizes), 1.0).min(axis=1)
        rtol = np.maximum(np.minimum(rtol / 2, asked[pending] / 8), EPS)
        asked[pending] = rtol = 16.0 ** np.floor(np.log2(rtol) / 4)  # Few levels, so few runs.
        for level in np.unique(rtol):
            which = pending[rtol == level]
            terms[which] = run(stop._replace(rtol=float(level), atol=0.0), which)
            table[which] = _combine(stop, terms[which])
    return table
