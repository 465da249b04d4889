"""Fields in a homogeneous chiral medium.

A field is E₊ + E₋ with ∇×E± = ±γ±E±. The operator CE = ∇×E − βγ²E, which is proportional to the
magnetic field, is then κ(E₊ − E₋) with κ = γ²/k. Functions return the two parts on a first axis.
"""

import math
from typing import Any, NamedTuple

import numpy as np

from quadest._util.checks import as_real
from quadest._util.floats import Array
from quadest.extras.scattering._surface import spiral, tangents

__all__ = ["Medium", "as_medium", "noise_like"]


class Medium(NamedTuple):
    """The wave number k and the chirality β."""

    k: float
    beta: float

    @property
    def gammas(self) -> tuple[float, float]:
        """The wave numbers γ₊ and γ₋."""
        return self.k / (1 - self.k * self.beta), self.k / (1 + self.k * self.beta)

    @property
    def kappa(self) -> float:
        """γ²/k, where γ² = γ₊γ₋."""
        return math.prod(self.gammas) / self.k

    def dipoles(self, points: Array, frames: Array, sources: Array, moments: Array) -> Array:
        """Return the components of the fields G(x, z)q along the vectors that each point has.

        ``frames`` has shape (p, a, 3) and ``moments`` (s, b, 3); the result has (2, p·a, s·b).
        """
        offsets = points[:, None] - sources
        R = np.linalg.norm(offsets, axis=2)
        u = offsets / R[..., None]
        shape = (*frames.shape[:2], *moments.shape[:2])
        direct = (frames.reshape(-1, 3) @ moments.reshape(-1, 3).T).reshape(shape)
        along = np.einsum("psi,sbi->psb", u, moments)
        radial = (frames @ u.transpose(0, 2, 1))[..., None] * along[:, None]
        turned = np.cross(u[:, :, None], moments).reshape(len(points), -1, 3)
        twist = (frames @ turned.transpose(0, 2, 1)).reshape(shape)
        parts = np.empty((2, *shape), complex)
        R = R[:, None, :, None]
        for part, sign, gamma in zip(parts, (1, -1), self.gammas, strict=True):
            s = 1 / (gamma * R)
            wave = gamma / (8 * math.pi * self.kappa) * np.exp(1j * gamma * R) / R
            np.multiply(wave * (1 + 1j * s - s * s), direct, out=part)
            part += wave * (3 * s * s - 3j * s - 1) * radial
            part += wave * (sign * (1j - s)) * twist
        return parts.reshape(2, shape[0] * shape[1], -1)

    def plane_waves(self, points: Array, frames: Array, count: int) -> Array:
        """Return the like, (2, p·a, count), for plane waves times the roots of their weights."""
        directions = spiral(count)
        a, b = tangents(directions).transpose(1, 2, 0)
        phases = (points @ directions.T)[:, None]
        parts = [
            frames @ (a + sign * 1j * b) * np.exp(1j * gamma * phases)
            for sign, gamma in zip((1, -1), self.gammas, strict=True)
        ]
        return np.reshape(parts, (2, -1, count)) * math.sqrt(2 * math.pi / count)


def as_medium(k: Any, beta: Any) -> Medium:
    """Check the two constants."""
    k, beta = as_real(k, "k", above=0), as_real(beta, "beta")
    if abs(k * beta) >= 1:
        raise ValueError(
            f"|k·beta| must be less than 1 for both waves to travel, but is {abs(k * beta):g}"
        )
    return Medium(k, beta)


def noise_like(fields: Array, rng: np.random.Generator) -> Array:
    """Return complex white noise with the root mean square of each field on the first axis."""
    sizes = np.sqrt((abs(fields) ** 2).mean(axis=(1, 2), keepdims=True) / 2)
    return sizes * rng.standard_normal((*fields.shape, 2)).view(complex)[..., 0]
