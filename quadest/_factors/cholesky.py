"""A Cholesky factor, and how far from A its rounding errors can have taken it.

With Ã = scale·(A + shift·I), the factor and the solves with it are exact for Ã + E, where
|E| ≤ γ|L||L|ᵀ entry by entry (Higham, *Accuracy and Stability of Numerical Algorithms*, chapter
10). So −W ≤ E ≤ W for a diagonal W, the *weights*, and all errors follow from one number: how large
W is beside LLᵀ.
"""

import math
from collections.abc import Iterator
from typing import NamedTuple

import numpy as np
import scipy.sparse as sp

from quadest._factors.explicit import Explicit, Unavailable, indefinite
from quadest._factors.pattern import Pattern
from quadest._factors.power_bound import POWER_RISK, PowerBound
from quadest._kernels.factors.cholesky import Cholesky
from quadest._linear.base import Enclosure, Linear
from quadest._linear.composed import RealForm, Routine
from quadest._linear.nullspace import Deflated
from quadest._linear.preconditioners import Preconditioning, general_preconditioning
from quadest._linear.residual import SECOND_ORDER, subtract_product
from quadest._util.floats import EPS, Array, two_sum, unit_scale

__all__ = ["MILD", "Distortion", "Factor"]

#: A distortion that is small enough for errors of second order not to matter.
MILD = 0.1


class Distortion(NamedTuple):
    """W ≤ model·LLᵀ, and Ã lies between (1 ± actual)·LLᵀ, unless an event of this risk occurred."""

    model: float
    actual: float
    risk: float

    @property
    def relative(self) -> float:
        """The relative error of a form from the factor."""
        return self.model / (1 - self.actual)


