"""Polarization on the Lanczos kernel, resumed until the difference meets the tolerance."""

import math
from collections.abc import Iterator

import numpy as np

from quadest._checks import Array
from quadest._kernels.monitor import Status
from quadest.forms._batch import Batch
from quadest.forms._polarization import PHASES, combine, moduli
from quadest.forms._request import Request
from quadest.forms._runs import Run

__all__ = ["polarized_runs"]

# Nanoseconds that one look at the results takes.
_LOOK = 150_000


def polarized_runs(
    request: Request, U: Array, V: Array, exponents: Array, *, is_complex: bool, history: bool
) -> Iterator[Run]:
    """Yield runs for balanced pairs of columns, as many pairs in each as a product takes."""
    halves = 4 if is_complex else 2
    matrix = request.A.map(complex_vectors=is_complex)
    count = 1 if request.reorthogonalize else max(1, matrix.batch_width // halves)
    for first in range(0, U.shape[1] if len(request.shifts) else 0, count):
        pairs = slice(first, first + count)
        yield _Halves(
            request, U[:, pairs], V[:, pairs], exponents[pairs], halves, matrix.cost, history
        )


class _Halves(Run):
    def __init__(
        self,
        request: Request,
        U: Array,
        V: Array,
        exponents: Array,
        halves: int,
        cost: float,
        history: bool,
    ) -> None:
        self.request, self.exponents, self.halves = request, exponents, halves
        n, pairs = U.shape
        columns = np.empty((pairs, halves, n), complex if halves == 4 else float)
        self.rounded = np.zeros(pairs, bool)
        for half, phase in enumerate(PHASES[:halves]):
            turned = phase * V
            columns[:, half] = (total := U + turned).T
            # Taking the larger term from a rounded sum is exact, so this finds any rounding.
            self.rounded |= ((total - U != turned) | (total - turned != U)).any(axis=0)
        columns[~(U.any(axis=0) & V.any(axis=0))] = 0
        # The kernel only steps and evaluates; the test is made here.
        untested = request._replace(fixed=True, rtol=0.0, atol=0.0)
        self.batch = Batch(untested, columns.reshape(-1, n).T, history=history)
        self.groups = self.batch.groups()
        self.monitors = [self.batch.begin(group, request.workers, None) for group in self.groups]
        self.least_stride = int(min(max(_LOOK / (2 * cost + 1), 1), 16))
        self.looks: list[tuple[int, float]] = []

    @property
    def matvecs(self) -> int:
        return sum(monitor.process.products for monitor in self.monitors)

    def due(self) -> int:
        """Go most of the way to where the last rate of convergence would meet the tolerance."""
        stride = self.k / 2
        if len(self.looks) > 1:
            (then, before), (now, excess) = self.looks[-2:]
            if excess < before < math.inf:
                stride = min(stride, 0.8 * excess * (now - then) / (before - excess))
        return max(4, self.k + max(math.ceil(stride), self.k // 16, self.least_stride))

    def advance(self, limit: int) -> None:
        request, table = self.request, self.batch.table
        running = [self.batch.advance(monitor, limit) for monitor in self.monitors]
        halves = table.reshape(-1, self.halves, *table.shape[1:])
        self.k, self.parts = limit, combine(request, halves, self.exponents, self.rounded)
        self.busy = any(running) and self._unfinished(request)
        if not self.busy or request.fixed:
            return
        _, _, value, error, _, status = moduli(self.parts).transpose(2, 0, 1)
        waiting = status == Status.RUNNING
        with np.errstate(all="ignore"):
            excess = error / np.maximum(request.atol, request.rtol * value)
            self.looks.append((limit, float(np.log(excess[waiting].max()))))
        finished = np.repeat(~waiting.any(axis=1), self.halves)
        for monitor, (first, count, _) in zip(self.monitors, self.groups, strict=True):
            for lane in np.flatnonzero(finished[first : first + count]).tolist():
                monitor.retire(lane)

    def histories(self) -> list[Array]:
        for monitor, group in zip(self.monitors, self.groups, strict=True):
            self.batch.finish(monitor, group[0])
        lanes, result = self.batch.histories, []
        for pair, exponent in enumerate(self.exponents):
            own = lanes[pair * self.halves : (pair + 1) * self.halves]
            steps = np.arange(max(lane.shape[1] for lane in own))
            values = np.zeros((self.halves, 4, len(steps), len(self.request.shifts)))
            for padded, lane in zip(values, own, strict=True):
                if lane.shape[1]:
                    padded[:] = lane[:, np.minimum(steps, lane.shape[1] - 1)]
            with np.errstate(all="ignore"):
                result.append(np.ldexp(values[0::2] - values[1::2], exponent - 2))
        return result
