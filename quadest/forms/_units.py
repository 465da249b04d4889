"""Forms of unit vectors, and of sums of two, in tasks for threads or an executor."""

import math
from collections.abc import Callable, Iterator
from concurrent.futures import ThreadPoolExecutor
from contextlib import ExitStack, contextmanager
from typing import Any, NamedTuple

import numpy as np
import scipy.sparse as sp

from quadest._checks import Array
from quadest._csr import Csr, checked_csr
from quadest._executors import Pool, distribute
from quadest._kernels.lanczos import Lanczos
from quadest._kernels.layout import coordinates
from quadest._kernels.local import Crowded, LocalLanczos, Neighbourhood
from quadest._kernels.maps import SparseMap
from quadest._kernels.monitor import Monitor, Outside
from quadest._kernels.walks import WalkSum
from quadest.forms._batch import setup_for
from quadest.forms._ceiling import ceilings_for, rate_of
from quadest.forms._gram import batch_for
from quadest.forms._integrand import integrator_for, traits_of
from quadest.forms._request import Request, contradiction
from quadest.forms._table import new_table
from quadest.krylov._setup import LanczosSetup, start
from quadest.operators._base import EPS, Stored
from quadest.operators._gram import Gram
from quadest.operators._sparse import Sparse

__all__ = ["UnitForms", "unit_forms"]

_LARGEST_TASK = 512
# Beyond this |t| times the width of the spectrum, eigenvalues are cheaper than a series.
_LONGEST_SERIES = 1e5
# Rows times vectors that repay starting threads.
_WORTH_THREADS = 2**19


class _Task(NamedTuple):
    """Vector i has ``values[i]`` in the rows ``rows[i]``; ``changes`` are fields of the request."""

    rows: Array
    values: Array
    changes: dict[str, Any]
    local: bool


def _walk_rounding(request: Request) -> float | None:
    """Return the relative error that products can leave in a form of exp(t·A) with u ≥ 0.

    That needs a series with no negative term, once the diagonal is shifted; otherwise None.
    """
    A, rate = request.A, rate_of(request)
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


class _Job:
    """What all tasks share, and what is sent to each worker once."""

    def __init__(self, request: Request) -> None:
        self.request, self.walk_rounding = request, _walk_rounding(request)
        self.monitors: set[Monitor] = set()
        self.cancelled = False
        self._csr: Csr | None = None

    def __getstate__(self) -> dict[str, Any]:
        return self.__dict__ | {"_csr": None, "monitors": set()}

    def csr(self) -> Csr:
        """Return the sparse matrix in the kernels' real form, without stored zeros."""
        if self._csr is None:
            slices = self.request.A.map()
            assert isinstance(slices, SparseMap)
            entries, rows, columns = coordinates(slices)
            matrix = sp.csr_array((entries, (rows, columns)), shape=(slices.rows, slices.rows))
            self._csr = checked_csr(matrix, "A")
        return self._csr

    def monitor(
        self, request: Request, process: Lanczos, table: Array, stack: ExitStack
    ) -> Monitor:
        a, b = request.spectrum
        rate = rate_of(request)
        integrator = (
            WalkSum(rate, b - a, self.walk_rounding)
            if self.walk_rounding is not None and abs(rate) * (b - a) < _LONGEST_SERIES
            else integrator_for(request.f)
        )
        arguments = traits_of(request.f), (a, b), request.shifts, table, request.rtol, request.atol
        monitor = Monitor(process, integrator, *arguments)
        self.monitors.add(monitor)
        stack.callback(self.monitors.discard, monitor)
        monitor.cancelled = self.cancelled
        return monitor

    def cancel(self) -> None:
        self.cancelled = True
        for monitor in list(self.monitors):
            monitor.cancelled = True


def _run_locally(
    job: _Job, request: Request, setup: LanczosSetup, task: _Task, table: Array
) -> tuple[Array, int]:
    """Return the vectors that are left for full products, and the products spent."""
    rows, values = task.rows, task.values
    if request.A.is_complex:
        rows, values = np.hstack([2 * rows, 2 * rows + 1]), np.hstack([values.real, values.imag])
    rows, values = np.ascontiguousarray(rows, np.int32), np.ascontiguousarray(values)
    # The budget is one lane's share of a step on full vectors.
    neighbourhood = Neighbourhood(*job.csr(), 200 + setup.matrix.cost + setup.matrix.rows)
    process = LocalLanczos(neighbourhood, setup.scale, setup.norm, setup.eps)
    left, first, skip = np.zeros(len(rows), bool), 0, 1
    with ExitStack() as stack:
        monitor = job.monitor(request, process, table, stack)
        while first < len(rows):
            try:
                process.run(monitor, rows, values, first, request.maxiter, not request.fixed)
                break
            except Crowded:
                # Where few runs stay local, try ever more rarely.
                skip = 8 * skip if process.position - first < 2 else 1
                first = process.position + skip
                left[process.position : first] = True
    return np.flatnonzero(left), process.spent


