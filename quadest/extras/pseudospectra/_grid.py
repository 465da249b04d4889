"""The least singular value on a rectangular grid."""

from dataclasses import dataclass
from typing import Any

import numpy as np
import scipy.linalg

from quadest._util.checks import as_integer, as_real, as_real_array, require_memory
from quadest._util.errors import warn
from quadest._util.floats import EPS, Array, unit_scale
from quadest._util.progress import progress_bar
from quadest.extras.pseudospectra._polynomial import Polynomial
from quadest.extras.pseudospectra._schur import on_schur_form

__all__ = ["Grid", "grid"]


@dataclass(frozen=True, eq=False, repr=False, kw_only=True)
class Grid:
    """The result of `grid`.

    Attributes
    ----------
    real, imag : ndarray
        The axes.
    values : ndarray of shape (len(imag), len(real))
        ``values[i, j]`` is the level of ``real[j] + 1j * imag[i]``; for a matrix, the least
        singular value of zI − A. The ε-pseudospectrum is where it is at most ε.
    eigenvalues : ndarray of shape (n,), or None
        Those of a dense matrix, from its Schur form.
    iterations : ndarray of the shape of ``values``
        The steps of Lanczos behind each value; 0 where none were needed.
    converged : bool
        Every point met the tolerance.
    status : {"converged", "maxiter"}
    """

    real: Array
    imag: Array
    values: Array
    eigenvalues: Array | None
    iterations: Array
    converged: bool
    status: str

    def __repr__(self) -> str:
        return (
            f"Grid(shape={self.values.shape}, values from {self.values.min():.3g} to "
            f"{self.values.max():.3g}, {'' if self.converged else 'not '}converged)"
        )


def grid(
    A: Any,
    real: Any,
    imag: Any,
    *,
    weights: Any = None,
    rtol: float = 1e-5,
    maxiter: int | None = None,
    rng: Any = None,
    progress: bool = False,
) -> Grid:
    """Compute the least singular value of zI − A at each point z of a grid.

    It is the norm of the least E for which z is an eigenvalue of A + E, so its level curves bound
    the pseudospectra. Each value comes from the Lanczos process on ((zI − A)ᴴ(zI − A))⁻¹. A dense
    A is reduced to Schur form once, after which a step costs O(n²) a point; a sparse A is factored
    at each point. For a real A, mirror images in the real axis are computed once.

    The values are estimates from above, not bounds. Rounding adds an absolute error of a modest
    multiple of 10⁻¹⁶(‖A‖ + |z|), so smaller values show only that the truth is as small.

    Parameters
    ----------
    A : array_like or sparse matrix, or a sequence of them
        A square matrix, or the coefficients [A₀, A₁, …] of P(z) = Σ zʲAⱼ. A dense polynomial takes
        an SVD at each point.
    real, imag : array_like, one-dimensional
        The real and imaginary parts of the points.
    weights : array_like, optional
        As in `descend`: the least singular value of P(z) is divided by Σ wⱼ|z|ʲ.
    rtol : float
        A point is done when its residual shows a singular value within this relative distance.
        That is the least one unless the random start is almost orthogonal to its vector.
    maxiter : int, optional
        The most steps at a point; 4n + 100 by default. With ``rtol=0``, nothing warns.
    rng : seed or numpy.random.Generator, optional
        For the starting vector. The default is a fixed seed.
    progress : bool
        Show a bar that counts the points.

    Returns
    -------
    Grid

    Warns
    -----
    ConvergenceWarning
        If a point reaches ``maxiter``.

    References
    ----------
    Katsouleas, Panagakou and Psarrakos, *Eigenvalue Estimates via Pseudospectra*, Mathematics 9
    (2021), 1729, for the definitions.

    Examples
    --------
    The only eigenvalue of this matrix is 0, but a change of norm 0.01 moves it to 1.

    >>> from quadest.extras import pseudospectra
    >>> pseudospectra.grid([[0, 100], [0, 0]], [0, 1, 2], [0, 1]).values.round(4)
    array([[0.  , 0.01, 0.04],
           [0.01, 0.02, 0.05]])
    """
    P = Polynomial(A, weights, rng)
    real, imag = _as_axis(real, "real"), _as_axis(imag, "imag")
    rtol = as_real(rtol, "rtol", minimum=0)
    maxiter = 4 * P.n + 100 if maxiter is None else as_integer(maxiter, "maxiter", minimum=1)
    require_memory(80.0 * real.size * imag.size, f"a grid of {imag.size} × {real.size} points")
    heights, rows = _mirrored(imag, P) if P.is_real else np.unique(imag, return_inverse=True)
    z, eigenvalues = (real + 1j * heights[:, None]).ravel(), None
    with progress_bar(progress, "grid", unit="point", total=z.size) as advance:
        if P.is_matrix and not P.is_sparse:
            T = _schur_form(-P.coefficients[0])
            scale = unit_scale(max(abs(T).max(), abs(z).max()))
            values, steps, met = on_schur_form(
                T * scale, z * scale, P.start, rtol, maxiter, advance
            )
            values, eigenvalues = values / scale, T.diagonal().copy()
        else:
            P.require_in_range(z, "the grid")
            values, steps, met = P.values(z, rtol, maxiter, advance)
    values, steps, met = (
        x.reshape(-1, real.size)[rows] for x in (values / P.weight(z), steps, met)
    )
    converged = bool(met.all())
    if not converged and rtol:
        warn(
            f"grid missed rtol={rtol:g} at {met.size - met.sum()} of {met.size} points, whose "
            f"values may be too large: maxiter={maxiter} was reached; raise maxiter or rtol"
        )
    return Grid(
        real=real, imag=imag, values=values, eigenvalues=eigenvalues, iterations=steps,
        converged=converged, status="converged" if converged else "maxiter",
    )  # fmt: skip


def _as_axis(value: Any, name: str) -> Array:
    axis = np.array(as_real_array(value, name), ndmin=1)
    if axis.ndim != 1 or not axis.size:
        raise ValueError(
            f"{name} must be one-dimensional and not empty, but has shape {axis.shape}"
        )
    return axis


def _mirrored(imag: Array, P: Polynomial) -> tuple[Array, Array]:
    """Return the distinct moduli of ``imag``, and the place of each entry among them.

    The halves of a symmetric `numpy.linspace` differ by rounding. A height may stand for the next
    one if that changes the matrix by no more than the rounding errors do anyway.
    """
    heights, rows = np.unique(abs(imag), return_inverse=True)
    size = abs(P.coefficients[0]).max() if P.is_matrix else 0.0
    repeats = np.r_[False, np.diff(heights) <= 4 * EPS * (heights[1:] + size)]
    repeats[1:] &= ~repeats[:-1]
    return heights[~repeats], (np.cumsum(~repeats) - 1)[rows]


def _schur_form(A: Array) -> Array:
    """Return a complex triangular matrix that is unitarily similar to A."""
    scale = unit_scale(abs(A).max())
    T, Z = scipy.linalg.schur(A * scale, check_finite=False)
    if A.dtype.kind != "c":  # The real form takes less than half the time of the complex one.
        T = scipy.linalg.rsf2csf(T, Z, check_finite=False)[0]
    return np.ascontiguousarray(np.triu(T) / scale, complex)
