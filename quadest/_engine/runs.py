"""The loop that advances runs, shows them to a callback, and ends in `Bounds`."""

import math
from abc import ABC, abstractmethod
from collections.abc import Callable, Iterable, Sequence
from typing import Any, NamedTuple

import numpy as np

from quadest._engine.bounds import Bounds
from quadest._engine.job import Direct, Factors, Job, Outcome
from quadest._engine.request import Request
from quadest._engine.search import ends_after_breakdown
from quadest._engine.stopping import Status, Stopping
from quadest._engine.table import (
    bounds_from,
    history_from,
    join_tables,
    new_table,
    warn_unconverged,
)
from quadest._factors.cholesky import Factor
from quadest._kernels.runtime.machine import Control
from quadest._util.floats import Array

__all__ = ["FormsJob", "Report", "Results", "Run", "RunsJob", "carries_on", "finish", "join"]


class Run(ABC):
    """Some forms that advance together.

    Attributes
    ----------
    table : ndarray
        Their results so far.
    k : int
        The last limit that `advance` was given.
    busy : bool
        More steps are possible, and some form needs them.
    trouble : str
        Why the process could not go on, if it could not.
    open_breakdown : int
        A step at which the Krylov space seemed to end while a form lacked a side, or 0.
    """

    table: Array
    k = matvecs = open_breakdown = 0
    busy = True
    trouble = ""

    @abstractmethod
    def stride(self, k: int) -> int:
        """Return the steps to take before the results are next worth a look."""

    @abstractmethod
    def advance(self, limit: int) -> None:
        """Go on to this step, and bring the attributes up to date."""

    @abstractmethod
    def histories(self) -> list[Array]:
        """Return a [rule, step, shift] array for each form."""

    def close(self) -> None:  # noqa: B027
        """Give up the work vectors."""

    def _unfinished(self, stop: Stopping) -> bool:
        wanted = stop.fixed or bool((self.table["status"] == Status.RUNNING).any())
        return wanted and self.k < stop.maxiter


class Results(NamedTuple):
    """What is left of some runs. ``stopped`` says that the callback ended them."""

    table: Array
    matvecs: int = 0
    histories: Sequence[Array] = ()
    trouble: str = ""
    open_breakdown: int = 0
    stopped: bool = False


def finish(run: Run, stop: Stopping, history: bool = False) -> Results:
    """Advance a run to its end."""
    while run.busy:
        run.advance(stop.next_look(run.k, run.stride))
    histories = run.histories() if history else ()
    results = Results(run.table, run.matvecs, histories, run.trouble, run.open_breakdown)
    run.close()
    return results


def join(parts: Sequence[Results]) -> Results:
    """Put the forms of one or more results in a row."""
    if len(parts) == 1:
        return parts[0]
    return Results(
        join_tables([part.table for part in parts]),
        sum(part.matvecs for part in parts),
        [form for part in parts for form in part.histories],
        max(part.trouble for part in parts),
        max(part.open_breakdown for part in parts),
    )


def carries_on(callback: Callable[[Any], object], result: Any) -> bool:
    """Show a result to the caller, who ends the run by raising StopIteration."""
    try:
        callback(result)
    except StopIteration:
        return False
    return True


class Report(NamedTuple):
    """What the caller wants to see of a request's forms, which have this ``shape``.

    ``estimate`` says, for a method that gives no bounds, which one would.
    """

    request: Request
    shape: tuple[int, ...] = ()
    history: bool = False
    callback: Callable[[Bounds], object] | None = None
    is_complex: bool = False
    estimate: str = ""

    def follow(self, runs: Iterable[Run]) -> Results:
        """Finish the runs: one at a time, to save memory, unless a callback watches them all."""
        request, going = self.request, True
        if self.callback is not None:
            runs = list(runs)
            while going and any(run.busy for run in runs):
                for run in runs:
                    if run.busy:
                        run.advance(run.k + 1)
                table, matvecs, *_ = join([Results(run.table, run.matvecs) for run in runs])
                so_far = bounds_from(
                    request, table, self.shape, matvecs, None, self.estimate, Status.RUNNING
                )
                going = carries_on(self.callback, so_far)
            for run in runs:
                run.busy = False
        parts = [finish(run, request.stop, self.history) for run in runs]
        if not parts:
            return Results(new_table(math.prod(self.shape), len(request.shifts), self.is_complex))
        return join(parts) if going else join(parts)._replace(stopped=True)

    def conclude(self, outcome: Outcome) -> Bounds:
        """Return the bounds, and warn if they miss the tolerance."""
        request, matvecs = outcome.request, outcome.matvecs
        table, _, histories, trouble, _, stopped = outcome.result
        rules = history_from(request, histories, self.shape) if self.history else None
        ending = Status.STOPPED if stopped else Status.BREAKDOWN if trouble else Status.MAXITER
        bounds = bounds_from(request, table, self.shape, matvecs, rules, self.estimate, ending)
        if trouble and not stopped:  # That is worth a warning even without a tolerance.
            warn_unconverged(request.until(fixed=False), table, "estimate", why=trouble)
        elif not (stopped or bounds.converged is True):
            words = ("estimate", "another method") if self.estimate else ()
            warn_unconverged(request, table, *words)
        return bounds


class FormsJob(Job):
    """A job whose result is `Results`. It needs ``vectors`` runs of Lanczos."""

    def __init__(self, report: Report, vectors: int) -> None:
        self.report, self.vectors = report, vectors

    @abstractmethod
    def compute(self, report: Report, control: Control) -> Results:
        """Run the forms once."""

    def is_direct(self, request: Request) -> bool:
        return super().is_direct(request) and not (self.report.history or self.report.callback)

    def from_factor(self, factor: Factor, floor: Array | float) -> Direct:
        """Bound the forms for the factor's shift."""
        raise NotImplementedError

    def iterate(self, request: Request, control: Control) -> Outcome:
        """Compute, and once more if a short search finds the ends that a breakdown lacked."""
        report = (
            self.report if request is self.report.request else self.report._replace(request=request)
        )
        results = self.compute(report, control)
        matvecs = results.matvecs
        if results.open_breakdown and not results.stopped:
            found, products = ends_after_breakdown(request, results.open_breakdown, control)
            matvecs += products
            if found is not request:
                request = found
                results = self.compute(report._replace(request=found, callback=None), control)
                matvecs += results.matvecs
        return Outcome(request, results, results.table["status"], matvecs)

    def direct(self, request: Request, factors: Factors) -> Outcome:
        parts = factors.each(self.from_factor)
        table = np.stack([part.table for part in parts], axis=1)
        return factors.outcome(parts, Results(table), table["status"])


class RunsJob(FormsJob):
    """Any runs that need no plan."""

    def __init__(self, report: Report, runs: Callable[[Report], Iterable[Run]]) -> None:
        super().__init__(report, 1)
        self._runs = runs

    def compute(self, report: Report, control: Control) -> Results:
        return report.follow(self._runs(report))
