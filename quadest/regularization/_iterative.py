"""The reduction for large problems: Golub–Kahan runs from the data and from random probes."""

import math
from typing import Any

import numpy as np

from quadest._engine.bidiagonal import Iterate, damped_iterate, perturbation, rules, unseen_damping
from quadest._engine.stopping import Stopping
from quadest._processes.golub_kahan import Bidiagonalization, batch_width, stride_for
from quadest._util.checks import require_memory
from quadest._util.floats import Array, length
from quadest.regularization._reduction import Reduction, Solved
from quadest.regularization._standard_form import StandardForm

__all__ = ["Iterative"]


def _entries(steps: int) -> int:
    """A step's error bound needs the first entry of the next, which a dense pass gives free."""
    return 2 * steps + 1


class Iterative(Reduction):
    """Nothing is computed before it is needed.

    If traces are the first need, the data ride in lane 0 of the first batch of probes, and leave
    it as soon as they must go on alone.
    """

    def __init__(self, problem: StandardForm, probes: int, rng: Any, memory: float) -> None:
        super().__init__(problem)
        self._rng, self._memory = np.random.default_rng(rng), memory
        self._probe_count = min(probes, problem.A.shape[0])
        self.sampled = probes < problem.A.shape[0]
        self._data: Bidiagonalization | None = None
        self._probes: list[Bidiagonalization] = []
        self._first_probe = 0  # the lane of the first batch
        self._spent = 0

    def _start(self, columns: Array, memory: float) -> Bidiagonalization:
        problem = self.problem
        return Bidiagonalization(
            problem.A, problem.norm, columns, memory=memory, workers=problem.workers
        )

    def _start_probes(self) -> None:
        problem, count = self.problem, self._probe_count
        m, n = problem.A.shape
        require_memory(48 * (m + n) * count, f"a run with {count} probes", "use fewer probes")
        signs = 2.0 * self._rng.integers(2, size=(count, m), dtype=np.int8).T - 1
        columns = problem.project(signs if self.sampled else np.eye(m))
        weights = np.linalg.norm(columns, axis=0) ** 2
        self._weights = weights / (weights.sum() or 1.0)
        if self._data is None:
            self._first_probe, columns = 1, np.column_stack([problem.b, columns])
        width = batch_width(problem.A, problem.A.is_complex or columns.dtype.kind == "c")
        self._probes = [
            self._start(columns[:, first : first + width], self._memory)
            for first in range(0, columns.shape[1], width)
        ]
        self._data = self._data or self._probes[0]

    @property
    def data(self) -> Bidiagonalization:
        if self._data is None:
            self._data = self._start(self.problem.b[:, None], self._memory)
        return self._data

    def _runs(self, traces: bool) -> list[Bidiagonalization]:
        if traces and not self._probes:
            self._start_probes()
        return [self.data, *(run for run in self._probes if traces and run is not self.data)]

    def own_matvecs(self) -> int:
        runs = {*self._probes, self._data} - {None}
        return self._spent + sum(run.matvecs for run in runs if run)

    def steps(self, traces: bool = False) -> int:
        if self._data is None or (traces and not self._probes):
            return 0
        runs = self._runs(traces)
        going = [run.count for run in runs if not run.finished]
        return max((min(going) - 1) // 2, 0) if going else max(run.count for run in runs) // 2

    def extend(self, steps: int, traces: bool = False) -> None:
        runs = self._runs(traces)
        data = self.data
        if not traces and data.lanes > 1 and data.count < _entries(steps):
            runs[0] = self._data = data = data.split_first()
        before = self.steps(traces)
        for step in (
            range(min(before + 1, steps), steps + 1) if self.progress.bar is not None else [steps]
        ):
            self._ration(step)
            for run in runs:
                run.advance(_entries(step))
            self.progress(step > before)
        self.delta = perturbation(data)

    def _ration(self, steps: int) -> None:
        """Give the probes the memory that the data leave, for as long as their bases pay.

        Orthogonality saves most of the steps when there are few, and few when there are many. So
        past 32 steps, bases that cost about half as much to read as a product are given up,
        unless the problem is so small that they can see it to the end of its Krylov space.
        """
        most = min(self.data.A.shape) + 1
        rows = min(steps + 1, most)
        for run in self._probes:
            costly = rows > 33 and run.basis_bytes(rows) > max(2**23, 2 * run.cost)
            if costly and run.basis_bytes(most) > 2**27:
                run.drop_bases(first=int(run is self.data))
            if run is not self.data:
                run.limit((self._memory - self.data.basis_bytes(rows)) / len(self._probes))

    def is_exact(self, steps: int, traces: bool = False) -> bool:
        runs = self._runs(traces)
        if traces:
            return all(run.finished and run.count < _entries(steps) - 1 for run in runs)
        return not self.data.factors(_entries(steps) - 1)[0, -1:].any() and steps > 0

    def stride(self, steps: int, traces: bool = False) -> int:
        return stride_for(self.problem.step_cost(8 if traces else 1) / 3, steps)

    def unseen(self, mu: Array, weighted: bool, steps: int) -> Any:
        return unseen_damping(self.data, _entries(steps), slice(1))

    def size(self) -> float:
        squares = np.append(self.data.factors(8)[0], 0) ** 2
        return float((squares[:-1] + squares[1:]).max())

    def rules(self, mu: Array, order: int, weighted: bool, steps: int) -> Array:
        return rules(self.data.factors(_entries(steps))[:1], mu, order, weighted=weighted)

    def trace_rules(self, mu: Array, order: int, steps: int) -> tuple[Array, Array]:
        factors = [run.factors(_entries(steps)) for run in self._probes]
        factors[0] = factors[0][self._first_probe :]
        return np.concatenate([rules(part, mu, order) for part in factors], axis=1), self._weights

    def solve(self, mu: float, stop: Stopping) -> Solved:
        for steps in self.schedule(stop._replace(fixed=False)):
            # Without a basis only a second pass can give x, so this run has served its purpose.
            if (basis := self.data.basis()) is None:
                return self._second_pass(mu, stop)
            iterate = damped_iterate(self.data, mu, stop.rtol, _entries(steps))
            self._show(mu, iterate)
            if iterate.converged:
                break
        assert basis is not None
        coordinates = iterate.coordinates()
        return self._solved(self.data, iterate, coordinates @ basis[: coordinates.size])

    def _show(self, mu: float, iterate: Iterate) -> None:
        self.progress.show(mu=mu / self.scale**2, accuracy=iterate.error / (iterate.norm or 1.0))

    def _second_pass(self, mu: float, stop: Stopping) -> Solved:
        """Run again, now that mu is known, and sum x as the vectors go by.

        The run computes its own entries. `golub_kahan_sum` would need every product to round as
        it did in the first, which was reorthogonalized and perhaps part of a batch.
        """
        run = self._start(self.problem.b[:, None], 0)
        x, direction = np.zeros((2, run.A.shape[1]), complex if run.is_complex else float)
        run.advance(1)
        iterate = damped_iterate(run, mu, stop.rtol)
        while not iterate.converged and iterate.lengths.size < stop.maxiter:
            direction *= -iterate.multipliers[-1] if iterate.lengths.size else 0
            direction += run.latest()
            run.advance(run.count + 2)
            iterate = damped_iterate(run, mu, stop.rtol)
            x += iterate.lengths[-1] * direction
            self.progress(1)
            self._show(mu, iterate)
        self._spent += run.matvecs
        return self._solved(run, iterate, x)

    def _solved(self, run: Bidiagonalization, iterate: Iterate, x: Array) -> Solved:
        y = iterate.coordinates()
        entries = run.factors(2 * y.size)[0]
        residual = np.append(entries[0::2] * y, 0) + np.append(-1, entries[1::2] * y)
        error = iterate.error if math.isfinite(iterate.error) or x.any() else 0.0
        return Solved(x, float(length(residual)), error, iterate.converged, y.size)
