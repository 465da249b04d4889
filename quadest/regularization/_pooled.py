"""Right sides that share one set of probes, and perhaps one mu."""

import copy
import math
from collections.abc import Callable, Sequence
from typing import Any

import numpy as np

from quadest._engine.stopping import Stopping
from quadest._util.floats import Array, length
from quadest.regularization._reduction import Reduction, Solved

__all__ = ["Pooled"]


class Pooled(Reduction):
    """The forms of some ``parts`` together, with the traces of ``tracer``. It does not solve."""

    def __init__(self, parts: Sequence[Reduction], tracer: Reduction) -> None:
        super().__init__(copy.copy(parts[0].problem))
        self._parts, self._tracer, self.targets = parts, tracer, len(parts)
        norms = np.array([part.data_norm for part in parts])
        self.problem.data_error = math.hypot(*(part.problem.data_error for part in parts))
        self.problem.leak = math.hypot(*(part.problem.leak for part in parts))
        self.data_norm = length(norms)
        self.unit = self.data_norm or self.problem.data_error
        self._shares, self.sampled = (norms / (self.data_norm or 1)) ** 2, tracer.sampled

    def _members(self, traces: bool) -> list[tuple[Reduction, bool]]:
        return [(self._tracer, True)] * traces + [(part, False) for part in self._parts]

    def _mean(self, values: Callable[[Reduction], Any]) -> Any:
        return sum(
            share * values(part) for share, part in zip(self._shares, self._parts, strict=True)
        )

    def own_matvecs(self) -> int:
        return sum(part.own_matvecs() for part in {self._tracer, *self._parts})

    def idle_share(self) -> float:
        return float(self._mean(lambda part: part.idle_share()))

    def steps(self, traces: bool = False) -> int:
        return max(part.steps() for part in self._parts)

    def extend(self, steps: int, traces: bool = False) -> None:
        self._parts[0].progress = self.progress
        for part, its_traces in self._members(traces):
            part.extend(steps, its_traces)
        self.delta = max(part.delta for part in self._parts)

    def is_exact(self, steps: int, traces: bool = False) -> bool:
        return all(part.is_exact(steps, its_traces) for part, its_traces in self._members(traces))

    def stride(self, steps: int, traces: bool = False) -> int:
        return self._tracer.stride(steps, traces)

    def unseen(self, mu: Array, weighted: bool, steps: int) -> Any:
        return max(np.max(part.unseen(mu, weighted, steps)) for part in self._parts)

    def size(self) -> float:
        return max(part.size() for part in self._parts)

    def rules(self, mu: Array, order: int, weighted: bool, steps: int) -> Array:
        return np.asarray(self._mean(lambda part: part.rules(mu, order, weighted, steps)))

    def trace_rules(self, mu: Array, order: int, steps: int) -> tuple[Array, Array]:
        return self._tracer.trace_rules(mu, order, steps)

    def solve(self, mu: float, stop: Stopping) -> Solved:
        raise NotImplementedError
