"""Traces and log-determinants by stochastic Lanczos quadrature."""

from collections.abc import Callable
from typing import Any

import numpy as np

from quadest._engine.integrand import inverse_power_of
from quadest._engine.plan import carry_out
from quadest._engine.request import Policy, Request, make_request
from quadest._factors.purchases import MEMORY
from quadest._kernels.runtime.machine import Control
from quadest._linear.gram import Gram
from quadest._linear.operator import as_linear, checked_operator, checking_products
from quadest._util.checks import as_choice, as_integer, as_probability, as_real, require_callback
from quadest._util.errors import NotHermitian
from quadest._util.parallel import workers_beside
from quadest.functions import fermi
from quadest.traces._estimate import Estimate
from quadest.traces._job import TraceJob
from quadest.traces._strategy import MAX_PROBES, Sampling

__all__ = ["eigenvalue_sum", "logabsdet", "logdet", "trace"]

_METHODS = ("auto", "hutchinson", "hutch++", "unit")


def trace(
    A: Any,
    f: Any = "inv",
    *,
    shift: Any = 0.0,
    spectrum: tuple[float | None, float | None] | None = None,
    rtol: float = 1e-2,
    atol: float = 0.0,
    confidence: float = 0.95,
    probes: int | None = None,
    max_probes: int = MAX_PROBES,
    method: str = "auto",
    maxiter: int | None = None,
    M: Any = "auto",
    certify: bool = True,
    memory: float = MEMORY,
    reorthogonalize: bool = False,
    rng: Any = None,
    executor: Any = None,
    workers: int | None = None,
    callback: Callable[[Estimate], object] | None = None,
    progress: bool = False,
) -> Estimate:
    """Estimate tr f(A + shift·I), with an interval for sampling and quadrature errors together.

    For a vector z of random signs, zᴴf(A)z has the trace as its mean. Gauss and Gauss–Radau rules
    give bounds Lₖ ≤ zₖᴴf(A)zₖ ≤ Uₖ, and the interval runs from a lower confidence limit for the
    mean of the Lₖ to an upper one for that of the Uₖ. Steps and probes are added until it is
    narrow enough.

    Parameters
    ----------
    A : array_like, sparse matrix, LinearOperator or Operator
        Real symmetric or complex Hermitian, of shape (n, n).
    f : str, Function or callable
        As for `quadform`. If it has no derivative signs, the quadrature error is only estimated.
    shift : float or array_like of shape (s,)
        All shifts share the probes and their Lanczos runs.
    spectrum : (a, b), optional
        An enclosure of the eigenvalues of A; either end may be None. An end that the bounds need
        and that Gershgorin's discs do not give is found as in `quadform`.
    rtol, atol : float
        Stop once the interval's whole width is at most ``max(atol, rtol * abs(value))``.
    confidence : float
        The probability that the interval covers the trace.
    probes : int, optional
        Use exactly this many probes, instead of as many as the tolerance needs.
    max_probes : int
        The most probes, or unit vectors, that the adaptive choice may use.
    method : {"auto", "hutchinson", "hutch++", "unit"}
        "hutchinson" samples. "hutch++" first takes out a subspace where f(A) stands out, of
        dimension ``probes / 2`` if that is given. "unit" sums all n diagonal entries. "auto"
        begins to sample, and changes to one of the others when that costs less.
    maxiter : int, optional
        The most steps for a probe. With ``rtol=0``, exactly this many are taken by ``probes``
        probes, 32 by default; no end of the spectrum is searched for, and nothing warns.
    M : str, None or matrix
        As for `quadform`, for ``"inv"`` and ``"log"``. A factor gives the trace with no sampling.
        ``"auto"`` is None if ``probes``, ``max_probes``, ``method``, ``maxiter`` or ``callback`` is
        given. Even then a stored A with an uneven diagonal gets Jacobi scaling, for a scalar shift.
    certify : bool
        Find the ends of the spectrum that the bounds need. Otherwise the error of the quadrature
        may only be estimated.
    memory : float
        As for `quadform`.
    reorthogonalize : bool
        As for `quadform`. The probes are the same, but run one at a time.
    rng : seed or numpy.random.Generator, optional
    executor : concurrent.futures.Executor or dask.distributed.Client, optional
        Runs the groups of probes. The matrix goes to each of its workers once.
    workers : int, optional
        Threads, for each task if there is an executor, where the default is one. For a sparse A
        the result depends on neither ``executor`` nor ``workers``.
    callback : callable, optional
        Called with the estimate after each round of probes. It ends the run, without a warning,
        by raising StopIteration.
    progress : bool
        Show a progress bar; needs tqdm.

    Returns
    -------
    Estimate

    Raises
    ------
    SpectrumError
        If the run shows an eigenvalue outside the domain of f or outside ``spectrum``.

    Warns
    -----
    ConvergenceWarning
        If the tolerance is not met. The interval still holds.

    References
    ----------
    Golub and Meurant, *Matrices, Moments and Quadrature with Applications*, section 11.6.
    Meyer, Musco, Musco and Woodruff, *Hutch++: Optimal stochastic trace estimation*.

    Examples
    --------
    >>> import quadest as qe
    >>> t = qe.trace(qe.gallery.poisson(30), rng=0)
    >>> round(t.value, 4), t.method
    (512.6442, 'factor')
    >>> t = qe.trace(qe.gallery.poisson(30), M=None, rng=0)
    >>> t.lower < 512.6442 < t.upper, t.error < 5.2
    (True, True)
    """
    sampling = _as_sampling(method, probes, max_probes, confidence, callback)
    request = _request(
        A, f, sampling, M, certify, shift=shift, spectrum=spectrum, rtol=rtol, atol=atol,
        maxiter=maxiter, memory=memory, reorthogonalize=reorthogonalize, workers=workers, rng=rng,
    )  # fmt: skip
    return _estimate(request, sampling, executor, workers, progress)


