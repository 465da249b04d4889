"""Golub–Kahan bidiagonalization."""

import math
from dataclasses import dataclass
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from quadest._linear.operator import as_linear, checking_products
from quadest._processes.golub_kahan import Bidiagonalization
from quadest._util.checks import as_choice, as_integer, as_vectors, require_memory
from quadest._util.floats import Array
from quadest._util.parallel import resolve_workers
from quadest._util.pickles import HasStatus
from quadest.krylov._limits import require_steps

__all__ = ["GolubKahanResult", "golub_kahan"]


@dataclass(frozen=True, eq=False, repr=False)
class GolubKahanResult(HasStatus):
    """A partial bidiagonalization A V = U B, after k steps.

    Attributes
    ----------
    diagonal, offdiagonal : ndarray, shape (k,)
        The entries of B. For the upper variant B is square and ``offdiagonal[-1]`` is the norm of
        the next vector, outside B. A last entry of zero means that the Krylov space has ended.
    variant : {"lower", "upper"}
    norm : float
        The norm of the starting vector.
    U, V : ndarray or None
        The vectors, as columns, if ``return_basis=True``. V has k of them, and U one for each
        row of B.
    matvecs : int
        Products with A and with Aᴴ.
    status : {"maxiter", "exhausted"}
        All steps were taken, or the Krylov space ended.
    """

    diagonal: Array
    offdiagonal: Array
    variant: str
    norm: float
    U: Array | None
    V: Array | None
    matvecs: int
    status: str

    @property
    def iterations(self) -> int:
        """The number of steps, k."""
        return self.diagonal.size

    def toarray(self) -> Array:
        """Return B: of shape (k + 1, k) if lower, and (k, k) if upper."""
        k = self.iterations
        require_memory(24 * k * k, f"a dense matrix of order {k}")
        B = np.eye(k + 1, k) * self.diagonal + np.eye(k + 1, k, -1) * self.offdiagonal
        return B if self.variant == "lower" else B[:k].T

    def __repr__(self) -> str:
        return f"GolubKahanResult({self.variant}, iterations={self.iterations})"


def _columns(rows: Array | None, count: int) -> Array:
    """Return ``count`` columns; those past the end of the Krylov space are zero."""
    assert rows is not None
    return np.pad(rows[:count], ((0, max(count - len(rows), 0)), (0, 0))).T


def golub_kahan(
    A: Any,
    u: ArrayLike,
    steps: int,
    *,
    variant: str = "lower",
    return_basis: bool = False,
    reorthogonalize: bool = False,
    workers: int | None = None,
) -> GolubKahanResult:
    """Reduce A to bidiagonal form, A V = U B, by ``steps`` products with A and with Aᴴ.

    The lower variant starts from u₁ = u/‖u‖ and is the one behind LSQR:

        αₖ vₖ = Aᴴuₖ − βₖ vₖ₋₁,    βₖ₊₁ uₖ₊₁ = A vₖ − αₖ uₖ.

    B Bᴴ, without its last row and column, is the Lanczos matrix of AAᴴ and u. The upper variant
    starts from v₁ = u/‖u‖, with A and Aᴴ changing places; BᴴB is the Lanczos matrix of AᴴA and u.

    Parameters
    ----------
    A : array_like, sparse matrix, or object with ``shape``, ``matvec`` and ``rmatvec``
        Of any shape (m, n), real or complex.
    u : array_like, shape (m,) if lower and (n,) if upper
    steps : int
        Fewer are taken if the Krylov space ends. A vector that is then missing from U is zero.
        At most 10⁸ without ``reorthogonalize``.
    variant : {"lower", "upper"}
    return_basis : bool
        Return U and V.
    reorthogonalize : bool
        Keep V orthonormal to rounding, which makes B accurate; and U too, if it is returned.
    workers : int, optional
        The most threads to use.

    Returns
    -------
    GolubKahanResult

    References
    ----------
    Golub and Meurant, *Matrices, Moments and Quadrature with Applications*, section 4.3.

    Examples
    --------
    >>> from quadest.krylov import golub_kahan
    >>> golub_kahan([[3, 0], [4, 12], [0, 5]], [1, 0, 0], 2).toarray().round(12)
    array([[ 3.,  0.],
           [ 4., 12.],
           [ 0.,  5.]])
    """
    lower = as_choice(variant, "variant", ("lower", "upper")) == "lower"
    steps = as_integer(steps, "steps", minimum=0)
    linear, norm = as_linear(A)
    if not reorthogonalize:
        require_steps(steps, compiled=True)
        size = 16 * steps * sum(linear.shape) * bool(return_basis)
        require_memory(size, f"the basis for steps={steps}", "take fewer, or omit return_basis")
    u = linear.as_data(u, "u") if lower else as_vectors(u, "u", linear.shape[1], batch=False)
    run = Bidiagonalization(
        linear,
        norm,
        u[:, None],
        lower=lower,
        memory=math.inf if return_basis or reorthogonalize else 0,
        reorthogonalize=bool(reorthogonalize),
        keep_left=bool(return_basis),
        workers=resolve_workers(workers),
    )
    run.advance(2 * steps)
    entries = run.factors(2 * steps)[0] / run.scale
    found = int(np.count_nonzero(entries))
    # The upper variant has a last v even if A annihilates it.
    k = (found + 1) // 2 if lower else min(found // 2 + bool(run.start_norms[0]), steps)
    return GolubKahanResult(
        entries[0 : 2 * k : 2],
        entries[1 : 2 * k : 2],
        variant,
        float(run.start_norms[0]),
        _columns(run.basis(left=True), k + lower) if return_basis else None,
        _columns(run.basis(), k) if return_basis else None,
        run.matvecs + checking_products(A, linear),
        "exhausted" if run.finished else "maxiter",
    )
