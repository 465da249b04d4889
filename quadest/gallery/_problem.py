"""What every inverse problem returns, and noise for its data."""

import math
from collections.abc import Iterator
from dataclasses import dataclass
from typing import Any

import numpy as np
from numpy.typing import ArrayLike
from scipy.linalg import norm

from quadest._util.checks import as_array, as_real
from quadest._util.floats import Array

__all__ = ["Problem", "add_noise", "make_problem"]


@dataclass(frozen=True, eq=False, repr=False)
class Problem:
    """A linear inverse problem with its exact solution. It unpacks as ``A, b, x``.

    Attributes
    ----------
    A : ndarray, scipy.sparse.csr_array or scipy.sparse.linalg.LinearOperator
        The forward map, of shape (m, n).
    b : ndarray, shape (m,)
        The noise-free data ``A @ x``.
    x : ndarray, shape (n,)
        The exact solution.
    name : str
        The function that built the problem.
    b_shape, x_shape : tuple of int
        The shapes in which to display data and solutions, as in ``x.reshape(x_shape)``.

    Examples
    --------
    >>> from quadest import gallery
    >>> problem = gallery.shaw(32)
    >>> problem
    Problem(shaw, 32 × 32)
    >>> A, b, x = problem
    """

    A: Any
    b: Array
    x: Array
    name: str
    b_shape: tuple[int, ...]
    x_shape: tuple[int, ...]

    def __iter__(self) -> Iterator[Any]:
        return iter((self.A, self.b, self.x))

    def __repr__(self) -> str:
        return f"Problem({self.name}, {self.b.size} × {self.x.size})"


def make_problem(name: str, A: Any, x: Array, b_shape: tuple[int, ...] | None = None) -> Problem:
    """Return the problem whose solution is a flattened copy of ``x``."""
    solution = x.flatten()
    b = A @ solution
    return Problem(A, b, solution, name, b_shape or b.shape, x.shape)


def add_noise(b: ArrayLike, level: float, *, rng: Any = None) -> tuple[Array, float]:
    """Add white Gaussian noise e, scaled so that ‖e‖ = level·‖b‖.

    Parameters
    ----------
    b : array_like
        Data of any shape; the norm runs over all entries. Complex data get complex noise.
    level : float
        The relative size of the noise: 0.01 for 1%.
    rng : int or numpy.random.Generator, optional
        The source of randomness.

    Returns
    -------
    noisy_b : ndarray
        b + e.
    noise_norm : float
        ‖e‖, as the discrepancy principle needs it.

    Examples
    --------
    >>> from quadest import gallery
    >>> noisy_b, noise_norm = gallery.add_noise([3, 4], 0.1, rng=0)
    >>> noise_norm
    0.5
    """
    b, level = as_array(b, "b"), as_real(level, "level", minimum=0.0)
    if b.size == 0:
        raise ValueError(f"b must not be empty, but has shape {b.shape}")
    noise_norm = level * float(norm(b.ravel()))
    if not math.isfinite(noise_norm + float(np.abs(b).max())):
        raise OverflowError("the noisy data would overflow; scale b down or lower level")
    parts = 2 if b.dtype.kind == "c" else 1
    noise = np.random.default_rng(rng).standard_normal(parts * b.size).view(b.dtype)
    return b + (noise / norm(noise) * noise_norm).reshape(b.shape), noise_norm
