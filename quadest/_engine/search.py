"""The random search for the ends of the spectrum, and when a request needs it."""

import math
from collections.abc import Callable, Sequence
from typing import Any, NamedTuple

import numpy as np

from quadest._engine.integrand import family_of, rate_of
from quadest._engine.request import Request
from quadest._engine.spectrum import (
    INDEFINITE,
    Interval,
    contradiction,
    edges_of,
    intersect,
    outside_domain,
    within_domain,
)
from quadest._engine.stopping import Stopping, pace
from quadest._engine.unseen import values_of
from quadest._kernels.krylov.lanczos import Lanczos
from quadest._kernels.runtime.machine import Control
from quadest._kernels.tridiagonal.ritz_values import (
    beyond_reach,
    greatest_weights,
    least_margin,
    ritz_range,
)
from quadest._linear.preconditioners import Preconditioning
from quadest._processes.lanczos import lanczos_setup, start
from quadest._util.checks import generator_for
from quadest._util.errors import NULLSPACE_HINT
from quadest._util.floats import Array

__all__ = [
    "Aim",
    "Forecast",
    "Search",
    "adopt",
    "aim_for",
    "as_singular",
    "ends_after_breakdown",
    "lacks",
    "narrow_spectrum",
    "narrowed",
    "search",
    "tight_aim",
]

# A look is four bisections, each a few dozen passes over the coefficients.
_PACE = pace(divisor=6, extra=0, least=16)
_DEAR_PACE = pace(divisor=16, extra=1)
_BREAKDOWN_RISK = 1e-15
# A looser end costs a form only the logarithm of these: an end this many times nearer to a
# singularity of f than the spectrum is, or one at which f is this many times as large.
_NEARER, _LARGER = 16, 3000

#: Whether an end (0 or 1) is good enough: from the Ritz values' range, its gap, and their noise.
Aim = Callable[[int, Interval, float, float], bool]
#: Takes the Jacobi matrix so far, and the steps that the search is expected to need in all.
Forecast = Callable[[Array, Array, float], None]


class Search(NamedTuple):
    """An enclosure, the steps spent on it, whether it met its aim, and the Ritz values' range.

    ``margin`` is how far rounding can have moved those.
    """

    spectrum: Interval
    steps: int
    settled: bool
    ritz: Interval
    margin: float


def _random_start(n: int, is_complex: bool, M: Preconditioning | None, rng: Any) -> Array:
    u = rng.standard_normal((n, 1 + is_complex))
    if M is not None and (weights := M.weights if M.inverse else M.block) is not None:
        u /= np.sqrt(weights.array)
    return u.view(complex) if is_complex else u


def _least_weight(process: Lanczos, M: Preconditioning | None, rows: int, risk: float) -> float:
    """Return the logarithm of a weight that an eigenvalue falls short of only with this risk.

    For a general M the start is not uniform in the inner product of the run. But a left eigenvector
    w of unit length has a normal component g in it, and p(t)·g = ⟨w, v⟩·√mass is at most ‖v‖·√mass
    for each Lanczos vector v and its polynomial p. So the lengths of those take the place of n.
    """
    spread = float(rows)
    if M is not None and M.inverse is not None:
        spread = process.squared_norm(0) * M.scale * process.greatest_length(0) * (process.k + 1)
    return 2 * math.log(risk) - math.log(2 * spread / math.pi)


def tight_aim(origin: float) -> Aim:
    """Each end is within 1% of the width, and a factor of two in its distance from ``origin``."""

    def good_enough(end: int, ritz: Interval, gap: float, margin: float) -> bool:
        room = abs(ritz[end] - origin)
        # An end that is as near the origin as the noise cannot be told from it.
        return gap <= (ritz[1] - ritz[0]) / 100 and (gap <= room / 2 or room <= margin)

    return good_enough


