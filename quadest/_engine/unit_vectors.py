"""Forms of unit vectors, and of sums of two, in tasks for threads or an executor."""

import functools
import math
from collections.abc import Callable, Iterator
from contextlib import ExitStack, contextmanager
from functools import cached_property
from typing import Any, NamedTuple

import numpy as np
import scipy.sparse as sp

from quadest._engine.batch import LanczosRun, bound_columns
from quadest._engine.certificate import needs_certificate
from quadest._engine.collatz_wielandt import ceilings_for
from quadest._engine.gram import suits_golub_kahan
from quadest._engine.integrand import rate_of
from quadest._engine.request import Request
from quadest._engine.runs import Report, Results, finish
from quadest._engine.search import ends_after_breakdown
from quadest._engine.spectrum import Interval, contradiction
from quadest._engine.stopping import Status, Stopping
from quadest._engine.table import new_table
from quadest._engine.workspace import Workspace, monitor_for
from quadest._kernels.rules.exp_series import WalkSum
from quadest._kernels.rules.integrals import Integrator
from quadest._kernels.runtime.machine import Control
from quadest._kernels.tridiagonal.ritz_values import Outside
from quadest._linear.base import Stored
from quadest._linear.sparse import Sparse
from quadest._processes.local_lanczos import full_vectors, local_process, run_locally
from quadest._util.csr import Csr
from quadest._util.executors import Pool
from quadest._util.floats import EPS, Array
from quadest._util.parallel import task_pool

__all__ = ["UnitForms", "unit_forms"]

_LARGEST_TASK = 512
# Beyond this |t| times the width of the spectrum, eigenvalues are cheaper than a series.
_LONGEST_SERIES = 1e5


class _Task(NamedTuple):
    """Vector i has ``values[i]`` in the rows ``rows[i]``."""

    rows: Array
    values: Array
    spectrum: Interval
    stop: Stopping
    workers: int
    local: bool


def _walk_rounding(request: Request) -> float | None:
    """Return the relative error that products can leave in a form of exp(t·A) with u ≥ 0.

    That needs a series with no negative term, once the diagonal is shifted; otherwise None.
    """
    A, rate = request.A, rate_of(request.f)
    if not rate or not isinstance(A, Stored) or A.is_complex:
        return None
    matrix = A.matrix()
    sparse, opposed = sp.issparse(matrix), np.less if rate > 0 else np.greater
    count = np.count_nonzero(opposed(matrix.data if sparse else matrix, 0))
    if count and count > np.count_nonzero(opposed(matrix.diagonal(), 0)):
        return None
    # The terms of a clique's rows are equal, and so are their errors: they do not cancel.
    longest = (np.diff(matrix.indptr) if sparse else np.count_nonzero(matrix, axis=1)).max()
    size = min(max(map(abs, request.spectrum)), request.enclosure.norm)
    return (16 + int(longest) / 2) * EPS * abs(rate) * size


class _Shared:
    """What all tasks share, and what is sent to each worker once."""

    def __init__(self, request: Request, control: Control) -> None:
        self.request, self.walk_rounding, self.control = request, _walk_rounding(request), control

    def __getstate__(self) -> dict[str, Any]:
        return {name: value for name, value in vars(self).items() if name != "csr"}

    @cached_property
    def csr(self) -> Csr:
        assert isinstance(self.request.A, Sparse)
        return self.request.A.real_rows()

    def integrator(self, request: Request) -> Integrator | None:
        """Return the series for exp(t·A), where it applies."""
        (a, b), rate = request.spectrum, rate_of(request.f)
        if self.walk_rounding is not None and abs(rate) * (b - a) < _LONGEST_SERIES:
            return WalkSum(rate, b - a, self.walk_rounding)
        return None


def _run_task(shared: _Shared, task: _Task) -> Results:
    """Run each vector on its neighbourhood if that pays, and the rest on full vectors."""
    request = shared.request._replace(spectrum=task.spectrum, stop=task.stop, workers=task.workers)
    workspace = Workspace(request, shared.control, task.values.dtype.kind == "c")
    table, stop = new_table(len(task.rows), len(request.shifts)), task.stop
    left, matvecs, breakdown = np.arange(len(table)), 0, 0
    if task.local:
        process = local_process(shared.csr, workspace.setup)
        process.control = shared.control
        monitor = monitor_for(request, process, table, shared.integrator(request))
        run = functools.partial(process.run, monitor, limit=stop.maxiter, testing=not stop.fixed)
        try:
            left = run_locally(process, run, task.rows, task.values, request.A.is_complex)
        except Outside as outside:
            raise contradiction(request, *outside.args) from None
        matvecs, breakdown = process.spent, monitor.open_breakdown
        if needs_certificate(request):
            left = np.union1d(
                left, np.flatnonzero((table["status"] == Status.ROUNDING).any(axis=1))
            )
    for group in (left[part] for part in workspace.groups(len(left))):
        columns = full_vectors(request.A.shape[0], task.rows[group], task.values[group])
        columns = request.A.restrict(columns)
        if suits_golub_kahan(request):
            results = bound_columns(Report(request), columns, shared.control).result
        else:
            results = finish(
                LanczosRun(workspace, columns, table[group], shared.integrator(request)), stop
            )
        table[group], matvecs = results.table, matvecs + results.matvecs
        breakdown = max(breakdown, results.open_breakdown)
    return Results(table, matvecs, open_breakdown=breakdown)


