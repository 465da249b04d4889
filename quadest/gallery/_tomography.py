"""Parallel-beam X-ray tomography."""

import math

import numpy as np
import scipy.sparse as sp
from numpy.typing import ArrayLike

from quadest._util.checks import as_integer, as_real_array, require_at_most, require_memory
from quadest._util.floats import Array
from quadest.gallery._images import as_image, head_phantom
from quadest.gallery._problem import Problem, make_problem
from quadest.gallery._stencils import index_dtype

__all__ = ["tomography"]


def _projection(height: int, width: int, angle: float, offsets: Array) -> sp.csr_array:
    """Return the length of each ray of one view within each pixel."""
    # cos(π/2) is not zero in floating point, but such rays are meant to follow the grid.
    cos, sin = (0.0 if abs(c) < 1e-14 else c for c in (math.cos(angle), math.sin(angle)))
    # In (row, column) coordinates a ray is origin + t·direction, with t its arc length.
    origin = (height / 2 - sin * offsets[:, None], width / 2 + cos * offsets[:, None])
    direction = (-cos, -sin)
    crossings = np.hstack(
        [
            (np.arange(lines + 1) - start) / step
            for lines, start, step in zip((height, width), origin, direction, strict=True)
            if step
        ]
    )
    crossings.sort(axis=1, kind="stable")
    lengths = np.diff(crossings, axis=1)
    middle = crossings[:, :-1] + lengths / 2
    row, column = (np.floor(o + middle * d) for o, d in zip(origin, direction, strict=True))
    # A ray through a corner crosses two lines at once, up to rounding.
    hit = lengths > 1e-14 * (height + width)
    hit &= (row >= 0) & (row < height) & (column >= 0) & (column < width)

    index = index_dtype(max(height * width, hit.size))
    indptr = np.concatenate([[0], np.cumsum(hit.sum(axis=1))]).astype(index)
    indices = (row[hit] * width + column[hit]).astype(index)
    return sp.csr_array((lengths[hit], indices, indptr), shape=(offsets.size, height * width))


def tomography(
    image: int | ArrayLike, *, angles: int | ArrayLike | None = None, rays: int | None = None
) -> Problem:
    """Parallel-beam tomography: entry (i, j) of A is the exact length of ray i in pixel j.

    Pixels are unit squares. With the origin at the centre of the image, x to the right and y up,
    the rays of the view at angle θ are the lines x cos θ + y sin θ = s, for offsets s one pixel
    apart and symmetric about zero. A ray that misses the image gives a zero row; one that runs
    along a grid line counts for the pixels below it or to its right.

    Parameters
    ----------
    image : int or array_like, shape (height, width)
        The object, or the pixels a side of the Shepp–Logan head phantom.
    angles : int or array_like, optional
        The angles in radians, or how many to space equally over [0, π). By default as many as
        the longer side has pixels; at most 10⁶.
    rays : int, optional
        Rays a view. By default enough to cover the diagonal.

    Returns
    -------
    Problem
        With a ``csr_array`` as A. The image is flattened row by row, and ``b_shape`` is
        (views, rays).

    Examples
    --------
    >>> from quadest import gallery
    >>> gallery.tomography([[1, 2], [3, 4]], angles=2, rays=2).b.tolist()
    [4.0, 6.0, 7.0, 3.0]
    """
    pixels = as_image(image, head_phantom)
    height, width = pixels.shape
    if rays is None:
        # With the parity of the width, vertical rays pass through the centres of pixels.
        rays = width + 2 * math.ceil((math.hypot(height, width) - width) / 2)
    rays = as_integer(rays, "rays", minimum=1)
    if angles is None or np.isscalar(angles):
        views = max(height, width) if angles is None else as_integer(angles, "angles", minimum=1)
        given = None
    else:
        given = as_real_array(angles, "angles", ndim=1)
        views = as_integer(given.size, "the number of angles", minimum=1)
    entries = min(1.5 * height * width, rays * (height + width))
    require_memory(
        views * (24 * entries + 16 * rays + 500) + 48 * rays * (height + width),
        f"tomography with {views} views of {height} × {width} pixels",
        "use fewer pixels, angles or rays",
    )
    require_at_most(views, 10**6, "the number of angles", "use fewer")
    theta = np.pi * np.arange(views) / views if given is None else given
    offsets = np.arange(rays) - (rays - 1) / 2
    A = sp.csr_array(sp.vstack([_projection(height, width, angle, offsets) for angle in theta]))
    A.sum_duplicates()
    return make_problem("tomography", A, pixels, (views, rays))