def search(
    request: Request,
    probability: float,
    rng: np.random.Generator,
    maxiter: int | None,
    aim: Aim,
    control: Control | None = None,
    forecast: Forecast | None = None,
) -> Search:
    """Enclose the spectrum of A, or of M(A + shift·I), as `spectrum_bounds` describes.

    It also ends at a Ritz value that is at or beyond an end of the domain of f.
    """
    enclosure, M = request.enclosure, request.M
    setup = lanczos_setup(request.A, enclosure, M, persistent=True)
    basis = setup.basis(reorthogonalize=True) if request.reorthogonalize else None
    process = setup.process(1, request.workers, basis)
    process.control, unit = control, process.scale
    start(process, _random_start(setup.n, setup.is_complex, M, rng))
    low, high = (enclosure.low, enclosure.high) if M is None else M.spectrum
    edges = edges_of(request.f, request.shifts)
    stop, settled = Stopping(0.0, 0.0, maxiter or _most_steps(setup.n)), False
    cheap = request.A.readable and setup.matrix.cost < 1e5 and not (M and M.inverse)
    while not settled and process.k < stop.maxiter:
        running = process.advance(stop.next_look(process.k, _PACE if cheap else _DEAR_PACE))
        alpha, beta, noise = process.coefficients(0)
        beta[-1] = max(beta[-1], noise)
        # Each end may fail, so each gets half the probability.
        log_weight = _least_weight(process, M, setup.matrix.rows, probability / 2)
        a, b = least, greatest = ritz_range(alpha, beta)
        if running:
            a = beyond_reach(alpha, beta, least, -1, log_weight)
            b = beyond_reach(alpha, beta, greatest, 1, log_weight)
        ritz, margin = (least / unit, greatest / unit), least_margin(process.k, noise) / unit
        a, b = max(a / unit - margin, low), min(b / unit + margin, high)
        stuck = min(ritz[0] - edges[0], edges[1] - ritz[1]) <= (
            -margin if request.f.closed else margin
        )
        settled = (
            stuck
            or not running
            or all(
                gap <= 2 * margin or aim(end, ritz, gap, margin)
                for end, gap in enumerate((ritz[0] - a, b - ritz[1]))
            )
        )
        if forecast is not None and not settled and process.k >= 8:
            forecast(alpha, beta, _expected_steps(alpha, beta, unit * edges[0], log_weight))
    return Search((a, b), process.k, settled, ritz, margin)


