"""The route for small problems, and for many right sides: one dense decomposition."""

import math
from typing import Any

import numpy as np
import scipy.linalg

from quadest._linear.base import Stored
from quadest._util.floats import EPS, Array, unit_scale
from quadest.regularization._reduction import Solved
from quadest.regularization._sampling import Route, Sample
from quadest.regularization._standard_form import StandardForm
from quadest.regularization._svd import dense_matrix, thin_svd

__all__ = ["Spectral", "decomposition_price", "decomposition_size"]

# The eigenvalues of a Gram matrix serve if the least is this share of the greatest.
_WELL_CONDITIONED = 1e-5


def decomposition_price(form: StandardForm) -> float:
    """Return the rough nanoseconds of `Spectral`."""
    small, large = sorted(form.A.shape)
    reading = 0.0 if isinstance(form.A, Stored) else small * form.step_cost(8) / 16
    return reading + (1 + 3 * form.A.is_complex) * small**2 * (0.3 * large + 0.6 * small + 150)


def decomposition_size(form: StandardForm) -> float:
    """Return its bytes."""
    small, large = sorted(form.A.shape)
    return 8.0 * (1 + form.A.is_complex) * small * (3 * large + 5 * small)


def _decompose(matrix: Array, rank: int) -> tuple[Array, Array, Array]:
    """Return the leading singular triplets. A Gram matrix is much quicker, where it will do."""
    wide = matrix.shape[0] < matrix.shape[1]
    tall = matrix.conj().T if wide else matrix
    if rank and len(tall) >= 1.5 * tall.shape[1]:
        squares, V = scipy.linalg.eigh(tall.conj().T @ tall, driver="evd", check_finite=False)
        squares, V = squares[::-1][:rank], np.ascontiguousarray(V[:, ::-1][:, :rank])
        if squares[-1] > _WELL_CONDITIONED * squares[0]:
            sigma = np.sqrt(squares)
            U = tall @ (V / sigma)
            return (V, sigma, U.conj().T) if wide else (U, sigma, V.conj().T)
    U, sigma, Vh = thin_svd(matrix)
    return U[:, :rank], sigma[:rank], Vh[:rank]


class Spectral(Route):
    """Exact sums over the singular values of the standard form."""

    name, spacing, batch = "svd", math.log(10) / 10, 400

    def __init__(self, form: StandardForm) -> None:
        super().__init__(problem := form.source)
        self._form, self.unpenalized, self._scale = form, form.fitted, unit_scale(form.norm)
        rank = max(min(problem.rows - form.fitted, form.unknowns - form.nullity), 0)
        U, self._sigma, self._Vh = _decompose(dense_matrix(form) * self._scale, rank)
        data = form.project(self.B)
        self._coefficients = U.conj().T @ data
        outside = (
            data - U @ self._coefficients
            if len(self._sigma) < problem.rows - form.fitted
            else 0 * data
        )
        self._outside = (abs(outside) ** 2).sum(axis=0) + (abs(problem.idle.Q.T @ self.B) ** 2).sum(
            axis=0
        )
        self._noise = 16 * form.A.eps * max(form.norm * self._scale, 1e-100)
        size = float(self._sigma.max(initial=0)) ** 2 or 1.0
        low = max(
            1e-16 * min(size, (form.natural_norm * self._scale) ** 2 or size),
            (16 * self._noise) ** 2,
        )
        self.span = low / self._scale**2, 1e3 * max(size, low) / self._scale**2
        self.start = size / self._scale**2

    def sample(self, mu: Array) -> Sample:
        squares, shifts = self._sigma[:, None] ** 2, mu * self._scale**2
        damping, fitted = shifts / (squares + shifts), squares / (squares + shifts)
        weights, outside = abs(self._coefficients.T) ** 2, self._outside[:, None]
        return Sample(
            weights @ damping + outside, weights @ damping**2 + outside,
            self.unpenalized + fitted.sum(axis=0), self.unpenalized + (fitted**2).sum(axis=0),
        )  # fmt: skip

    def solve(self, mu: Any, columns: Array) -> list[Solved]:
        """``mu`` may have an entry for each right side."""
        sigma, coefficients = self._sigma[:, None], self._coefficients[:, columns]
        shifts = np.broadcast_to(mu * self._scale**2, len(columns))
        cutoff = max(self._noise / 4, EPS * max(self._form.A.shape) * self._sigma.max(initial=0))
        used = (shifts > 0) | (sigma > cutoff)
        gains = np.divide(sigma, sigma**2 + shifts, out=np.zeros(used.shape), where=used)
        damping = np.divide(shifts, sigma**2 + shifts, out=np.ones(used.shape), where=used)
        residuals = np.sqrt((abs(damping * coefficients) ** 2).sum(axis=0) + self._outside[columns])
        units = np.where(self.data_norms > 0, self.data_norms, 1.0)[columns]
        Y = self._Vh.conj().T @ (gains * coefficients * (self._scale * units))
        X = self._form.expand(Y, columns) / units
        return [
            Solved(x, norm, 0.0, True, 0) for x, norm in zip(X.T, residuals.tolist(), strict=True)
        ]
