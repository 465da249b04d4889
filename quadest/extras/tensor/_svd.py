"""The truncated SVD under the cosine product."""

from dataclasses import dataclass
from typing import Any

import numpy as np

from quadest._util.checks import as_choice, as_integer, as_real, generator_for
from quadest._util.errors import warn
from quadest._util.floats import Array, parts_of, unit_scale
from quadest._util.progress import progress_bar
from quadest.extras.tensor._algebra import adjoints, as_tensor, from_slices, to_slices
from quadest.extras.tensor._triplets import Triplets, by_golub_kahan, by_gram, extract

__all__ = ["Svd", "decompose", "svd"]


@dataclass(frozen=True, eq=False, repr=False, kw_only=True)
class Svd:
    """The result of `svd`: X ≈ U ⋆ S ⋆ Vᴴ, of rank r.

    Attributes
    ----------
    U, V : ndarray of shapes (m, r, p) and (n, r, p)
        Uᴴ ⋆ U and Vᴴ ⋆ V are the identity. In each slice of U, the entry of largest modulus in a
        column is positive.
    singular_values : ndarray of shape (r, p)
        Column k holds those of slice k, decreasing.
    residuals : ndarray of shape (r, p)
        Of each triplet: the larger of ‖Av − σu‖ and ‖Aᴴu − σv‖, for the slice A. Apart from
        rounding, a singular value of A lies within this distance of σ.
    converged : bool
    status : {"converged", "maxiter", "rounding"}
    iterations : int
        The most steps of Golub–Kahan on a slice.
    method : {"gram", "golub_kahan"}
        The second if any slice took it.
    """

    U: Array
    V: Array
    singular_values: Array
    residuals: Array
    converged: bool
    status: str
    iterations: int
    method: str

    @property
    def S(self) -> Array:
        """The tensor of shape (r, r, p) whose slices are diagonal, with the singular values."""
        values = self.singular_values
        return np.eye(len(values))[:, :, None] * from_slices(values.T[:, :, None])

    def toarray(self) -> Array:
        """Return U ⋆ S ⋆ Vᴴ, of shape (m, n, p)."""
        scaled = to_slices(self.U) * self.singular_values.T[:, None, :]
        return from_slices(scaled @ adjoints(to_slices(self.V)))

    def __repr__(self) -> str:
        m, rank, p = self.U.shape
        return (
            f"Svd(shape={(m, len(self.V), p)}, rank={rank}, method={self.method!r}, "
            f"{'' if self.converged else 'not '}converged)"
        )


def svd(
    X: Any,
    rank: int,
    *,
    method: str = "auto",
    rtol: float = 1e-10,
    maxiter: int | None = None,
    rng: Any = None,
    progress: bool = False,
) -> Svd:
    """Compute the truncated SVD X ≈ U ⋆ S ⋆ Vᴴ under the cosine product.

    It keeps ``rank`` singular triplets of each slice, and is the best approximation of that tubal
    rank in the Frobenius norm. Its squared error is the sum of the squares of the dropped values.

    Parameters
    ----------
    X : array_like of shape (m, n, p)
        Real or complex.
    rank : int
        From 1 to min(m, n).
    method : {"auto", "golub_kahan", "gram"}
        The tubal Golub–Kahan process bidiagonalizes each slice, with reorthogonalization, until the
        residuals are small. It then restarts beside what it has found, to catch repeated values.
        ``"gram"`` takes the eigenvectors of the smaller of AᴴA and AAᴴ, which cannot resolve values
        below about 10⁻⁶ of the largest to the default tolerance. ``"auto"`` takes the Gram matrix
        where that is cheaper, and redoes by Golub–Kahan any slice that misses the tolerance.
    rtol : float
        The most that a residual may be, over the largest singular value of its slice.
    maxiter : int, optional
        The most steps of Golub–Kahan on a slice; at least ``rank``. By default there is no limit,
        since the process is finite. With ``rtol=0``, nothing warns.
    rng : seed or numpy.random.Generator, optional
        For the starting vectors. The default is a fixed seed.
    progress : bool
        Show a bar that counts the slices.

    Returns
    -------
    Svd

    Warns
    -----
    ConvergenceWarning
        If a slice misses the tolerance.

    References
    ----------
    Hached, Jbilou, Koukouvinos and Mitrouli, *A Multidimensional Principal Component Analysis via
    the C-Product Golub–Kahan–SVD for Classification and Face Recognition*, Mathematics 9 (2021).

    Examples
    --------
    >>> import numpy as np
    >>> from quadest.extras import tensor
    >>> rng = np.random.default_rng(0)
    >>> X = tensor.product(rng.standard_normal((40, 2, 3)), rng.standard_normal((2, 30, 3)))
    >>> s = tensor.svd(X, 2)
    >>> s, np.allclose(s.toarray(), X)
    (Svd(shape=(40, 30, 3), rank=2, method='gram', converged), True)
    """
    X, rank = as_tensor(X, "X"), as_integer(rank, "rank", minimum=1)
    if rank > min(X.shape[:2]):
        raise ValueError(
            f"rank must be at most {min(X.shape[:2])} for X of shape {X.shape}, but is {rank}"
        )
    return decompose("svd", to_slices(X), rank, method, rtol, maxiter, rng, progress)