def _expected_steps(alpha: Array, beta: Array, origin: float, log_weight: float) -> float:
    """Extrapolate how the weight that can hide at the origin has fallen, by at most a few times.

    Convergence speeds up as it goes, so a far extrapolation would be too gloomy.
    """
    k, point = len(alpha), np.array([origin])
    then, now = (
        math.log(greatest_weights(alpha[:j], beta, point)[0] + 1e-300) for j in (k // 2, k)
    )
    rate = max(then - now, 1e-3) / (k - k // 2)
    return k + min(max(now - log_weight, 0) / rate, 2 * k)


def _most_steps(n: int) -> int:
    """Return the default limit of a search."""
    return 50 * n + 1000


def lacks(request: Request, end: int) -> bool:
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


def ends_after_breakdown(request: Request, k: int, control: Control) -> tuple[Request, int]:
    """Return a request with the ends that a short search finds, or else this one; and its products.

    A breakdown after k steps leaves a component of the size of rounding errors, which only an end
    of the spectrum can show to be harmless. Often A has just k distinct eigenvalues, and then the
    search is as short.
    """
    f, edges = request.f, edges_of(request.f, request.shifts)
    if request.stop.fixed or f.signs == (None, None) or request.reason:
        return request, 0
    aim = tight_aim(next((edge for edge in edges if math.isfinite(edge)), math.inf))
    plain = request._replace(reorthogonalize=False)
    found = search(plain, _BREAKDOWN_RISK, generator_for(None), 4 * k + 16, aim, control)
    (a, b), (low, high) = found.spectrum, request.spectrum
    if not (edges[0] < a <= high and low <= b < edges[1] and (low < a or b < high)):
        return request, found.steps
    return narrowed(request, found, _BREAKDOWN_RISK), found.steps


def aim_for(request: Request, ends: Sequence[int], forms: int = 1) -> Aim:
    """Return the aim of a search for these ends, which so many forms will use."""
    f, edges = request.f, edges_of(request.f, request.shifts)
    nearer = _NEARER if forms < 8 else 3

    def good_enough(end: int, ritz: Interval, gap: float, margin: float) -> bool:
        if end not in ends:
            return True
        if math.isfinite(edges[end]) and not f.closed:
            room = abs(ritz[end] - edges[end])
            # A steep power gains more from a tight end, and the logarithm less.
            family, p = family_of(f)
            return gap <= room * (1 - nearer ** (-2 if family == "log" else 1 / min(p, -1)))
        if gap <= (ritz[1] - ritz[0]) / 100:
            return True
        if rate := rate_of(f):
            return abs(rate) * gap <= math.log(_LARGER)
        points = np.add.outer([ritz[end] + (2 * end - 1) * gap, *ritz], request.shifts[[0, -1]])
        values = abs(values_of(f, points.clip(*f.domain).ravel())).reshape(3, 2)
        near = gap <= 4 * (ritz[1] - ritz[0])
        return near and bool((values[0] <= _LARGER * values[1:].max(axis=0)).all())

    return good_enough


def narrowed(request: Request, found: Search, risk: float) -> Request:
    """Return the request with the enclosure that a search has found."""
    spectrum = intersect(request.spectrum, found.spectrum, request.A.eps)
    spectrum = within_domain(spectrum, request.f, request.shifts, request.purpose)
    if spectrum == request.spectrum:
        return request
    return request._replace(
        spectrum=spectrum, failure_probability=request.failure_probability + risk
    )


def adopt(request: Request, found: Search, risk: float, *, insist: bool) -> Request:
    """Narrow the request, or give it the reason why an end is still missing.

    Raises if the search has contradicted what is known. With ``insist``, also if the matrix is
    singular to working precision.
    """
    edges, blurred = edges_of(request.f, request.shifts), bool(request.M and request.M.inverse)
    for end, side in enumerate((-1, 1)):
        if side * (found.ritz[end] - request.spectrum[end]) > 32 * found.margin:
            raise contradiction(request, end, found.ritz[end])
    request = narrowed(request, found, risk)
    for end in (0, 1):
        if request.f.closed or not request.spectrum[end] == edges[end] != (2 * end - 1) * math.inf:
            continue
        if not found.settled:
            reason = f"a search of {found.steps} steps found no end of the spectrum; pass spectrum"
            return request._replace(reason=reason)
        if blurred:
            return request._replace(reason="the rounding errors of M hide the end of the spectrum")
        return as_singular(request, insist=insist)
    return request


def as_singular(request: Request, *, insist: bool) -> Request:
    """Return the request for a matrix whose spectrum reaches a singularity of f, or raise."""
    if insist:
        cause = INDEFINITE if request.f.domain[0] == 0 else "outside it, to working precision"
        raise outside_domain(request, f"it is {cause}")
    hint = "" if request.shifted or request.A.nullspace else NULLSPACE_HINT
    return request._replace(reason=f"{request.matrix_name} is singular to working precision{hint}")


def narrow_spectrum(request: Request, risk: float, rng: np.random.Generator) -> tuple[Request, int]:
    """Narrow both ends of the request's enclosure by a search; return it and the products."""
    edges = edges_of(request.f, request.shifts)
    singular = (edge for edge in edges if math.isfinite(edge) and not request.f.closed)
    maxiter = min(_most_steps(request.A.shape[0]), 32 * request.stop.maxiter)
    found = search(request, risk, rng, maxiter, tight_aim(next(singular, math.inf)))
    return adopt(request, found, risk, insist=True), found.steps
