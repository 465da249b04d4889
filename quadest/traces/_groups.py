"""The tasks of a trace: each runs Lanczos on one group of vectors, on any worker."""

from collections.abc import Iterable
from typing import NamedTuple

import numpy as np
from scipy.linalg import eigh_tridiagonal, solve_banded

from quadest._engine.certificate import certify, needs_certificate
from quadest._engine.integrand import evaluate, family_of, inverse_power_of
from quadest._engine.pairs import paired_size
from quadest._engine.request import Request
from quadest._engine.stopping import Status, pace
from quadest._engine.table import join_tables, new_table, require_sound
from quadest._engine.workspace import Workspace, monitor_for, run_monitor
from quadest._kernels.krylov import polynomials
from quadest._kernels.krylov.lanczos import Lanczos
from quadest._linear.base import Stored
from quadest._processes.basis import lanczos_sum
from quadest._processes.lanczos import start
from quadest._processes.local_lanczos import full_vectors
from quadest._util.floats import Array
from quadest.traces._gradient import derivative_forms
from quadest.traces._own_preconditioner import bound_pairs

__all__ = [
    "Columns",
    "Forms",
    "Goal",
    "Group",
    "Signs",
    "Units",
    "bound_group",
    "filter_group",
    "group_width",
    "join_forms",
    "require_finite_trace",
]

# The largest Jacobi matrix whose eigenvectors are computed.
_MOST_NODES = 2000
# Rough nanoseconds, in the kernels' units for one vector.
_TEST_COST = 200_000


def group_width(workspace: Workspace) -> int:
    """Return the vectors in a group. BLAS needs more to hide the reading of a large dense A."""
    setup = workspace.setup
    # The intervals of derivatives gain more from steps than from a second sixteen probes.
    is_wide = setup.matrix.cost > 2e7 and workspace.request.derivatives is None
    return min(setup.batch_width, 32 if is_wide else 16)