def _as_sampling(
    method: str, probes: int | None, max_probes: int, confidence: float, callback: Any
) -> Sampling:
    require_callback(callback)
    return Sampling(
        as_choice(method, "method", _METHODS),
        None if probes is None else as_integer(probes, "probes", minimum=2),
        as_integer(max_probes, "max_probes", minimum=2),
        as_probability(confidence, "confidence"),
        callback,
    )


def _request(A: Any, f: Any, sampling: Sampling, M: Any, certify: bool, **options: Any) -> Request:
    """Return a request that always has a policy, with a generator."""
    if isinstance(M, str) and M == "auto" and (sampling.is_chosen or options["maxiter"]):
        M = None
    request = make_request(A, f, M=M, certify=certify, deflate=True, determinant=True, **options)
    if not len(request.shifts):
        raise ValueError("shift is empty; give at least one")
    policy = request.policy or Policy(None, 0.0, True, False, options["memory"], options["rng"], {})
    risk, rng = policy.risk and sampling.search_risk, np.random.default_rng(policy.rng)
    return request._replace(policy=policy._replace(risk=risk, insist=True, rng=rng))


def _estimate(
    request: Request, sampling: Sampling, executor: Any, workers: Any, progress: bool,
    logdet_M: float | None = None,
) -> Estimate:  # fmt: skip
    is_own = request.preconditioner == "given" and not inverse_power_of(request.f)
    if is_own and (logdet_M is None or request.A.nullspace is not None):
        raise ValueError(
            "a matrix as M needs quadest.logdet with its log-determinant as logdet_M, and no "
            'nullspace; pass that, or M="auto"'
        )
    if logdet_M is not None and not is_own:
        raise ValueError("logdet_M applies only to a matrix as M; leave it out")
    if request.stop.fixed and sampling.probes is None:
        sampling = sampling._replace(probes=32)
    assert request.policy is not None
    logdet_M = None if logdet_M is None else as_real(logdet_M, "logdet_M")
    workers = workers_beside(executor, workers)
    job = TraceJob(request, sampling, request.policy, executor, workers, progress, logdet_M)
    return job.conclude(carry_out(request, job, Control()))


def logdet(
    A: Any, *, shift: Any = 0.0, spectrum: tuple[float | None, float | None] | None = None,
    rtol: float = 1e-2, atol: float = 0.0, confidence: float = 0.95, probes: int | None = None,
    max_probes: int = MAX_PROBES, method: str = "auto", maxiter: int | None = None, M: Any = "auto",
    certify: bool = True, memory: float = MEMORY, logdet_M: float | None = None,
    reorthogonalize: bool = False, rng: Any = None, executor: Any = None,
    workers: int | None = None, callback: Callable[[Estimate], object] | None = None,
    progress: bool = False,
) -> Estimate:  # fmt: skip
    """Estimate log det(A + shift·I) = tr log(A + shift·I) for a positive definite matrix.

    It comes from a Cholesky factor where that is cheapest. Otherwise it is sampled on a congruent
    matrix, log det A = log det(CACᴴ) − log det M with M = CᴴC, whose probes scatter less and take
    fewer steps. For an `Operator` with a null space, this is the pseudo-determinant.

    Parameters
    ----------
    A : array_like, sparse matrix, LinearOperator or Operator
    shift, spectrum, rtol, atol, confidence, probes, max_probes, method, maxiter, M
        As for `trace`. An ``atol`` bounds the relative error of the determinant itself.
    logdet_M : float, optional
        log det M, which must come with a matrix as M. A probe then costs two runs of Lanczos.
    certify, memory, reorthogonalize, rng, executor, workers, callback, progress
        As for `trace`.

    References
    ----------
    Bai, Fahey and Golub, *Some large-scale matrix computation problems*.

    Examples
    --------
    >>> import quadest as qe
    >>> t = qe.logdet(qe.gallery.poisson(30), rng=0)
    >>> round(t.value, 4), t.converged
    (1065.0007, True)
    """
    sampling = _as_sampling(method, probes, max_probes, confidence, callback)
    try:
        request = _request(
            A, "log", sampling, M, certify, shift=shift, spectrum=spectrum, rtol=rtol, atol=atol,
            maxiter=maxiter, memory=memory, reorthogonalize=reorthogonalize, workers=workers,
            rng=rng, purpose="logdet",
        )  # fmt: skip
    except NotHermitian as error:
        other = "for log|det A| of any square A, use quadest.traces.logabsdet"
        raise NotHermitian(f"{error}; {other}") from None
    return _estimate(request, sampling, executor, workers, progress, logdet_M)


