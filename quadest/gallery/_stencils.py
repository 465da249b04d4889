"""Sparse finite-difference matrices."""

import numpy as np
import scipy.sparse as sp

from quadest._util.checks import as_integer, require_memory
from quadest._util.floats import Array

__all__ = ["f2", "f4", "f5", "index_dtype", "poisson"]


def index_dtype(largest: int) -> type[np.signedinteger]:
    """Return the narrowest index type of SciPy's sparse formats that holds ``largest``."""
    return np.int32 if largest <= np.iinfo(np.int32).max else np.int64


def _require_grid(m: int, dim: int, bytes_per_entry: int) -> None:
    require_memory(
        bytes_per_entry * (2 * dim + 1) * m**dim, f"a grid of {m} points a side", "use fewer points"
    )


def _stencil_matrix(m: int, dim: int, weights: Array) -> sp.csr_array:
    """Assemble a (2 dim + 1)-point stencil, cut off at the boundary, directly in CSR form.

    ``weights`` broadcasts to (m**dim, 2 dim + 1), its last axis in the order of the columns.
    """
    n, width = m**dim, 2 * dim + 1
    index = index_dtype(n * width)
    present = np.ones((m,) * dim + (width,), dtype=bool)
    for axis in range(dim):
        planes = np.moveaxis(present, axis, 0)
        planes[0, ..., axis] = planes[-1, ..., width - 1 - axis] = False
    present = present.reshape(n, width)
    strides = [m**power for power in range(dim)]
    offsets = np.array([-stride for stride in reversed(strides)] + [0, *strides], dtype=index)

    indptr = np.zeros(n + 1, dtype=index)
    np.cumsum(present.sum(axis=1, dtype=index), out=indptr[1:])
    indices = (np.arange(n, dtype=index)[:, None] + offsets)[present]
    data = np.broadcast_to(weights, present.shape)[present]
    return sp.csr_array((data, indices, indptr), shape=(n, n))


def poisson(m: int, dim: int = 2) -> sp.csr_array:
    """The negative Laplacian on a grid with Dirichlet boundary conditions.

    The diagonal is 2·dim and each neighbour has −1; nothing is divided by the mesh size. The
    eigenvalues are the sums of ``dim`` terms 4 sin²(kπ / (2m + 2)), k = 1, …, m.

    Parameters
    ----------
    m : int
        Interior points a side.
    dim : {1, 2, 3}
        Dimension of the grid.

    Returns
    -------
    scipy.sparse.csr_array
        Positive definite, of order ``m**dim``.

    Examples
    --------
    >>> from quadest import gallery
    >>> A = gallery.poisson(10, dim=3)
    >>> A.shape, A.nnz
    ((1000, 1000), 6400)
    """
    m, dim = as_integer(m, "m", minimum=1), as_integer(dim, "dim")
    if dim not in (1, 2, 3):
        raise ValueError(f"dim must be 1, 2 or 3, but is {dim}")
    _require_grid(m, dim, 14)
    return _stencil_matrix(m, dim, np.array([-1.0] * dim + [2.0 * dim] + [-1.0] * dim))


def f2(n: int) -> sp.csr_array:
    """Example F2: tridiag(−1, 2, −1) with first diagonal entry 3 and last diagonal entry 1.

    Entry (i, j) of its inverse, counted from zero, is min(i, j) + 1/2.

    Parameters
    ----------
    n : int
        Order, at least 2.

    Returns
    -------
    scipy.sparse.csr_array

    References
    ----------
    Golub and Meurant, *Matrices, Moments and Quadrature with Applications*, section 11.8.1.

    Examples
    --------
    >>> from quadest import gallery
    >>> gallery.f2(4).diagonal().tolist()
    [3.0, 2.0, 2.0, 1.0]
    """
    A = poisson(as_integer(n, "n", minimum=2), dim=1)
    A.data[[0, -1]] = 3.0, 1.0
    return A


def f4(m: int) -> sp.csr_array:
    """Example F4: the five-point Poisson matrix, the same as ``poisson(m, dim=2)``.

    Parameters
    ----------
    m : int
        Interior points a side.

    Returns
    -------
    scipy.sparse.csr_array
        Of order m².

    References
    ----------
    Golub and Meurant, *Matrices, Moments and Quadrature with Applications*, section 11.8.1.

    Examples
    --------
    >>> from quadest import gallery
    >>> gallery.f4(6).shape
    (36, 36)
    """
    return poisson(m, dim=2)


def f5(m: int) -> sp.csr_array:
    """Example F5: five-point diffusion, −div(a ∇u), with a jump in the coefficient.

    On the unit square, a is 1000 strictly inside (1/4, 3/4)² and 1 elsewhere. Each edge of the
    grid takes the value at its midpoint; nothing is divided by the mesh size.

    Parameters
    ----------
    m : int
        Interior points a side.

    Returns
    -------
    scipy.sparse.csr_array
        Positive definite, of order m².

    References
    ----------
    Golub and Meurant, *Matrices, Moments and Quadrature with Applications*, section 11.8.1.

    Examples
    --------
    >>> from quadest import gallery
    >>> float(gallery.f5(6).max())
    4000.0
    """
    m = as_integer(m, "m", minimum=1)
    _require_grid(m, 2, 24)
    # Coordinates count half steps, so that the comparison with 1/4 and 3/4 is exact.
    half_steps = np.arange(1, 2 * m + 2)
    inside = (m + 1 < 2 * half_steps) & (2 * half_steps < 3 * (m + 1))
    vertical = np.where(np.outer(inside[::2], inside[1::2]), -1000.0, -1.0)
    up, down, left, right = vertical[:-1], vertical[1:], vertical.T[:, :-1], vertical.T[:, 1:]
    weights = np.stack([up, left, -(up + down + left + right), right, down], axis=-1)
    return _stencil_matrix(m, 2, weights.reshape(-1, 5))
