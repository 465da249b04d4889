"""Forms of BᴴB, which the Golub–Kahan process gives without squaring the condition number."""

import math
from collections.abc import Callable

import numpy as np
from scipy.linalg import svdvals

from quadest._checks import Array
from quadest._kernels import bidiagonal
from quadest._kernels.monitor import Status
from quadest.forms._batch import Batch
from quadest.forms._bidiagonal import allowances, perturbation, rules
from quadest.forms._integrand import inverse_power_of
from quadest.forms._request import Request, contradiction
from quadest.krylov._bidiagonalization import Bidiagonalization, batch_width
from quadest.operators._gram import Gram

__all__ = ["batch_for"]


def batch_for(request: Request, columns: Array, *, history: bool = False) -> Batch:
    """Return the runner that suits the matrix: every call for forms gets its `Batch` here."""
    return (_GramBatch if _suits_qd(request) else Batch)(request, columns, history=history)


def _suits_qd(request: Request) -> bool:
    """Whether f is t⁻ᵐ and the shifts are positive, with (shift/‖B‖²)²ᵐ in range.

    A preconditioned matrix has no factor to bidiagonalize, and any other f needs the Jacobi
    matrix itself, which Lanczos gives just as accurately.
    """
    if not isinstance(request.A, Gram) or request.M is not None or not request.shifts.size:
        return False
    m, norm = inverse_power_of(request.f), request.enclosure.norm or 1.0
    least, greatest = request.shifts.item(-1) / norm, request.shifts.item(0) / norm
    if not (0 < 2 * m <= bidiagonal.MAX_ORDER and least > 1e-40 and greatest < 1e40):
        return False
    return m <= 8 or m * math.log10(least) > -130


class _Group:
    """Some columns on one upper Golub–Kahan run, and their rows of the table."""

    def __init__(self, request: Request, columns: Array, table: Array) -> None:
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
        self.busy = np.flatnonzero(self.run.start_norms)
        self.steps = np.zeros(len(table), int)
        table[:] = 0, 0, 0, 0, 0, Status.CONVERGED

    def _node(self, factors: Array, end: int) -> tuple[float, Array] | None:
        """Return an end of the spectrum, moved clear of the Ritz values, and its pivot ratios."""
        node, k = self.request.spectrum[end] * self.run.scale**2, factors.shape[1] // 2
        noise = self.run.A.eps * max(self.run.norm**2, node)
        margin = (8 + math.sqrt(k)) * noise
        while margin <= (1024 + 16 * k) * noise:
            moved = node + (2 * end - 1) * margin
            if not 0 < moved < 1e100:
                return None
            if (ratios := bidiagonal.pivot_ratios(factors, moved, bool(end))) is not None:
                return moved, ratios
            margin *= 4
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
        """Multiply by ‖u‖²/shiftᵐ, neither of which need be representable."""
        norms, norm_exponents = np.frexp(self.run.start_norms[lanes, None])
        shifts, shift_exponents = np.frexp(self.request.shifts)
        with np.errstate(over="ignore"):
            return np.ldexp(
                values * (norms**2 / shifts**self.power),
                2 * norm_exponents - self.power * shift_exponents,
            )

    def advance(self, k: int) -> None:
        """Take the busy lanes to ``k`` steps, fill in their rows, and retire those that finish."""
        run, request, lanes, m = self.run, self.request, self.busy, self.power
        run.advance(2 * k)
        factors = run.factors(2 * k)[lanes]
        factors = factors[:, : factors.shape[1] // 2 * 2]
        ended = run.ended[lanes]
        self.steps[lanes] = np.minimum(np.count_nonzero(factors, axis=1) // 2 + 1, k)
        values = rules(factors, self.shifts, 2 * m)
        for end in (0, 1):
            if math.isfinite(request.given[end]) and (node := self._node(factors, end)):
                values[1 - end] = self._radau(factors, node[0], node[1][:, -1], 2 * m)
        less, more = allowances(values, self.shifts, m, perturbation(run), 2 * k)
        below, above = values[:, :, m - 1]
        lower, upper, value, margin = self._in_units(
            np.array([np.maximum(below - less, 0), above + more, below, 2 * less]), lanes
        )
        if not np.isfinite(value).all():
            raise OverflowError("the form is too large for double precision; scale u or A")
        upper += 5e-324  # It must not underflow to zero.
        error, tolerance = upper - lower, np.maximum(request.atol, request.rtol * value)
        stuck = ended[:, None] | ((margin >= tolerance) & (error <= 1.5 * margin))
        status = np.where(stuck, Status.AT_ROUNDING, Status.RUNNING)
        status[error <= tolerance] = Status.CONVERGED
        steps = np.broadcast_to(self.steps[lanes, None], status.shape)
        self.table[lanes] = np.stack([lower, upper, value, error, steps, status], axis=-1)
        finished = ended if request.fixed else (status != Status.RUNNING).all(axis=1)
        for lane in lanes[finished]:
            run.retire(lane)
        self.busy = lanes[~finished]

    def history(self, lane: int) -> Array:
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


class _GramBatch(Batch):
    """uᴴ(BᴴB + shift·I)⁻ᵐu by qd recurrences, whose allowance grows as ε‖B‖/√shift."""

    def _slices(self) -> list[slice]:
        A, total = self.request.A, self.columns.shape[1]
        assert isinstance(A, Gram)
        width = batch_width(A.factor, A.is_complex or self.columns.dtype.kind == "c")
        width = 1 if total <= 2 or self.request.reorthogonalize else width
        return [slice(first, first + width) for first in range(0, total, width)]

    def _record(self, group: _Group, part: slice) -> None:
        if self._histories is not None:
            for lane in range(group.run.lanes):
                self._histories[part.start + lane] = group.history(lane)

    def run(self) -> None:
        request = self.request
        for part in self._slices():
            group = _Group(request, self.columns[:, part], self.table[part])
            k = 0
            while group.busy.size and k < request.maxiter:
                k = min(
                    k + (request.maxiter if request.fixed else group.run.stride(k)), request.maxiter
                )
                group.advance(k)
            self.matvecs += (group.run.matvecs + 1) // 2
            self._record(group, part)

    def run_watched(self, watch: Callable[[], object]) -> bool:
        parts = self._slices()
        groups = [_Group(self.request, self.columns[:, part], self.table[part]) for part in parts]
        completed = True
        for k in range(1, self.request.maxiter + 1):
            for group in groups:
                if group.busy.size:
                    group.advance(k)
            self.matvecs = sum((group.run.matvecs + 1) // 2 for group in groups)
            try:
                watch()
            except StopIteration:
                completed = False
            if not (completed and any(group.busy.size for group in groups)):
                break
        for group, part in zip(groups, parts, strict=True):
            self._record(group, part)
        return completed
