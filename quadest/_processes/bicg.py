"""Biconjugate gradients, for the form uᴴA⁻¹v alone."""

from collections.abc import Callable
from typing import Any

import numpy as np

from quadest._kernels.krylov.lanczos import BREAKDOWN
from quadest._linear.base import Linear
from quadest._processes.two_sided import collapsed
from quadest._util.floats import EPS, Array, finite_length, length

__all__ = ["BiCG", "Precondition"]

#: Returns M x, or with True Mᴴx.
Precondition = Callable[[Array, bool], Array]


class BiCG:
    """A resumable run on A + shift·I, from checked, nonzero vectors.

    With the residuals r of the system in v and s of the adjoint system in u, the form is
    Σ αⱼ sⱼᴴM rⱼ + sᴴA⁻¹r. That needs only the orthogonality of neighbouring vectors, so it holds in
    floating point, where uᴴx converges only half as fast (Golub and Meurant, section 8.1,
    after Strakoš and Tichý).

    Attributes
    ----------
    sums, noises, residual_errors : list
        The sum after each step, and estimates of its rounding error and of ‖s‖‖A⁻¹‖‖r‖.
    cosines : list
        The cosine between s and M r, before the first step and after each.
    ended, broken : bool
        As for `TwoSidedLanczos`; a zero pivot is a breakdown too.
    """

    def __init__(
        self,
        A: Linear,
        size: float,
        shift: float,
        u: Array,
        v: Array,
        M: Precondition,
        workers: int = 1,
    ) -> None:
        self.A, self.size, self.shift, self.M, self.workers = A, size, shift, M, workers
        dtype = complex if A.is_complex else np.result_type(u, v)
        images = M(v.astype(dtype), False), M(u.astype(dtype), True)
        dtype = np.result_type(*images)
        self._residuals = [v.astype(dtype), u.astype(dtype)]
        self._directions = [image.copy() for image in images]
        self._solutions = [np.zeros(len(v), dtype) for _ in range(2)]
        self._starts = length(v), length(u)
        self._peaks = np.zeros(2)
        self._product = np.vdot(u, images[0])
        self.cosines: list[Any] = [self._cosine(images[0])]
        self.sums: list[Any] = []
        self.noises: list[float] = []
        self.residual_errors: list[float] = []
        self._total: Any = 0 * self._product
        self._moduli = 0.0
        self.ended, self.broken = False, abs(self.cosines[0]) <= BREAKDOWN * EPS
        self.matvecs = 0

    @property
    def k(self) -> int:
        return len(self.sums)

    def _cosine(self, image: Array) -> Any:
        return self._product / (length(image) or 1.0) / length(self._residuals[1])

    def advance(self, steps: int) -> None:
        """Go on until ``steps`` steps are done in all, or the run ends or breaks down."""
        while self.k < steps and not (self.ended or self.broken):
            self._step()

    def _multiply(self, x: Array, adjoint: bool) -> Array:
        product = self.A.apply(x, adjoint=adjoint, workers=self.workers)
        self.matvecs += 1
        if self.shift:
            product += self.shift * x
        return product

    def _step(self) -> None:
        (p, q), (r, s), (x, y) = self._directions, self._residuals, self._solutions
        image = self._multiply(p, False)
        pivot = np.vdot(q, image)
        # A small pivot would make the residual jump, and leave that jump's rounding error in it.
        if abs(pivot) / (finite_length(image) or 1.0) <= 1e-7 * abs(self._product) / length(r):
            self.broken = True
            return
        alpha = self._product / pivot
        x += alpha * p
        y += np.conj(alpha) * q
        r -= alpha * image
        s -= np.conj(alpha) * self._multiply(q, True)
        term = alpha * self._product
        self._total += term
        self._moduli += abs(term)
        self.sums.append(self._total)
        solutions, residuals = np.array([[length(x), length(y)], [length(r), length(s)]])
        radius = self.A.eps * (self.size + abs(self.shift))
        self._peaks = np.maximum(self._peaks, solutions)
        self.noises.append((radius * self._peaks) @ solutions[::-1] + 4 * EPS * self._moduli)
        self.residual_errors.append(residuals.prod() * (solutions / self._starts).max())
        if (residuals / self._starts).min() <= EPS:
            self.ended = True
            return
        images = self.M(r, False), self.M(s, True)
        product, self._product = self._product, np.vdot(s, images[0])
        self.cosines.append(self._cosine(images[0]))
        self.broken = collapsed(*self.cosines[:-3:-1])
        beta = self._product / product
        for direction, factor, new in zip((p, q), (beta, np.conj(beta)), images, strict=True):
            direction *= factor
            direction += new
