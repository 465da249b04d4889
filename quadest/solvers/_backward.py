"""The backward error of an approximate least squares solution."""

import math
from typing import Any

import numpy as np

from quadest._engine.bidiagonal import allowances, perturbation, rules
from quadest._engine.bounds import Bounds
from quadest._engine.stopping import Status, as_stopping, pace
from quadest._engine.table import make_bounds, table_of
from quadest._linear.base import Linear
from quadest._linear.operator import as_linear, checking_products
from quadest._linear.residual import SECOND_ORDER, Residual, accurate_residual, as_pair, residual_of
from quadest._processes.golub_kahan import Bidiagonalization
from quadest._util.floats import EPS, Array, length, unit_scale
from quadest._util.parallel import resolve_workers

__all__ = ["ORTHOGONAL_COLUMNS", "backward_error"]

# With up to this many columns the basis is cheap, and keeping it orthogonal ends a run in n steps.
ORTHOGONAL_COLUMNS = 1000
# Shifts are kept between this number's inverse and itself, in units of ‖A‖.
_RANGE = 1e40


def backward_error(
    A: Any,
    b: Any,
    x: Any,
    *,
    rtol: float = 1e-2,
    atol: float = 0.0,
    maxiter: int | None = None,
    workers: int | None = None,
) -> Bounds:
    """Bound the estimate of the backward error of x as a solution of min ‖b − Ax‖.

    The backward error is the least ‖ΔA‖_F for which x solves the problem with A + ΔA exactly.
    With r = b − Ax, its estimate

        μ = ‖(‖x‖²AᴴA + ‖r‖²I)^(−1/2) Aᴴr‖

    lies between 1/√2 and 1 times it. Golub–Kahan bidiagonalization from Aᴴr gives the Gauss and
    Radau rules that enclose μ; no spectrum is needed. For a stored A, r and Aᴴr are computed in
    twice the working precision, so the bounds are sharp even for the result of a direct solver.

    Parameters
    ----------
    A : array_like, sparse matrix, or object with ``shape``, ``matvec`` and ``rmatvec``
        Of any shape (m, n) and rank.
    b : array_like of shape (m,)
    x : array_like of shape (n,)
    rtol, atol : float
        Stop once the interval is no wider than ``max(atol, rtol * value)``.
    maxiter : int, optional
        The most steps, of two products each; 20n + 1000 by default. With ``rtol=0``, exactly
        this many are taken, unless the Krylov space ends, and nothing warns.
    workers : int, optional

    Returns
    -------
    Bounds
        On μ, which has the units of A. A stable solver reaches about ε‖A‖.

    References
    ----------
    Golub and Meurant, *Matrices, Moments and Quadrature with Applications*, section 13.1.2.

    Gratton, Jiránek and Titley-Peloquin, *On the accuracy of the Karlson–Waldén estimate of the
    backward error for linear least squares problems*.

    Examples
    --------
    >>> import quadest as qe
    >>> mu = qe.solvers.backward_error([[1, 0], [1, 1], [1, 2]], [1, 2, 2], [1.17, 0.5])
    >>> print(f"{mu.lower:.4f} {mu.upper:.4f}")
    0.0045 0.0045
    """
    threads = resolve_workers(workers)
    linear, norm = as_linear(A)
    n = linear.shape[1]
    stop = as_stopping(rtol, atol, maxiter, n)
    residual = residual_of(linear, norm, *as_pair(linear, b, x), threads)
    scale, r_norm = unit_scale(norm), length(residual.high)
    gradient = _gradient(linear, residual, scale, threads)
    # In units of ‖A‖, μ changes by no more than Aᴴr/‖r‖ does, or than twice r/‖x‖.
    noise = 4 * linear.eps * (1 if residual.entries is None else SECOND_ORDER)
    noise = 3 * noise if residual.x_norm or r_norm else 0.0
    eta = r_norm / residual.scale * scale / residual.x_norm if residual.x_norm else math.inf
    slope = length(gradient) / r_norm if r_norm else 0.0
    memory = math.inf if n <= ORTHOGONAL_COLUMNS else 0
    run = Bidiagonalization(
        linear, norm, gradient[:, None], lower=False, memory=memory, workers=threads
    )
    for steps in stop.looks(pace(6)):
        run.advance(2 * steps)
        lower, value, upper, rounding = _rules_for(run, eta, slope)
        lower, upper = max(lower - noise, 0) / scale, (upper + noise) / scale
        value, rounding = value / scale, (rounding + 2 * noise) / scale
        status = stop.judge(upper - lower, value, ended=run.ended[0], allowance=rounding)
        if status != Status.RUNNING:
            break
    if status != Status.CONVERGED and slope:
        stop.warn(
            "the backward error",
            f"it lies in [{lower:.3g}, {upper:.3g}]",
            stop.explain(int(status)),
        )
    table = table_of(
        lower, upper, value, upper - lower, (run.count + 1) // 2 if slope else 0, status
    )
    return make_bounds(table, run.matvecs + 2 + checking_products(A, linear))


def _gradient(A: Linear, r: Residual, scale: float, workers: int) -> Array:
    """Return scale·Aᴴr."""
    if r.entries is None:
        return scale * A.apply(r.high, adjoint=True, workers=workers)
    adjoint = r.entries.T if isinstance(r.entries, np.ndarray) else r.entries.T.tocsr()
    zero = np.zeros(A.shape[1])
    return accurate_residual(adjoint, zero, r.high.conj(), r.low.conj(), scale=-scale)[0].conj()


def _rules_for(
    run: Bidiagonalization, eta: float, slope: float
) -> tuple[float, float, float, float]:
    """Return a lower bound, a value, an upper bound, and the width that rounding accounts for.

    With η = ‖r‖/‖x‖ and slope = ‖Aᴴr‖/‖r‖, μ² is slope² times the form of η²(AᴴA + η²)⁻¹. That
    rises with η, and no faster than η², which covers an η that is out of range.
    """
    if not slope:
        return 0.0, 0.0, 0.0, 0.0
    shift = np.array([min(max(eta, 1 / _RANGE), _RANGE) ** 2])
    values = rules(run.factors(), shift, 2)
    # Each rule answers for its own sensitivity: for a tiny η, Radau's far exceeds Gauss's.
    below, above = (
        allowances(values, shift, 1, perturbation(run), run.count, unseen=1.0).ravel().tolist()
    )
    gauss, radau = values[:, 0, 0, 0].tolist()
    shrink = slope * min(eta * _RANGE, 1.0)
    lower, value = shrink * math.sqrt(max(gauss - below, 0)), shrink * math.sqrt(gauss)
    # μ never exceeds η, the backward error of x as a solution of Ax = b.
    upper = min(slope * math.sqrt(radau + above), eta * (1 + 8 * EPS))
    return min(lower, upper), value, upper, 2 * (value - lower)
