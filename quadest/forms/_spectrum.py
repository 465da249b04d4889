"""An enclosure of the spectrum that fails with a probability of the caller's choice."""

import math
from typing import Any

import numpy as np

from quadest._engine.request import Request, make_request
from quadest._engine.search import search, tight_aim
from quadest._linear.base import Stored
from quadest._linear.preconditioners import as_preconditioning, is_uneven
from quadest._util.checks import as_probability, as_real
from quadest._util.errors import warn
from quadest._util.floats import EPS
from quadest._util.progress import step_counter
from quadest.functions import power

__all__ = ["spectrum_bounds"]


def spectrum_bounds(
    A: Any,
    *,
    M: Any = None,
    shift: float = 0.0,
    failure_probability: float = 1e-10,
    maxiter: int | None = None,
    rng: Any = None,
    workers: int | None = None,
    progress: bool = False,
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
        A preconditioner, as for `quadform`.
    shift : float
        That of the call which the enclosure is for. With M, it is one of M(A + shift·I). Without,
        it is still one of A, as ``spectrum`` expects, but the factor of two refers to the distance
        from −shift: a + shift ≥ (λmin + shift)/2.
    failure_probability : float
        The chance, over the random start, that an eigenvalue lies outside; at least 1e-300.
    maxiter : int, optional
        The most steps; 50n + 1000 by default.
    rng : seed or numpy.random.Generator, optional
    workers : int, optional
    progress : bool
        Show a bar of the steps; needs tqdm.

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
    probability = as_probability(failure_probability, "failure_probability")
    as_real(probability, "failure_probability", minimum=1e-300)
    shift = as_real(shift, "shift")
    request = make_request(A, power(1), maxiter=maxiter, workers=workers, deflate=True)
    if M is not None:
        request = request._replace(M=as_preconditioning(M, request.A, request.enclosure, shift))
    with step_counter(progress, "spectrum_bounds") as control:
        generator, origin = np.random.default_rng(rng), -shift if M is None else 0.0
        limit = maxiter and request.stop.maxiter
        aim = tight_aim(origin)
        (a, b), steps, settled, *_ = search(request, probability, generator, limit, aim, control)
    low, high = request.enclosure[:2] if request.M is None else request.M.spectrum
    if isinstance(request.A, Stored) and (a <= low or b >= high) and not _has_exact_discs(request):
        slack = 16 * EPS * max(abs(low), abs(high))  # Gershgorin's ends are rounded sums.
        a, b = a - slack * (a <= low), b + slack * (b >= high)
    if not settled:
        jacobi = ', or precondition with M="jacobi"' * (M is None and is_uneven(request.A, shift))
        warn(
            f"the enclosure ({a:.3g}, {b:.3g}) holds, but is still loose after {steps} steps; "
            f"raise maxiter{jacobi}"
        )
    return a, b


def _has_exact_discs(request: Request) -> bool:
    """Whether the entries are multiples of so large a power of two that their sums are exact."""
    A = request.A
    if request.M is not None or not isinstance(A, Stored) or A.is_complex:
        return False
    matrix, unit = A.matrix(), math.ulp(request.enclosure.norm)
    rows = matrix if isinstance(matrix, np.ndarray) else [matrix.data]
    return not any(np.fmod(row, unit).any() for row in rows)
