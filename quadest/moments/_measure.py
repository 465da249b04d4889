"""Moments in the coordinates of the Lanczos basis.

After k products, A acts on x, Ax, …, Aᵏx as a tridiagonal matrix J acts on e₁, Je₁, …, Jᵏe₁, which
determines the moments c₀, …, c₂ₖ. For a positive definite A no entry of J is negative, so the
moments, and the part of Aᵐx orthogonal to x, come out free of cancellation. A shift of A only
shifts the diagonal of J.
"""

from collections.abc import Iterator
from functools import cached_property

import numpy as np

from quadest._util.floats import Array

__all__ = ["Measure", "normalize"]


def normalize(vector: Array) -> tuple[Array, Array]:
    """Return the direction and the length of vectors along the first axis. Zero stays zero."""
    length = np.hypot.reduce(vector, axis=0, initial=0.0)
    return vector / np.where(length > 0, length, 1.0), length


class Measure:
    """The spectral measures of many unit vectors, one for each index of the trailing axes.

    ``alpha`` and ``beta`` hold k Lanczos steps along the first axis. The methods work with
    J / mean, which does not depend on the scale of A.
    """

    def __init__(self, alpha: Array, beta: Array) -> None:
        self.alpha, self.beta = alpha, beta
        self.steps = len(alpha)
        self.mean = alpha[0]

    @cached_property
    def _relative(self) -> tuple[Array, Array]:
        return self.alpha / self.mean, self.beta / self.mean

    def start(self) -> Array:
        """Return the coordinates of x."""
        vector = np.zeros((self.steps + 1, *self.mean.shape))
        vector[0] = 1.0
        return vector

    def apply(self, vector: Array) -> Array:
        """Multiply a vector whose last coordinate is zero."""
        alpha, beta = self._relative
        result = np.zeros_like(vector)
        result[:-1] = alpha * vector[:-1] + beta * vector[1:]
        result[1:] += beta * vector[:-1]
        return result

    def power(self, vector: Array, exponent: int) -> tuple[Array, list[Array]]:
        """Return the direction of Jᵉv for a unit v, and factors whose product is its length."""
        lengths = []
        for _ in range(exponent):
            vector, length = normalize(self.apply(vector))
            lengths.append(length)
        return vector, lengths

    def form(self, vector: Array, exponent: int) -> list[Array]:
        """Return factors whose product is vᵀJᵉv, for a unit v."""
        vector, lengths = self.power(vector, exponent // 2)
        middle = [(vector * self.apply(vector)).sum(axis=0)] if exponent % 2 else []
        return lengths + middle + lengths

    def ratios(self, order: int) -> list[Array]:
        """Return cⱼ₊₁ / (cⱼ·mean) for j = 1, …, order − 1. They ascend from 1, that of j = 0."""
        if order <= 1:
            return []
        first = self.beta[0] / self.mean
        first *= first
        first += 1.0
        ratios = [first]
        if order > 2:
            vector = self.power(self.start(), 1)[0]
            while len(ratios) < order - 1:
                image, length = normalize(self.apply(vector))
                cosine = (vector * image).sum(axis=0)
                ratios += [length * cosine, length / cosine]
                vector = image
        return ratios[: order - 1]

    def pivots(self, node: Array | float | None = None) -> Iterator[Array]:
        """Yield the pivots of the unscaled J − node·I, of order k."""
        diagonal = self.alpha if node is None else self.alpha - node
        pivot = diagonal[0]
        yield pivot
        for alpha, beta in zip(diagonal[1:], self.beta, strict=False):
            pivot = alpha - beta * (beta / pivot)
            yield pivot

    def gauss(self, m: int) -> list[Array]:
        """Return factors whose product is the k-point Gauss rule for (t / mean)⁻ᵐ."""
        pivots = np.array(list(self.pivots()))
        multipliers = self.beta / pivots
        vector, factors = self.start()[:-1], []
        # With the signs of the off-diagonal reversed, both substitutions only add.
        for _ in range(m):
            for j in range(1, self.steps):
                vector[j] += multipliers[j - 1] * vector[j - 1]
            vector *= self.mean / pivots
            for j in reversed(range(self.steps - 1)):
                vector[j] += multipliers[j] * vector[j + 1]
            factors.append(vector[0].copy())
            vector /= factors[-1]
        return factors