def logabsdet(
    B: Any, *, shift: Any = 0.0, spectrum: tuple[float | None, float | None] | None = None,
    rtol: float = 1e-2, atol: float = 0.0, confidence: float = 0.95, probes: int | None = None,
    max_probes: int = MAX_PROBES, method: str = "auto", maxiter: int | None = None, M: Any = "auto",
    certify: bool = True, memory: float = MEMORY,
    reorthogonalize: bool = False, rng: Any = None, executor: Any = None,
    workers: int | None = None, callback: Callable[[Estimate], object] | None = None,
    progress: bool = False,
) -> Estimate:  # fmt: skip
    """Estimate log|det B| = ½ log det(BᴴB) for any nonsingular square matrix.

    The sign, or phase, of the determinant is lost. The steps grow with the condition number of B,
    not with its square root, so a stored B is often factored instead.

    Parameters
    ----------
    B : array_like, sparse matrix, or object with ``shape``, ``matvec`` and ``rmatvec``
    shift, spectrum, rtol, atol, confidence, probes, max_probes, method, maxiter, M
        As for `trace`. ``shift`` and ``spectrum`` refer to BᴴB, and ``matvecs`` counts
        products with B and with Bᴴ.
    certify, memory, reorthogonalize, rng, executor, workers, callback, progress
        As for `trace`.

    References
    ----------
    Golub and Meurant, *Matrices, Moments and Quadrature with Applications*, section 11.6.2.

    Examples
    --------
    >>> import math, quadest as qe
    >>> round(math.exp(qe.traces.logabsdet([[0, 2], [3, 1]], rtol=1e-9).value), 6)
    6.0
    """
    factor, norm = as_linear(B, "B")
    if factor.shape[0] != factor.shape[1]:
        raise ValueError(
            f"B must be square, but has shape {factor.shape}; for log det(BᴴB) pass "
            "quadest.gram(B) to logdet"
        )
    sampling = _as_sampling(method, probes, max_probes, confidence, callback)
    square = checked_operator(Gram(factor, norm))
    request = _request(
        square, "log", sampling, M, certify, shift=shift, spectrum=spectrum, rtol=rtol, atol=atol,
        maxiter=maxiter, memory=memory, reorthogonalize=reorthogonalize, workers=workers, rng=rng,
    )  # fmt: skip
    request = request._replace(checking_products=checking_products(B, factor))
    sampling = sampling._replace(factor=0.5, products=2)
    return _estimate(request, sampling, executor, workers, progress)


def eigenvalue_sum(
    A: Any, mu: float, kappa: float, *, shift: Any = 0.0,
    spectrum: tuple[float | None, float | None] | None = None, rtol: float = 1e-2,
    atol: float = 0.0, confidence: float = 0.95, probes: int | None = None,
    max_probes: int = MAX_PROBES, method: str = "auto", maxiter: int | None = None, M: Any = "auto",
    certify: bool = True, memory: float = MEMORY,
    reorthogonalize: bool = False, rng: Any = None, executor: Any = None,
    workers: int | None = None, callback: Callable[[Estimate], object] | None = None,
    progress: bool = False,
) -> Estimate:  # fmt: skip
    """Estimate the sum of the eigenvalues below ``mu``, as Σ λ/(1 + exp((λ − mu)/kappa)).

    The interval is for that smoothed sum, in which eigenvalues within a few ``kappa`` of ``mu``
    count in part. The steps grow as (λmax − λmin)/kappa, and their error is estimated, not bounded.

    Parameters
    ----------
    A : array_like, sparse matrix, LinearOperator or Operator
    mu, kappa : float
        The place and the width of the step.
    shift, spectrum, rtol, atol, confidence, probes, max_probes, method, maxiter, M
        As for `trace`.
    certify, memory, reorthogonalize, rng, executor, workers, callback, progress
        As for `trace`.

    References
    ----------
    Golub and Meurant, *Matrices, Moments and Quadrature with Applications*, section 11.6.3.

    Examples
    --------
    >>> import quadest as qe
    >>> round(qe.traces.eigenvalue_sum(qe.gallery.poisson(6), 2.8, 0.01, rtol=1e-6).value, 4)
    17.2125
    """
    return trace(
        A, fermi(mu, kappa, weighted=True), shift=shift, spectrum=spectrum, rtol=rtol, atol=atol,
        confidence=confidence, probes=probes, max_probes=max_probes, method=method, maxiter=maxiter,
        M=M, certify=certify, memory=memory, reorthogonalize=reorthogonalize, rng=rng,
        executor=executor, workers=workers, callback=callback, progress=progress,
    )  # fmt: skip
