"""When the smoothing shrinks, and when the steps for one mu have done enough."""

import math
from collections.abc import Callable

from quadest._engine.stopping import Status, Stopping
from quadest._util.floats import EPS, Array
from quadest.regularization._lplq.block import is_small
from quadest.regularization._lplq.duality import Gap
from quadest.regularization._lplq.run import Run

__all__ = ["Schedule"]

# The steps between two looks, the factor by which a smoothing shrinks, and the least one.
_STRIDE, _SHRINK, _TINY = 4, 3.0, 1e-20


class Schedule:
    """Drives a `Run`. ``floors`` are the least smoothings, and ``watch`` hears of each advance.

    A large smoothing makes the problem easy, and convex. It shrinks once the steps have much less
    left to gain than it costs, and no sooner: under a small one they are slow.
    """

    def __init__(
        self, run: Run, floors: list[float], maxiter: int, watch: Callable[[Run], None]
    ) -> None:
        self.run, self._maxiter, self._watch = run, maxiter, watch
        self._floors = [max(floor, _TINY) for floor in floors]
        self._stride = 1 if is_small(run.objective) else _STRIDE

    def smooth(self, sizes: list[float]) -> None:
        """Set the smoothings of the terms that need one."""
        self.run.smoothing = [
            max(size, floor) * is_needed
            for size, floor, is_needed in zip(sizes, self._floors, self.run.smoothable, strict=True)
        ]

    def resume(self, X: Array, smoothing: list[float]) -> None:
        """Go on from one x, in all runs."""
        self.run.move_to(X.repeat(self.run.at.X.shape[1], axis=1))
        self.smooth(smoothing)

    def _advance(self) -> bool:
        run, end = self.run, min(self.run.steps + self._stride, self._maxiter)
        if run.steps >= end:
            return False
        while run.steps < end:
            run.advance(end - run.steps)
            self._watch(run)
        return True

    def _reopen(self) -> None:
        """Smooth more again. Under a small ε a zero would stay zero, whatever mu is."""
        run = self.run
        terms = (run.objective.misfit, run.at.R), (run.objective.penalty, run.at.U)
        self.smooth([
            now and max(now, math.sqrt(term.squares(T).max()) / (10 if term.power < 1 else 300))
            for now, (term, T) in zip(run.smoothing, terms, strict=True)
        ])  # fmt: skip

    def settle(
        self, mu: float, stop: Stopping, gap: Gap | None = None, enough: float = math.inf
    ) -> int:
        """Step until the objective is within the tolerance, by its gap or else by an estimate.

        On the way to another mu, ``enough`` steps count as convergence too.
        """
        run, first, stalled = self.run, self.run.steps, 0
        if run.steps and mu != run.mu:
            self._reopen()
        run.mu, noise = mu, (8 * run.objective.problem.A.eps) ** run.objective.misfit.power
        run.remaining(anew=True)
        if gap is not None and gap.is_closed(run, stop):
            return Status.CONVERGED
        while self._advance():
            (size, biases), remaining = run.survey(), run.remaining(anew=False)
            if not math.isfinite(size):
                raise OverflowError("the iteration overflowed; scale A, L or mu")
            biases = [
                bias * (now > floor)
                for bias, now, floor in zip(biases, run.smoothing, self._floors, strict=True)
            ]
            tolerance, error = float(stop.tolerance(size)), remaining + sum(biases)
            run.error = error / (size or 1.0)
            if gap is not None:
                if remaining <= 10 * tolerance and gap.is_closed(run, stop):
                    return Status.CONVERGED
                stalled = stalled + 1 if error <= 8 * EPS * size and not gap.has_narrowed else 0
                if stalled * self._stride > 20 + (run.steps - first) // 2 and not stop.fixed:
                    return Status.ROUNDING
            elif (error <= tolerance + noise and not stop.fixed) or run.steps >= first + enough:
                return Status.CONVERGED
            due = [bias > 0.3 * tolerance and remaining < bias / 3 for bias in biases]
            if any(due):
                self.smooth([now / _SHRINK**d for now, d in zip(run.smoothing, due, strict=True)])
                run.remaining(anew=True)
        return Status.MAXITER
