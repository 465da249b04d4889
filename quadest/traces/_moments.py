"""Deterministic bounds on a trace, from the moments of the measure that counts eigenvalues."""

import math
from typing import Any

import numpy as np

from quadest._engine.bounds import Bounds
from quadest._engine.request import Request, make_request
from quadest._engine.search import narrow_spectrum
from quadest._engine.table import bounds_from, history_from, new_table
from quadest._engine.workspace import rules_monitor, run_monitor
from quadest._kernels.krylov.polynomials import Replay, chebyshev_moments
from quadest._linear.base import Stored
from quadest._util.checks import as_integer, require_memory
from quadest._util.errors import SpectrumError, warn
from quadest._util.executors import distribute
from quadest._util.floats import EPS, Array, unit_scale
from quadest._util.modified_chebyshev import modified_chebyshev
from quadest._util.parallel import workers_beside
from quadest._util.progress import progress_bar

__all__ = ["bai_golub", "modified_moments"]

# The relative error of the Jacobi matrix, from the rounding of the moments, at which it ends.
_TRUSTED = 1e-3


def _request(A: Any, f: Any, **options: Any) -> Request:
    request = make_request(A, f, rtol=0.0, **options)
    if not len(request.shifts):
        raise ValueError("shift is empty; give at least one")
    return request


def _scale_for(request: Request) -> float:
    return unit_scale(max(request.enclosure.norm, 1e-100 * float(abs(request.shifts).max())))


def _rules(
    request: Request,
    alpha: Array,
    beta: Array,
    noise: Array,
    lost: bool = False,
    history: bool = False,
    matvecs: int = 0,
) -> Bounds:
    """Return the bounds from a scaled Jacobi matrix whose first k rows err by ``noise[k - 1]``.

    More rows give better rules and a larger allowance, so the bounds of several orders are
    intersected: the last one in each decade of the noise.
    """
    decades = np.floor(np.log10(noise + 1e-300))
    table, lower, upper = new_table(1, len(request.shifts)), np.array(-math.inf), np.array(math.inf)
    for k in (np.flatnonzero(np.diff(decades, append=math.inf)) + 1).tolist():
        process = Replay(
            alpha[:k],
            beta[:k],
            request.A.shape[0],
            _scale_for(request),
            noise[k - 1],
            lost and k == len(alpha),
        )
        process.blurred = matvecs > 0
        monitor = rules_monitor(request, process, table)
        monitor.begin(0)
        run_monitor(request, monitor, k)
        lower, upper = np.maximum(lower, table["lower"]), np.minimum(upper, table["upper"])
    table["lower"], table["upper"] = lower, upper
    np.copyto(table["error"], upper - lower, where=np.isfinite(lower) & np.isfinite(upper))
    rules = history_from(request, [monitor.history(0)], ()) if history else None
    return bounds_from(request, table, (), matvecs, rules)


def bai_golub(
    A: Any,
    f: Any = "inv",
    *,
    shift: Any = 0.0,
    spectrum: tuple[float | None, float | None] | None = None,
) -> Bounds:
    """Bound tr f(A + shift·I) from n, tr A and ‖A‖_F², in one pass over the entries.

    These are the moments of degree 0, 1 and 2 of the measure with unit mass at each eigenvalue.
    They give its Gauss–Radau rules with one free node and one at either end of the spectrum.

    Parameters
    ----------
    A : array_like, sparse matrix or Operator
        Real symmetric or complex Hermitian, with stored entries.
    f, shift, spectrum
        As for `quadform`. For ``"inv"`` and ``"log"``, one side needs a + shift > 0.

    Returns
    -------
    Bounds

    References
    ----------
    Bai and Golub, *Bounds for the trace of the inverse and the determinant of symmetric positive
    definite matrices*. Golub and Meurant, *Matrices, Moments and Quadrature with Applications*,
    theorems 11.7 and 11.8.

    Examples
    --------
    >>> import quadest as qe
    >>> r = qe.traces.bai_golub(qe.gallery.poisson(6), spectrum=(0.39612, 7.60388))
    >>> print(f"{r.lower:.2f} {r.upper:.2f}")
    10.28 24.38
    """
    request = _request(A, f, shift=shift, spectrum=spectrum, maxiter=1)
    if not isinstance(request.A, Stored):
        raise TypeError(
            "bai_golub needs the entries of A, which is not stored; modified_moments with order=1 "
            "gives the same bounds from products"
        )
    scale = _scale_for(request)
    diagonal, squares = request.A.row_sums(scale=scale)
    diagonal = scale * diagonal
    mean = diagonal.mean()
    beta = math.sqrt((squares + (diagonal - mean) ** 2).mean())
    noise = 2 * EPS * scale * request.enclosure.norm
    return _rules(request, np.array([mean]), np.array([beta]), np.array([noise]))


def _moments_of_group(payload: tuple[Request, float, float], task: tuple[int, int]) -> Array:
    (request, centre, radius), (first, count) = payload, task
    matrix, steps = request.A.map(), request.stop.maxiter + 1
    parts = 1 + request.A.is_complex
    return chebyshev_moments(matrix, centre, radius, steps, first, parts, count, request.workers)


