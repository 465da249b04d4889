"""Closed surfaces as quadrature rules, and points and frames on the sphere."""

import math
from dataclasses import dataclass
from typing import Any

import numpy as np

from quadest._util.checks import as_integer, as_real_array
from quadest._util.floats import Array
from quadest.quadrature import legendre

__all__ = [
    "Surface",
    "as_point",
    "as_points",
    "as_semi_axes",
    "centroid",
    "ellipsoid",
    "encloses",
    "require_surface",
    "spiral",
    "tangents",
]


def as_points(value: Any, name: str) -> Array:
    """Return a real array whose last axis holds three coordinates."""
    points = as_real_array(value, name)
    if points.shape[-1:] != (3,):
        raise ValueError(f"{name} must have shape (..., 3), but has {points.shape}")
    return points


def as_point(value: Any, name: str) -> Array:
    """Return three coordinates."""
    if (point := as_real_array(value, name)).shape != (3,):
        raise ValueError(f"{name} must have shape (3,), but has {point.shape}")
    return point


def as_semi_axes(value: Any) -> Array:
    """Return three positive lengths, from one or three."""
    axes = as_real_array(value, "semi_axes")
    if axes.shape not in ((), (3,)) or not (axes > 0).all():
        raise ValueError(f"semi_axes must be one positive number or three, but is {value!r}")
    return axes * np.ones(3)


@dataclass(frozen=True, eq=False, repr=False, init=False)
class Surface:
    """A closed surface, as a quadrature rule with normals. `ellipsoid` makes one.

    Parameters
    ----------
    points : array_like of shape (p, 3)
    normals : array_like of shape (p, 3)
        They point outward, and are scaled to length one.
    weights : array_like of shape (p,)
        The positive area that each point stands for.

    Examples
    --------
    >>> import numpy as np
    >>> from quadest.extras.scattering import Surface
    >>> faces = np.vstack([np.eye(3), -np.eye(3)])
    >>> Surface(faces, faces, np.full(6, 4.0))  # a cube, by the midpoint rule
    <Surface of 6 points, area 24>
    """

    points: Array
    normals: Array
    weights: Array

    def __init__(self, points: Any, normals: Any, weights: Any) -> None:
        points, normals = as_points(points, "points"), as_points(normals, "normals")
        weights = as_real_array(weights, "weights", ndim=1)
        if not points.shape == normals.shape == (len(weights), 3) or not len(weights):
            raise ValueError(
                "points, normals and weights must have shapes (p, 3), (p, 3) and (p,) with p > 0, "
                f"but have {points.shape}, {normals.shape} and {weights.shape}"
            )
        lengths = np.linalg.norm(normals, axis=1, keepdims=True)
        if not (weights > 0).all() or not lengths.all():
            raise ValueError("weights must be positive, and no normal may be zero")
        normals = normals / lengths
        if np.linalg.norm(weights @ normals) > 0.02 * weights.sum():
            raise ValueError("the surface is not closed: weights @ normals is far from zero")
        if weights @ ((points - points.mean(axis=0)) * normals).sum(axis=1) <= 0:
            raise ValueError("normals must point outward, but the enclosed volume is not positive")
        for name, array in ("points", points), ("normals", normals), ("weights", weights):
            object.__setattr__(self, name, array.copy())

    def __repr__(self) -> str:
        return f"<Surface of {len(self.weights)} points, area {self.weights.sum():.6g}>"


def require_surface(value: Any, name: str) -> None:
    """Raise unless this is a `Surface`."""
    if not isinstance(value, Surface):
        raise TypeError(f"{name} must be a Surface, as from ellipsoid(), but is {type(value)}")


def ellipsoid(semi_axes: Any, *, center: Any = (0, 0, 0), order: int = 24) -> Surface:
    """Return a sphere, spheroid or ellipsoid with its axes along the coordinates.

    The rule is the product of Gauss–Legendre in the cosine of the polar angle and the trapezoidal
    rule in longitude. On a sphere it is exact for polynomials of degree below 2·order.

    Parameters
    ----------
    semi_axes : float or array_like of shape (3,)
    center : array_like of shape (3,)
    order : int
        There are order × 2·order points. Take it well above the wave number times the radius.

    Examples
    --------
    >>> from quadest.extras import scattering
    >>> scattering.ellipsoid(1.0, order=8)
    <Surface of 128 points, area 12.5664>
    """
    axes, center = as_semi_axes(semi_axes), as_point(center, "center")
    order = as_integer(order, "order", minimum=2)
    rule = legendre(order).gauss()
    longitudes = np.tile(np.arange(2 * order) * (math.pi / order), order)
    unit = _on_sphere(np.repeat(rule.nodes, 2 * order), longitudes)
    stretch = axes.prod() * np.linalg.norm(unit / axes, axis=1)
    weights = np.repeat(rule.weights, 2 * order) * (math.pi / order) * stretch
    return Surface(center + unit * axes, unit / axes, weights)


def _on_sphere(heights: Array, longitudes: Array) -> Array:
    radii = np.sqrt(1 - heights**2)
    return np.column_stack([radii * np.cos(longitudes), radii * np.sin(longitudes), heights])


def spiral(count: int) -> Array:
    """Return unit vectors on Fibonacci's spiral, which stand for nearly equal areas."""
    index = np.arange(count)
    return _on_sphere(1 - (2 * index + 1) / count, index * math.pi * (3 - math.sqrt(5)))


def tangents(normals: Array) -> Array:
    """Return, with shape (p, 2, 3), unit vectors a and b such that a × b is along each normal."""
    normals = normals / np.linalg.norm(normals, axis=1, keepdims=True)
    first = np.cross(normals, np.eye(3)[abs(normals).argmin(axis=1)])
    first /= np.linalg.norm(first, axis=1, keepdims=True)
    return np.stack([first, np.cross(normals, first)], axis=1)


def centroid(surface: Surface) -> Array:
    """Return the mean point of the surface."""
    return surface.weights @ surface.points / surface.weights.sum()


def encloses(surface: Surface, points: Array) -> Array:
    """Whether each point is inside, and so far inside that the rule gets its solid angle right."""
    offsets = surface.points - points[:, None]
    with np.errstate(divide="ignore", invalid="ignore"):
        flux = (offsets * surface.normals).sum(axis=2) / np.linalg.norm(offsets, axis=2) ** 3
        return abs(flux @ surface.weights / (4 * math.pi) - 1) < 0.1