def _gram_is_cheaper(m: int, n: int, rank: int) -> bool:
    """Compare the two costs for m ≥ n, in units of the time that a Gram matrix takes for a column.

    Its eigenvectors take about as long as 7n more rows would. A step of Golub–Kahan is limited by
    memory and costs about 50 columns, and 4·rank + 40 steps are typical.
    """
    return n * (1 + 7 * n / m) <= 50 * (4 * rank + 40)


def _slice_svd(
    A: Array, rank: int, method: str, rtol: float, maxiter: int | None, generator: Any
) -> tuple[Triplets, int, str]:
    """Return the triplets of a tall slice, the steps of Golub–Kahan, and the status."""
    if method == "gram" or (method == "auto" and _gram_is_cheaper(len(A), A.shape[1], rank)):
        found = extract(A, by_gram(A, rank))
        met = found.residuals.max() <= rtol * found.values[0]
        if met or method == "gram":
            return found, 0, "converged" if met else "rounding"
    V, steps, ended = by_golub_kahan(A, rank, rtol, maxiter, generator)
    found = extract(A, V)
    met = found.residuals.max() <= rtol * found.values[0]
    return found, steps, "maxiter" if not ended else "converged" if met else "rounding"


def decompose(
    call: str,
    slices: Array,
    rank: int,
    method: str,
    rtol: float,
    maxiter: int | None,
    rng: Any,
    progress: bool,
) -> Svd:
    """Check the options and decompose the slices, which are overwritten."""
    as_choice(method, "method", ["auto", "golub_kahan", "gram"])
    rtol, generator = as_real(rtol, "rtol", minimum=0), generator_for(rng)
    if maxiter is not None:
        maxiter = as_integer(maxiter, "maxiter", minimum=rank)
    p, m, n = slices.shape
    U, V = np.empty((p, m, rank), slices.dtype), np.empty((p, n, rank), slices.dtype)
    (values, residuals), steps, statuses = np.empty((2, rank, p)), 0, set()
    with progress_bar(progress, call, unit="slice", total=p) as advance:
        for k, A in enumerate(slices):
            scale = unit_scale(max(max(part.max(), -part.min()) for part in parts_of(A)))
            A *= scale
            tall = A if m >= n else A.T
            found, count, status = _slice_svd(tall, rank, method, rtol, maxiter, generator)
            left, right = (found.U, found.V) if m >= n else (found.V.conj(), found.U.conj())
            largest = left[abs(left).argmax(axis=0), np.arange(rank)]
            U[k], V[k] = (vectors * (abs(largest) / largest) for vectors in (left, right))
            with np.errstate(over="ignore"):
                values[:, k], residuals[:, k] = found.values / scale, found.residuals / scale
            steps = max(steps, count)
            statuses.add(status)
            advance(1)
    if not np.isfinite(values).all():
        raise OverflowError("a singular value is out of the range of doubles; scale the data")
    status = next(name for name in ("maxiter", "rounding", "converged") if name in statuses)
    if status != "converged" and rtol:
        cause = "rounding errors allow no better"
        if status == "maxiter":
            cause = f"maxiter={maxiter} was reached before the leading triplets were confirmed"
        elif method == "gram":
            cause += ' from a Gram matrix; try method="golub_kahan"'
        worst = (residuals / np.where(values[0] > 0, values[0], 1.0)).max()
        warn(f"{call} ended with a relative residual of {worst:.2g}, for rtol={rtol:g}: {cause}")
    return Svd(
        U=from_slices(U), V=from_slices(V), singular_values=values, residuals=residuals,
        converged=status == "converged", status=status, iterations=steps,
        method="golub_kahan" if steps else "gram",
    )  # fmt: skip
