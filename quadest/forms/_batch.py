"""Run the Lanczos kernel over many vectors: in groups, on threads, or step by step."""

from collections.abc import Callable, Iterator
from concurrent.futures import ThreadPoolExecutor

from quadest._checks import Array
from quadest._executors import result_of
from quadest._kernels.lanczos import Lanczos, Process
from quadest._kernels.maps import SparseMap
from quadest._kernels.monitor import Monitor, Outside
from quadest.forms._integrand import integrator_for, traits_of
from quadest.forms._request import Request, contradiction
from quadest.forms._table import new_table
from quadest.krylov._setup import LanczosSetup, lanczos_setup, start
from quadest.operators._base import EPS, Stored

__all__ = ["Batch", "monitor_for", "setup_for"]

# Below this many rows, a thread for each group beats threads within each product.
_SMALL = 100_000
# Nanoseconds of products, for all vectors and one step, that repay starting threads.
_WORTH_THREADS = 100_000


def setup_for(request: Request, *, complex_vectors: bool = False) -> LanczosSetup:
    """Return what the Lanczos runs for a request share."""
    shifts, norm = request.shifts, request.enclosure.norm
    setup = lanczos_setup(
        request.A,
        request.enclosure,
        request.M,
        complex_vectors=complex_vectors,
        largest_shift=max(shifts.item(0), -shifts.item(-1)) if len(shifts) else 0.0,
    )
    if setup.eps > EPS and request.M is None and isinstance(request.A, Stored):
        # Errors add up along a row only as far as its partial sums go, and the 2-norm bounds those.
        size = max(map(abs, request.spectrum))
        if size < norm:
            return setup._replace(eps=max(EPS, setup.eps * size / norm))
    return setup


def monitor_for(request: Request, process: Process, table: Array) -> Monitor:
    """Return a monitor that bounds the requested forms from any source of Jacobi matrices."""
    f = request.f
    return Monitor(
        process,
        integrator_for(f),
        traits_of(f),
        request.spectrum,
        request.shifts,
        table,
        request.rtol,
        request.atol,
    )


class Batch:
    """The forms of the checked columns of an (n, p) array.

    The columns fall into groups by their number alone, so no result depends on the threads.

    Attributes
    ----------
    table : ndarray
        The results, as `_table` describes them.
    matvecs : int
    histories : list of ndarray or None
        With ``history``, each column's values of the rules.
    """

    def __init__(self, request: Request, columns: Array, *, history: bool = False) -> None:
        shifts = request.shifts
        self.request, self.columns = request, columns
        self.table = new_table(columns.shape[1], len(shifts))
        self.matvecs = 0
        self._histories: dict[int, Array] | None = {} if history else None
        self._setup = setup_for(request, complex_vectors=columns.dtype.kind == "c")
        self._monitors: list[Monitor] = []
        self._cancelled = False

    @property
    def histories(self) -> list[Array]:
        return [values for _, values in sorted((self._histories or {}).items())]

    def groups(self) -> list[tuple[int, int, int]]:
        """Return the first column, the number of columns and the width of each group."""
        groups, first, total = [], 0, self.columns.shape[1] if self.table.size else 0
        while first < total:
            width = 1 if self.request.reorthogonalize else self._setup.width_for(total - first)
            groups.append((first, min(width, total - first), width))
            first += width
        return groups

    def begin(self, group: tuple[int, int, int], workers: int, old: Monitor | None) -> Monitor:
        """Start a group, in the memory of an ``old`` monitor that the caller has finished with."""
        first, count, width = group
        monitor = old
        if monitor is None or monitor.process.width != width or self.request.reorthogonalize:
            if old is not None:
                self._monitors.remove(old)
            basis = (
                self._setup.basis(reorthogonalize=True) if self.request.reorthogonalize else None
            )
            process = self._setup.process(width, workers, basis)
            monitor = monitor_for(self.request, process, self.table)
            self._monitors.append(monitor)
            monitor.cancelled = self._cancelled
        assert isinstance(monitor.process, Lanczos)
        start(monitor.process, self.columns, first, count)
        monitor.begin(first)
        return monitor

    def advance(self, monitor: Monitor, limit: int) -> bool:
        """Step a group up to ``limit``; return whether it wants more."""
        try:
            return monitor.run(limit, not self.request.fixed)
        except Outside as outside:
            raise contradiction(self.request, *outside.args) from None

    def finish(self, monitor: Monitor, first: int) -> int:
        """Keep a group's history, and return its products."""
        if self._histories is not None:
            for lane in range(monitor.process.lanes):
                self._histories[first + lane] = monitor.history(lane)
        return monitor.process.products

    def _work(self, groups: Iterator[tuple[int, int, int]], workers: int) -> int:
        monitor, products = None, 0
        for group in groups:
            monitor = self.begin(group, workers, monitor)
            self.advance(monitor, self.request.maxiter)
            if self._cancelled:
                break
            products += self.finish(monitor, group[0])
        return products

    def run(self) -> None:
        """Finish every form, one group after another."""
        groups, matrix, M = self.groups(), self._setup.matrix, self.request.M
        threads = min(self.request.workers, len(groups))
        if (
            threads < 2
            or not isinstance(matrix, SparseMap)
            or matrix.rows > _SMALL
            or matrix.cost * self.columns.shape[1] < _WORTH_THREADS
            or (M is not None and M.inverse is not None)
            or self.request.f._family is None  # A caller's code may not be safe in threads.
        ):
            self.matvecs = self._work(iter(groups), self.request.workers)
            return
        queue = iter(groups)
        with ThreadPoolExecutor(threads) as pool:
            try:
                futures = [pool.submit(self._work, queue, 1) for _ in range(threads)]
                self.matvecs = sum(map(result_of, futures))
            except BaseException:
                self._cancelled = True
                for monitor in list(self._monitors):
                    monitor.cancelled = True
                raise

    def run_watched(self, watch: Callable[[], object]) -> bool:
        """Step all groups together, calling ``watch`` after each step; False if it stopped them."""
        groups = self.groups()
        monitors = [self.begin(group, self.request.workers, None) for group in groups]
        completed = True
        for k in range(1, self.request.maxiter + 1):
            busy = [self.advance(monitor, k) for monitor in monitors]
            self.matvecs = sum(monitor.process.products for monitor in monitors)
            try:
                watch()
            except StopIteration:
                completed = False
            if not (completed and any(busy)):
                break
        for monitor, group in zip(monitors, groups, strict=True):
            self.finish(monitor, group[0])
        return completed
