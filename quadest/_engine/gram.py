"""Forms of BᴴB, which the Golub–Kahan process gives without squaring the condition number."""

import math
from collections.abc import Iterator

import numpy as np
from scipy.linalg import svdvals

from quadest._engine.bidiagonal import allowances, perturbation, rules, unseen_damping
from quadest._engine.integrand import inverse_power_of
from quadest._engine.request import Request
from quadest._engine.runs import Run
from quadest._engine.spectrum import contradiction, radau_nodes
from quadest._engine.stopping import Status
from quadest._engine.table import require_sound, table_of
from quadest._kernels.rules import bidiagonal
from quadest._kernels.runtime.machine import Control
from quadest._linear.gram import Gram
from quadest._processes.golub_kahan import Bidiagonalization, batch_width
from quadest._util.floats import Array, scale_back

__all__ = ["gram_runs", "suits_golub_kahan"]


def gram_runs(request: Request, columns: Array, table: Array, control: Control) -> Iterator[Run]:
    """Yield runs for the columns, as many in each as a product takes."""
    A, total = request.A, columns.shape[1]
    assert isinstance(A, Gram)
    width = batch_width(A.factor, A.is_complex or columns.dtype.kind == "c")
    width = 1 if total <= 2 or request.reorthogonalize else width
    for group in (slice(first, first + width) for first in range(0, total, width)):
        yield _GramRun(request, columns[:, group], table[group], control)


def suits_golub_kahan(request: Request) -> bool:
    """Whether f is t⁻ᵐ and the shifts are positive, with (shift/‖B‖²)²ᵐ in range.

    A preconditioned matrix has no factor to bidiagonalize, and any other f needs the Jacobi
    matrix itself, which Lanczos gives just as accurately.
    """
    if (
        not isinstance(request.A, Gram)
        or request.M is not None
        or not request.shifts.size
        or request.stop.part
    ):
        return False
    m, norm = inverse_power_of(request.f), request.enclosure.norm or 1.0
    least, greatest = request.shifts.item(-1) / norm, request.shifts.item(0) / norm
    if not (0 < 2 * m <= bidiagonal.MAX_ORDER and least > 1e-40 and greatest < 1e40):
        return False
    return m <= 8 or m * math.log10(least) > -130


