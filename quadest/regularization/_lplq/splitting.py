"""Alternating directions, for large problems with the powers 1 and 2.

Smoothing slows the steps as it shrinks. A multiplier does its work without that: Lx, Ax − b and x
get copies, on which the absolute value or the sign constraint is easy, and the multipliers pull
each copy and its original together (Boyd et al., *Distributed optimization and statistical learning
via the alternating direction method of multipliers*).
"""

import math

import numpy as np

from quadest._util.floats import Array, length, real_dots
from quadest.regularization._lplq.metric import Metric
from quadest.regularization._lplq.objective import Objective, Term
from quadest.regularization._lplq.run import Move, Parabola, Run

__all__ = ["Splitting"]

_RELAXATION = 1.7
# The solve for x lowers its squared gradient to this share, in at most so many steps.
_SOLVED, _MOST_SOLVING_STEPS = 0.1, 10
# The reaches, beside the large entries of Lx and the median residual. On deblurring, denoising and
# tomography, a factor of three either way costs at most half as many steps again.
_ROUGH_REACH, _MISFIT_REACH = 0.4, 8.0


class _Copy:
    """A copy Z of some T, held as S = Z + Y, where Y is the multiplier over the stiffness.

    With a ``term``, Y is S cut off at the length ``reach``; without, it is the negative part of S.
    """

    def __init__(self, term: Term | None, start: Array, kept: Array | None = None) -> None:
        self._term, self._kept, self.reach = term, kept, 1.0
        self.Z, self.Y = start.copy(), np.zeros_like(start)

    def _cut(self, S: Array) -> Array:
        term, reach = self._term, self.reach * (1.0 if self._kept is None else self._kept)
        if term is None:
            return np.asarray(np.minimum(S, 0))
        if term.is_plain and S.dtype.kind != "c":
            return np.asarray(np.clip(S, -reach, reach))
        return S * term.spread(reach / np.maximum(np.sqrt(term.squares(S)), self.reach))

    def update(self, T: Array) -> Array:
        """Follow T, and return how far it is from where the copy now pulls it."""
        S = T - self.Z
        S *= _RELAXATION
        S += self.Z
        S += self.Y
        self.Y = self._cut(S)
        self.Z = np.subtract(S, self.Y, out=S)
        pull = T - self.Z
        pull += self.Y
        return pull

    def set_reach(self, reach: float) -> None:
        self.Y, self.reach = self.Y * (reach / self.reach), reach


class Splitting(Run):
    """The iterates need not descend, so ``at`` is the best one so far.

    ``sizes`` are first guesses at the large entries of Ax − b and of Lx.
    """

    def __init__(
        self, objective: Objective, metric: Metric, X: Array, kept: Array | None, sizes: list[float]
    ) -> None:
        super().__init__(objective, metric, X, kept)
        # With no such entries the reaches would vanish, and x would hardly move again.
        b = abs(objective.b - objective.b.mean())
        self._floors = [
            max(float(np.median(b)) / 50, 1e-4 * sizes[0]),
            max(sizes[1] / 20, float(X.std()) / 100),
        ]
        self._stiffness = 1.0
        misfit, penalty = objective.misfit, objective.penalty
        self._copies = [
            _Copy(None, X) if objective.nonnegative else None,
            _Copy(misfit, self.at.R, kept) if misfit.power == 1 else None,
            _Copy(penalty, self.at.U) if penalty.power == 1 else None,
        ]
        for copy, size in zip(self._copies[1:], sizes, strict=True):
            if copy is not None:
                copy.set_reach(size)
        self._values: list[float] = []
        self._least, self._solving_steps = math.inf, 1

    def move_to(self, X: Array) -> None:
        super().move_to(X)
        self._now, self._offset = self.at, self.offset

    def _solve(self, model: Parabola, now: Move, is_trial: bool) -> Move:
        """Take conjugate gradient steps: in a trial as many as are needed, and then as many."""
        objective, (G, W, V, shift), last, first = self.objective, model, None, 0.0
        most = _MOST_SOLVING_STEPS if is_trial else self._solving_steps
        for k in range(most):
            D = self.metric.solve(G, W, V, shift)
            if is_trial:
                size = float(real_dots(G, D).sum())
                if k and size <= _SOLVED * first:
                    break
                first, self._solving_steps = first or size, k + 1
            last = model._replace(G=G).best(self.with_images(D), last)
            now = now.plus(last)
            if k + 1 < most:
                change = objective.apply(W * last.R, True) + V * objective.penalize(last.U, True)
                G = G + change + shift * last.X
        return now

    def _step(self, is_trial: bool) -> None:
        objective, (signs, errors, rough), now = self.objective, self._copies, self._now
        W = self.misfit_weights()
        W, R = (W, now.R) if errors is None else (1 / errors.reach, errors.update(now.R))
        V, U = (self.mu, now.U) if rough is None else (self.mu / rough.reach, rough.update(now.U))
        if objective.problem.Q.size:
            change = self.best_offset(R, W)
            fit, self._offset = objective.problem.Q @ change, self._offset + change
            R, now = R + fit, now._replace(R=now.R + fit)
        G, shift = objective.apply(W * R, True), 0.0
        G += V * objective.penalize(U, True)
        if signs is not None:
            shift = self._stiffness * self.metric.middle(W, V)
            signs.set_reach(1 / shift)
            G += shift * signs.update(now.X)
        self._now = self._solve(Parabola(G, W, V, shift), now, is_trial)
        self.steps += 1

    def _adapt(self) -> None:
        """Set each reach to about the size of the entries that have to travel."""
        terms = (self.objective.misfit, self._now.R), (self.objective.penalty, self._now.U)
        for k, (term, values) in enumerate(terms):
            if (copy := self._copies[1 + k]) is not None:
                moduli = np.sqrt(term.squares(values))
                if k:
                    size = (
                        _ROUGH_REACH * float(np.vdot(moduli, moduli)) / (float(moduli.sum()) or 1.0)
                    )
                else:
                    size = _MISFIT_REACH * float(np.median(moduli[:: 1 + len(moduli) // 4096]))
                size = max(size, self._floors[k])
                if not 0.67 < size / copy.reach < 1.5:
                    copy.set_reach(min(max(size, copy.reach / 2), 2 * copy.reach))

    def advance(self, most: int) -> None:
        looks = len(self._values)
        for k in range(most):
            before = self._now
            self._step(k == 2 and looks.bit_count() == 1)
        point = self._now
        if self._copies[0] is not None:
            point = self.point(self._copies[0].Z, self._offset)
        self._values.append(float(self.values(point).sum()))
        if self._values[-1] <= self._least:
            self.at, self.offset, self._least = point, self._offset, self._values[-1]
        if looks < 16 or looks.bit_count() <= 2:  # Ever more rarely.
            self._adapt()
            if (
                self._copies[0] is not None
            ):  # Balance what the projection costs with what a step does.
                cost, gain = (length(other.R - self._now.R) for other in (point, before))
                factor = 2.0 if cost > 4 * gain else 0.5 if cost < gain else 1.0
                self._stiffness = max(self._stiffness * factor, 1.0)

    def remaining(self, anew: bool) -> float:
        """The error falls like 1/steps² or faster, so the last half has lost three times that."""
        if anew:
            self._least = self.value()
            self._values = [self._least]
        if len(self._values) < 3:
            return math.inf
        looks = len(self._values) - 1  # A few of them show little of a slow drift.
        return (max(self._values[looks // 2 :]) - self._least) / 2 * max(1, 6 / looks)