class UnitForms:
    """Runs forms of one matrix, any number of times. Make it with `unit_forms`.

    The vectors fall into tasks by their order alone, so no result depends on who runs them.

    Attributes
    ----------
    request : Request
        With the tightest enclosure that is known for the whole matrix.
    matvecs : int
        All products so far, those on a neighbourhood included.
    """

    def __init__(self, request: Request, control: Control) -> None:
        self._ceilings = ceilings = ceilings_for(request)
        self._given, self.matvecs = request, 0
        if ceilings is not None:
            request = request._replace(spectrum=ceilings.spectrum(request, -1))
            self.matvecs = ceilings.matvecs
        self.request = request
        self._shared = _Shared(request, control)
        self._pool: Pool | None = None
        self._searched = False

    @property
    def walk_rounding(self) -> float | None:
        """If not None, f(A) ≥ 0, and the allowance for rounding is relative and needs u ≥ 0."""
        return self._shared.walk_rounding

    def run(
        self,
        rows: Array,
        values: Array | None = None,
        *,
        advance: Callable[[int], object] = int,
        **changes: Any,
    ) -> Array:
        """Return the table of the vectors that have ``values[i]`` in the distinct ``rows[i]``.

        Without ``values`` they are the unit vectors of a one-dimensional ``rows``. ``changes``
        replace fields of the request's ``stop``, and ``advance`` counts finished vectors.
        """
        if values is None:
            rows, values = rows[:, None], np.ones((len(rows), 1))
        table, breakdown = self._run(rows, values, advance, changes)
        if breakdown and not self._searched:
            request, products = ends_after_breakdown(self.request, breakdown, self._shared.control)
            self._searched, self.matvecs = True, self.matvecs + products
            if request is not self.request:
                self.request = request
                table = self._run(rows, values, int, changes)[0]
        return table

    def _run(
        self, rows: Array, values: Array, advance: Callable[[int], object], changes: dict[str, Any]
    ) -> tuple[Array, int]:
        """Return the table, and the step of a breakdown that left a side open."""
        request, shared, breakdown = self.request, self._shared, 0
        table = new_table(len(rows), len(request.shifts))
        if not table.size:
            return table, 0
        parts = list(self._split(rows))
        # Reading the rows out of the slices costs as much as a few runs on full vectors.
        local = isinstance(request.A, Sparse) and len(rows) > 2
        local &= request.M is None and not request.reorthogonalize
        threads = Workspace(request, shared.control).threads_for(len(parts), len(rows), local=local)
        workers = 1 if threads > 1 and not self._pool else request.workers
        stop = request.stop._replace(**changes)
        tasks = [
            _Task(rows[part], values[part], ends, stop, workers, local) for part, ends in parts
        ]
        with ExitStack() as stack:
            pool = self._pool or stack.enter_context(
                task_pool(shared, shared.control, None, threads)
            )
            for (part, _), results in zip(parts, pool.map(_run_task, tasks), strict=True):
                table[part] = results.table
                self.matvecs += results.matvecs
                breakdown = max(breakdown, results.open_breakdown)
                advance(len(part))
        return table, breakdown

    def _split(self, rows: Array) -> Iterator[tuple[Array, tuple[float, float]]]:
        """Yield the vectors of each task, and an enclosure of the eigenvalues that they can see."""
        ceilings, A = self._ceilings, self.request.A
        width = 8 if isinstance(A, Sparse) else 64
        size = min(max(len(rows) / 8, 2**16 / A.shape[0]), _LARGEST_TASK)
        size = width * math.ceil(size / width)
        groups = [(np.arange(len(rows)), self.request.spectrum)]
        if ceilings is not None and ceilings.classes is not None:
            classes = ceilings.classes[rows].max(axis=1)
            groups = [
                (np.flatnonzero(classes == level), ceilings.spectrum(self._given, level))
                for level in np.unique(classes)
            ]
        for members, spectrum in groups:
            for first in range(0, len(members), size):
                yield members[first : first + size], spectrum


@contextmanager
def unit_forms(
    request: Request, executor: Any = None, control: Control | None = None
) -> Iterator[UnitForms]:
    """Yield a runner, for all of whose runs the matrix goes to each worker once."""
    forms = UnitForms(request, control or Control())
    if executor is None:
        yield forms
        return
    with task_pool(forms._shared, forms._shared.control, executor) as forms._pool:
        yield forms
