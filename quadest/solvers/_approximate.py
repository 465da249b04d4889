"""The error of any approximate solution of a linear system."""

import math
from typing import Any

import numpy as np

from quadest._checks import Array, as_choice, as_real_array
from quadest._config import resolve_workers
from quadest._errors import SpectrumError, warn
from quadest._kernels.cg_error import Outside
from quadest.forms._bounds import Bounds
from quadest.forms._gram import batch_for
from quadest.forms._request import Request, make_request
from quadest.forms._table import bounds_from
from quadest.functions import power
from quadest.krylov._setup import lanczos_setup
from quadest.operators._base import EPS, to_real, unit_scale
from quadest.operators._operator import as_hermitian, as_linear
from quadest.solvers._given import interval, length, residual_of
from quadest.solvers._report import REMEDY, contradiction
from quadest.solvers._system import System

__all__ = ["error_bounds", "error_estimate"]

_NORMS = ("energy", "euclidean")


def error_bounds(
    A: Any,
    b: Any,
    x: Any,
    *,
    norm: str = "energy",
    M: Any = None,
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
    spectrum : (a, b), optional
        An enclosure of the eigenvalues of A, or of MA. The upper bound needs a > 0.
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
    request = make_request(
        A, power(-p), spectrum=spectrum, rtol=rtol, atol=atol, maxiter=maxiter, M=M, workers=workers
    )
    rtol, atol, size = request.rtol, request.atol, request.enclosure.norm
    residual = residual_of(request.A, size, b, x, request.workers)
    # This scale leaves the form near one. The relative width of a square is twice that of its root.
    scale = 1 / unit_scale(size ** (p / 2))
    r, noise, unit = residual.high * scale, residual.error * scale, 1 / residual.scale / scale
    absolute = min(atol / unit, 1e150) ** 2
    batch = batch_for(request._replace(rtol=min(rtol, 0.5), atol=absolute), r[:, None])
    batch.run()
    form = bounds_from(request, batch.table, (), batch.matvecs)
    lower, upper, value = (math.sqrt(max(t, 0)) for t in (form.lower, form.upper, form.value))
    matvecs, lowest = form.matvecs + 1, request.spectrum[0]
    if form.certified and lowest > 0:
        noise *= _root_norm(request) / lowest ** (p / 2)
    elif residual.entries is None and value:
        growth, products = _sensitivity(request, r, p)
        noise, matvecs = noise * growth, matvecs + products
    else:  # No end to go by, but the form's own allowance covers an accurate residual.
        noise, upper = noise / size ** (p / 2) if noise else 0.0, math.inf if noise else upper
    error = math.sqrt(max(form.value, 0) + form.error) - value + 2 * noise
    result = interval(
        unit * max(lower * (1 - 4 * EPS) - noise, 0),
        unit * (upper * (1 + 4 * EPS) + noise),
        unit * value,
        unit * error,
        max(atol, rtol * unit * value),
        iterations=form.iterations,
        matvecs=matvecs,
        spectrum=form.spectrum,
        _remedy=REMEDY,
    )
    # A residual of zero leaves nothing that more work could improve.
    if not (result.converged or request.fixed) and value:
        why = "rounding errors allow no better; try a larger rtol or atol"
        if form.iterations >= request.maxiter:
            why = f"maxiter={request.maxiter} was reached; try more steps, or a tighter spectrum"
        warn(f"the error, about {result.value:.2g}, is known only within {result.error:.2g}: {why}")
    return result


def _root_norm(request: Request) -> float:
    """Return about √‖M‖."""
    M = request.M
    return 1.0 if M is None else math.sqrt((1.0 if M.inverse else M.diagonal.max()) / M.scale)


def _sensitivity(request: Request, r: Array, p: int) -> tuple[float, int]:
    """Return the gradient's norm of √(rᴴA⁻ᵖr) with respect to r, and the products spent on it."""
    rough = request._replace(rtol=0.1, atol=0.0, fixed=False)
    setup = lanczos_setup(rough.A, rough.enclosure, rough.M, complex_vectors=r.dtype.kind == "c")
    w, growth, products = r / length(r), 1.0, 0
    for _ in range(p):
        system = System(rough, setup, to_real(w, setup.matrix.rows > setup.n), 0.0)
        try:
            system.start(None)
            account = system.finish()[0]
        except Outside as outside:
            raise contradiction(rough, system, 0.0, *outside.args) from None
        w, products = system.solution(), products + system.matvecs
        growth = length(w)
        w /= growth
    return growth / (system.unit * account.norm if p == 1 else 1.0), products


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
    residual = residual_of(linear, size, b, x, threads)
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