class Signs(NamedTuple):
    """Random signs that depend on nothing but ``seed``, drawn for a block of ``rows`` by ``width``.

    Like all vectors here, they are in the kernels' real form. That doubles each eigenvalue of a
    complex matrix.
    """

    seed: tuple[int, ...]
    lanes: int
    rows: int
    width: int

    def _bits(self) -> Array:
        size = self.rows * self.width // 8
        words = np.random.PCG64(self.seed).random_raw(-(-size // 8))
        return words.astype("<u8", copy=False).view(np.uint8)[:size]

    def columns(self) -> Array:
        bits = np.unpackbits(self._bits(), bitorder="little").reshape(self.rows, self.width)
        return (1 - 2 * bits[:, : self.lanes].view(np.int8)).astype(float)

    def start(self, process: Lanczos) -> None:
        polynomials.start_signs(process, self._bits(), self.lanes)


class Units(NamedTuple):
    """Consecutive unit vectors, whose entries take ``parts`` of the ``rows`` each."""

    first: int
    lanes: int
    rows: int
    parts: int

    def columns(self) -> Array:
        rows = self.parts * np.arange(self.first, self.first + self.lanes)[:, None]
        return full_vectors(self.rows, rows, np.ones(rows.shape))

    def start(self, process: Lanczos) -> None:
        polynomials.start_units(process, self.first, self.parts, self.lanes)


class Columns(NamedTuple):
    array: Array

    def columns(self) -> Array:
        return self.array

    def start(self, process: Lanczos) -> None:
        start(process, self.array, 0, self.array.shape[1])


Group = Signs | Units | Columns


class Goal(NamedTuple):
    """A group stops when its mean error is at most max(atol, rtol·|offset + its mean value|)."""

    atol: Array | float
    rtol: float = 0.0
    offset: float = 0.0
    first_test: int = 1


class Forms(NamedTuple):
    """Bounds on some forms.

    Attributes
    ----------
    table : ndarray of shape (vectors, shifts)
        An estimate stands in for a side that is missing.
    certified, stalled : ndarray of shape (shifts,)
        No side is missing; more steps, which the goal asks for, are not allowed or cannot help.
    slopes : ndarray of shape (vectors, 2·derivatives)
        The table of `derivative_forms`, if there are derivatives.
    """

    table: Array
    certified: Array
    stalled: Array
    steps: int
    matvecs: int
    slopes: Array | None = None


def join_forms(parts: Iterable[Forms | None]) -> Forms:
    tables, certified, stalled, steps, matvecs, slopes = zip(*filter(None, parts), strict=True)
    table, joined = join_tables(tables), None if slopes[0] is None else join_tables(slopes)
    return Forms(table, np.all(certified, 0), np.any(stalled, 0), max(steps), sum(matvecs), joined)


def bound_group(workspace: Workspace, task: tuple[Group, Goal]) -> Forms:
    """Bound the forms of a group; with reorthogonalization, one vector at a time."""
    group, goal = task
    request = workspace.request
    if request.M is not None and not inverse_power_of(request.f):
        atol = max(float(np.min(goal.atol)), goal.rtol * abs(goal.offset) / 2)
        table, matvecs = bound_pairs(workspace, group.columns(), atol)
        stalled = (table["status"] != Status.CONVERGED).any(axis=0)
        return _finished(table, stalled, int(table["steps"].max()), matvecs)
    if request.A.nullspace is not None:
        group = Columns(request.A.nullspace.project(group.columns()))
    if not request.reorthogonalize:
        return _bound(workspace, group, group_width(workspace), goal)
    return join_forms(_bound(workspace, Columns(u[:, None]), 1, goal) for u in group.columns().T)


def _bound(workspace: Workspace, group: Group, width: int, goal: Goal) -> Forms:
    """Step until the hardest shift meets the goal; only then are the others evaluated."""
    request, process = workspace.request, workspace.take(width)
    group.start(process)
    slopes = None
    if request.derivatives is not None:  # Its solves need more steps than the forms do.
        slopes = derivative_forms(request, process, group.columns())
    count, least = len(request.shifts), _least_stride(workspace, width)
    everything = _Shifts(request, process, slice(None), goal)
    hardest = (
        _Shifts(request, process, slice(count - 1, count), goal)
        if count > 1 and not request.stop.part
        else None
    )
    stop, stride = request.stop, pace(6, extra=least)
    due = next(stop.looks(stride, process.k or max(goal.first_test, least)))
    while True:
        last = not process.advance(due) or process.k >= stop.maxiter
        due = stop.next_look(process.k, stride)
        if hardest is not None and not last and hardest.want_steps().any():
            continue
        if not (wanting := everything.want_steps()).any() or last:
            break
        if hardest is not None:
            with np.errstate(all="ignore"):
                excess = everything.table["error"].sum(axis=0) / goal.atol
            slot = int(np.where(wanting, np.nan_to_num(excess), -1).argmax())
            hardest = _Shifts(request, process, slice(slot, slot + 1), goal)
    steps, matvecs, table = process.k, process.products, everything.table
    workspace.give_back(process)
    if needs_certificate(request) and not everything.met.all():
        inner = request.until(rtol=goal.rtol, atol=float(np.min(goal.atol)))
        matvecs += certify(inner, workspace.setup, group.columns(), table, workspace.control)
        everything.judge()
    return _finished(table, ~everything.met, steps, matvecs)._replace(slopes=slopes)


def _finished(table: Array, stalled: Array, steps: int, matvecs: int) -> Forms:
    lower, upper, value, error = (table[name] for name in ("lower", "upper", "value", "error"))
    require_sound(lower, upper, value)
    certified = (np.isfinite(lower) & np.isfinite(upper)).all(axis=0)
    np.clip(value, lower, upper, out=value)
    np.copyto(lower, value - error, where=~np.isfinite(lower))
    np.copyto(upper, value + error, where=~np.isfinite(upper))
    return Forms(table, certified, stalled, steps, matvecs)


def _least_stride(workspace: Workspace, width: int) -> int:
    """Return the steps that cost as much as a look. A caller's product may cost anything."""
    request, matrix = workspace.request, workspace.setup.matrix
    if not isinstance(request.A, Stored) or (request.M and request.M.inverse):
        return 1
    return min(8, 1 + int(_TEST_COST / (width * (matrix.cost + matrix.rows))))


class _Shifts:
    """The rules of a process for some of the shifts, evaluated whenever they are asked for."""

    def __init__(self, request: Request, process: Lanczos, slots: slice, goal: Goal) -> None:
        self.request, self.goal = request, goal
        self.atol = goal.atol if isinstance(goal.atol, float) else goal.atol[slots]
        part = request._replace(shifts=request.shifts[slots]).until(rtol=0.0, atol=0.0)
        self.table = new_table(process.lanes, len(part.shifts))
        self.monitor = monitor_for(part, process, self.table)
        self.monitor.begin(0)

    def want_steps(self) -> Array:
        """Return for each shift whether it misses the goal, and more steps would help."""
        run_monitor(self.request, self.monitor, self.monitor.process.k)
        return self.judge()

    def judge(self) -> Array:
        table, goal = self.table, self.goal
        with np.errstate(over="ignore", invalid="ignore"):
            value, error = (table[name].sum(axis=0) / len(table) for name in ("value", "error"))
        require_finite_trace(value)
        size = paired_size(value) if self.request.stop.part else abs(goal.offset + value)
        self.met = error <= np.maximum(self.atol, goal.rtol * size)
        return np.asarray(~self.met & (table["status"] == Status.RUNNING).any(axis=0))


def require_finite_trace(value: Array) -> None:
    if not np.isfinite(value).all():
        raise OverflowError("the trace is too large for double precision; scale A")


def filter_group(workspace: Workspace, task: tuple[Signs, int, int]) -> tuple[Array, int]:
    """Return vectors that lean to where f(A + shift·I) stands out, and the products spent.

    Lanczos runs twice, first for the Jacobi matrices and then to sum the basis, so none is stored.
    """
    signs, steps, slot = task
    process = workspace.take(signs.width, plain=True)
    signs.start(process)
    process.advance(steps)
    coefficients, matvecs = np.zeros((process.k, signs.lanes)), process.products
    for lane in range(signs.lanes):
        column = _filter(workspace.request, process, lane, slot)
        coefficients[: len(column), lane] = column / (abs(column).max() or 1.0)
    used = np.flatnonzero(coefficients.any(axis=1)).max(initial=0) + 1
    signs.start(process)
    vectors, matvecs = lanczos_sum(process, coefficients[:used]), matvecs + process.products
    workspace.give_back(process)
    return vectors, matvecs


def _filter(request: Request, process: Lanczos, lane: int, slot: int) -> Array:
    """Return g(T)e₁, for a g that is largest where f is furthest from its typical value."""
    alpha, beta, noise = process.coefficients(lane)
    f, shift = request.f, float(request.shifts[slot])
    family, parameter = family_of(f)
    if request.stop.part:  # Where one part of a complex f stands out, the other mostly does too.
        nodes, vectors = eigh_tridiagonal(alpha[:_MOST_NODES], beta[:-1][: _MOST_NODES - 1])
        points = nodes / process.scale + shift
        sizes = (
            abs(f(points))
            if request.imaginary is None
            else 1 / np.hypot(points, request.imaginary[slot])
        )
        return np.asarray(vectors @ ((sizes / (sizes.max() or 1.0)) ** 2 * vectors[0]))
    if family == "log" or (family == "power" and parameter < 0):
        # The square of the resolvent acts as a step of the power method, at no cost in products.
        diagonal = alpha + process.scale * shift + 16 * noise
        bands = np.array([np.roll(beta, 1), diagonal, beta]) / diagonal.max()
        column = np.eye(1, len(alpha))[0]
        for _ in range(2 if request.M is None else 1):
            column = solve_banded((1, 1), bands, column, check_finite=False)
        return column
    nodes, vectors = eigh_tridiagonal(alpha[:_MOST_NODES], beta[:-1][: _MOST_NODES - 1])
    inset = 0 if f.closed else noise / process.scale
    points = np.clip(nodes / process.scale + shift, f.domain[0] + inset, f.domain[1] - inset)
    values = np.nan_to_num(evaluate(f, np.tile(points, 3))[: len(points)])
    values /= abs(values).max() or 1.0
    order = values.argsort()
    median = values[order[np.searchsorted(np.cumsum(vectors[0, order] ** 2), 0.5)]]
    return np.einsum("ij,j", vectors, (values - median) * vectors[0])
