"""The minimum of a quadratic function on a sphere, with linear constraints."""

import math
from dataclasses import dataclass
from typing import Any, ClassVar

import numpy as np
import scipy.linalg
from numpy.typing import ArrayLike

from quadest._util.checks import (
    as_array,
    as_ndarray,
    as_real,
    as_vectors,
    require_memory,
    source_precision,
)
from quadest._util.floats import EPS, Array, length

__all__ = ["ConstrainedMinimum", "constrained_minimum"]


@dataclass(frozen=True, eq=False, repr=False)
class ConstrainedMinimum:
    """The result of `constrained_minimum`.

    Attributes
    ----------
    x : ndarray, shape (n,)
        A global minimiser.
    value : float
        xᴴAx − 2 Re cᴴx.
    multiplier : float
        The λ for which (A − λI)x − c is zero or, given N, lies in its range. If the
        constraints leave a single point there is no finite λ in general, and this is −inf.
    status : str
        Always ``"direct"``: nothing iterates.
    """

    x: Array
    value: float
    multiplier: float
    status: ClassVar[str] = "direct"

    def __repr__(self) -> str:
        return f"ConstrainedMinimum(value={self.value:.6g}, multiplier={self.multiplier:.6g})"


def _as_hermitian(A: Any) -> Array:
    shape = getattr(A, "shape", ())
    require_memory(48 * math.prod(shape), f"the dense eigenproblem of A, of shape {shape},")
    source = as_ndarray(A, "A")
    dense = as_array(source, "A")
    if dense.ndim != 2 or dense.shape[0] != dense.shape[1] or not dense.size:
        raise ValueError(f"A must be a square matrix, but has shape {dense.shape}")
    skew = np.abs(dense / 2 - dense.conj().T / 2)
    single = source_precision(A, source.dtype) > EPS
    if skew.max() > (1e-5 if single else 1e-12) * np.abs(dense).max():
        i, j = np.unravel_index(skew.argmax(), skew.shape)
        raise ValueError(
            f"A must be Hermitian, but A[{i}, {j}] is {dense[i, j]} and A[{j}, {i}] is "
            f"{dense[j, i]}; pass (A + Aᴴ)/2"
        )
    return dense / 2 + dense.conj().T / 2


def _feasible_set(N: ArrayLike, t: ArrayLike | None, n: int) -> tuple[Array, Array]:
    """Return the shortest x with Nᴴx = t, and an orthonormal basis of the null space of Nᴴ."""
    columns = as_vectors(N, "N", n).reshape(n, -1)
    m = columns.shape[1]
    if not 0 < m < n:
        raise ValueError(f"N must have at least one column and fewer than {n}, but has {m}")
    targets = np.zeros(m) if t is None else np.atleast_1d(as_array(t, "t"))
    if targets.shape != (m,):
        raise ValueError(
            f"t must have an entry for each of N's {m} columns, but has {targets.shape}"
        )
    sizes = np.abs(columns).max(axis=0)
    sizes[sizes == 0] = 1
    Q, R, order = scipy.linalg.qr(columns / sizes, pivoting=True)
    dependent = np.abs(R.diagonal()) <= 4 * n * EPS * abs(R[0, 0])
    if dependent.any():
        raise ValueError(
            f"column {order[np.argmax(dependent)]} of N is zero or depends on the others; drop it"
        )
    y = scipy.linalg.solve_triangular(R[:m], (targets / sizes)[order], trans="C")
    return Q[:, :m] @ y, Q[:, m:]


def _on_unit_sphere(gaps: Array, d: Array) -> tuple[Array, float]:
    """Return the unit vector y and the μ >= 0 with (gaps + μ) y = d, where gaps[0] is zero."""
    live = d != 0
    y = np.zeros_like(d)
    # No component exceeds 1, which bounds μ from below. As 1/‖y‖ is concave in μ, Newton's method
    # for it, which is interpolation of ‖y‖² by a double pole, then rises to the root.
    mu = max(0.0, float((np.abs(d) - gaps).max()))
    while True:
        y[live] = d[live] / (gaps[live] + mu)
        size = length(y)
        if size <= 1 + 2 * EPS:
            break
        step = (size - 1) / float((np.abs(y[live] / size) ** 2 / (gaps[live] + mu)).sum())
        if not mu + step > mu:
            break
        mu += step
    if mu == 0 and size < 1:  # The hard case: d has no part along the lowest eigenvectors.
        y[0] = math.sqrt((1 - size) * (1 + size))
        return y, mu
    return y / size, mu


def constrained_minimum(
    A: Any,
    c: ArrayLike | None = None,
    *,
    radius: float = 1.0,
    N: ArrayLike | None = None,
    t: ArrayLike | None = None,
) -> ConstrainedMinimum:
    """Minimise xᴴAx − 2 Re cᴴx subject to ‖x‖ = radius and, if N is given, Nᴴx = t.

    A QR factorization of N removes the linear constraints. The multiplier λ is then the least root
    of the secular equation ‖(A − λI)⁻¹c‖ = radius, or the least eigenvalue if no root lies below
    it. The work is dense, O(n³). To maximise, negate A and c.

    Parameters
    ----------
    A : array_like, shape (n, n)
        Real symmetric or complex Hermitian, of any inertia.
    c : array_like, shape (n,), optional
        Zero by default, which gives a constrained eigenvalue problem.
    radius : float
    N : array_like, shape (n,) or (n, m), optional
        Independent columns, m < n.
    t : array_like, shape (m,), optional
        Zero by default.

    References
    ----------
    Gander, Golub and von Matt, *A constrained eigenvalue problem*.

    Examples
    --------
    >>> from quadest import secular
    >>> secular.constrained_minimum([[1, 0], [0, 3]], [4, 0], radius=2)
    ConstrainedMinimum(value=-12, multiplier=-1)
    >>> secular.constrained_minimum([[1, 0], [0, 3]], N=[1, 1])
    ConstrainedMinimum(value=2, multiplier=2)
    """
    matrix = _as_hermitian(A)
    n = len(matrix)
    linear = np.zeros(n) if c is None else as_vectors(c, "c", n, batch=False)
    radius = as_real(radius, "radius", above=0)
    if N is None and t is not None:
        raise ValueError("t is the right side of the constraints Nᴴx = t, so it needs N")
    x, basis = (np.zeros(n), None) if N is None else _feasible_set(N, t, n)
    used = length(x) / radius
    if used > 1 + 4 * n * EPS:
        raise ValueError(
            f"every x with Nᴴx = t has norm {length(x):g} or more, but radius is {radius:g}"
        )
    multiplier = -math.inf
    with np.errstate(all="ignore"):
        if used < 1:
            free = radius * math.sqrt((1 - used) * (1 + used))
            values, Q = np.linalg.eigh(matrix if basis is None else basis.conj().T @ matrix @ basis)
            Q = Q if basis is None else basis @ Q
            d = Q.conj().T @ (linear - matrix @ x) / free
            size = max(values[-1] - values[0], np.abs(d).max()) or 1.0
            d /= size
            d[np.abs(d) < 1e-290] = 0  # Dividing by so small a μ would overflow.
            y, mu = _on_unit_sphere((values - values[0]) / size, d)
            x, multiplier = x + free * (Q @ y), float(values[0] - size * mu)
        value = float(np.vdot(x, matrix @ x - 2 * linear).real)
    if not math.isfinite(value):
        raise OverflowError("the minimum overflows; scale A, c or radius")
    return ConstrainedMinimum(x, value, multiplier)
