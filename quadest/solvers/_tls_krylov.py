"""Total least squares by Golub–Kahan bidiagonalization: Golub and Meurant, section 14.3.

The run from b gives the Gauss rule, whose root lies above σ². But it sees only the singular
vectors that b has a share in, so it cannot tell whether a solution exists. A second run, from a
random vector, bounds the least singular value of A from below. That settles the question, and is
the node of the Radau rule, whose root lies below σ².
"""

import math
from typing import NamedTuple

import numpy as np

from quadest._engine.stopping import Stopping, pace
from quadest._kernels.rules import tls
from quadest._linear.base import Linear
from quadest._processes.basis import golub_kahan_sum
from quadest._processes.golub_kahan import Bidiagonalization
from quadest._util.floats import Array, length
from quadest.solvers._backward import ORTHOGONAL_COLUMNS
from quadest.solvers._tls_problem import ROUNDING, Fit, no_solution

__all__ = ["fit_by_golub_kahan"]

_FAILURE_PROBABILITY = 1e-10
# A basis of more bytes than this is dropped, and x is built in a second run.
_MEMORY = 2**30


class _Projection(NamedTuple):
    """The solution within the Krylov space of the first 2k + 1 entries."""

    squares: Array
    t: float
    y: Array
    size: float  # ‖y‖
    gradient: float  # ‖Aᴴb − (AᴴA − t)x‖

    def lower_root(self, node: float, weight: float) -> float:
        """Return the root of Radau's rule, for a node at or below the spectrum of AᴴA."""
        if not self.gradient:
            return self.t
        last = tls.radau_square(self.squares, node)
        return tls.root(np.append(self.squares, last), weight) if last and last > 0 else 0.0


def _project(run: Bidiagonalization, weight: float) -> _Projection:
    entries = np.trim_zeros(run.factors()[0], "b")
    if run.ended[0]:
        entries = np.append(entries, [0.0] * (1 + len(entries) % 2))
    squares = entries * entries
    t = tls.root(squares[:-1], weight)
    y = tls.coordinates(entries[:-1], t)
    gradient = abs(entries[-1] * entries[-2] * y[-1]) if len(y) else 0.0
    return _Projection(squares, t, y, length(y), float(gradient))


def _least_square(search: Bidiagonalization) -> tuple[float, float]:
    """Return an enclosure of the least eigenvalue of AᴴA, as `spectrum_bounds` would."""
    entries = np.trim_zeros(search.factors()[0], "b")
    if search.ended[0]:
        if len(entries) % 2 == 0:
            return 0.0, 0.0
        ritz = tls.lower_end(np.append(entries, 0.0) ** 2, 1.0)
        return ritz, ritz
    rows = search.A.shape[1] * (1 + search.is_complex)
    weight = _FAILURE_PROBABILITY**2 * math.pi / (2 * rows)
    return tls.lower_end(entries**2, weight), tls.lower_end(entries**2, 1.0)


def fit_by_golub_kahan(
    A: Linear,
    norm: float,
    b: Array,
    weight: float,
    stop: Stopping,
    rng: np.random.Generator,
    workers: int,
) -> Fit:
    """Solve until x has a relative error of ``stop.rtol``; `_tls_problem` has the units."""
    n = A.shape[1]
    orthogonal = n <= ORTHOGONAL_COLUMNS
    memory = math.inf if orthogonal else _MEMORY
    run = Bidiagonalization(
        A, norm, b[:, None], memory=memory, reorthogonalize=orthogonal, workers=workers
    )
    # A stream of its own, since a matrix made from the same seed would have the start as a row.
    start = np.random.default_rng(rng.integers(2**63)).standard_normal((n, 1 + A.is_complex))
    search = Bidiagonalization(
        A, norm, start.view(complex) if A.is_complex else start, lower=False,
        memory=math.inf if orthogonal else 0, workers=workers,
    )  # fmt: skip
    solved = separated = False
    # The stopping test also finds a problem without a solution, so even a fixed run makes it.
    for steps in stop._replace(fixed=False).looks(pace(8)):
        if not solved:
            run.advance(2 * steps + 1)
            fit = _project(run, weight)
        if not separated:
            search.advance(2 * steps)
            floor, ritz = _least_square(search)
        size = float(max(search.factors().max(), run.factors().max())) or 1.0
        delta = ROUNDING * A.eps * max(size, 0.25 * run.norm if A.eps < 1e-15 else 0.0)
        sigma, least = math.sqrt(fit.t), math.sqrt(ritz)
        # More steps cannot improve an x that is exact for a matrix within rounding of A.
        misfit = sigma * math.sqrt(weight + fit.size**2)
        solved = fit.gradient <= A.eps * size * max(misfit, A.eps * fit.size)
        solved |= misfit <= A.eps * (1 + size * fit.size) and least <= delta
        # Once the Krylov space holds a singular value as small as σ, x is rounding error.
        if len(fit.y) and tls.radau_square(fit.squares, (sigma + delta / 4) ** 2) is None:
            raise no_solution(sigma / run.scale)
        node = max(math.sqrt(floor) - delta / 2, 0) ** 2
        separated = node - fit.t > 0.5 * (ritz - fit.t) > 0
        lower, converged = 0.0, False
        if node > fit.t:
            lower = fit.lower_root(node, weight)
            error = (fit.gradient + (fit.t - lower) * fit.size) / (node - fit.t)
            converged = solved or error <= stop.rtol * fit.size
        elif solved and least <= sigma + delta:
            if least < sigma - delta:
                raise no_solution(least / run.scale)
            # Both agree so far. A solution exists unless a singular value lies lower still.
            converged = math.sqrt(floor) >= sigma - 2 * delta
            lower = min(node, fit.t)
        if converged:
            break
    matvecs = run.matvecs + search.matvecs
    if (basis := run.basis()) is not None:
        x = fit.y @ basis[: len(fit.y)]
    else:
        again = Bidiagonalization(A, norm, b[:, None], workers=workers)
        x, matvecs = golub_kahan_sum(again, fit.y), matvecs + again.matvecs
    if not (weight or fit.size):
        raise no_solution(least / run.scale)
    noise = (delta * fit.size + ROUNDING * A.eps) / math.sqrt(weight + fit.size**2)
    noise += 4 * A.eps * sigma
    return Fit(
        x, sigma, max(math.sqrt(lower) - noise, 0), sigma + noise, least, size,
        node > fit.t or not converged, converged, len(fit.y), matvecs,
    )  # fmt: skip
