"""Entries of the inverse, without forming it."""

from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from quadest._kernels.tridiagonal.recurrences import minors, pivots
from quadest._util.bands import as_shifted, require_range
from quadest._util.checks import as_indices, require_memory
from quadest._util.floats import Array

__all__ = ["inverse_corner", "inverse_diagonal", "inverse_entries"]


def _entries(alpha: Array, beta: Array, i: Array, j: Array) -> Array:
    """Return entries with i <= j. Mantissas and exponents are kept apart until the end."""
    lead, lead_power = minors(alpha, beta, 0)
    if lead[-1] == 0:
        raise np.linalg.LinAlgError(f"the matrix of order {alpha.size} is singular")
    trail, trail_power = (part[::-1] for part in minors(alpha[::-1], beta[::-1], 0))
    # The running products of -β are the minors of a diagonal matrix. A zero starts a new block.
    path, path_power = minors(np.append(np.where(beta == 0, 1, -beta), 1), np.zeros_like(beta), 0)
    block = np.append(0, np.cumsum(beta == 0))
    mantissa = (block[i] == block[j]) * lead[i] * trail[j + 1] * path[j] / (path[i] * lead[-1])
    power = lead_power[i] + trail_power[j + 1] + path_power[j] - path_power[i] - lead_power[-1]
    with np.errstate(over="ignore", under="ignore"):
        return require_range(np.ldexp(mantissa, power.clip(-2000, 2000)) + 0.0, "the inverse")


def inverse_entries(
    diagonal: ArrayLike,
    offdiagonal: ArrayLike,
    rows: ArrayLike,
    cols: ArrayLike,
    *,
    shift: float = 0.0,
) -> Any:
    """Return (T + shift·I)⁻¹[rows, cols], in O(n) time and O(1) more an entry.

    For i <= j the entry is (−βᵢ)⋯(−βⱼ₋₁) times the minors before row i and after row j, over the
    determinant. The indices broadcast as in NumPy. Raises `numpy.linalg.LinAlgError` if the matrix
    is singular; zero pivots do no harm.

    References
    ----------
    Meurant, *A review on the inverse of symmetric tridiagonal and block tridiagonal matrices*.

    Examples
    --------
    >>> from quadest import tridiagonal as td
    >>> td.inverse_entries([2, 2, 2], [-1, -1], 0, [0, 1, 2]).tolist()
    [0.75, 0.5, 0.25]
    """
    alpha, beta = as_shifted(diagonal, offdiagonal, shift)
    i, j = as_indices(rows, "rows", alpha.size), as_indices(cols, "cols", alpha.size)
    try:
        count = np.broadcast(i, j).size
    except ValueError:
        raise ValueError(
            f"rows and cols must broadcast together, but have shapes {i.shape} and {j.shape}"
        ) from None
    require_memory(48 * count, f"{count} entries of the inverse", "ask for fewer at a time")
    entries = _entries(alpha, beta, np.minimum(i, j), np.maximum(i, j))
    return entries if entries.ndim else float(entries)


def inverse_diagonal(diagonal: ArrayLike, offdiagonal: ArrayLike, *, shift: float = 0.0) -> Array:
    """Return the diagonal of (T + shift·I)⁻¹ in O(n) time; see `inverse_entries`.

    Examples
    --------
    >>> from quadest import tridiagonal as td
    >>> td.inverse_diagonal([2, 2, 2], [-1, -1]).tolist()
    [0.75, 1.0, 0.75]
    """
    alpha, beta = as_shifted(diagonal, offdiagonal, shift)
    rows = np.arange(alpha.size)
    return _entries(alpha, beta, rows, rows)


def inverse_corner(diagonal: ArrayLike, offdiagonal: ArrayLike, *, shift: float = 0.0) -> Array:
    """Return the first entry of (Tₖ + shift·I)⁻¹ for the leading blocks of orders k = 1, …, n.

    With the factors of `ldl`, each order adds (l₀⋯lₖ₋₁)²/dₖ. For a Lanczos matrix these are the
    successive Gauss estimates of a quadratic form of the inverse. Raises
    `numpy.linalg.LinAlgError`, naming the order, if a block is singular.

    References
    ----------
    Golub and Meurant, *Matrices, Moments and Quadrature with Applications*, section 3.4.

    Examples
    --------
    >>> from quadest import tridiagonal as td
    >>> td.inverse_corner([2, 2, 2], [-1, -1]).round(4).tolist()
    [0.5, 0.6667, 0.75]
    """
    alpha, beta = as_shifted(diagonal, offdiagonal, shift)
    d = pivots(alpha, beta, 0)
    if not d.all():
        k = np.argmin(d != 0)
        raise np.linalg.LinAlgError(
            f"pivot {k} is zero, so the leading block of order {k + 1} is singular; "
            "inverse_entries needs only the whole matrix to be regular"
        )
    with np.errstate(all="ignore"):
        products = np.append(1, np.cumprod(beta / d[:-1]))
        return require_range(np.cumsum(products * (products / d)), "the inverse")
