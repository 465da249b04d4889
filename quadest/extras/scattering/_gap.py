"""The reciprocity gap method."""

import math
from dataclasses import dataclass
from typing import Any

import numpy as np
import scipy.linalg

from quadest._util.checks import as_array, as_integer, as_real, generator_for
from quadest._util.errors import warn
from quadest._util.floats import Array, length, unit_scale
from quadest._util.progress import progress_bar
from quadest.extras.scattering._medium import Medium, as_medium, noise_like
from quadest.extras.scattering._surface import (
    Surface,
    as_point,
    as_points,
    centroid,
    encloses,
    require_surface,
    tangents,
)
from quadest.regularization import TikhonovPath

__all__ = ["ReciprocityGap", "reciprocity_gap"]

_BLOCK = 32


def _unit_dipoles(medium: Medium, surface: Surface, points: Array) -> Array:
    """Return the tangential parts of G(·, z)q for each point z and the three unit vectors q."""
    moments = np.broadcast_to(np.eye(3), (len(points), 3, 3))
    return medium.dipoles(surface.points, tangents(surface.normals), points, moments)


@dataclass(frozen=True, eq=False, repr=False, kw_only=True)
class ReciprocityGap:
    """The result of `reciprocity_gap`.

    Attributes
    ----------
    mu : float
        Tikhonov's parameter.
    noise : float
        The relative noise in the data, as given or estimated.
    singular_values : ndarray
        Those of the matrix R.
    """

    mu: float
    noise: float
    singular_values: Array
    _medium: Medium
    _surface: Surface
    # Of the singular triplets of R, Uᴴ times the currents, times the filter factors; and V.
    _filtered: Array
    _V: Array

    def _coefficients(self, points: Array) -> Array:
        """Return Vᴴg for the three dipoles at each point."""
        dipoles = _unit_dipoles(self._medium, self._surface, points)
        return np.asarray((self._filtered @ dipoles).sum(axis=0))

    def indicator(self, points: Any, *, progress: bool = False) -> Array:
        """Return ‖g‖ over three orthogonal dipoles at each point. It is small inside the object.

        It rises smoothly through the boundary, with no jump. The level that marks the boundary
        depends on the noise, the medium and the layout: calibrate it on a known object of similar
        size, such as a ball from `simulate`.

        Parameters
        ----------
        points : array_like of shape (..., 3)
        progress : bool
            Show a bar; needs tqdm.

        Returns
        -------
        ndarray of shape (...)
            Infinite at points outside the surface of measurement, or too near it for its rule.
        """
        points = as_points(points, "points")
        flat = points.reshape(-1, 3)
        values = np.full(len(flat), math.inf)
        with progress_bar(progress, "indicator", unit="point", total=len(flat)) as bar:
            for first in range(0, len(flat), _BLOCK):
                block = flat[first : first + _BLOCK]
                if (inside := np.flatnonzero(encloses(self._surface, block))).size:
                    squares = abs(self._coefficients(block[inside])) ** 2
                    values[first + inside] = np.sqrt(squares.sum(axis=0).reshape(-1, 3).sum(axis=1))
                bar(len(block))
        return values.reshape(points.shape[:-1])

    def impedance(self, boundary: Surface, *, point: Any = None) -> float:
        """Estimate the constant impedance λ of the object's coating, given its boundary.

        For an inner point z, the sum W of plane waves with coefficients g satisfies

            λ(γ²/k) ∮|ν×(W − G(·, z)q)|² = Im q·W(z) − k(γ₊² + γ₋²)/(12πγ²).

        Both sides are summed over three orthogonal unit vectors q. For a perfect conductor both
        vanish, and the quotient means nothing.

        Parameters
        ----------
        boundary : Surface
            The object's, known or found from `indicator`. An error in it enters λ.
        point : array_like of shape (3,), optional
            z, best far from the boundary. By default its centroid.

        Warns
        -----
        RuntimeWarning
            If the estimate is negative, which no passive coating is.
        """
        require_surface(boundary, "boundary")
        z = (centroid(boundary) if point is None else as_point(point, "point"))[None]
        if not encloses(boundary, z)[0]:
            raise ValueError(f"point must lie well inside boundary, but is {z[0].tolist()}")
        sample = boundary.points[:: 1 + len(boundary.points) // 256]
        if not encloses(self._surface, np.vstack([z, sample])).all():
            raise ValueError("boundary must lie well inside the surface of measurement")
        medium, count = self._medium, len(self._V) // 2
        g = (self._V @ self._coefficients(z)).reshape(2, count, 3)
        waves = medium.plane_waves(boundary.points, tangents(boundary.normals), count) @ g
        difference = (waves - _unit_dipoles(medium, boundary, z)).sum(axis=0)
        absorbed = np.repeat(boundary.weights, 2) @ (abs(difference) ** 2).sum(axis=1)
        at_z = (medium.plane_waves(z, np.eye(3)[None], count) @ g).sum(axis=0)
        radiated = sum(gamma**2 for gamma in medium.gammas) / (4 * math.pi * medium.kappa)
        estimate = float((np.trace(at_z).imag - radiated) / (medium.kappa * absorbed))
        if estimate < 0:
            warn(
                f"the impedance comes out as {estimate:.3g}, below zero: the boundary is wrong, "
                "the data are too few or too noisy, or the object absorbs almost nothing",
                RuntimeWarning,
            )
        return estimate

    def __repr__(self) -> str:
        return (
            f"ReciprocityGap(k={self._medium.k:g}, beta={self._medium.beta:g}, "
            f"noise={self.noise:.2g}, mu={self.mu:.3g})"
        )


def _traces(medium: Medium, surface: Surface, E: Array, curl: Array) -> tuple[Array, Array]:
    """Return the tangential components of the parts E±, and the currents J± that go with them.

    Both have shape (2, fields, 2p), and ℛ(E, W) = J₊·W₊ + J₋·W₋ with J± = ±2κ(ν×E±)·weights.
    """
    frames = tangents(surface.normals)
    E, curl = ((frames @ field.transpose(1, 2, 0)).transpose(2, 0, 1) for field in (E, curl))
    plus, minus = medium.gammas
    parts = np.array([minus * E + curl, plus * E - curl]) / (plus + minus)
    weights = 2 * medium.kappa * surface.weights[:, None] * [-1, 1]
    currents = parts[..., ::-1] * weights
    currents[1] *= -1
    return parts.reshape(2, len(E), -1), currents.reshape(2, len(E), -1)


def reciprocity_gap(
    surface: Surface,
    E: Any,
    curl: Any,
    *,
    k: float,
    beta: float,
    noise: float | None = None,
    mu: float | None = None,
    directions: int | None = None,
    rng: Any = None,
) -> ReciprocityGap:
    """Prepare to find an object and its impedance from the fields on a surface around it.

    The medium is homogeneous and chiral, as in `simulate`, with γ± = k/(1 ∓ kβ), γ² = γ₊γ₋ and
    CE = ∇×E − βγ²E. The reciprocity gap of two fields,

        ℛ(E, W) = ∮ (ν×E)·CW − (ν×W)·CE,

    vanishes if both are regular inside the surface, so it sees only the object. Let Rᵢⱼ be the
    gap of the i-th measured field and the j-th plane wave. For a dipole G(·, z)q at a point z,
    Tikhonov's method solves Rg = [ℛ(Eᵢ, G(·, z)q)]ᵢ. Plane waves can imitate the dipole on the
    object's boundary with a small g only if z is inside. One SVD of R serves all z.

    Parameters
    ----------
    surface : Surface
        It encloses the object and no source.
    E, curl : array_like of shape (s, p, 3)
        The total field and its curl at the p points, for each of s incident fields; only the
        tangential parts count. These should come from all sides, in both polarizations. The time
        factor is exp(−iωt); conjugate data that have the other.
    k, beta : float
        The wave number and the chirality, with k > 0 and |k·beta| < 1.
    noise : float, optional
        The white noise in each field, as a part of its root mean square. By default it is
        estimated from the gaps ℛ(Eᵢ, Eⱼ), which vanish for exact data.
    mu : float, optional
        Tikhonov's parameter. By default the squared norm of what such noise adds to R, and at
        least 1e-14‖R‖².
    directions : int, optional
        Of the plane waves, each in two polarizations. By default 200, or more for a surface of
        many wavelengths.
    rng : seed or numpy.random.Generator, optional
        The source of a sample of noise, which turns ``noise`` into ``mu``.

    Returns
    -------
    ReciprocityGap

    Warns
    -----
    RuntimeWarning
        If R does not stand out from the noise.

    References
    ----------
    Athanasiadou, *An Inverse Mixed Impedance Scattering Problem in a Chiral Medium*. Its formula
    (38) for the impedance lacks a factor 2.

    Examples
    --------
    >>> from quadest.extras import scattering
    >>> surface, medium = scattering.ellipsoid(2.0, order=12), {"k": 1, "beta": 0.1}
    >>> data = scattering.simulate(1.0, surface, impedance=1.5, sources=20, **medium)
    >>> gap = scattering.reciprocity_gap(surface, data.E, data.curl, **medium)
    >>> round(gap.impedance(scattering.ellipsoid(1.0, order=8)), 2)
    1.5
    >>> inside, outside = gap.indicator([[0, 0, 0], [1.5, 0, 0]])
    >>> bool(outside > 10 * inside)
    True
    """
    require_surface(surface, "surface")
    medium, E, curl = as_medium(k, beta), as_array(E, "E"), as_array(curl, "curl")
    for name, field in ("E", E), ("curl", curl):
        if field.shape[1:] != surface.points.shape or len(field) < 2 or field.shape != E.shape:
            raise ValueError(
                f"E and curl must both have shape (s, {len(surface.points)}, 3), for s ≥ 2 fields "
                f"at the points of surface, but {name} has {field.shape}"
            )
    noise = None if noise is None else as_real(noise, "noise", minimum=0)
    mu = None if mu is None else as_real(mu, "mu", above=0)
    if directions is None:
        radius = np.linalg.norm(surface.points - centroid(surface), axis=1).max()
        directions = max(200, math.ceil((max(medium.gammas) * radius + 6) ** 2))
    directions = as_integer(directions, "directions", minimum=1)
    if not 1e-100 < length(E) < 1e100:
        raise ValueError(f"the norm of E must be between 1e-100 and 1e100, but is {length(E):g}")

    parts, currents = _traces(medium, surface, E, curl)
    waves = medium.plane_waves(surface.points, tangents(surface.normals), directions)
    U, sigma, Vh = scipy.linalg.svd(np.hstack([*(currents @ waves)]), full_matrices=False)
    if not sigma[0]:
        raise ValueError("E and curl have no tangential part on surface")

    generator = generator_for(rng)
    stray = _traces(medium, surface, noise_like(E, generator), noise_like(curl, generator))[1]
    if noise is None:
        # To first order, noise N adds ℛ(N, E) + ℛ(E, N) to ℛ(E, E), and ℛ is antisymmetric.
        found, sample = ((J @ parts.transpose(0, 2, 1)).sum(axis=0) for J in (currents, stray))
        noise = length(found) / length(sample - sample.T)
    level = noise * float(scipy.linalg.svdvals(np.hstack([*(stray @ waves)]))[0])
    if sigma[0] < 2 * level:
        warn(
            f"no object stands out from a relative noise of {noise:.2g}; if the data are better "
            "than that, check k, beta and the fineness of surface",
            RuntimeWarning,
        )
    mu = max(level, 1e-7 * float(sigma[0])) ** 2 if mu is None else mu

    # A path has one right side. But in the singular bases R is diagonal, and the solution for a
    # right side of ones holds the factors that turn every other Uᴴb into Vᴴg.
    scale = unit_scale(sigma[0])
    path = TikhonovPath(np.diag(scale * sigma), np.ones(len(sigma)), method="svd")
    factors = scale * path.solve(mu * scale**2).x
    return ReciprocityGap(
        mu=mu, noise=noise, singular_values=sigma, _medium=medium, _surface=surface,
        _filtered=(U * factors).conj().T @ currents, _V=Vh.conj().T,
    )  # fmt: skip
