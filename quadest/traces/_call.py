"""What the calls for traces share: their checks, and the way to their result."""

from typing import Any

import numpy as np

from quadest._engine.integrand import inverse_power_of
from quadest._engine.plan import carry_out
from quadest._engine.request import Policy, Request, make_request
from quadest._kernels.runtime.machine import Control
from quadest._util.checks import as_choice, as_integer, as_probability, as_real, require_callback
from quadest._util.parallel import workers_beside
from quadest.traces._estimate import Estimate
from quadest.traces._gradient import Extras
from quadest.traces._job import TraceJob
from quadest.traces._strategy import Sampling

__all__ = ["as_sampling", "estimate", "trace_request"]

_METHODS = ("auto", "hutchinson", "hutch++", "unit")


def as_sampling(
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


def trace_request(
    A: Any, f: Any, sampling: Sampling, M: Any, certify: bool, **options: Any
) -> Request:
    """Return a request that always has a policy, with a generator."""
    if isinstance(M, str) and M == "auto" and (sampling.is_chosen or options["maxiter"]):
        M = None
    request = make_request(
        A, f, M=M, certify=certify, deflate=True, determinant=True, may_be_complex=True, **options
    )
    if not len(request.shifts):
        raise ValueError("shift is empty; give at least one")
    policy = request.policy or Policy(None, 0.0, True, False, options["memory"], options["rng"], {})
    risk, rng = policy.risk and sampling.search_risk, np.random.default_rng(policy.rng)
    request = request.until(part=0.5**0.5) if request.stop.part else request
    return request._replace(policy=policy._replace(risk=risk, insist=True, rng=rng))


def estimate(
    request: Request, sampling: Sampling, executor: Any, workers: Any, progress: bool,
    logdet_M: float | None = None, extras: Extras | None = None,
) -> Estimate:  # fmt: skip
    is_own = request.preconditioner == "given" and not inverse_power_of(request.f)
    if is_own and (logdet_M is None or request.A.nullspace is not None):
        raise ValueError(
            "a matrix as M needs quadest.logdet with its log-determinant as logdet_M, and no "
            'nullspace; pass that, or M="auto"'
        )
    if extras is not None and is_own:
        raise ValueError('derivatives do not go with a matrix as M; pass M="auto"')
    if request.stop.part:  # Both parts must be covered.
        sampling = sampling._replace(parts=2)
    if logdet_M is not None and not is_own:
        raise ValueError("logdet_M applies only to a matrix as M; leave it out")
    if request.stop.fixed and sampling.probes is None:
        sampling = sampling._replace(probes=32)
    assert request.policy is not None
    logdet_M = None if logdet_M is None else as_real(logdet_M, "logdet_M")
    workers = workers_beside(executor, workers)
    job = TraceJob(request, sampling, request.policy, executor, workers, progress, logdet_M, extras)
    return job.conclude(carry_out(request, job, Control()))
