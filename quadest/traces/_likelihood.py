"""The log-likelihood of a Gaussian vector, and its gradient."""

import dataclasses
from collections.abc import Sequence
from typing import Any

from quadest._factors.purchases import MEMORY
from quadest._util.checks import as_vectors, generator_for
from quadest.traces._call import as_sampling, estimate, trace_request
from quadest.traces._estimate import Estimate
from quadest.traces._gradient import as_extras
from quadest.traces._strategy import MAX_PROBES

__all__ = ["loglikelihood"]


def _negated(t: Estimate) -> Estimate:
    return dataclasses.replace(
        t, value=-t.value, lower=-t.upper, upper=-t.lower, _means=(-t._means[1], -t._means[0]),
        gradient=None if t.gradient is None else _negated(t.gradient),
    )  # fmt: skip


def loglikelihood(
    A: Any,
    y: Any,
    *,
    derivatives: Sequence[Any] = (),
    shift: float = 0.0,
    spectrum: tuple[float | None, float | None] | None = None,
    rtol: float = 1e-2,
    atol: float | None = None,
    confidence: float = 0.95,
    probes: int | None = None,
    max_probes: int = MAX_PROBES,
    maxiter: int | None = None,
    M: Any = "auto",
    certify: bool = True,
    memory: float = MEMORY,
    rng: Any = None,
    executor: Any = None,
    workers: int | None = None,
    progress: bool = False,
) -> Estimate:
    """Estimate the log-likelihood of y ~ N(0, K), with K = A + shift·I, and its gradient.

    The value is −(yᵀK⁻¹y + log det K + n·log 2π)/2. With α = K⁻¹y, its derivative along
    Bᵢ = ∂K/∂θᵢ is (αᵀBᵢα − tr(K⁻¹Bᵢ))/2. One factor, or one preconditioner and one set of probes,
    serves them all.

    Parameters
    ----------
    A : array_like, sparse matrix, LinearOperator or Operator
        Real and symmetric, of shape (n, n).
    y : array_like of shape (n,)
    derivatives : sequence of matrices or "shift"
        As for `logdet`.
    shift : float
        The variance of the noise, if A does not hold it.
    rtol, atol : float
        For the value. That can be near zero, so ``atol`` is n/100 by default.
    spectrum, confidence, probes, max_probes, maxiter, M, certify, memory
        As for `trace`. M must be None or a name.
    rng : seed or numpy.random.Generator, optional
        A fixed seed by default, as an optimizer needs.
    executor, workers, progress
        As for `trace`.

    Returns
    -------
    Estimate
        Its ``gradient`` is an `Estimate` with one entry for each derivative, or None. If sampling
        cannot tell any entry from zero, their ``value`` is zero, so that an optimizer stops there.

    References
    ----------
    Wenger, Pleiss, Hennig, Cunningham and Gardner, *Preconditioning for scalable Gaussian process
    hyperparameter optimization*.

    Examples
    --------
    >>> import numpy as np, quadest as qe
    >>> t = qe.traces.loglikelihood(np.eye(2), [1, 3], shift=1.0, derivatives=["shift"])
    >>> round(t.value, 4), t.gradient.value.round(4).tolist()
    (-5.031, [0.75])
    """
    sampling = as_sampling("auto", probes, max_probes, confidence, None)
    request = trace_request(
        A, "log", sampling, M, certify, shift=shift, spectrum=spectrum, rtol=rtol,
        atol=0.0 if atol is None else atol, maxiter=maxiter, memory=memory, workers=workers,
        rng=generator_for(rng), purpose="loglikelihood",
    )  # fmt: skip
    n = request.A.shape[0]
    y = as_vectors(y, "y", n, batch=False)
    if request.A.is_complex or y.dtype.kind == "c":
        raise ValueError("loglikelihood needs a real A and y; pass their real and imaginary parts")
    if atol is None and not request.stop.fixed:
        request = request.until(atol=n / 100)
    sampling, extras = sampling._replace(factor=0.5), as_extras(request, derivatives, y)
    return _negated(estimate(request, sampling, executor, workers, progress, extras=extras))