def _run_task(job: _Job, task: _Task) -> tuple[Array, int]:
    """Return the table of a task's vectors, and the products spent."""
    request = job.request._replace(**task.changes)
    shifts = request.shifts
    table = new_table(len(task.rows), len(shifts))
    setup = setup_for(request, complex_vectors=task.values.dtype.kind == "c")
    left, matvecs, monitor = np.arange(len(table)), 0, None
    results = new_table(setup.batch_width, len(shifts))
    try:
        if task.local:
            left, matvecs = _run_locally(job, request, setup, task, table)
        with ExitStack() as stack:
            while len(left) and not job.cancelled:
                width = 1 if request.reorthogonalize else setup.width_for(len(left))
                group, left = left[:width], left[width:]
                columns = np.zeros((setup.n, len(group)), task.values.dtype)
                columns[task.rows[group], np.arange(len(group))[:, None]] = task.values[group]
                if isinstance(request.A, Gram):
                    batch = batch_for(request, columns)
                    batch.run()
                    table[group], matvecs = batch.table, matvecs + batch.matvecs
                    continue
                if monitor is None or monitor.process.width != width or request.reorthogonalize:
                    stack.close()
                    basis = setup.basis(reorthogonalize=True) if request.reorthogonalize else None
                    process = setup.process(width, request.workers, basis)
                    monitor = job.monitor(request, process, results, stack)
                start(process, columns, 0, len(group))
                monitor.begin(0)
                monitor.run(request.maxiter, not request.fixed)
                table[group], matvecs = results[: len(group)], matvecs + process.products
    except Outside as outside:
        raise contradiction(request, *outside.args) from None
    return table, matvecs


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

    def __init__(self, request: Request) -> None:
        self._ceilings = ceilings = ceilings_for(request)
        self._given, self.matvecs = request, 0
        if ceilings is not None:
            request = request._replace(spectrum=ceilings.spectrum(request, -1))
            self.matvecs = ceilings.matvecs
        self.request = request
        self._job = _Job(request)
        self._pool: Pool | None = None

    @property
    def walk_rounding(self) -> float | None:
        """If not None, f(A) ≥ 0, and the allowance for rounding is relative and needs u ≥ 0."""
        return self._job.walk_rounding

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
        replace the request's tolerances or steps, and ``advance`` counts finished vectors.
        """
        if values is None:
            rows, values = rows[:, None], np.ones((len(rows), 1))
        request, job = self.request, self._job
        table = new_table(len(rows), len(request.shifts))
        if not table.size:
            return table
        parts = list(self._split(rows))
        plain = isinstance(request.A, Sparse) and not request.reorthogonalize
        # Reading the rows out of the slices costs as much as a few runs on full vectors.
        local = plain and request.M is None and len(rows) > 2
        threaded = (
            self._pool is None
            and min(request.workers, len(parts)) > 1
            and plain
            and len(rows) * request.A.shape[0] >= _WORTH_THREADS
            and (request.M is None or request.M.inverse is None)
            and request.f._family is not None  # A caller's code may not be safe in threads.
        )
        changes["workers"] = 1 if threaded else request.workers
        tasks = [
            _Task(rows[part], values[part], changes | {"spectrum": spectrum}, local)
            for part, spectrum in parts
        ]
        with ExitStack() as stack:
            pool = self._pool or Pool(job)
            if threaded:
                job.csr() if local else request.A.map()
                threads = stack.enter_context(ThreadPoolExecutor(min(request.workers, len(tasks))))
                pool = stack.enter_context(distribute(threads, job))
            try:
                for (part, _), result in zip(parts, pool.map(_run_task, tasks), strict=True):
                    table[part] = result[0]
                    self.matvecs += result[1]
                    advance(len(part))
            except BaseException:
                job.cancel()
                raise
        return table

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
def unit_forms(request: Request, executor: Any = None) -> Iterator[UnitForms]:
    """Yield a runner, for all of whose runs the matrix goes to each worker once."""
    forms = UnitForms(request)
    if executor is None:
        yield forms
        return
    with distribute(executor, forms._job) as forms._pool:
        yield forms
