"""Traces and log-determinants by stochastic Lanczos quadrature."""

from collections.abc import Callable, Sequence
from typing import Any

from quadest._factors.purchases import MEMORY
from quadest._linear.gram import Gram
from quadest._linear.operator import as_linear, checked_operator, checking_products
from quadest._util.errors import NotHermitian
from quadest.functions import fermi
from quadest.traces._call import as_sampling, estimate, trace_request
from quadest.traces._estimate import Estimate
from quadest.traces._gradient import as_extras
from quadest.traces._strategy import MAX_PROBES

__all__ = ["eigenvalue_sum", "logabsdet", "logdet", "trace"]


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
    shift : float, complex or array_like of shape (s,)
        All shifts share the probes and their Lanczos runs. Complex ones are as for `quadform`.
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
    sampling = as_sampling(method, probes, max_probes, confidence, callback)
    request = trace_request(
        A, f, sampling, M, certify, shift=shift, spectrum=spectrum, rtol=rtol, atol=atol,
        maxiter=maxiter, memory=memory, reorthogonalize=reorthogonalize, workers=workers, rng=rng,
    )  # fmt: skip
    return estimate(request, sampling, executor, workers, progress)


def logdet(
    A: Any, *, shift: Any = 0.0, spectrum: tuple[float | None, float | None] | None = None,
    rtol: float = 1e-2, atol: float = 0.0, confidence: float = 0.95, probes: int | None = None,
    max_probes: int = MAX_PROBES, method: str = "auto", maxiter: int | None = None, M: Any = "auto",
    certify: bool = True, memory: float = MEMORY, logdet_M: float | None = None,
    derivatives: Sequence[Any] = (), reorthogonalize: bool = False, rng: Any = None,
    executor: Any = None, workers: int | None = None,
    callback: Callable[[Estimate], object] | None = None, progress: bool = False,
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
    derivatives : sequence of matrices or "shift"
        The Hermitian Bᵢ = ∂A/∂θᵢ, stored or matrix-free; ``"shift"`` stands for the identity. The
        result's ``gradient`` is then an `Estimate` of the tr((A + shift·I)⁻¹Bᵢ), from the same
        factor or the same probes, whose number only the log-determinant decides.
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
    sampling = as_sampling(method, probes, max_probes, confidence, callback)
    try:
        request = trace_request(
            A, "log", sampling, M, certify, shift=shift, spectrum=spectrum, rtol=rtol, atol=atol,
            maxiter=maxiter, memory=memory, reorthogonalize=reorthogonalize, workers=workers,
            rng=rng, purpose="logdet",
        )  # fmt: skip
    except NotHermitian as error:
        other = "for log|det A| of any square A, use quadest.traces.logabsdet"
        raise NotHermitian(f"{error}; {other}") from None
    extras = as_extras(request, derivatives)
    return estimate(request, sampling, executor, workers, progress, logdet_M, extras)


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
    sampling = as_sampling(method, probes, max_probes, confidence, callback)
    square = checked_operator(Gram(factor, norm))
    request = trace_request(
        square, "log", sampling, M, certify, shift=shift, spectrum=spectrum, rtol=rtol, atol=atol,
        maxiter=maxiter, memory=memory, reorthogonalize=reorthogonalize, workers=workers, rng=rng,
    )  # fmt: skip
    request = request._replace(checking_products=checking_products(B, factor))
    sampling = sampling._replace(factor=0.5, products=2)
    return estimate(request, sampling, executor, workers, progress)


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
    count in part. The steps grow with (λmax − λmin)/kappa, or with 1/rtol if that is less.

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
