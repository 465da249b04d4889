"""Data to try the method on: the fields around a coated ellipsoid."""

import math
import numbers
from dataclasses import dataclass
from typing import Any

import numpy as np
import scipy.linalg

from quadest._util.checks import as_integer, as_real, generator_for, require_at_most
from quadest._util.errors import warn
from quadest._util.floats import Array, column_lengths
from quadest.extras.scattering._medium import Medium, as_medium, noise_like
from quadest.extras.scattering._surface import (
    Surface,
    as_point,
    as_points,
    as_semi_axes,
    require_surface,
    spiral,
    tangents,
)

__all__ = ["Fields", "simulate"]

# The inner dipoles lie on a confocal ellipsoid, whose shortest axis is this part of the object's.
# It encloses the focal set, where the scattered field's continuation is singular.
_DEPTH = 0.15
_MAX_DIPOLES = 750


@dataclass(frozen=True, eq=False, repr=False, kw_only=True)
class Fields:
    """The result of `simulate`.

    Attributes
    ----------
    E, curl : ndarray of shape (2·s, p, 3)
        The total field and its curl at the p points of the surface, for two polarizations of each
        of s sources.
    residual : float
        The misfit of the boundary condition at points that were not fitted, relative to that of
        the incident field alone: the root mean square, for the worst source. It leaves out the
        added noise, and is no bound on the error.
    converged : bool
    status : {"converged", "maxiter"}
    iterations : int
        The number of fits.
    """

    E: Array
    curl: Array
    residual: float
    converged: bool
    status: str
    iterations: int

    def __repr__(self) -> str:
        return (
            f"Fields({self.E.shape[0]} fields at {self.E.shape[1]} points, "
            f"residual={self.residual:.2g}, {'' if self.converged else 'not '}converged)"
        )


def _misfit(
    medium: Medium, axes: Array, impedance: float, count: int, dipoles: tuple[Array, Array]
) -> Array:
    """Return ν×CE/κ − iλE for both parts of each dipole, in two components at ``count`` points."""
    unit = spiral(count)
    parts = medium.dipoles(unit * axes, tangents(unit / axes), *dipoles)
    if impedance == math.inf:
        return parts
    turned = (parts.reshape(2, count, 2, -1)[:, :, ::-1] * [[-1], [1]]).reshape(parts.shape)
    turned[1] *= -1
    return (turned - 1j * impedance * parts) / (1 + impedance)


def _fit(
    medium: Medium, axes: Array, impedance: float, count: int, incident: tuple[Array, Array]
) -> tuple[tuple[Array, Array], Array, float]:
    """Return ``count`` pairs of inner dipoles, the strengths of their parts, and the misfit.

    Each part has its own strength, which amounts to electric and magnetic dipoles. Those of one
    kind would fail at the inner surface's resonances, and where it is flat.
    """
    unit, inner_axes = spiral(count), np.sqrt(axes**2 - (1 - _DEPTH**2) * axes.min() ** 2)
    inner = unit * inner_axes, tangents(unit / inner_axes)

    def system(points: int) -> tuple[Array, Array]:
        own, given = (_misfit(medium, axes, impedance, points, d) for d in (inner, incident))
        return np.hstack(list(own)), -given.sum(axis=0)

    # The matrix is ill-conditioned by nature, but only the misfit counts, and that is checked.
    matrix, right = system(4 * count)
    rotated, triangle = scipy.linalg.qr_multiply(matrix, right.T, conjugate=True)
    strengths = scipy.linalg.solve_triangular(triangle, rotated.T)
    matrix, right = system(2 * count + 7)
    misfits = column_lengths(matrix @ strengths - right) / column_lengths(right)
    return inner, strengths.reshape(2, 2 * count, -1), float(misfits.max())


def _source_points(sources: Any, center: Array, radius: float) -> Array:
    """Return the sources relative to the centre, outside the ball that holds the surface."""
    if isinstance(sources, numbers.Number):
        return 1.5 * radius * spiral(as_integer(sources, "sources", minimum=1))
    points = as_points(sources, "sources").reshape(-1, 3) - center
    if not len(points) or np.linalg.norm(points, axis=1).min() <= radius:
        raise ValueError(
            f"sources must be one or more points outside the surface: over {radius:g} from center"
        )
    return points


