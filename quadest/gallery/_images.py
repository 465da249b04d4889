"""Synthetic images, as functions on the square [−1, 1]²."""

from collections.abc import Callable
from typing import Any

import numpy as np

from quadest._util.checks import as_array, as_integer, require_memory
from quadest._util.floats import Array

__all__ = ["as_image", "head_phantom", "shapes"]

# Intensity, semi-axes, centre and rotation in degrees: Shepp and Logan's ellipses, with the higher
# contrast that is customary for display.
_ELLIPSES = [
    (1.0, 0.69, 0.92, 0.0, 0.0, 0),
    (-0.8, 0.6624, 0.874, 0.0, -0.0184, 0),
    (-0.2, 0.11, 0.31, 0.22, 0.0, -18),
    (-0.2, 0.16, 0.41, -0.22, 0.0, 18),
    (0.1, 0.21, 0.25, 0.0, 0.35, 0),
    (0.1, 0.046, 0.046, 0.0, 0.1, 0),
    (0.1, 0.046, 0.046, 0.0, -0.1, 0),
    (0.1, 0.046, 0.023, -0.08, -0.605, 0),
    (0.1, 0.023, 0.023, 0.0, -0.606, 0),
    (0.1, 0.023, 0.046, 0.06, -0.605, 0),
]


def head_phantom(x: Array, y: Array) -> Array:
    """The Shepp–Logan head, with values in [0, 1]."""
    image = np.zeros((y.size, x.size))
    for intensity, a, b, x0, y0, degrees in _ELLIPSES:
        z = (x - x0 + 1j * (y - y0)) * np.exp(-1j * np.radians(degrees))
        image[(z.real / a) ** 2 + (z.imag / b) ** 2 <= 1] += intensity
    return image.round(1) + 0.0


def shapes(x: Array, y: Array) -> Array:
    """A smooth hill, a ring, a triangle and ever finer bars, with values in [0, 1]."""
    image = np.exp(-20 * (x - 0.45) ** 2) * np.exp(-20 * (y - 0.45) ** 2)
    image[np.abs(np.hypot(x + 0.45, y - 0.45) - 0.26) < 0.09] = 0.8
    image[(y > -0.8) & (y + 0.15 < -2 * np.abs(x + 0.45))] = 0.6
    bars = (np.abs(x - 0.45) < 0.35) & (np.sin(60 * (x - 0.1) ** 2) > 0)
    image[bars & (np.abs(y + 0.47) < 0.33)] = 1.0
    return image


def as_image(image: Any, draw: Callable[[Array, Array], Array]) -> Array:
    """Return the caller's image, or for an integer, ``draw`` at that many pixel centres a side."""
    if np.isscalar(image):
        size = as_integer(image, "image", minimum=1)
        require_memory(64 * size**2, f"an image of {size} pixels a side", "use fewer pixels")
        centres = (2 * np.arange(size) + 1 - size) / size
        return draw(centres, -centres[:, None])
    array = as_array(image, "image")
    if array.ndim != 2 or array.size == 0:
        raise ValueError(
            "image must be a number of pixels a side or a nonempty two-dimensional array "
            f"(one colour channel), but has shape {array.shape}"
        )
    return array
