"""Bounds on the least objective, from a point of the dual problem."""

import math
from functools import cached_property

import numpy as np

from quadest._engine.stopping import Stopping
from quadest._util.floats import EPS, Array, length
from quadest.regularization._lplq.objective import Objective
from quadest.regularization._lplq.run import Run
from quadest.regularization._penalty import is_readable

__all__ = ["Gap"]


class Gap:
    """For the lasso, and for nonnegative Tikhonov. ``lower`` and ``upper`` hold the last bounds.

    Each product with A may be off by 8ε‖A‖ times its vector, and A and b by what weighting and
    centring have cost.
    """

    def __init__(self, objective: Objective) -> None:
        self._objective, problem = objective, objective.problem
        self.lower, self.upper, self._least, self.has_narrowed = 0.0, math.inf, math.inf, True
        self.mu = math.nan
        self._data_error = float(problem.data_errors[0]) * objective.data_scale
        # The relative error of a sum, which NumPy adds in pairs.
        self._sums = 32 * EPS

    @staticmethod
    def exists(objective: Objective) -> bool:
        problem = objective.problem
        is_tikhonov = objective.misfit.power == objective.penalty.power == 2
        if is_tikhonov and objective.nonnegative:
            return problem.L is None or is_readable(problem.penalty_matrix[0])
        return objective.is_lasso

    def _product(self, v: Array, adjoint: bool) -> tuple[Array, float]:
        """Return a product with A, and how far it can be from that with the exact matrix."""
        objective, size = self._objective, length(v)
        product, problem = objective.apply(v, adjoint), objective.problem
        objective.norm = max(objective.norm, length(product) / (size or 1.0))
        change = 8 * problem.A.eps * objective.norm + problem.matrix_error * objective.matrix_scale
        return product, change * size

    def evaluate(self, x: Array, mu: float) -> None:
        objective, b, self.mu = self._objective, self._objective.b, mu
        image, error = self._product(x, False)
        r = image - b
        g, gradient_error = self._product(r, True)
        misfit = math.sqrt(float((abs(r) ** 2).sum()))
        error += self._data_error + EPS * misfit
        if objective.is_lasso:
            penalty = float(abs(x).sum())
            lower = self._lasso(r, misfit, g, gradient_error, mu)
        else:
            u, rough_error = objective.penalize(x), self._rough_error * length(x)
            rough = math.sqrt(float((abs(u) ** 2).sum()))
            penalty = (rough + rough_error) ** 2 / 2
            least = max(misfit - error, 0) ** 2 + mu * max(rough - rough_error, 0) ** 2
            slack = self._slack(
                x,
                g + mu * objective.penalize(u, True),
                gradient_error + mu * self._rough_error * rough,
                mu,
            )
            # The errors of r and Lx act like a change of the data, which the fit cannot amplify.
            slack += error + math.sqrt(mu) * rough_error
            lower = (least * (1 - self._sums) - slack**2 * (1 + self._sums)) / 2
        self.upper = ((misfit + error) ** 2 / 2 + mu * penalty) * (1 + self._sums)
        self.lower = max(lower, 0.0)

    def _lasso(self, r: Array, misfit: float, g: Array, error: float, mu: float) -> float:
        """Return Re θᴴb − ‖θ‖²/2 for the multiple θ of −r that has ‖Aᴴθ‖∞ ≤ mu."""
        objective, b = self._objective, self._objective.b
        largest = float((np.maximum(-g, 0) if objective.nonnegative else abs(g)).max())
        share = min(1.0, mu * (1 - 4 * EPS) / (largest + error)) if largest + error else 1.0
        value = -share * float((r.conj() * b).real.sum()) - (share * misfit) ** 2 / 2
        rounding = self._sums * (length(b) + misfit) + self._data_error
        return value - share * misfit * rounding

    @cached_property
    def _rough_error(self) -> float:
        """The error of a product with L, for a unit vector."""
        problem = self._objective.problem
        if problem.L is None:
            return 0.0
        L, norm = problem.penalty_matrix
        return float(8 * getattr(L, "eps", EPS) * norm * self._objective.penalty_scale)

    @cached_property
    def _inverse(self) -> tuple[Array, Array, float, float]:
        """The fit of the null space of L, its image under AᴴA, its norm, and the norm of L⁺."""
        objective, problem = self._objective, self._objective.problem
        Q, fit, stretch = problem.null_fit(problem.penalty.null)
        pull = objective.apply(Q, True) if Q.size else fit
        inverse_norm = 2 * problem.penalty.inverse_norm() / objective.penalty_scale
        return (
            fit / objective.matrix_scale,
            pull,
            1 / (stretch * objective.matrix_scale),
            inverse_norm,
        )

    def _slack(self, x: Array, g: Array, error: float, mu: float) -> float:
        """Bound the root of hᴴK⁻¹h, with K = AᴴA + mu·LᴴL and the projected gradient h.

        The objective at x is above its minimum by at most half of hᴴK⁻¹h. If h = Aᴴc + Lᴴd, then
        hᴴK⁻¹h ≤ ‖c‖² + ‖d‖²/mu.
        """
        objective, h = self._objective, np.where((x == 0) & (g > 0), 0.0, g)
        error += EPS * length(g)
        if objective.problem.L is None:
            return (length(h) + error) / math.sqrt(mu)
        penalty, (fit, pull, fit_norm, inverse_norm) = objective.problem.penalty, self._inverse
        c = fit.T @ h
        d = length(penalty.adjoint(h - pull @ c)) / objective.penalty_scale
        # Inverting L, and its null space, are as good as for a slightly different h.
        error += (self._rough_error + penalty.leak * objective.penalty_scale) * 8 * d
        error += (penalty.null_error + 8 * objective.problem.A.eps) * (
            length(h) + objective.norm * length(c)
        )
        through_penalty = inverse_norm * (1 + objective.norm * fit_norm) / math.sqrt(mu)
        return math.hypot(length(c), d / math.sqrt(mu)) + error * (fit_norm + through_penalty)

    def is_closed(self, run: Run, stop: Stopping) -> bool:
        """Bound the minimum from the run's x, and say whether that meets the tolerance."""
        self.evaluate(run.at.X, run.mu)
        width = self.upper - self.lower
        self.has_narrowed, self._least = width < 0.9 * self._least, min(width, self._least)
        if not self.has_narrowed and run.steps % 32 == 0:
            run.move_to(run.at.X)
        return width <= stop.tolerance(self.upper) and not stop.fixed
