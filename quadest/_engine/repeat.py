"""A call on a small `Operator` that has the options of the last one, as in a loop over vectors.

Checking the options, planning and allocating would take longer than the steps. So the operator
keeps the run that the last call settled on, and the next one only gives it a new vector.
"""

from operator import is_
from typing import Any

import numpy as np

from quadest._engine.batch import LanczosRun
from quadest._engine.bounds import Bounds
from quadest._engine.job import Outcome
from quadest._engine.request import Request
from quadest._engine.table import bounds_from, new_table
from quadest._engine.workspace import Workspace
from quadest._kernels.runtime.machine import Control
from quadest._linear.base import Stored
from quadest._util.checks import require_finite
from quadest._util.floats import Array
from quadest.functions import Function

__all__ = ["Repeat"]

# Nanoseconds of a product. No thread is woken for so few, and the two kept vectors are short.
_SMALL = 20_000
_KEY = "repeat"


def _is_immutable(value: Any) -> bool:
    if type(value) is tuple:
        return all(map(_is_immutable, value))
    return value is None or isinstance(value, int | float | str | Function)


class Repeat:
    """One thread's hold on the kept run.

    Attributes
    ----------
    steps : int
        The most that a run may take. Beyond those that it has seen, a plan might buy an M.
    wasted : int
        The products of an attempt that this call has given up.
    """

    run: LanczosRun | None = None
    wasted = 0

    def __init__(self, options: tuple[Any, ...], request: Request, u: Array, steps: int) -> None:
        self.options, self.request, self.steps = options, request, steps
        self.shape, self.dtype = u.shape, u.dtype

    @staticmethod
    def take(kept: dict[str, Any], options: tuple[Any, ...]) -> "Repeat | None":
        """Return what is kept for these very objects, and leave nothing for another thread."""
        repeat: Repeat | None = kept.pop(_KEY, None)
        return repeat if repeat and all(map(is_, options, repeat.options)) else None

    @staticmethod
    def keep(
        kept: dict[str, Any], options: tuple[Any, ...], u: Array, asked: Request, outcome: Outcome
    ) -> None:
        """Keep the request of a call, if plain steps on one vector have answered it."""
        request, table = outcome.request, outcome.result.table
        if (
            u.ndim == 1
            and isinstance(request.A, Stored)
            and request.order is request.preconditioner is None
            and not (request.reason or request.stop.part)
            and request.A.map().cost < _SMALL
            and outcome.result.open_breakdown == 0
            and _is_immutable(options)
        ):
            may_buy = asked.policy is not None and asked.policy.M is not None
            steps = table["steps"].item() if may_buy else request.stop.maxiter
            kept[_KEY] = Repeat(options, request, u, max(steps, 1))

    def answer(self, kept: dict[str, Any], u: Any) -> Bounds | None:
        """Return the bounds, or None if they need more than the kept run."""
        if type(u) is not np.ndarray or u.shape != self.shape or u.dtype is not self.dtype:
            return None
        if not u.flags.aligned:
            return None
        require_finite(u, "u")
        request, run = self.request, self.run
        if run is None:
            workspace = Workspace(request, Control(), u.dtype.kind == "c")
            run = self.run = LanczosRun(workspace, u[:, None], new_table(1, 1))
        else:
            run.start(u[:, None])
        run.advance(self.steps)
        del run.columns
        bounds = bounds_from(request, run.table, (), run.matvecs)
        if run.open_breakdown or not (bounds.converged or request.stop.fixed):
            self.wasted = run.matvecs
            return None
        kept[_KEY] = self
        return bounds
