"""One right-hand side, solved by conjugate gradients or with a factor."""

import math
from collections.abc import Callable
from typing import Any

import numpy as np

from quadest._engine.direct import exponent_of
from quadest._engine.job import Direct, Factors, Job, Outcome
from quadest._engine.request import Request
from quadest._engine.runs import carries_on
from quadest._engine.stopping import Status
from quadest._engine.system import Account, System, in_range
from quadest._engine.table import table_of
from quadest._factors.cholesky import Factor
from quadest._kernels.krylov.cg import largest
from quadest._kernels.runtime.machine import Control
from quadest._linear.base import from_real, to_real
from quadest._linear.nullspace import Deflated
from quadest._processes.lanczos import lanczos_setup
from quadest._util.floats import Array, balanced, column_lengths, length, scale_back
from quadest.solvers._history import history_of
from quadest.solvers._shifted import solve_shifted
from quadest.solvers._solution import Iterate, Solution, make_solution

__all__ = ["SystemJob"]


def _restricted(request: Request, iterate: Iterate, shifts: Any) -> Iterate:
    """Take out what M or rounding has put into a null space, where the steps saw an error too."""
    A, (x, table, norm, _) = request.A, iterate
    if not isinstance(A, Deflated):
        return iterate
    kept = A.restrict(x)
    size, removed = (
        column_lengths(v.reshape(len(x), -1)).reshape(table.shape) for v in (x, x - kept)
    )
    noise = 2 * A.eps * size * np.sqrt(request.enclosure.norm + abs(shifts))
    removed = removed * np.sqrt(A.level + shifts) + noise
    lower = np.sqrt(np.maximum(table["lower"] - removed, 0)) * np.sqrt(table["lower"] + removed)
    lower, reach = np.maximum(lower - noise, 0), table["lower"] + table["error"] + noise
    lost = (table["status"] == Status.CONVERGED) & (reach > request.stop.tolerance(norm))
    status = np.where(lost, Status.ROUNDING, table["status"])
    table = table_of(
        lower, table["upper"] + noise, table["value"], reach - lower, table["steps"], status
    )
    return Iterate(kept, table, norm)


class SystemJob(Job):
    """Its result is an `Iterate`."""

    def __init__(
        self, b: Array, x0: Array | None, history: bool, delay: int | None,
        callback: Callable[[Solution], object] | None,
    ) -> None:  # fmt: skip
        self.b, self.x0, self.history, self.delay, self.callback = b, x0, history, delay, callback
        self.is_complex = b.dtype.kind == "c" or (x0 is not None and x0.dtype.kind == "c")

    def digits(self, request: Request) -> float:
        """The tolerance is on the root of a form."""
        return 2 * super().digits(request)

    def is_direct(self, request: Request) -> bool:
        return super().is_direct(request) and not (self.history or self.callback)

    def iterate(self, request: Request, control: Control) -> Outcome:
        setup = lanczos_setup(
            request.A, request.enclosure, request.M, complex_vectors=self.is_complex
        )
        b = to_real(self.b, setup.is_complex)
        if request.order is not None:
            result, matvecs = solve_shifted(request, setup, b, control)
            result = _restricted(request, result, request.shifts[request.order])
            return Outcome(request, result, result.table["status"], matvecs)
        system, callback = System(request, setup, b, request.shift), self.callback
        system.kernel.control = control

        def iterate(account: Account, status: int) -> Iterate:
            row, norm = system.row(account, status), system.unit * account.norm
            return _restricted(request, Iterate(system.solution(), row, norm), request.shift)

        def watch(account: Account) -> bool:
            so_far = make_solution(request, iterate(account, Status.RUNNING), system.matvecs)
            return callback is None or carries_on(callback, so_far)

        guess = self.x0 if largest(b) else None
        system.start(None if guess is None else to_real(guess, setup.is_complex))
        account, status = system.finish(None if callback is None else watch)
        result = iterate(account, status)
        if self.history:
            runs = [*system.earlier_runs, system.kernel.tracker.history()]
            euclidean = None if request.M else system.unit / math.sqrt(system.eigenvalue_unit)
            rules = history_of(runs, self.delay, system.unit, euclidean, account.slack)
            result = result._replace(history=rules)
        return Outcome(request, result, result.table["status"], system.matvecs)

    def direct(self, request: Request, factors: Factors) -> Outcome:
        parts = factors.each(lambda factor, floor: self._solve(request, factor, floor))
        xs, norms = zip(*(part.extra for part in parts), strict=True)
        result = Iterate(xs[0], parts[0].table, norms[0])
        if (order := request.order) is not None:
            table = np.stack([part.table for part in parts])
            result = Iterate(np.array(xs)[order].T, table[order], np.array(norms)[order])
        return factors.outcome(parts, result, result.table["status"])

    def _solve(self, request: Request, factor: Factor, floor: Array | float) -> Direct:
        """Refine x while that helps. Its error is ‖L⁻¹r‖, to within the factor's distortion."""
        is_complex, nullspace = self.is_complex or request.A.is_complex, request.A.nullspace
        distortion, (b, exponent) = factor.distortion(floor), balanced(self.b[:, None])
        b, spread = (
            np.ascontiguousarray(to_real(b, is_complex)),
            1 + 2 * factor.contraction(distortion),
        )
        unit = scale_back(math.sqrt(factor.scale), (2.0, int(exponent[0])))
        y, x, best = factor.forward(b), np.zeros(b.shape), None
        norm, solves = unit * length(y) / spread, 0
        while True:
            x, solves = x + factor.backward(y), solves + 1
            x = x if nullspace is None else nullspace.project(x)
            high, low = b.copy(), np.zeros(b.shape)
            factor.subtract(high, low, x, anchored=False)
            y = factor.forward(high)
            slack = (factor.residual_error(x, distortion) + factor.leak(b, distortion)).item()
            value = length(y)
            lower, upper = unit * max(value / spread - slack, 0), unit * (value * spread + slack)
            if best is not None and not upper < 0.9 * best[1]:
                break
            best = lower, upper, unit * value, x
            if upper <= request.stop.tolerance(norm):
                break
        lower, upper, value, x = best
        status = Status.CONVERGED if upper <= request.stop.tolerance(norm) else Status.ROUNDING
        x = from_real(in_range(x[:, 0], int(exponent[0]) + exponent_of(factor)), is_complex)
        table = table_of(lower, upper, value, upper - lower, solves, status)
        return Direct(table, distortion, solves, (x, norm))
