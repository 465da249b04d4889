"""What both iterations share: their state, the objective there, and a step over a plane."""

from abc import ABC, abstractmethod
from typing import Any, NamedTuple

import numpy as np

from quadest._util.floats import Array, real_dots
from quadest.regularization._lplq.metric import Metric
from quadest.regularization._lplq.objective import Objective

__all__ = ["Move", "Parabola", "Run", "quotient"]


class Move(NamedTuple):
    """A change of x with its images under A and L, or x itself with Ax − b and Lx."""

    X: Array
    R: Array
    U: Array

    def plus(self, other: "Move") -> "Move":
        X = self.X + other.X
        return Move(X, self.R + other.R, X if self.U is self.X else self.U + other.U)

    def scale(self, factors: Array) -> "Move":
        """Multiply in place."""
        for part in self[: 2 if self.U is self.X else 3]:
            part *= factors
        return self

    def times(self, factors: Array) -> "Move":
        return Move(*(factors * part for part in self))


def quotient(above: Array, below: Array) -> Array:
    """Divide, with zero where there is nothing to divide by."""
    return np.asarray(np.divide(above, below, out=np.zeros(len(below)), where=below > 0))


class Parabola(NamedTuple):
    """A model of the objective, with the gradient G and the Hessian AᴴWA + LᴴVL + shift·I.

    A weight is an array with a column for each run, or a scalar.
    """

    G: Array
    W: Any
    V: Any
    shift: float = 0.0

    def products(self, move: Move, *others: Move) -> list[Array]:
        """Return the products of a move with others, under the Hessian."""
        sums: list[Any] = [np.zeros(self.G.shape[1])] * len(others)
        for k, weight in enumerate((self.shift, self.W, self.V)):
            if np.ndim(weight) or weight:
                left, factor = (weight * move[k], 1.0) if np.ndim(weight) else (move[k], weight)
                sums = [
                    s + factor * real_dots(left, o[k]) for s, o in zip(sums, others, strict=True)
                ]
        return sums

    def best(self, new: Move, last: Move | None, forget: Any = False) -> Move:
        """Return the lowest point on the plane of two moves. The new one is overwritten."""
        slope = -real_dots(self.G, new.X)
        if last is None:
            return new.scale(quotient(slope, self.products(new, new)[0]))
        (first, mixed), (second,) = self.products(new, new, last), self.products(last, last)
        ratio = quotient(mixed, first)
        rest = second - ratio * mixed  # The last move, made conjugate to the new one.
        rest[(rest <= 1e-10 * second) | forget] = 0
        memory = quotient(-real_dots(self.G, last.X) - ratio * slope, rest)
        return new.scale(quotient(slope, first) - ratio * memory).plus(last.times(memory))


class Run(ABC):
    """One iteration for each column of ``kept``, which weighs the groups of rows of A by 0 or 1.

    Attributes
    ----------
    at : Move
        The iterates, their residuals and their products with L.
    offset : ndarray
        The coefficients of the problem's Q, which the intercept adds to Ax.
    smoothing : list of float
        The ε of the misfit and of the penalty.
    smoothable : tuple of bool
        Whether each of them needs one.
    error : float
        The relative error of the objective, as last estimated.
    """

    smoothable = False, False

    def __init__(self, objective: Objective, metric: Metric, X: Array, kept: Array | None) -> None:
        self.objective, self.metric, self.kept = objective, metric, kept
        self.mu, self.smoothing, self.error, self.steps = 1.0, [0.0, 0.0], 1.0, 0
        self.offset = np.zeros((objective.problem.Q.shape[1], X.shape[1]), X.dtype)
        self.move_to(X)

    @abstractmethod
    def advance(self, most: int) -> None:
        """Take at least one step, and at ``most`` so many. The objective does not rise."""

    @abstractmethod
    def remaining(self, anew: bool) -> float:
        """Estimate what the objective has yet to lose; ``anew`` if it has just been redefined."""

    def with_images(self, X: Array) -> Move:
        return Move(X, self.objective.apply(X), self.objective.penalize(X))

    def point(self, X: Array, offset: Array) -> Move:
        move = self.with_images(X)
        return move._replace(R=move.R - self.objective.b + self.objective.problem.Q @ offset)

    def move_to(self, X: Array) -> None:
        """Compute the products afresh, free of the rounding errors that steps gather."""
        self.at = self.point(X, self.offset)

    def misfit_weights(self) -> Any:
        """Return the weights of the squared residuals that stand in for the misfit."""
        misfit, W = self.objective.misfit, self.kept
        if self.smoothable[0]:
            W = misfit.curvatures(misfit.squares(self.at.R), self.smoothing[0])
            W = W if self.kept is None else W * self.kept
        return 1.0 if W is None else misfit.spread(W)

    def best_offset(self, R: Array, W: Any) -> Array:
        """Return the change of the offset that minimises Σ W·|R|²."""
        Q = self.objective.problem.Q
        if not np.ndim(W):
            return np.asarray(-Q.T @ R)
        return np.asarray(-(Q.T @ (W * R)) / np.maximum((Q**2).T @ W, 1e-300))

    def _sums(self, values: Array) -> Array:
        return np.asarray((values if self.kept is None else values * self.kept).sum(axis=0))

    def values(self, at: Move, *, smoothed: bool = True) -> Array:
        """Return the objective of each run."""
        misfit, penalty = self.objective.misfit, self.objective.penalty
        first, second = self.smoothing if smoothed else (0.0, 0.0)
        rough = penalty.values(penalty.squares(at.U), second).sum(axis=0)
        return np.asarray(self._sums(misfit.values(misfit.squares(at.R), first)) + self.mu * rough)

    def value(self, *, smoothed: bool = True) -> float:
        return float(self.values(self.at, smoothed=smoothed).sum())

    def survey(self) -> tuple[float, list[float]]:
        """Return the size that a tolerance is relative to, and the bias of each smoothing.

        That size is the objective, but with outliers counted like the other residuals.
        """
        misfit, penalty = self.objective.misfit, self.objective.penalty
        errors, rough = misfit.squares(self.at.R), penalty.squares(self.at.U)
        values = misfit.values(errors)
        if misfit.power < 2:
            values = np.minimum(values, 5 * np.median(values[:: 1 + len(values) // 4096]))
        size = float(self._sums(values).sum() + self.mu * penalty.values(rough).sum())
        first, second = self.smoothing
        return size, [
            first and float(self._sums(misfit.bias(errors, first)).sum()),
            second and self.mu * float(penalty.bias(rough, second).sum()),
        ]