def modified_moments(
    A: Any,
    f: Any = "inv",
    *,
    order: int,
    shift: Any = 0.0,
    spectrum: tuple[float | None, float | None] | None = None,
    history: bool = False,
    rng: Any = None,
    executor: Any = None,
    workers: int | None = None,
    progress: bool = False,
) -> Bounds:
    """Bound tr f(A + shift·I) without sampling, by rules with ``order`` free nodes.

    The traces of the Chebyshev polynomials of A are modified moments of the measure with unit
    mass at each eigenvalue. They cost n·(order + 1) products. The modified Chebyshev algorithm
    turns them into the measure's Jacobi matrix, whose Gauss-type rules bound the trace.

    Parameters
    ----------
    A, f, shift, history
        As for `quadform`.
    order : int
    spectrum : (a, b), optional
        The interval of the polynomials. The tighter it is, the higher the order that the moments
        determine. If an end is missing, both are found as by `spectrum_bounds`, which uses ``rng``.
    rng, executor, workers, progress
        As for `trace`.

    Returns
    -------
    Bounds
        Its ``iterations`` is the order that was reached.

    Warns
    -----
    ConvergenceWarning
        If rounding ends the Jacobi matrix before ``order``, as a wide gap in the spectrum does.
        The bounds of the lower order hold.

    References
    ----------
    Golub and Meurant, *Matrices, Moments and Quadrature with Applications*, section 11.8.6.

    Examples
    --------
    >>> import quadest as qe
    >>> r = qe.traces.modified_moments(qe.gallery.poisson(30), order=40, spectrum=(0.0205, 7.98))
    >>> print(f"{r.lower:.1f} {r.upper:.1f}")
    512.6 512.7
    """
    threads = workers_beside(executor, workers)
    order, generator = as_integer(order, "order", minimum=1), np.random.default_rng(rng)
    request = _request(A, f, shift=shift, spectrum=spectrum, maxiter=order, workers=workers)
    n, matvecs = request.A.shape[0], 0
    if not np.isfinite(request.given).all():
        request, matvecs = narrow_spectrum(request.until(maxiter=2**50), 1e-10, generator)
    # A measure on n points has no more rows.
    order = min(order, n)
    request = request.until(maxiter=order)._replace(workers=threads)
    (a, b), scale = request.spectrum, _scale_for(request)
    size = max(abs(a), abs(b), request.enclosure.norm, 1e-100 / scale)
    centre, radius = a / 2 + b / 2, b / 2 - a / 2 + 64 * request.A.eps * size

    width = request.A.map().batch_width
    tasks = [(first, min(width, n - first)) for first in range(0, n, width)]
    require_memory(32.0 * len(tasks) * order, f"the moments of order {order}", "lower the order")
    with (
        distribute(executor, (request, centre, radius)) as pool,
        progress_bar(progress, "moments", unit="vector", total=n) as advance,
    ):
        parts = []
        for part in pool.map(_moments_of_group, tasks):
            parts.append(part)
            advance(int(part[0]))
    with np.errstate(all="ignore"):
        moments = np.stack(parts, axis=1).sum(axis=1)[:-1] / n
    if not (abs(moments) <= 1 + 1e-6).all():
        raise SpectrumError(
            f"A has an eigenvalue outside [{a:.10g}, {b:.10g}]; widen spectrum or leave it out, "
            f"and check that {request.matrix_name} suits f={request.f.name}"
        )
    alpha, beta, error, lost = _jacobi_matrix(moments, request.A.eps * size / radius)
    noise = scale * (request.A.eps * size + radius * error)
    rows = scale * (centre + radius * alpha), scale * radius * beta
    result = _rules(request, *rows, noise, lost, history, matvecs + n * (order + 1))
    if len(alpha) < order and beta[-1] > 1e-5:
        warn(
            f"rounding errors in the moments allow only order {len(alpha)} of {order}; the bounds "
            'hold, and a tighter spectrum, or trace with method="unit", can narrow them'
        )
    return result


def _jacobi_matrix(moments: Array, rounding: float) -> tuple[Array, Array, Array, bool]:
    """Return the rows that moments with this rounding error determine, and the rows' error.

    The last result says that the last coupling is only an upper bound.
    """
    halves = np.full(len(moments) - 1, 0.5)
    basis = 0 * halves, halves, np.append(1.0, halves[1:])
    alpha, squares, _ = modified_chebyshev(moments, *basis)
    # The error of Tⱼ(A)e grows with j. Moments that are off by as much show what that does.
    errors = rounding * np.arange(len(moments))
    change = np.zeros((2, len(alpha)))
    for signs in np.random.default_rng(0).choice([-1.0, 1.0], (4, len(moments))):
        other = modified_chebyshev(moments + errors * signs, *basis)[:2]
        with np.errstate(all="ignore"):
            change = np.maximum(change, abs(np.array(other) - (alpha, squares)))
    with np.errstate(all="ignore"):
        # A last coupling that is lost in its error stands at the largest value it may have.
        lost = ~(squares[1:] > 64 * change[1, 1:])
        beta = np.sqrt(np.where(lost, abs(squares[1:]) + 64 * change[1, 1:], squares[1:]))
        error = change[0, :-1] + np.where(lost, 0, change[1, 1:] / beta)
    bad = ~(error <= _TRUSTED) | ~np.isfinite(beta)
    bad[1:] |= lost[:-1]
    k = max(1, int(bad.argmax())) if bad.any() else len(beta)
    return alpha[:k], beta[:k], np.maximum.accumulate(error[:k]), bool(lost[k - 1])
