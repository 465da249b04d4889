"""Quadratic forms of the columns of an array, in groups that share each pass over the matrix."""

import numpy as np

from quadest._engine.certificate import certify, needs_certificate
from quadest._engine.direct import forms_from
from quadest._engine.gram import gram_runs, suits_golub_kahan
from quadest._engine.job import Direct, Outcome
from quadest._engine.plan import carry_out
from quadest._engine.request import Request
from quadest._engine.runs import FormsJob, Report, Results, Run, finish, join
from quadest._engine.table import new_table
from quadest._engine.workspace import Workspace, monitor_for, rules_monitor, run_monitor
from quadest._factors.cholesky import Factor
from quadest._kernels.rules.integrals import Integrator
from quadest._kernels.rules.monitor import Monitor
from quadest._kernels.runtime.machine import Control
from quadest._processes.lanczos import start
from quadest._util.floats import Array, balanced

__all__ = ["ColumnsJob", "LanczosRun", "blend", "bound_columns"]


class LanczosRun(Run):
    """One group of columns. The kernel makes the tests, so nothing needs a look before the end."""

    def __init__(
        self,
        workspace: Workspace,
        columns: Array,
        table: Array,
        integrator: Integrator | None = None,
    ) -> None:
        self.workspace, self.table = workspace, table
        self.process = workspace.take(workspace.width_for(len(table)))
        self.monitor = monitor_for(workspace.request, self.process, table, integrator)
        self.start(columns)

    def start(self, columns: Array) -> None:
        """Begin anew, with as many columns as before."""
        self.columns, self.k, self.busy = columns, 0, True
        start(self.process, columns, 0, len(self.table))
        self.monitor.begin(0)

    def stride(self, k: int) -> int:
        return self.workspace.request.stop.maxiter

    def advance(self, limit: int) -> None:
        request = self.workspace.request
        running = run_monitor(request, self.monitor, limit, not request.stop.fixed)
        self.k, self.matvecs = limit, self.process.products
        self.open_breakdown = self.monitor.open_breakdown
        self.busy = running and limit < request.stop.maxiter
        if not running and needs_certificate(request):
            setup, control = self.workspace.setup, self.workspace.control
            self.matvecs += certify(request, setup, self.columns, self.table, control)

    def histories(self) -> list[Array]:
        request, monitor = self.workspace.request, self.monitor
        if not isinstance(monitor, Monitor):
            monitor = rules_monitor(request, self.process, self.table.copy())
            monitor.begin(0)
            run_monitor(request, monitor, self.process.k)
        return [monitor.history(lane) for lane in range(len(self.table))]

    def close(self) -> None:
        self.workspace.give_back(self.process)
        del self.process, self.monitor


def _finish_group(workspace: Workspace, task: tuple[Array, Array, bool]) -> Results:
    columns, table, history = task
    return finish(LanczosRun(workspace, columns, table), workspace.request.stop, history)


class ColumnsJob(FormsJob):
    """The forms of the checked columns of an (n, p) array."""

    def __init__(self, report: Report, columns: Array) -> None:
        super().__init__(report, columns.shape[1])
        self.columns = report.request.A.restrict(columns)

    def compute(self, report: Report, control: Control) -> Results:
        return _bound(report, self.columns, control)

    def pilot(self, request: Request, control: Control) -> None:
        _bound(Report(request), blend(self.columns), control)

    def from_factor(self, factor: Factor, floor: Array | float) -> Direct:
        return forms_from(factor, floor, self.report.request, self.columns)


def blend(columns: Array) -> Array:
    """Return one column that is about as hard as the hardest of a sample of these."""
    sample = balanced(columns[:, :: -(-columns.shape[1] // 8)])[0]
    return np.asarray(sample @ np.cos(np.arange(sample.shape[1]))[:, None])


def bound_columns(report: Report, columns: Array, control: Control) -> Outcome:
    """Bound the forms of the checked columns of an (n, p) array."""
    return carry_out(report.request, ColumnsJob(report, columns), control)


def _bound(report: Report, columns: Array, control: Control) -> Results:
    request, count = report.request, columns.shape[1]
    table = new_table(count, len(request.shifts))
    if not table.size:
        return Results(table)
    if suits_golub_kahan(request):
        return report.follow(gram_runs(request, columns, table, control))
    workspace = Workspace(request, control, columns.dtype.kind == "c")
    if report.callback is None and count <= workspace.width_for(count):
        return _finish_group(workspace, (columns, table, report.history))
    tasks = [(columns[:, group], table[group], report.history) for group in workspace.groups(count)]
    if report.callback is not None:
        return report.follow(LanczosRun(workspace, part, rows) for part, rows, _ in tasks)
    with workspace.pool(len(tasks), count) as pool:
        return join(list(pool.map(_finish_group, tasks)))
