"""The random search for the ends of the spectrum, and when a request needs it."""

import math
from typing import Any, NamedTuple

import numpy as np

from quadest._engine.certificate import needs_certificate
from quadest._engine.integrand import rate_of
from quadest._engine.request import Request
from quadest._engine.spectrum import (
    INDEFINITE,
    Interval,
    edges_of,
    intersect,
    outside_domain,
    within_domain,
)
from quadest._engine.stopping import Stopping, pace
from quadest._kernels.runtime.machine import Control
from quadest._kernels.tridiagonal.ritz_values import beyond_reach, least_margin, ritz_range
from quadest._linear.preconditioners import Preconditioning
from quadest._processes.lanczos import lanczos_setup, start
from quadest._util.floats import EPS, Array

__all__ = ["Search", "ends_after_breakdown", "find_ends", "narrow_spectrum", "search"]

# A look is four bisections, each a few dozen passes over the coefficients.
_PACE = pace(divisor=8, extra=0, least=8)

# The seed is unlike those that a caller may have made the matrix from.
_BREAKDOWN_RISK, _BREAKDOWN_SEED = 1e-15, 0x9E3779B9


class Search(NamedTuple):
    """An enclosure, the steps spent on it, and whether it is as tight as promised."""

    spectrum: Interval
    steps: int
    settled: bool


def _random_start(n: int, is_complex: bool, M: Preconditioning | None, rng: Any) -> Array:
    u = rng.standard_normal((n, 1 + is_complex))
    if M is not None and M.inverse is None:
        u /= np.sqrt(M.diagonal)[:, None]
    return u.view(complex) if is_complex else u


def search(
    request: Request,
    probability: float,
    rng: np.random.Generator,
    maxiter: int | None,
    origin: float,
    control: Control | None = None,
) -> Search:
    """Enclose the spectrum of A, or of M(A + shift·I), as `spectrum_bounds` describes.

    The factor of two refers to distances from ``origin``, where f is singular.
    """
    enclosure, M = request.enclosure, request.M
    setup = lanczos_setup(request.A, enclosure, M, persistent=True)
    process = setup.process(1, request.workers)
    process.control = control
    start(process, _random_start(setup.n, setup.is_complex, M, rng))
    # Each end may fail, so each gets half the probability.
    log_weight = 2 * math.log(probability / 2) - math.log(2 * setup.matrix.rows / math.pi)
    if M is not None and M.inverse is not None:
        log_weight += math.log(EPS)
    known = (enclosure.low, enclosure.high) if M is None else M.spectrum
    low, high, zero = (t * process.scale for t in (*known, origin))
    stop, settled = Stopping(0.0, 0.0, maxiter or _most_steps(setup.n)), False
    while not settled and process.k < stop.maxiter:
        running = process.advance(stop.next_look(process.k, _PACE))
        alpha, beta, noise = process.coefficients(0)
        beta[-1] = max(beta[-1], noise)
        least, greatest = ritz_range(alpha, beta)
        margin = least_margin(process.k, noise)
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
    return Search((a / process.scale, b / process.scale), process.k, settled)


def _most_steps(n: int) -> int:
    """Return the default limit of a search."""
    return 50 * n + 1000


def _lacks(request: Request, end: int) -> bool:
    """Do the bounds need this end of the spectrum, and is the known one of little use?"""
    f, known, edge = request.f, request.spectrum[end], edges_of(request.f, request.shifts)[end]
    even, odd = f.signs
    if not (even or odd) or (even and odd and end != (even == odd)):
        return False
    if not math.isfinite(known):
        return True
    if known == request.given[end] and known != edge:
        return False
    a, b = request.spectrum
    size = request.enclosure.norm if request.M is None else b if math.isfinite(b) else 1.0
    if rate := rate_of(f):
        return abs(rate) * (b - a) > 100
    return not f.closed and abs(known - edge) <= 4096 * request.A.eps * size


def find_ends(request: Request, risk: float, rng: np.random.Generator) -> tuple[Request, int]:
    """Return a request whose bounds are two-sided, if a search allows it, and the products."""
    if _lacks(request, 0) or _lacks(request, 1):
        return narrow_spectrum(request, risk, rng)
    return request, 0


def ends_after_breakdown(request: Request, k: int, control: Control) -> tuple[Request, int]:
    """Return a request with the ends that a short search finds, or else this one; and its products.

    A breakdown after k steps leaves a component of the size of rounding errors, which only an end
    of the spectrum can show to be harmless. Often A has just k distinct eigenvalues, and then the
    search is as short.
    """
    f, edges = request.f, edges_of(request.f, request.shifts)
    if request.stop.fixed or f.signs == (None, None):
        return request, 0
    origin = next((edge for edge in edges if math.isfinite(edge)), math.inf)
    rng = np.random.default_rng(_BREAKDOWN_SEED)
    found = search(request, _BREAKDOWN_RISK, rng, 4 * k + 16, origin, control)
    (a, b), (low, high) = found.spectrum, request.spectrum
    if not (edges[0] < a <= high and low <= b < edges[1] and (low < a or b < high)):
        return request, found.steps
    return request._replace(spectrum=(max(a, low), min(b, high))), found.steps


def narrow_spectrum(request: Request, risk: float, rng: np.random.Generator) -> tuple[Request, int]:
    """Narrow the request's enclosure by a search; return the request and the products."""
    f, edges = request.f, edges_of(request.f, request.shifts)
    singular = [end for end in (0, 1) if math.isfinite(edges[end]) and not f.closed]
    maxiter = min(_most_steps(request.A.shape[0]), 32 * request.stop.maxiter)
    origin = edges[singular[0]] if singular else math.inf
    found = search(request, risk, rng, maxiter, origin)
    spectrum = intersect(request.spectrum, found.spectrum, request.A.eps)
    spectrum = within_domain(spectrum, f, request.shifts, request.purpose)
    # With a general M, it may be the rounding errors of M that hide the end.
    if (
        found.settled
        and singular
        and not needs_certificate(request)
        and spectrum[singular[0]] == edges[singular[0]]
    ):
        cause = INDEFINITE if f.domain[0] == 0 else "outside it, to working precision"
        raise outside_domain(request, f"it is {cause}")
    return request._replace(spectrum=spectrum), found.steps
