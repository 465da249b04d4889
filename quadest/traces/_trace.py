"""Traces and log-determinants by stochastic Lanczos quadrature."""

from collections.abc import Callable, Iterator
from concurrent.futures import ThreadPoolExecutor
from contextlib import ExitStack, contextmanager
from typing import Any

import numpy as np

from quadest._checks import as_choice, as_integer, require_callback
from quadest._errors import SpectrumError, warn
from quadest._executors import Pool, check_executor, distribute
from quadest._kernels.maps import SparseMap
from quadest._progress import progress_bar
from quadest.forms._request import Request, make_request
from quadest.functions import fermi
from quadest.operators._gram import Gram
from quadest.operators._operator import Operator, as_linear
from quadest.traces._estimate import Estimate, as_confidence
from quadest.traces._groups import Engine
from quadest.traces._problem import Problem, find_ends, scale
from quadest.traces._sampler import Sampler
from quadest.traces._strategy import Plan, Strategy

__all__ = ["eigenvalue_sum", "logabsdet", "logdet", "trace"]

_METHODS = ("auto", "hutchinson", "hutch++", "unit")
# The share of 1 − confidence that the search for an end of the spectrum may use.
_SPECTRUM_RISK = 1e-4
# A thread for each group pays between these sizes: nanoseconds a product, and rows.
_WORTH_THREADS, _SMALL = 20_000, 100_000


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
    max_probes: int = 10_000,
    method: str = "auto",
    maxiter: int | None = None,
    M: Any = None,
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
        and that Gershgorin's discs do not give is found as by `spectrum_bounds`.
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
    M : "jacobi" or matrix, optional
        A preconditioner for ``"inv"``, as for `quadform`. By default a stored A with an uneven
        diagonal gets Jacobi scaling, for ``"inv"`` and ``"log"`` with a scalar shift.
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
    >>> t.lower < 512.6442 < t.upper, t.error < 5.2
    (True, True)
    """
    check_executor(executor)
    require_callback(callback)
    confidence = as_confidence(confidence)
    if probes is not None:
        probes = as_integer(probes, "probes", minimum=2)
    max_probes = as_integer(max_probes, "max_probes", minimum=2)
    as_choice(method, "method", _METHODS)
    generator = np.random.default_rng(rng)
    request = make_request(
        A,
        f,
        shift=shift,
        spectrum=spectrum,
        rtol=rtol,
        atol=atol,
        maxiter=maxiter,
        M=M,
        workers=workers,
    )
    if not len(request.shifts):
        raise ValueError("shift is empty; give at least one")
    if request.fixed and probes is None:
        probes = 32
    risk = (1 - confidence) * (1 - _SPECTRUM_RISK)
    factor = 0.5 if isinstance(A, _Factor) else 1.0
    plan = Plan(method, probes, max_probes, confidence, risk, callback, factor)
    seed = tuple(generator.integers(2**32, size=4).tolist())

    problem = scale(request)
    with _blaming_the_caller(problem, request):
        scaled, searched = problem.request, 0
        if not request.fixed:
            scaled, searched = find_ends(scaled, (1 - confidence) * _SPECTRUM_RISK, generator)
        if executor is not None and workers is None:
            scaled = scaled._replace(workers=1)
        with (
            _workers_for(scaled, executor) as (engine, pool),
            progress_bar(progress, f"tr {request.f.name}", unit="vector") as advance,
        ):
            sampler = Sampler(engine, pool, seed, advance)
            strategy = Strategy(problem, plan, sampler, request.probes + searched)
            strategy.run()
    if not (request.fixed or strategy.stopped or strategy.converged.all()):
        warn(strategy.shortfall())
    return strategy.estimate()


@contextmanager
def _workers_for(request: Request, executor: Any) -> Iterator[tuple[Engine, Pool]]:
    """Without an executor, a small sparse matrix gets a thread for each group."""
    with ExitStack() as stack:
        matrix = request.A.map()
        if (
            executor is None
            and request.workers > 1
            and isinstance(matrix, SparseMap)
            and matrix.rows <= _SMALL
            and matrix.cost >= _WORTH_THREADS
            # A caller's code may not be safe in threads.
            and request.f._family is not None
            and (request.M is None or request.M.inverse is None)
        ):
            executor = stack.enter_context(ThreadPoolExecutor(request.workers))
            request = request._replace(workers=1)
        engine = Engine(request)
        stack.callback(setattr, engine, "cancelled", True)
        yield engine, stack.enter_context(distribute(executor, engine))


@contextmanager
def _blaming_the_caller(problem: Problem, request: Request) -> Iterator[None]:
    """Restate what was found about a scaled matrix, whose eigenvalues the caller does not know."""
    try:
        yield
    except SpectrumError as error:
        if not problem.scaled:
            raise
        a, b = request.given
        given = f", or spectrum=({a:.6g}, {b:.6g}) is wrong" if np.isfinite([a, b]).any() else ""
        raise SpectrumError(
            f"f={request.f.name} needs a positive definite A + shift·I, but it is singular or not "
            f"positive definite{given}; check the arguments, or change the shift"
        ) from error


def logdet(A: Any, **options: Any) -> Estimate:
    """Estimate log det(A + shift·I) = tr log(A + shift·I) for a positive definite matrix.

    A stored matrix is first scaled to a unit diagonal, if the shift is a scalar:
    log det A = Σ log aᵢᵢ + log det(D^(−1/2) A D^(−1/2)). Where a sparse Cholesky factor fits, as
    on two-dimensional grids, it is the better tool.

    Parameters
    ----------
    A : array_like, sparse matrix, LinearOperator or Operator
    **options
        Those of `trace`. An ``atol`` bounds the relative error of the determinant itself.

    References
    ----------
    Bai, Fahey and Golub, *Some large-scale matrix computation problems*.

    Examples
    --------
    >>> import quadest as qe
    >>> t = qe.logdet(qe.gallery.poisson(30), rng=0)
    >>> t.lower < 1065.0007 < t.upper
    True
    """
    return trace(A, "log", **options)


class _Factor(Operator):
    """BᴴB, standing for B: `trace` reports half of its result."""


def logabsdet(B: Any, **options: Any) -> Estimate:
    """Estimate log|det B| = ½ log det(BᴴB) for any nonsingular square matrix.

    The sign, or phase, of the determinant is lost. The steps grow with the condition number of B,
    not with its square root.

    Parameters
    ----------
    B : array_like, sparse matrix, or object with ``shape``, ``matvec`` and ``rmatvec``
    **options
        Those of `trace`. ``shift`` and ``spectrum`` refer to BᴴB, and ``matvecs`` counts
        products with it.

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
    linear = Gram(factor, norm)
    return trace(_Factor._of(linear, linear.require_hermitian()), "log", **options)


def eigenvalue_sum(A: Any, mu: float, kappa: float, **options: Any) -> Estimate:
    """Estimate the sum of the eigenvalues below ``mu``, as Σ λ/(1 + exp((λ − mu)/kappa)).

    The interval is for that smoothed sum, in which eigenvalues within a few ``kappa`` of ``mu``
    count in part. The steps grow as (λmax − λmin)/kappa, and their error is estimated, not bounded.

    Parameters
    ----------
    A : array_like, sparse matrix, LinearOperator or Operator
    mu, kappa : float
        The place and the width of the step.
    **options
        Those of `trace`.

    References
    ----------
    Golub and Meurant, *Matrices, Moments and Quadrature with Applications*, section 11.6.3.

    Examples
    --------
    >>> import quadest as qe
    >>> round(qe.traces.eigenvalue_sum(qe.gallery.poisson(6), 2.8, 0.01, rtol=1e-6).value, 4)
    17.2125
    """
    return trace(A, fermi(mu, kappa, weighted=True), **options)
