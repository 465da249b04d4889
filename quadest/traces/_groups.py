"""The tasks of a trace: each runs Lanczos on one group of vectors, on any worker."""

from collections.abc import Iterator
from concurrent.futures import CancelledError
from contextlib import contextmanager
from typing import Any, NamedTuple

import numpy as np
from scipy.linalg import eigh_tridiagonal, solve_banded

from quadest._checks import Array
from quadest._errors import SpectrumError
from quadest._kernels import probes
from quadest._kernels.lanczos import Lanczos
from quadest._kernels.monitor import Monitor, Outside, Status
from quadest.forms._batch import monitor_for, setup_for
from quadest.forms._integrand import _evaluate
from quadest.forms._request import Request, contradiction
from quadest.krylov._setup import LanczosSetup
from quadest.operators._base import Stored

__all__ = ["Engine", "Forms", "Goal", "Signs", "Units", "bound_group", "filter_group"]

# The largest Jacobi matrix whose eigenvectors are computed.
_MOST_NODES = 2000
# Rough nanoseconds, in the kernels' units for one vector.
_TEST_COST = 200_000


class Signs(NamedTuple):
    """Random signs that depend on nothing but ``seed``."""

    seed: tuple[int, ...]
    lanes: int

    def bits(self, rows: int, width: int) -> Array:
        size = rows * width // 8
        words = np.random.PCG64(self.seed).random_raw(-(-size // 8))
        return words.astype("<u8", copy=False).view(np.uint8)[:size]

    def columns(self, rows: int, width: int) -> Array:
        bits = np.unpackbits(self.bits(rows, width), bitorder="little").reshape(rows, width)
        return (1 - 2 * bits[:, : self.lanes].view(np.int8)).astype(float)


class Units(NamedTuple):
    first: int
    lanes: int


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
    table : ndarray of shape (vectors, shifts, 3)
        Lower bound, upper bound and value. An estimate stands in for a side that is missing.
    certified, stalled : ndarray of shape (shifts,)
        No side is missing; more steps, which the goal asks for, are not allowed or cannot help.
    """

    table: Array
    certified: Array
    stalled: Array
    steps: int
    matvecs: int


class Engine:
    """What every worker holds: the request, and processes whose memory the next group reuses.

    All vectors are in the kernels' real form. That doubles each eigenvalue of a complex matrix,
    whose vectors have ``parts`` = 2 rows for an entry.
    """

    def __init__(self, request: Request) -> None:
        self.request, self.cancelled = request, False
        self._idle: list[Lanczos] = []
        setup = self.setup()
        self.rows, self.parts = setup.matrix.rows, setup.matrix.rows // setup.n
        self.width = min(setup.batch_width, 16)
        # The steps that cost as much as a test from Python; a caller's product may cost anything.
        self.stride = min(8, 1 + int(_TEST_COST / (self.width * (setup.matrix.cost + self.rows))))
        if not isinstance(request.A, Stored) or (request.M and request.M.inverse):
            self.stride = 1

    def __getstate__(self) -> dict[str, Any]:
        return self.__dict__ | {"_idle": []}

    def setup(self) -> LanczosSetup:
        return setup_for(self.request)

    @contextmanager
    def process(self) -> Iterator[Lanczos]:
        try:
            process = self._idle.pop()
        except IndexError:
            process = self.setup().process(self.width, self.request.workers)
        yield process
        self._idle.append(process)

    def start(self, process: Lanczos, vectors: Signs | Units | Array) -> None:
        if isinstance(vectors, Signs):
            probes.start_signs(process, vectors.bits(self.rows, self.width), vectors.lanes)
        elif isinstance(vectors, Units):
            probes.start_units(process, vectors.first, self.parts, vectors.lanes)
        else:
            process.start(vectors, None, 0, vectors.shape[1])

    def advance(self, process: Lanczos, limit: int) -> None:
        """Step up to ``limit``, in stretches, because Ctrl-C reaches only the main thread."""
        while process.advance(min(limit, process.k + 128)) and process.k < limit:
            if self.cancelled:
                raise CancelledError


class _Gauge:
    """Evaluates the rules of a process for some shifts, whenever asked."""

    def __init__(self, request: Request, process: Lanczos, slots: slice) -> None:
        self.request, self.slots = request, slots
        part = request._replace(shifts=request.shifts[slots], rtol=0.0, atol=0.0)
        self.table = np.empty((process.lanes, len(part.shifts), 6))
        self.monitor: Monitor = monitor_for(part, process, self.table)
        self.monitor.begin(0)

    def read(self, goal: Goal) -> tuple[Array, Array]:
        """Return for each shift whether it meets the goal, and whether more steps would help."""
        try:
            self.monitor.run(self.monitor.process.k, False)
        except Outside as outside:
            raise contradiction(self.request, *outside.args) from None
        _, _, value, error, _, status = self.table.transpose(2, 0, 1)
        with np.errstate(over="ignore", invalid="ignore"):
            value, error = value.sum(axis=0) / len(value), error.sum(axis=0) / len(value)
        if not np.isfinite(value).all():
            raise OverflowError("the trace is too large for double precision; scale A")
        atol = goal.atol if isinstance(goal.atol, float) else goal.atol[self.slots]
        met = error <= np.maximum(atol, goal.rtol * abs(goal.offset + value))
        return met, ~met & (status == int(Status.RUNNING)).any(axis=0)


def bound_group(engine: Engine, task: tuple[Signs | Units | Array, Goal]) -> Forms:
    """Step until the hardest shift meets the goal; only then are the others evaluated."""
    (vectors, goal), request = task, engine.request
    count, limit = len(request.shifts), request.maxiter
    with engine.process() as process:
        engine.start(process, vectors)
        watched = everything = _Gauge(request, process, slice(None))
        if count > 1:
            watched = _Gauge(request, process, slice(count - 1, count))
        due = limit if request.fixed else min(max(goal.first_test, engine.stride), limit)
        while True:
            engine.advance(process, due)
            if due == limit or watched is everything or not watched.read(goal)[1].any():
                met, wanting = everything.read(goal)
                if due == limit or not wanting.any():
                    break
                if count > 1:
                    with np.errstate(all="ignore"):
                        excess = everything.table[:, :, 3].sum(axis=0) / goal.atol
                    slot = int(np.where(wanting, np.nan_to_num(excess), -1).argmax())
                    watched = _Gauge(request, process, slice(slot, slot + 1))
            due = min(due + engine.stride + due // 6, limit)
        steps, matvecs = process.k, process.products
    lower, upper, value, error = everything.table.transpose(2, 0, 1)[:4]
    if (lower > upper).any():
        raise SpectrumError(
            "a probe's lower bound exceeds its upper one; correct spectrum, or the signs of f"
        )
    certified = (np.isfinite(lower) & np.isfinite(upper)).all(axis=0)
    value = np.clip(value, lower, upper)
    lower = np.where(np.isfinite(lower), lower, value - error)
    upper = np.where(np.isfinite(upper), upper, value + error)
    return Forms(np.stack([lower, upper, value], axis=-1), certified, ~met, steps, matvecs)


def filter_group(engine: Engine, task: tuple[Signs, int, int]) -> tuple[Array, int]:
    """Return vectors that lean to where f(A + shift·I) stands out, and the products spent.

    Lanczos runs twice, first for the Jacobi matrices and then to sum the basis, so none is stored.
    """
    signs, steps, slot = task
    with engine.process() as process:
        engine.start(process, signs)
        engine.advance(process, steps)
        coefficients = np.zeros((process.k, engine.width))
        for lane in range(signs.lanes):
            column = _filter(engine.request, process, lane, slot)
            coefficients[: len(column), lane] = column / (abs(column).max() or 1.0)
        matvecs = process.products
        engine.start(process, signs)
        used = np.flatnonzero(coefficients.any(axis=1)).max(initial=0) + 1
        vectors = probes.combine_basis(process, coefficients[:used])
        return vectors[:, : signs.lanes], matvecs + process.products


def _filter(request: Request, process: Lanczos, lane: int, slot: int) -> Array:
    """Return g(T)e₁, for a g that is largest where f is furthest from its typical value."""
    alpha, beta, noise = process.coefficients(lane)
    f, shift = request.f, float(request.shifts[slot])
    family, parameter = f._family or ("", 0.0)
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
    values = np.nan_to_num(_evaluate(f, np.tile(points, 3))[: len(points)])
    values /= abs(values).max() or 1.0
    order = values.argsort()
    median = values[order[np.searchsorted(np.cumsum(vectors[0, order] ** 2), 0.5)]]
    return np.einsum("ij,j", vectors, (values - median) * vectors[0])
