"""An enclosure of the spectrum that fails with a probability of the caller's choice."""

import math
from typing import Any

import numpy as np

from quadest._checks import Array, as_integer, as_real
from quadest._config import resolve_workers
from quadest._errors import warn
from quadest._kernels.ends import beyond_reach, ritz_range
from quadest.krylov._setup import lanczos_setup, start
from quadest.operators._base import Enclosure, Linear
from quadest.operators._operator import as_hermitian
from quadest.operators._preconditioner import Preconditioning, as_preconditioning

__all__ = ["enclose_spectrum", "spectrum_bounds"]


def spectrum_bounds(
    A: Any,
    *,
    M: Any = None,
    failure_probability: float = 1e-10,
    maxiter: int | None = None,
    rng: Any = None,
    workers: int | None = None,
) -> tuple[float, float]:
    """Return an enclosure (a, b) of the eigenvalues of A, or of MA, to pass as ``spectrum``.

    Lanczos runs from a uniformly random unit vector. An eigenvalue t outside the Ritz values has
    weight at most 1/Σⱼpⱼ(t)², where pⱼ are the orthonormal Lanczos polynomials, and a weight below
    δ² has probability at most δ√(2n/π). So the points where that sum reaches 1/δ² enclose the
    spectrum. Steps are added until each end is within a factor of two of its Ritz value and
    within 1% of the spectrum's width: for a positive definite matrix, a ≥ λmin/2.

    Parameters
    ----------
    A : array_like, sparse matrix, LinearOperator or Operator
        Real symmetric or complex Hermitian.
    M : "jacobi" or matrix, optional
        A preconditioner, as for `quadform`. Unless M is diagonal, the start is not uniform in
        its inner product, and the probability assumes a condition number of M below 1/ε.
    failure_probability : float
        The chance, over the random start, that an eigenvalue lies outside.
    maxiter : int, optional
        The most steps; 50n + 1000 by default.
    rng : seed or numpy.random.Generator, optional
    workers : int, optional

    Returns
    -------
    a, b : float
        Never wider than Gershgorin's enclosure, beyond rounding.

    Warns
    -----
    ConvergenceWarning
        If ``maxiter`` is reached first. The enclosure holds, but is wider.

    References
    ----------
    Golub and Meurant, *Matrices, Moments and Quadrature with Applications*, sections 4.1 and 6.2.

    Examples
    --------
    >>> import quadest as qe
    >>> a, b = qe.spectrum_bounds(qe.gallery.poisson(30), rng=0)
    >>> 0.0102 < a < 0.0205 and 7.979 < b <= 8
    True
    """
    linear, enclosure = as_hermitian(A)
    probability = as_real(failure_probability, "failure_probability", above=0)
    if probability >= 1:
        raise ValueError(f"failure_probability must be less than 1, but is {probability:g}")
    if maxiter is not None:
        maxiter = as_integer(maxiter, "maxiter", minimum=1)
    M = None if M is None else as_preconditioning(M, linear, enclosure, 0.0)
    generator = np.random.default_rng(rng)
    spectrum, steps, settled = enclose_spectrum(
        linear, enclosure, M, probability, generator, resolve_workers(workers), maxiter=maxiter
    )
    if not settled:
        warn(
            f"the enclosure ({spectrum[0]:.3g}, {spectrum[1]:.3g}) holds, but is still loose after "
            f'{steps} steps; raise maxiter, or precondition with M="jacobi"'
        )
    return spectrum


def _random_start(n: int, is_complex: bool, M: Preconditioning | None, rng: Any) -> Array:
    u = rng.standard_normal((n, 1 + is_complex))
    if M is not None and M.inverse is None:
        u /= np.sqrt(M.diagonal)[:, None]
    return u.view(complex) if is_complex else u


def enclose_spectrum(
    A: Linear,
    enclosure: Enclosure,
    M: Preconditioning | None,
    probability: float,
    rng: np.random.Generator,
    workers: int,
    *,
    maxiter: int | None = None,
    origin: float = 0.0,
) -> tuple[tuple[float, float], int, bool]:
    """Return the enclosure, the steps spent, and whether it is as tight as promised.

    The factor of two refers to distances from ``origin``, where f is singular.
    """
    setup = lanczos_setup(A, enclosure, M)
    rows = setup.matrix.rows
    process = setup.process(1, workers)
    start(process, _random_start(setup.n, rows > setup.n, M, rng))
    # Each end may fail, so each gets half the probability.
    log_weight = 2 * math.log(probability / 2) - math.log(2 * rows / math.pi)
    if M is not None and M.inverse is not None:
        log_weight += math.log(2.0**-52)
    limit = min(50 * setup.n + 1000 if maxiter is None else maxiter, 2**62)
    known = (enclosure.low, enclosure.high) if M is None else M.spectrum
    low, high, zero = (t * process.scale for t in (*known, origin))
    while True:
        running = process.advance(min(limit, process.k + max(8, process.k // 8)))
        alpha, beta, noise = process.coefficients(0)
        least, greatest = ritz_range(alpha, beta)
        margin = (8 + math.sqrt(process.k)) * noise
        a, b = least - margin, greatest + margin
        if running:
            a = beyond_reach(alpha, beta, least, -1, log_weight) - margin
            b = beyond_reach(alpha, beta, greatest, 1, log_weight) + margin
        a, b = max(a, low), min(b, high)
        # An end that is as near the origin as the noise cannot be told from it.
        settled = not running or all(
            gap <= max(min(abs(ritz - zero) / 2, (greatest - least) / 100), 2 * margin)
            or (gap <= (greatest - least) / 100 and abs(ritz - zero) <= margin)
            for gap, ritz in ((least - a, least), (b - greatest, greatest))
        )
        if settled or process.k >= limit:
            return (a / process.scale, b / process.scale), process.k, settled
