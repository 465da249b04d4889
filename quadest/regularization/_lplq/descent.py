"""Majorization: each step minimises parabolas that touch the smoothed objective from above."""

import math
from typing import Any

import numpy as np

from quadest._util.floats import Array, real_dots
from quadest.regularization._lplq.block import Block, is_small
from quadest.regularization._lplq.metric import Metric
from quadest.regularization._lplq.objective import Objective
from quadest.regularization._lplq.run import Move, Parabola, Run, quotient

__all__ = ["Descent"]


class Descent(Run):
    """Steps over the preconditioned gradient and the last move; exact ones where those are cheap.

    ``is_linear`` says that the penalty is ‖x‖₁, which needs no smoothing while x keeps its signs.
    """

    def __init__(
        self, objective: Objective, metric: Metric, X: Array, kept: Array | None, is_linear: bool
    ) -> None:
        super().__init__(objective, metric, X, kept)
        self._is_linear, self._block = is_linear, Block(objective, is_linear)
        self.smoothable = objective.misfit.power < 2, objective.penalty.power < 2 and not is_linear
        self._last: Move | None = None
        self._blocked = np.zeros(X.shape[1], bool)
        self._values: list[float] = []
        terms = objective.misfit, objective.penalty
        is_real = is_small(objective) and not objective.is_complex
        # For Newton's steps, estimates of the slopes t/|t| at the minimum.
        self._slopes: list[Any] = [
            0.0 if is_real and term.is_plain and is_smoothed and term.power >= 1 else None
            for term, is_smoothed in zip(terms, self.smoothable, strict=True)
        ]

    def _parabola(self) -> Parabola:
        objective, Q = self.objective, self.objective.problem.Q
        penalty, W = objective.penalty, self.misfit_weights()
        V: Any = 0.0 if self._is_linear else self.mu
        if self.smoothable[1]:
            V = penalty.curvatures(penalty.squares(self.at.U), self.smoothing[1])
            V = penalty.spread(np.multiply(V, self.mu, out=V))
        if Q.size and np.ndim(W):  # Without weights, centring has fitted the intercept.
            change = self.best_offset(self.at.R, W)
            self.offset = self.offset + change
            self.at = self.at._replace(R=self.at.R + Q @ change)
        G = objective.apply(W * self.at.R, True)
        return Parabola(G if self._is_linear else G + objective.penalize(V * self.at.U, True), W, V)

    def _within(self, model: Parabola, D: Array) -> Move:
        """Return the move D, which may end on zeros, or the best part of it if it gains little."""
        move = self.with_images(D)
        slope, (curvature,) = -real_dots(model.G, D), model.products(move, move)
        share = np.where(slope > 0.5 * curvature, 1.0, quotient(np.maximum(slope, 0), curvature))
        self._blocked = (share < 0.01) & ~self._blocked
        return move.times(share)

    def _newton_move(self, model: Parabola, signs: Array | None) -> Move:
        """Solve with the true curvature, which is less than the parabolas', and search the line.

        The slopes in it are variables of their own, without which Newton's method would need tiny
        steps (Chan, Golub and Mulet, *A nonlinear primal-dual method for total variation-based
        image restoration*).
        """
        weights, lengths = [model.W, model.V], {}
        for k, term in enumerate((self.objective.misfit, self.objective.penalty)):
            if self._slopes[k] is not None:
                lengths[k] = np.hypot(self.at[1 + k], self.smoothing[k])
                bend = (2 - term.power) * self._slopes[k] * self.at[1 + k] / lengths[k]
                weights[k] = weights[k] * np.clip(1 - bend, 1e-10, 2)
        D = self._block.minimise(Parabola(model.G, *weights), self.at.X, signs)
        assert D is not None
        move = self.with_images(D)
        for k, size in lengths.items():
            slopes = self.at[1 + k] / size
            self._slopes[k] = np.clip(
                slopes + (1 - self._slopes[k] * slopes) * move[1 + k] / size, -1, 1
            )
        safe = quotient(np.maximum(-real_dots(model.G, D), 0), model.products(move, move)[0])
        shares = np.minimum(safe, 1.0)
        least, share = self.values(self.at.plus(move.times(shares))), 1.0
        while share > max(shares.min(), 1e-4):
            values = self.values(self.at.plus(move.times(np.full(len(shares), share))))
            shares, least = np.where(values < least, share, shares), np.minimum(values, least)
            share /= 3
        return move.times(shares)

    def _signed_move(self, model: Parabola, signs: Array) -> Move:
        """Return a cheap move that lets no entry of x cross zero."""
        X, (G, W, V, _) = self.at.X, model
        pressed, diagonal = signs * G >= 0, self.metric.diagonal(W, V)
        # What its own gradient would take to zero stays out of the metric, lest it block the rest.
        leaving = pressed & (abs(X) * diagonal <= abs(G))
        D = -self.metric.solve(np.where(leaving, 0.0, G), W, V, free=~leaving)
        D = np.where(leaving, -X, np.where(self._blocked, -G / diagonal, D))
        D[(X == 0) & (signs * D < 0)] = 0
        move = model.best(self.with_images(D), self._last, self._blocked)
        if (crossed := signs * (X + move.X) < 0).any():
            return self._within(model, np.where(crossed, -X, move.X))
        self._blocked[:] = False
        return move

    def advance(self, most: int) -> None:
        model, X, signs = self._parabola(), self.at.X, None
        if self.objective.nonnegative:
            signs = np.ones_like(X)
        elif self._is_linear:
            signs = np.sign(np.where(X != 0, X, -model.G))
        if signs is not None and self._is_linear:
            model = model._replace(G=model.G + self.mu * signs)
        if any(slopes is not None for slopes in self._slopes):
            move = self._newton_move(model, signs)
        elif signs is not None:
            D = self._block.minimise(model, X, signs)
            move = self._signed_move(model, signs) if D is None else self._within(model, D)
        else:
            D = self._block.minimise(model, X, None)
            D = -self.metric.solve(model.G, model.W, model.V) if D is None else D
            move = model.best(self.with_images(D), self._last)
        self.at, self._last, self.steps = self.at.plus(move), move, self.steps + 1

    def remaining(self, anew: bool) -> float:
        """Extrapolate from the last two thirds of the values."""
        values = self._values = ([] if anew else self._values) + [self.value()]
        if len(values) < 3:
            return math.inf
        span = max(len(values) // 3, 1)
        then, now = values[-1 - 2 * span] - values[-1 - span], values[-1 - span] - values[-1]
        rate = min(now / then, 0.9) if then > 0 else 0.5
        return max(now, 0.0) * max(rate / (1 - rate), 1.0)
