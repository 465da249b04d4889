"""The error of any approximate solution of a linear system."""

import math
from typing import Any

import numpy as np

from quadest._engine.batch import bound_columns
from quadest._engine.bounds import Bounds
from quadest._engine.request import Request, make_request
from quadest._engine.runs import Report
from quadest._engine.stopping import Status
from quadest._engine.table import bounds_from, make_bounds, table_of, warn_unconverged
from quadest._kernels.runtime.machine import Control
from quadest._linear.operator import as_hermitian, as_linear
from quadest._linear.residual import as_pair, residual_of
from quadest._util.checks import as_choice, as_real, as_real_array
from quadest._util.errors import SpectrumError
from quadest._util.floats import EPS, length, unit_scale
from quadest._util.parallel import resolve_workers
from quadest.functions import power
from quadest.solvers._solution import missing_end

__all__ = ["error_bounds", "error_estimate"]

_NORMS = ("energy", "euclidean")


def error_bounds(
    A: Any,
    b: Any,
    x: Any,
    *,
    norm: str = "energy",
    M: Any = None,
    certify: bool = True,
    rng: Any = None,
    shift: float = 0.0,
    spectrum: tuple[float | None, float | None] | None = None,
    rtol: float = 1e-2,
    atol: float = 0.0,
    maxiter: int | None = None,
    workers: int | None = None,
) -> Bounds:
    """Bound the error of an approximate solution x of Ax = b, wherever it came from.

    With r = b − Ax, the error e has ‖e‖²_A = rᴴA⁻¹r and ‖e‖² = rᴴA⁻²r, which Gauss and Radau rules
    enclose. For a stored A, r is computed in twice the working precision, so the bounds are sharp
    even for the result of a direct solver. For a matrix-free A they allow for the rounding of r.

    Parameters
    ----------
    A : array_like, sparse matrix, LinearOperator or Operator
        Positive definite; real symmetric or complex Hermitian.
    b, x : array_like of shape (n,)
    norm : {"energy", "euclidean"}
    M : "jacobi" or matrix, optional
        A preconditioner as for `cg`, for the energy norm.
    certify, rng
        As for `quadest.quadform`.
    shift : float
        The system is (A + shift·I)x = b, and the energy norm is that of A + shift·I.
    spectrum : (a, b), optional
        As for `cg`. The upper bound needs a positive lower end, after the shift.
    rtol, atol : float
        Stop once the interval is no wider than ``max(atol, rtol * value)``.
    maxiter, workers : int, optional
        As for `quadest.quadform`.

    Returns
    -------
    Bounds
        On the norm, not on its square.

    References
    ----------
    Golub and Meurant, *Matrices, Moments and Quadrature with Applications*, section 12.1.

    Examples
    --------
    >>> import quadest as qe
    >>> e = qe.solvers.error_bounds([[4, 1], [1, 4]], [5, 5], [1.003, 0.996], norm="euclidean")
    >>> print(f"{e.lower:.6f} {e.upper:.6f}")
    0.005000 0.005000
    """
    p = 1 + _NORMS.index(as_choice(norm, "norm", _NORMS))
    if M is not None and p == 2:
        raise ValueError('M applies only to norm="energy"; leave it out')
    if isinstance(M, str):
        as_choice(M, "M", ["jacobi"])
    shift = as_real(shift, "shift")
    request = make_request(
        A, power(-p), shift=shift, spectrum=spectrum, rtol=rtol, atol=atol, maxiter=maxiter, M=M,
        workers=workers, purpose="error_bounds", certify=certify, rng=rng,
    )  # fmt: skip
    stop, size = request.stop, request.enclosure.norm + abs(shift)
    residual = residual_of(request.A, size, *as_pair(request.A, b, x), request.workers, shift)
    # This scale leaves the form near one. The relative width of a square is twice that of its root.
    scale = 1 / unit_scale(size ** (p / 2))
    r, noise, unit = residual.high * scale, residual.error * scale, 1 / residual.scale / scale
    inner = request.until(rtol=min(stop.rtol, 0.5), atol=min(stop.atol / unit, 1e150) ** 2)
    outcome = bound_columns(Report(inner), r[:, None], Control())
    request = outcome.request._replace(stop=stop)
    form = bounds_from(request, outcome.result.table, (), outcome.matvecs)
    lower, upper, value = (math.sqrt(max(t, 0)) for t in (form.lower, form.upper, form.value))
    matvecs, lowest = form.matvecs + 1, request.spectrum[0] + request.shifts.item()
    if form.certified and lowest > 0:
        noise *= _root_norm(request) / lowest ** (p / 2)
    elif residual.entries is None and value:
        # The lower bound is a linear function of r, whose gradient the same steps give.
        steeper = request._replace(f=power(-2 * p)).until(
            rtol=0.0, maxiter=form.iterations, fixed=True
        )
        results = bound_columns(Report(steeper), r[:, None], Control()).result
        growth = 2 * math.sqrt(results.table["value"].item()) / value
        noise = (
            math.inf
            if results.table["status"] == Status.SINGULAR
            else noise * _root_norm(request) * growth
        )
        matvecs += results.matvecs
    else:  # No end to go by, but the form's own allowance covers an accurate residual.
        noise, upper = noise / size ** (p / 2) if noise else 0.0, math.inf if noise else upper
    error = math.sqrt(max(form.value, 0) + form.error) - value + 2 * noise
    lower, upper = (
        unit * max(lower * (1 - 4 * EPS) - noise, 0),
        unit * (upper * (1 + 4 * EPS) + noise),
    )
    value, error = unit * value, upper - lower if upper < math.inf else unit * error
    status = stop.judge(error, value, ended=form.iterations < stop.maxiter)
    table = table_of(lower, upper, value, error, form.iterations, status)
    # A residual of zero leaves nothing that more work could improve.
    if value:
        warn_unconverged(request, table, "norm")
    return make_bounds(
        table,
        matvecs,
        form.spectrum,
        remedy=lambda: request.reason or missing_end(),
        request=request,
    )