class Factor:
    """The factor of A + shift·I. Its methods take and give columns in the kernels' real form.

    Attributes
    ----------
    scale : float
        A power of two. All else refers to the scaled matrix.
    weights : ndarray
    log_det, log_det_error : float
        That of the factor on the complement of any null space, in the caller's units, and the
        rounding error of summing it.
    """

    def __init__(
        self, explicit: Explicit, pattern: Pattern, shift: float, rng: np.random.Generator
    ) -> None:
        self.explicit, self.pattern, self.shift = explicit, pattern, shift
        self.n, order = pattern.n, pattern.order
        self.scale = scale = unit_scale(explicit.norm + abs(shift))
        added, surplus = explicit.added(shift)
        self._added = scale * added
        self.diagonal = scale * explicit.diagonal + self._added
        if not (explicit.diagonal + added).min() > 0:
            raise indefinite(shift)
        if not self.diagonal.min() > 1e-200:
            raise Unavailable(ValueError("the diagonal of A is too uneven for a factor; scale it"))
        self.L = L = Cholesky(pattern)
        if explicit.is_sparse:
            starts, columns, entries = explicit.matrix
            L.fill_sparse(starts, columns, entries, scale)
        else:
            L.fill_dense(explicit.matrix, scale)
        if not L.factor(self._added[order]):
            raise indefinite(shift)
        every = np.arange(self.n, dtype=np.int32)
        logs = 2 * np.log(L.entries(every, every)) - math.log(scale)
        self.log_det = (float(logs.sum()) - surplus) / explicit.parts
        size = float(abs(logs).sum()) + self.n * (1 + abs(math.log(scale))) + abs(surplus)
        self.log_det_error = 16 * EPS * size
        # Each row has the precision of its own sums. Scaling A to a unit diagonal changes nothing.
        precision, roots = np.sqrt(EPS * np.maximum(L.chains() / 40, 1)), np.sqrt(self.diagonal)
        weights = (16 * precision * L.moduli(precision / roots[order]))[pattern.places]
        self.weights = roots * (weights + scale * explicit.forming_errors(1 / roots))
        self._mismatch = 0.0  # How far A is from a matrix that has the null space exactly.
        if (nullspace := explicit.nullspace) is not None:
            self._mismatch = 2 * scale * nullspace.residual
            self.weights += self._mismatch + 2 * nullspace.tilt
        self._seed = int(rng.integers(2**63))
        self._model: PowerBound | None = None
        self._measured: PowerBound | None = None

    def forward(self, B: Array) -> Array:
        """Return L⁻¹B. A real A takes complex vectors as twice as many rows."""
        Y = B.reshape(self.n, -1).take(self.pattern.order, axis=0)
        self.L.solve(Y, False)
        return Y.reshape(B.shape)

    def backward(self, Y: Array) -> Array:
        """Return L⁻ᵀY, and overwrite Y, which `forward` must have made."""
        X = Y.reshape(self.n, -1)
        self.L.solve(X, True)
        return X.take(self.pattern.places, axis=0).reshape(Y.shape)

    def weigh(self, X: Array) -> Array:
        """Return xᵀWx for each column."""
        weighted = X.reshape(self.n, -1) * np.sqrt(self.weights)[:, None]
        return np.asarray(np.einsum("ij,ij->j", *2 * [weighted.reshape(X.shape)]))

    def subtract(self, high: Array, low: Array, X: Array, *, anchored: bool = True) -> None:
        """Subtract ÃX from high + low in twice the working precision, and round the sum anew.

        Unless ``anchored``, Ã is without the entries that remove a null space.
        """
        high, low, X = (columns.reshape(self.n, -1) for columns in (high, low, X))
        self.explicit.subtract(high, low, X, self.scale)
        if self.shift or (anchored and self.explicit.nullspace):
            subtract_product(high, low, sp.diags_array(self._added, format="csr"), 1.0, X)
        high[:], low[:] = two_sum(high, low)

    def preconditioning(self, A: Linear, enclosure: Enclosure, shift: float) -> Preconditioning:
        """Return the factor as an M, for runs that take steps with it."""
        inverse, parts = _Inverse(self), self.explicit.parts
        # The errors of a solve are relative to the energy, which these weights stay below.
        weights = 16 * EPS * self.scale / self.weights.reshape(-1, parts).max(axis=1)
        M = RealForm(inverse) if A.is_complex else inverse
        return general_preconditioning(M, inverse.size, weights, A, enclosure, shift)

    def _weighted_inverse(self, block: Array, transposed: bool) -> Array:
        """Multiply by L⁻¹√W, or by its transpose."""
        roots = np.sqrt(self.weights[self.pattern.order])[:, None]
        block = block.copy() if transposed else roots * block
        self.L.solve(block, transposed)
        return np.multiply(block, roots, out=block) if transposed else block

    def _defect(self, block: Array, transposed: bool) -> Array:
        """Multiply by I − L⁻¹ÃL⁻ᵀ, whose own errors are only those of a triangular solve."""
        high, low = np.zeros((2, *block.shape))
        self.subtract(high, low, self.backward(block.copy()))
        return np.asarray(block + self.forward(high))

    def sampled(self, goal: float, slack: float = math.inf, most: int = 24) -> PowerBound:
        """Return bounds on the largest eigenvalue and on the trace of W beside LLᵀ."""
        bound = self._model or PowerBound.start(self.n, np.random.default_rng([self._seed, 0]))
        self._model = bound = bound.refined(self._weighted_inverse, goal, slack, most)
        return bound

    def distortion(self, floor: Array | float, goal: float = MILD, most: int = 0) -> Distortion:
        """Bound the distortion, and spend up to ``most`` solves on bringing it to the goal.

        It is proven if A + shift·I ≥ diag(``floor``) allows that. Raises `Unavailable` if the
        matrix is singular to working precision.
        """
        proven = math.inf
        if np.all(floor > 0) and self.explicit.nullspace is None:
            with np.errstate(over="ignore", divide="ignore"):
                share = (
                    float((self.weights.reshape(-1, self.explicit.parts).T / floor).max())
                    / self.scale
                )
            proven = share / (1 - share) if share < 1 else math.inf
        if proven <= goal or (proven <= MILD and not most):
            return Distortion(proven, proven, 0.0)
        self.sampled(MILD, 4)
        actual = model = self.sampled(goal, 3, most).upper
        if proven <= min(3 * model, MILD):
            return Distortion(proven, proven, 0.0)
        if MILD < model < 1e10:  # The model is far too cautious for most matrices, so measure.
            bound = self._measured or PowerBound.start(
                self.n, np.random.default_rng([self._seed, 1])
            )
            self._measured = bound = bound.refined(self._defect, MILD**2, 1.5)
            mismatch = model * self._mismatch / float(self.weights.min())
            actual = min(model, math.sqrt(bound.upper) + _of_solves(model) + mismatch)
        if not actual < 0.9:
            raise indefinite(self.shift)
        return Distortion(model, actual, POWER_RISK)

    def inverse_norm(self, distortion: Distortion) -> float:
        """Return a bound on the norm of Ã⁻¹."""
        return distortion.relative / float(self.weights.min())

    def leak(self, B: Array, distortion: Distortion) -> Array | float:
        """Return the error of projected columns, in the norm of Ã⁻¹."""
        if self.explicit.nullspace is None:
            return 0.0
        root = math.sqrt(self.inverse_norm(distortion))
        return np.asarray(self.explicit.nullspace.tilt * root * np.linalg.norm(B, axis=0))

    def residual_error(self, X: Array, distortion: Distortion) -> Array:
        """Return the error of `subtract`, in the norm of Ã⁻¹."""
        squares = SECOND_ORDER**2 * self.weigh(X)
        if self._mismatch:
            squares += self._mismatch * np.einsum("ij,ij->j", X, X)
        return np.asarray(2 * np.sqrt(distortion.relative * squares))

    def contraction(self, distortion: Distortion) -> float:
        """Return the error of a solve in the energy norm, beside the length of L⁻¹b."""
        return (distortion.actual + _of_solves(distortion.model)) / (1 - distortion.actual)

    def corrections(self, B: Array, distortion: Distortion) -> Iterator[tuple[Array, Array]]:
        """Yield terms that add up to Ã⁻¹B, each with the energy norm of what the sum then lacks."""
        high, low, floor = np.array(B, order="C"), np.zeros(B.shape), self.leak(B, distortion)
        for _ in range(64):
            Y = self.forward(high)
            radius = self.contraction(distortion) * np.linalg.norm(Y, axis=0)
            X = self.backward(Y)
            floor = floor + self.residual_error(X, distortion)
            yield X, radius + floor
            self.subtract(high, low, X)


def _of_solves(model: float) -> float:
    """The relative error of a triangular solve: ε times the root of the condition number."""
    return 1e-6 * math.sqrt(model)


class _Inverse(Routine):
    """scale·(LLᵀ)⁻¹, whose norm is at most ``size``."""

    hermitian = True

    def __init__(self, factor: Factor) -> None:
        super().__init__(factor.n, 2 * factor.pattern.solve_price(1))
        self._factor, model = factor, factor.sampled(MILD, 4).upper
        self.eps = min(max(_of_solves(model), 16 * EPS), 1e-3)
        self.size = factor.scale * model / float(factor.weights.min())

    def multiply(self, X: Array, adjoint: bool) -> Array:
        factor, A = self._factor, self._factor.explicit.A
        if not isinstance(A, Deflated):
            return np.asarray(factor.scale * factor.backward(factor.forward(X)))
        null = A.nullspace.Q @ (A.nullspace.Q.T @ X)
        Y = factor.scale * factor.backward(factor.forward(X - null))
        return np.asarray(
            Y - A.nullspace.Q @ (A.nullspace.Q.T @ Y) + null / (A.level + factor.shift)
        )
