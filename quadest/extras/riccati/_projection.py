"""Projection of a large equation on two extended Krylov spaces."""

import math
from typing import Any, NamedTuple

import numpy as np

from quadest._util.checks import generator_for
from quadest._util.floats import EPS, Array, length
from quadest._util.progress import Progress
from quadest.extras.riccati._flow import BlowUpError, advance, trajectory
from quadest.extras.riccati._matrices import LowRank, inverse, norm_of, transposed
from quadest.extras.riccati._sensitivity import Damping, Model
from quadest.extras.riccati._steps import Equation, norm

__all__ = ["Projected", "project"]

# Steps from a random vector, which find the slow modes that Q does not excite.
_PROBING_STEPS = 8


class _Space:
    """An orthonormal basis of span{B, M⁻¹B, MB, M⁻²B, …}, and its image under M."""

    def __init__(self, matrix: Any, start: Array, t: float, dtype: Any) -> None:
        self.matrix, self.solve = matrix, inverse(matrix, t, dtype)
        self.basis = self.image = np.empty((len(start), 0), dtype)
        self.restart(start)

    def restart(self, start: Array) -> None:
        """Keep the basis, and go on from these columns."""
        self._up = self._down = self._append(start)

    def _append(self, block: Array) -> slice:
        first = self.basis.shape[1]
        for column in block.T:
            if self.basis.shape[1] == len(column) or not 1e-300 < length(column) < math.inf:
                continue
            column, kept = column / length(column), 1.0
            for _ in range(2):
                column = column - self.basis @ (column.conj() @ self.basis).conj()
                kept *= (size := length(column))
                column = column / (size or 1.0)
            if kept > 64 * EPS:
                self.basis = np.column_stack([self.basis, column])
        if self.basis.shape[1] > first:
            self.image = np.hstack([self.image, self.matrix @ self.basis[:, first:]])
        return slice(first, self.basis.shape[1])

    def grow(self) -> bool:
        """Add an inverse power and a power. Return whether the space has grown."""
        before = self.basis.shape[1]
        if self.solve is not None and self._down.stop > self._down.start:
            self._down = self._append(self.solve(self.basis[:, self._down]))
        self._up = self._append(self.image[:, self._up])
        return self.basis.shape[1] > before

    def compressed(self) -> Array:
        """Return VᴴMV."""
        return self.basis.conj().T @ self.image

    def leak(self) -> Array:
        """Return the triangular factor of (I − VVᴴ)MV."""
        return np.asarray(np.linalg.qr(self.image - self.basis @ self.compressed(), mode="r"))


class Projected(NamedTuple):
    """What a projection has found."""

    factors: LowRank
    model: Model
    residual: float
    tolerance: float
    status: str
    iterations: int


class _Galerkin:
    """The equation for Y in X = VYWᵀ, on the spaces as they are now."""

    def __init__(self, rows: _Space, columns: _Space, S: Any, Q: LowRank, X0: LowRank) -> None:
        V, W = rows.basis, columns.basis
        source, self.start = ((V.conj().T @ M.left) @ (W.conj().T @ M.right).T for M in (Q, X0))
        self.equation = Equation(rows.compressed(), columns.compressed().T, W.T @ (S @ V), source)
        self._leaks = rows.leak(), columns.leak()

    def _residual(self, Y: Array) -> float:
        return max(norm(self._leaks[0] @ Y), norm(self._leaks[1] @ Y.T))

    def solve(self, t: float, rtol: float, last: bool) -> tuple[Array, float, float, float]:
        """Return Y(t), the residual, its tolerance, and what rounding errors may leave of it.

        The residual is the largest on a grid, unless that at t already fails and more steps follow.
        """
        Y = advance(self.equation, self.start, t)[0]
        size = max(norm(Y), norm(self.start))
        tolerance = rtol * max(norm(self.equation.Q), size / t if t else math.inf) if rtol else 0.0
        floor = 4 * EPS * size * max(length(self.equation.A), length(self.equation.D))
        residual = self._residual(Y)
        if last or residual <= max(tolerance, floor):
            path = trajectory(self.equation, self.start, t, length(Y))
            residual = max(self._residual(point) for _, point in path)
        return Y, residual, tolerance, floor

    def confirms(self, error: ArithmeticError, rtol: float) -> bool:
        """Whether the projection is accurate until just before its pole."""
        if not isinstance(error, BlowUpError):
            return False
        try:
            _, residual, tolerance, floor = self.solve(0.999 * error.time, rtol, False)
        except BlowUpError:
            return False
        return residual <= max(tolerance, floor)


def _damping(rows: _Space, columns: _Space, S: Any) -> Damping:
    """Project A − XS and D − SX on spaces that random vectors have enlarged."""
    k, j = rows.basis.shape[1], columns.basis.shape[1]
    rng = generator_for(None)
    for space in rows, columns:
        space.restart(rng.standard_normal((len(space.basis), 1)))
        for _ in range(_PROBING_STEPS):
            space.grow()
    coupling = columns.basis.T @ (S @ rows.basis)
    return Damping(rows.compressed(), columns.compressed().T, coupling[:j], coupling[:, :k])


def project(
    A: Any, D: Any, S: Any, Q: LowRank, X0: LowRank, t: float,
    *, dtype: Any, rtol: float, maxiter: int, progress: Progress,
) -> Projected:  # fmt: skip
    """Enlarge the spaces until the residual meets the tolerance."""
    starts = [np.hstack(pair) for pair in ((Q.left, X0.left), (Q.right, X0.right))]
    starts = [start if start.any() else np.ones((len(start), 1)) for start in starts]
    rows, columns = _Space(A, starts[0], t, dtype), _Space(transposed(D), starts[1], t, dtype)
    norm_S, due = norm_of(S), 2
    for steps in range(1, maxiter + 1):
        grown = rows.grow() | columns.grow()
        progress(1)
        last = steps == maxiter or not grown
        if steps < due and not last:
            continue
        due = steps + max(2, steps // 4)
        galerkin = _Galerkin(rows, columns, S, Q, X0)
        try:
            Y, residual, tolerance, floor = galerkin.solve(t, rtol, last)
        except (BlowUpError, OverflowError) as error:
            # A poor projection can blow up where the solution does not.
            if not grown or galerkin.confirms(error, rtol):
                raise
            if last:
                raise RuntimeError(
                    f"the projection has not converged in maxiter={maxiter} steps, and in it "
                    f"{error}; raise maxiter to learn whether the true solution does so too"
                ) from None
            continue
        progress.show(residual=residual)
        if last or residual <= max(tolerance, floor):
            break
    status = "maxiter" if grown and residual > floor else "rounding"
    factors = LowRank(rows.basis @ Y, columns.basis)
    model = Model(galerkin.equation, galerkin.start, Y, t, norm_S, _damping(rows, columns, S))
    status = "converged" if residual <= tolerance else status
    return Projected(factors, model, residual, tolerance, status, steps)