class _GramRun(Run):
    """uᴴ(BᴴB + shift·I)⁻ᵐu by qd recurrences, whose allowance grows as ε‖B‖/√shift."""

    def __init__(self, request: Request, columns: Array, table: Array, control: Control) -> None:
        assert isinstance(request.A, Gram)
        self.request, self.table, self.power = request, table, inverse_power_of(request.f)
        self.run = Bidiagonalization(
            request.A.factor,
            request.A.factor_norm,
            columns,
            lower=False,
            memory=math.inf if request.reorthogonalize else 0,
            workers=request.workers,
        )
        self.shifts = request.shifts * self.run.scale**2
        self.control, self.lanes = control, np.flatnonzero(self.run.start_norms)
        self.steps = np.zeros(len(table), int)
        table["status"] = Status.CONVERGED

    def stride(self, k: int) -> int:
        return self.run.stride(k)

    def _node(self, factors: Array, end: int) -> tuple[float, Array] | None:
        """Return an end of the spectrum, moved clear of the Ritz values, and its pivot ratios."""
        node, k = self.request.spectrum[end] * self.run.scale**2, factors.shape[1] // 2
        for moved in radau_nodes(node, end, k, self.run.A.eps * max(self.run.norm**2, node)):
            if not 0 < moved < 1e100:
                return None
            if (ratios := bidiagonal.pivot_ratios(factors, moved, bool(end))) is not None:
                return moved, ratios
        ritz = []
        for row in factors:
            row = row[: np.count_nonzero(row) // 2 * 2 + 1][: 2 * k - 1]
            ritz.extend(svdvals(np.diag(row[0::2]) + np.diag(row[1::2], 1)) ** 2)
        raise contradiction(self.request, end, (min, max)[end](ritz) / self.run.scale**2)

    def _radau(self, factors: Array, node: float, ratios: Array, order: int) -> Array:
        """Return the rule with the last entry that makes ``node`` an eigenvalue."""
        last = np.sqrt(np.maximum(node - factors[:, -1] ** 2 * ratios, 0))
        return rules(np.column_stack([factors, last]), self.shifts, order)[0]

    def _in_units(self, values: Array, lanes: Array) -> Array:
        norms = self.run.start_norms[lanes, None]
        return scale_back(values, (norms, 2), (self.request.shifts, -self.power))

    def advance(self, limit: int) -> None:
        if self.lanes.size:
            self._bound(limit)
        matvecs = (self.run.matvecs + 1) // 2
        self.control.count(limit - self.k, matvecs - self.matvecs)
        self.k, self.matvecs = limit, matvecs
        self.busy = bool(self.lanes.size) and limit < self.request.stop.maxiter

    def _bound(self, k: int) -> None:
        """Take the busy lanes to ``k`` steps, fill in their rows, and retire those that finish."""
        run, request, lanes, m = self.run, self.request, self.lanes, self.power
        run.advance(2 * k)
        factors = run.factors(2 * k)[lanes]
        factors = factors[:, : factors.shape[1] // 2 * 2]
        ended = run.ended[lanes]
        self.steps[lanes] = np.minimum(np.count_nonzero(factors, axis=1) // 2 + 1, k)
        values = rules(factors, self.shifts, 2 * m)
        for end in (0, 1):
            if math.isfinite(request.given[end]) and (node := self._node(factors, end)):
                values[1 - end] = self._radau(factors, node[0], node[1][:, -1], 2 * m)
        unseen = unseen_damping(run, 2 * k, lanes)
        unseen = unseen * self.shifts / (self.shifts + request.spectrum[0] * run.scale**2)
        less, more = allowances(values, self.shifts, m, perturbation(run), 2 * k, unseen=unseen)
        below, above = values[:, :, m - 1]
        lower, upper, value, margin = self._in_units(
            np.array([np.maximum(below - less, 0), above + more, below, 2 * less]), lanes
        )
        upper += 5e-324  # It must not underflow to zero.
        with np.errstate(invalid="ignore"):
            error = upper - lower
            status = request.stop.judge(error, value, ended=ended[:, None], allowance=margin)
        self.table[lanes] = table_of(lower, upper, value, error, self.steps[lanes, None], status)
        require_sound(lower, upper, value)
        finished = ended if request.stop.fixed else (status != Status.RUNNING).all(axis=1)
        for lane in lanes[finished]:
            run.retire(lane)
        self.lanes = lanes[~finished]

    def histories(self) -> list[Array]:
        return [self._history(lane) for lane in range(self.run.lanes)]

    def close(self) -> None:
        del self.run

    def _history(self, lane: int) -> Array:
        """Return the four rules' plain values, as [kind, step, shift]; NaN where one has none."""
        steps, m = self.steps[lane], self.power
        values = np.full((4, steps, self.shifts.size), np.nan)
        if not steps:
            return values
        factor = self.run.factors(2 * steps)[lane : lane + 1]
        a, left = self._node(factor, 0) or (0.0, np.zeros((1, steps)))
        right = self._node(factor, 1)
        for k in range(steps):
            part = factor[:, : 2 * k + 2].copy()
            values[0, k] = rules(part, self.shifts, m)[0, 0, -1]
            values[1, k] = self._radau(part, a, left[:, k], m)[0, -1]
            if right:
                values[2, k] = self._radau(part, right[0], right[1][:, k], m)[0, -1]
                # Lobatto: the last coupling with which both nodes ask for the same last entry.
                part[:, -1] = np.sqrt((right[0] - a) / (right[1][:, k] - left[:, k]))
                values[3, k] = self._radau(part, a, left[:, k], m)[0, -1]
        return self._in_units(values, np.array([lane]))