def simulate(
    semi_axes: Any,
    surface: Surface,
    *,
    k: float,
    beta: float,
    impedance: float,
    center: Any = (0, 0, 0),
    sources: Any = 100,
    noise: float = 0.0,
    rtol: float = 1e-4,
    maxiter: int | None = None,
    rng: Any = None,
) -> Fields:
    """Compute the fields of dipoles near a coated ball, spheroid or ellipsoid in a chiral medium.

    With γ² = k²/(1 − k²β²), the field solves ∇×∇×E − 2βγ²∇×E − γ²E = 0, and the scattered part
    radiates, for a time factor exp(−iωt). On the object, with outward normal ν and impedance λ,

        ν×(∇×E − βγ²E) = i(γ²λ/k)·E_tangential.

    The scattered field is a sum of dipoles inside the object, fitted to this condition by least
    squares (the method of fundamental solutions). Their number grows until ``rtol`` is met. That
    suits objects of up to a few wavelengths, with axes in a ratio of up to about 2 if they are
    long, or 1.5 if they are flat.

    Parameters
    ----------
    semi_axes : float or array_like of shape (3,)
        The object's, along the coordinates.
    surface : Surface
        Where the fields are measured, outside the object.
    k, beta : float
        The wave number and the chirality, with k > 0 and |k·beta| < 1.
    impedance : float
        λ ≥ 0. ``math.inf`` is a perfect conductor.
    center : array_like of shape (3,)
        The object's.
    sources : int or array_like of shape (s, 3)
        The positions of the incident dipoles, or their number on a sphere 1.5 times as large as
        the surface. Each has two polarizations, at right angles to the line to ``center``.
    noise : float
        Add complex white noise to each E and curl, of this part of its root mean square.
    rtol : float
        For the ``residual`` of the result.
    maxiter : int, optional
        The most fits, each with 1.6 times the dipoles of the last. They end at 750 positions in
        any case. With ``rtol=0``, nothing warns.
    rng : seed or numpy.random.Generator, optional
        The source of the noise.

    Returns
    -------
    Fields

    Warns
    -----
    ConvergenceWarning
        If ``rtol`` is missed.

    References
    ----------
    Athanasiadou, *An Inverse Mixed Impedance Scattering Problem in a Chiral Medium*.

    Examples
    --------
    >>> from quadest.extras import scattering
    >>> surface = scattering.ellipsoid(2.0, order=6)
    >>> data = scattering.simulate(0.5, surface, k=1, beta=0.1, impedance=2, sources=3)
    >>> data.E.shape, data.converged
    ((6, 72, 3), True)
    """
    axes, center, medium = as_semi_axes(semi_axes), as_point(center, "center"), as_medium(k, beta)
    require_surface(surface, "surface")
    if not (isinstance(impedance, float) and impedance == math.inf):
        impedance = as_real(impedance, "impedance", minimum=0)
    noise, rtol = as_real(noise, "noise", minimum=0), as_real(rtol, "rtol", minimum=0)
    limit = math.inf if maxiter is None else as_integer(maxiter, "maxiter", minimum=1)
    generator, points = generator_for(rng), surface.points - center
    if np.linalg.norm(points / axes, axis=1).min() < 1 - 1e-12:
        raise ValueError("surface must lie outside the object, but has points inside it")
    positions = _source_points(sources, center, np.linalg.norm(points, axis=1).max())
    if np.linalg.norm(positions / axes, axis=1).min() <= 1:
        raise ValueError("sources must lie outside the object, and surface must enclose it")
    incident = positions, tangents(positions)

    digits = -math.log10(min(max(rtol, 1e-6), 0.1))
    count, fits = math.ceil((max(medium.gammas) * axes.max() + 2 + 1.7 * digits) ** 2 / 2), 0
    require_at_most(count, _MAX_DIPOLES, "the number of inner dipoles", "lower k or semi_axes")
    while True:
        inner, strengths, residual = _fit(medium, axes, impedance, count, incident)
        fits += 1
        if residual <= rtol or fits == limit or count == _MAX_DIPOLES:
            break
        count = min(math.ceil(1.6 * count), _MAX_DIPOLES)
    if not (converged := residual <= rtol) and (rtol or maxiter is None):
        warn(
            f"dipoles at {count} positions fit the boundary condition only to {residual:.2g}, not "
            f"rtol={rtol:g}; a rounder or smaller object, or farther sources, are easier"
        )

    E, curl = np.empty((2, 2 * len(positions), len(points), 3), complex)
    for first in range(0, len(points), 128):
        block = points[first : first + 128]
        frames = np.broadcast_to(np.eye(3), (len(block), 3, 3))
        parts = medium.dipoles(block, frames, *inner) @ strengths
        parts += medium.dipoles(block, frames, *incident)
        plus, minus = parts.transpose(0, 2, 1).reshape(2, -1, len(block), 3)
        E[:, first : first + 128] = plus + minus
        curl[:, first : first + 128] = medium.gammas[0] * plus - medium.gammas[1] * minus
    if noise:
        E, curl = (field + noise * noise_like(field, generator) for field in (E, curl))
    status = "converged" if converged else "maxiter"
    return Fields(
        E=E, curl=curl, residual=residual, converged=converged, status=status, iterations=fits
    )
