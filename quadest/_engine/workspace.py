"""The Lanczos processes of a request, and the monitors that turn them into bounds."""

import functools
from collections.abc import Iterator
from contextlib import AbstractContextManager, suppress
from typing import Any

import numpy as np

from quadest._engine.integrand import family_of, integrator_for
from quadest._engine.request import Request
from quadest._engine.spectrum import contradiction
from quadest._engine.unsigned import assess_fermi, assess_wave
from quadest._kernels.krylov.lanczos import Lanczos, Process
from quadest._kernels.rules.integrals import Integrator
from quadest._kernels.rules.monitor import Monitor
from quadest._kernels.rules.watcher import Delegate, Watcher
from quadest._kernels.rules.weyl import Discs
from quadest._kernels.runtime.machine import Control
from quadest._kernels.tridiagonal.ritz_values import Outside
from quadest._linear.base import Stored
from quadest._processes.lanczos import LanczosSetup, lanczos_setup
from quadest._util.executors import Pool
from quadest._util.floats import EPS, Array
from quadest._util.parallel import task_pool, task_threads

__all__ = ["Workspace", "monitor_for", "rules_monitor", "run_monitor"]


def _setup_for(request: Request, complex_vectors: bool) -> LanczosSetup:
    shifts, norm = request.shifts, request.enclosure.norm
    largest = max(shifts.item(0), -shifts.item(-1)) if len(shifts) else 0.0
    if request.imaginary is not None:
        largest = 1e70 * min(max(largest, abs(request.imaginary).max()), 1e230)
    setup = lanczos_setup(
        request.A,
        request.enclosure,
        request.M,
        complex_vectors=complex_vectors,
        persistent=True,
        largest_shift=largest,
    )
    if setup.eps > EPS and request.M is None and isinstance(request.A, Stored):
        # Errors add up along a row only as far as its partial sums go, and the 2-norm bounds those.
        size = max(map(abs, request.spectrum))
        if size < norm:
            return setup._replace(eps=max(EPS, setup.eps * size / norm))
    return setup


class Workspace:
    """What the groups of vectors of one request share. Each worker gets a copy once.

    A process that is given back lends its memory to the next group.
    """

    def __init__(self, request: Request, control: Control, complex_vectors: bool = False) -> None:
        self.request, self.control = request, control
        self.setup = _setup_for(request, complex_vectors)
        self._idle: list[Lanczos] = []

    def __reduce__(self) -> tuple[Any, ...]:
        return Workspace, (self.request, self.control, self.setup.is_complex)

    def width_for(self, count: int) -> int:
        """Return the width of the process that should take the next of ``count`` vectors."""
        return 1 if self.request.reorthogonalize else self.setup.width_for(count)

    def groups(self, count: int) -> Iterator[slice]:
        """Split some vectors by their number alone, so that no result depends on the threads."""
        first = 0
        while first < count:
            yield slice(first, first := min(first + self.width_for(count - first), count))

    def take(self, width: int, *, plain: bool = False) -> Lanczos:
        """Return a process, which reorthogonalizes if the request says so and it is not plain."""
        if self.request.reorthogonalize and not plain:
            basis = self.setup.basis(reorthogonalize=True)
            process = self.setup.process(1, self.request.workers, basis)
        else:
            with suppress(IndexError):  # Asking first would not be safe in threads.
                if (process := self._idle.pop()).width == width:
                    return process
                del process
            process = self.setup.process(width, self.request.workers)
        process.control = self.control
        return process

    def give_back(self, process: Lanczos) -> None:
        if not self.request.reorthogonalize:
            self._idle.append(process)

    def threads_for(self, tasks: int, vectors: int, *, local: bool = False) -> int:
        """Return the threads that should share some tasks; ``local`` ones touch few rows."""
        request, matrix = self.request, self.setup.matrix
        # Dense products have the threads of BLAS, and a caller's code may not be safe in threads.
        safe = matrix.is_sparse and family_of(request.f)[0]
        if not safe or self.control.watched or (request.M and request.M.inverse):
            return 1
        rows = 0 if local else matrix.rows
        return task_threads(request.workers, tasks, matrix.cost * vectors, rows)

    def pool(self, tasks: int, vectors: int, executor: Any = None) -> AbstractContextManager[Pool]:
        """Return a pool whose tasks get this workspace."""
        threads = 1 if executor is not None else self.threads_for(tasks, vectors)
        if threads > 1:
            self.request = self.request._replace(workers=1)
        return task_pool(self, self.control, executor, threads)


def monitor_for(
    request: Request, process: Process, table: Array, integrator: Integrator | None = None
) -> Watcher:
    """Return what bounds the requested forms from any source of Jacobi matrices."""
    f, stop = request.f, request.stop
    if request.imaginary is not None:
        parts = np.column_stack([request.shifts[::2], request.imaginary[::2]]).ravel()
        return Discs(process, parts, request.spectrum, table, stop.rtol, stop.atol)
    if f._rate or f._step:
        assess = functools.partial(assess_wave if f._rate else assess_fermi, request, process)
        return Delegate(process, assess, table, stop.rtol, stop.atol)
    return rules_monitor(request, process, table, integrator)


def rules_monitor(
    request: Request, process: Process, table: Array, integrator: Integrator | None = None
) -> Monitor:
    """Return the monitor of Gauss-type rules, which the signs of f turn into bounds."""
    f, stop = request.f, request.stop
    return Monitor(
        process, integrator or integrator_for(f), f, request.spectrum, request.shifts,
        table, stop.rtol, stop.atol,
    )  # fmt: skip


def run_monitor(request: Request, monitor: Watcher, limit: int, testing: bool = False) -> bool:
    """Step up to ``limit`` and bring the table up to date; return whether a lane wants more."""
    try:
        return monitor.run(limit, testing)
    except Outside as outside:
        raise contradiction(request, *outside.args) from None
