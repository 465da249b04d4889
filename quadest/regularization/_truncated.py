"""What only the SVD gives: truncated solutions and Picard coefficients."""

from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from quadest._util.checks import as_choice, as_integer, as_real, flattened
from quadest.regularization._problem import Problem
from quadest.regularization._results import Picard, TruncatedSolution
from quadest.regularization._standard_form import StandardForm
from quadest.regularization._svd import Svd

__all__ = ["picard_coefficients", "truncated_svd"]


def _decomposed(A: Any, b: ArrayLike, L: Any, x0: ArrayLike | None) -> Svd:
    problem = Problem(A, flattened(b), L=L, x0=x0)
    if problem.many:
        raise ValueError(f"b must have shape ({len(problem.B)},), but has {problem.B.shape}")
    return Svd(StandardForm(problem))


def _choose_rank(svd: Svd, rule: str, noise_norm: float | None) -> int:
    squares = np.append(np.abs(svd.coefficients) ** 2, svd.outside**2)
    residuals = np.cumsum(squares[::-1])[::-1][: svd.rank + 1]
    if rule == "discrepancy":
        norms = np.sqrt(residuals) * svd.data_norm
        reached = np.flatnonzero(norms <= (noise_norm or 0) + svd.delta * svd.data_norm)
        if not reached.size:
            raise ValueError(
                f"noise_norm = {noise_norm:.6g} is below the least-squares residual, "
                f"{norms[-1]:.6g}, so no rank reaches it; raise noise_norm"
            )
        return int(reached[0])
    m = svd.problem.source.rows
    fitted = np.arange(svd.problem.nullity, min(svd.problem.nullity + svd.rank + 1, m)) / m
    gcv = residuals[: fitted.size] / (1 - fitted) ** 2
    return (
        int(np.argmin(gcv * (0.1 + 0.9 * fitted) if rule == "robust_gcv" else gcv))
        if gcv.size
        else 0
    )


def truncated_svd(
    A: Any,
    b: ArrayLike,
    rank: int | str = "robust_gcv",
    *,
    noise_norm: float | None = None,
    L: Any = None,
    x0: ArrayLike | None = None,
) -> TruncatedSolution:
    """Return x = Σ (uᵢᴴb/σᵢ)·vᵢ over the ``rank`` largest singular values, for a small problem.

    Parameters
    ----------
    A, b, L, x0
        As for `tikhonov`. With L the singular values are the generalized ones.
    rank : int or {"robust_gcv", "gcv", "discrepancy"}
        A number, or a rule of `tikhonov`. ``"discrepancy"`` takes the least rank whose residual
        norm is at most ``noise_norm``.
    noise_norm : float, optional

    Returns
    -------
    TruncatedSolution

    References
    ----------
    Golub and Meurant, *Matrices, Moments and Quadrature with Applications*, section 15.1.1.

    Examples
    --------
    >>> from quadest.regularization import truncated_svd
    >>> truncated_svd([[2, 0], [0, 1e-9]], [4, 1e-3], 1).x.tolist()
    [2.0, 0.0]
    """
    if isinstance(rank, str):
        as_choice(rank, "rank", ("robust_gcv", "gcv", "discrepancy"))
    else:
        rank = as_integer(rank, "rank", minimum=0)
    if (rank == "discrepancy") != (noise_norm is not None):
        raise ValueError("rank='discrepancy' needs noise_norm, and no other rank takes it")
    if noise_norm is not None:
        noise_norm = as_real(noise_norm, "noise_norm", minimum=0.0)
    svd = _decomposed(A, b, L, x0)
    if isinstance(rank, str):
        rank = _choose_rank(svd, rank, noise_norm)
    elif rank > svd.rank:
        raise ValueError(f"rank must be at most {svd.rank}, the numerical rank, but is {rank}")
    solved = svd.filtered(0.0, rank)
    unit = svd.data_norm * svd.scale
    solution_norm = float(np.linalg.norm(solved.y)) * unit
    if not np.isfinite(solution_norm):
        raise OverflowError("the solution overflows; scale b down or A up")
    return TruncatedSolution(
        x=svd.problem.source.restore(svd.problem.expand(solved.y[:, None] * unit, [0])[:, 0], 0)[0],
        rank=rank,
        residual_norm=solved.residual_norm * svd.data_norm,
        solution_norm=solution_norm,
    )


def picard_coefficients(
    A: Any, b: ArrayLike, *, L: Any = None, x0: ArrayLike | None = None
) -> Picard:
    """Return the singular values σᵢ and the coefficients |uᵢᴴb|, for a small problem.

    Data determine a solution only as far as the coefficients fall faster than the singular
    values. Where they level off, they are noise.

    Parameters
    ----------
    A, b, L, x0
        As for `tikhonov`. With L the singular values are the generalized ones.

    Returns
    -------
    Picard

    References
    ----------
    Hansen, *The discrete Picard condition for discrete ill-posed problems*.

    Examples
    --------
    >>> from quadest.regularization import picard_coefficients
    >>> picard_coefficients([[2, 0], [0, 0.5]], [4, 3]).ratios.round(12).tolist()
    [2.0, 6.0]
    """
    svd = _decomposed(A, b, L, x0)
    sigma = svd.sigma / svd.scale
    coefficients = np.abs(svd.coefficients) * svd.data_norm
    with np.errstate(over="ignore"):
        ratios = np.divide(coefficients, sigma, out=np.full(sigma.size, np.inf), where=sigma > 0)
    return Picard(singular_values=sigma, coefficients=coefficients, ratios=ratios)