def _root_norm(request: Request) -> float:
    """Return about √‖M‖."""
    M = request.M
    return 1.0 if M is None else math.sqrt((1.0 if M.inverse else M.diagonal.max()) / M.scale)


def error_estimate(
    A: Any, b: Any, x: Any, *, norm: str = "euclidean", nu: Any = None, workers: int | None = None
) -> Any:
    """Estimate the error of an approximate solution x of Ax = b from one or two more products.

    With r = b − Ax, m₀ = ‖r‖², m₁ = |rᴴAr| and m₂ = ‖Ar‖², Brezinski's estimates of the Euclidean
    norm are e_ν, where e_ν² = m₀^(ν−1) m₁^(6−2ν) m₂^(ν−4). They increase with ν. That of the
    squared energy norm is m₁² / rᴴA³r. None is a bound; `error_bounds` gives those.

    Parameters
    ----------
    A : array_like, sparse matrix, LinearOperator or Operator
        Square and nonsingular; for the energy norm, positive definite.
    b, x : array_like of shape (n,)
    norm : {"euclidean", "energy"}
    nu : float or array_like, optional
        For the Euclidean norm. The default, 3, gives ‖r‖² / ‖Ar‖.
    workers : int, optional

    Returns
    -------
    float or ndarray
        Of the shape of ``nu``.

    References
    ----------
    Golub and Meurant, *Matrices, Moments and Quadrature with Applications*, section 12.4.

    Examples
    --------
    >>> import quadest as qe
    >>> round(qe.solvers.error_estimate([[4, 1], [0, 4]], [5, 4], [1.003, 0.996]), 4)
    0.0049
    """
    energy = as_choice(norm, "norm", _NORMS) == "energy"
    if energy and nu is not None:
        raise ValueError('nu applies only to norm="euclidean"; leave it out')
    nu, threads = as_real_array(3.0 if nu is None else nu, "nu"), resolve_workers(workers)
    if energy:
        linear, (_, _, size) = as_hermitian(A)
    else:
        linear, size = as_linear(A)
    if linear.shape[0] != linear.shape[1]:
        raise ValueError(
            f"A must be square, but has shape {linear.shape}; for least squares use backward_error"
        )
    residual = residual_of(linear, size, *as_pair(linear, b, x), threads)
    if not (r_norm := length(residual.high)):
        return np.zeros(nu.shape) if nu.ndim else 0.0
    r = residual.high / r_norm
    image = linear.apply(r, workers=threads)
    if not (stretch := length(image)):
        raise np.linalg.LinAlgError("A is singular: it maps the residual to zero; check A")
    image /= stretch
    cosine, r_norm = np.vdot(r, image), r_norm / residual.scale
    if energy:
        curvature = np.vdot(image, linear.apply(image, workers=threads)).real
        if not (curvature > 0 and cosine.real > 0):
            raise SpectrumError(
                'norm="energy" needs a positive definite A, but the residual shows that it is not; '
                'check A, or use norm="euclidean"'
            )
        return r_norm * float(cosine.real) / math.sqrt(curvature)
    with np.errstate(divide="ignore", over="ignore"):
        estimates = r_norm / stretch * min(abs(cosine), np.float64(1)) ** (3 - nu)
    return estimates if nu.ndim else float(estimates)
