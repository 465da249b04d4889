"""Total least squares: fitting with errors in the matrix too."""

import math
from dataclasses import dataclass
from typing import Any

import numpy as np
import scipy.sparse as sp

from quadest._engine.bounds import Bounds
from quadest._engine.stopping import Status, Stopping, as_stopping
from quadest._engine.table import make_bounds, table_of
from quadest._linear.base import Linear, Stored
from quadest._linear.dense import Dense
from quadest._linear.matrix_free import MatrixFree
from quadest._linear.operator import as_linear, checking_products
from quadest._util.checks import (
    as_choice,
    as_real,
    as_real_array,
    require_memory,
)
from quadest._util.errors import warn
from quadest._util.floats import Array, length, unit_scale
from quadest._util.parallel import resolve_workers
from quadest._util.pickles import HasStatus
from quadest.solvers._tls_dense import fit_by_svd
from quadest.solvers._tls_krylov import fit_by_golub_kahan
from quadest.solvers._tls_problem import Fit

__all__ = ["TlsSolution", "total_least_squares"]

# Below this γ‖b‖/‖A‖, x no longer changes and σ is proportional to γ.
_LEAST_GAMMA = 1e-60


@dataclass(frozen=True, eq=False, repr=False, kw_only=True)
class TlsSolution(HasStatus):
    """The result of `total_least_squares`.

    Attributes
    ----------
    x : ndarray of shape (n,)
    sigma : float
        The Frobenius norm of the least correction, with its weights.
    bounds : Bounds
        On ``sigma``.
    converged : bool
    status : {"converged", "maxiter"}
    iterations, matvecs : int
        The steps that x rests on, and all products with A and Aᴴ. The SVD takes none.
    method : {"svd", "golub_kahan"}
    """

    x: Array
    sigma: float
    bounds: Bounds
    converged: bool
    status: str
    iterations: int
    matvecs: int
    method: str

    def __repr__(self) -> str:
        return (
            f"TlsSolution(n={len(self.x)}, sigma={self.sigma:.10g}, method={self.method!r}, "
            f"iterations={self.iterations}, {'' if self.converged else 'not '}converged)"
        )


def total_least_squares(
    A: Any,
    b: Any,
    *,
    gamma: float = 1.0,
    row_weights: Any = None,
    column_weights: Any = None,
    method: str = "auto",
    rtol: float = 1e-8,
    maxiter: int | None = None,
    rng: Any = None,
    workers: int | None = None,
) -> TlsSolution:
    """Solve (A + E)x = b + r with the least correction σ = ‖W [EC, γr]‖_F.

    W and C are diagonal weights. Without them, σ is the least singular value of [A, γb] and the
    least root of the secular equation

        bᴴb − bᴴA(AᴴA − σ²I)⁻¹Aᴴb = σ²/γ²,

    and x = (AᴴA − σ²I)⁻¹Aᴴb. The solution exists and is unique if σ is below every singular value
    of A.

    Parameters
    ----------
    A : array_like, sparse matrix, or object with ``shape``, ``matvec`` and ``rmatvec``
        Of shape (m, n), real or complex.
    b : array_like of shape (m,)
    gamma : float
        The weight of the correction to b: the errors' size in A over that in b. Towards 0 the
        solution becomes that of least squares. ``math.inf`` corrects A alone, which is data least
        squares.
    row_weights : array_like of shape (m,), optional
        The positive diagonal of W.
    column_weights : array_like of shape (n,), optional
        The positive diagonal of C.
    method : {"auto", "svd", "golub_kahan"}
        The SVD needs the entries of A, and ``"auto"`` takes it for a small matrix. Golub–Kahan
        bidiagonalization encloses σ between the roots of a Gauss and a Radau rule. A second run
        from a random vector supplies the node and shows that a solution exists; it is wrong with
        probability 1e-10.
    rtol : float
        For Golub–Kahan: the relative error of C⁻¹x, apart from rounding errors.
    maxiter : int, optional
        The most steps of each run; 20n + 1000 by default. With ``rtol=0``, nothing warns.
    rng : seed or numpy.random.Generator, optional
    workers : int, optional

    Returns
    -------
    TlsSolution

    Raises
    ------
    numpy.linalg.LinAlgError
        If the problem has no solution.

    Warns
    -----
    RuntimeWarning
        If σ is within √ε‖A‖ of the least singular value of A, so that x is very sensitive; or if
        there are many solutions, of which the shortest is returned.
    ConvergenceWarning
        If ``maxiter`` is reached.

    References
    ----------
    Golub and Meurant, *Matrices, Moments and Quadrature with Applications*, chapter 14.

    Examples
    --------
    >>> import quadest as qe
    >>> s = qe.solvers.total_least_squares([[1], [2], [3]], [1.1, 1.9, 3.2])
    >>> print(f"{s.x[0]:.4f} {s.sigma:.4f}")
    1.0372 0.1425
    """
    as_choice(method, "method", ["auto", "svd", "golub_kahan"])
    if not (isinstance(gamma, float | np.floating) and gamma == math.inf):
        gamma = as_real(gamma, "gamma", above=0)
    threads, generator = resolve_workers(workers), np.random.default_rng(rng)
    linear, norm = as_linear(A)
    m, n = linear.shape
    stop = as_stopping(rtol, 0.0, maxiter, n)
    b, checks = linear.as_data(b, "b"), checking_products(A, linear)
    columns = _as_weights(column_weights, "column_weights", n)
    if row_weights is not None or column_weights is not None:
        parts = 1 + linear.split_rows
        rows = np.repeat(_as_weights(row_weights, "row_weights", m // parts), parts)
        linear, norm = _weighted(linear, rows, columns, threads)
        b, checks = rows * b, checks + linear.checking_products
    method = _choose(method, linear)
    scale, b_norm = unit_scale(norm), length(b)
    if b_norm == 0:
        zero = np.zeros(n, complex if linear.is_complex else b.dtype)
        return _result(Fit(zero, 0.0, 0.0, 0.0, 0.0, 0.0, True), zero, 1.0, method, checks)
    if not 1e-290 < (stretch := b_norm * scale) < 1e290:
        raise OverflowError("the solution is out of the range of double precision; scale b")
    scaled_gamma = max(float(gamma) * stretch, _LEAST_GAMMA)
    weight = (1 / scaled_gamma) ** 2
    if method == "svd":
        assert isinstance(linear, Stored)
        fit = fit_by_svd(linear.dense(), b / b_norm, weight, scale)
    else:
        fit = fit_by_golub_kahan(linear, norm, b, weight, stop, generator, threads)
    _warn_about(fit, linear.eps, scale, stop)
    unit = float(gamma) * b_norm / scaled_gamma if scaled_gamma == _LEAST_GAMMA else 1 / scale
    return _result(fit, fit.x * stretch * columns, unit, method, checks)


def _as_weights(weights: Any, name: str, size: int) -> Array:
    if weights is None:
        return np.ones(size)
    weights = as_real_array(weights, name)
    if weights.shape != (size,):
        hint = "; the weight of b is gamma" if weights.shape == (size + 1,) else ""
        raise ValueError(f"{name} must have shape ({size},), but has {weights.shape}{hint}")
    if not weights.min() > 0:
        i = int(weights.argmin())
        raise ValueError(f"{name} must be positive, but {name}[{i}] is {weights[i]:g}")
    return weights


class _Weighted:
    """diag(rows) A diag(columns), by its products."""

    def __init__(self, A: Linear, rows: Array, columns: Array, workers: int) -> None:
        self.shape, self.dtype = A.shape, np.dtype(complex if A.is_complex else float)
        self._A, self._rows, self._columns, self._workers = A, rows, columns, workers

    def matvec(self, x: Array) -> Array:
        return self._rows * self._A.apply(self._columns * x, workers=self._workers)

    def rmatvec(self, y: Array) -> Array:
        return self._columns * self._A.apply(self._rows * y, adjoint=True, workers=self._workers)


def _weighted(A: Linear, rows: Array, columns: Array, workers: int) -> tuple[Linear, float]:
    if not isinstance(A, Stored):
        weighted = MatrixFree(_Weighted(A, rows, columns, workers), "A")
        weighted.eps = A.eps
        return weighted, weighted.norm()
    entries = A.matrix()
    if isinstance(entries, np.ndarray):
        return as_linear(rows[:, None] * entries * columns)
    return as_linear(sp.diags_array(rows) @ entries @ sp.diags_array(columns))


def _choose(method: str, A: Linear) -> str:
    m, n = A.shape
    if method == "auto":
        # The SVD costs about as much as n products with a dense matrix.
        small = n <= 1000 if isinstance(A, Dense) else max(m, 10 * n) * n * n <= 1e8
        return "svd" if small and isinstance(A, Stored) else "golub_kahan"
    if method == "svd":
        if not isinstance(A, Stored):
            raise ValueError(
                'method="svd" needs the entries of A, which is not stored; use method="golub_kahan"'
            )
        size = 8.0 * (1 + A.is_complex) * (4 * m + 8 * n) * n
        require_memory(size, f"the SVD of a {m} × {n} matrix", 'use method="golub_kahan"')
    return method


def _warn_about(fit: Fit, eps: float, scale: float, stop: Stopping) -> None:
    if not fit.converged:
        why = stop.explain(
            Status.MAXITER, "column_weights that even out the columns", 'method="svd"'
        )
        stop.warn("total_least_squares", "and a solution may not exist", why)
    elif not fit.unique:
        warn(
            "the total least squares problem has many solutions, since sigma is also a singular "
            "value of A; the shortest is returned",
            RuntimeWarning,
        )
    elif (gap := fit.least - fit.sigma) < math.sqrt(eps) * fit.norm:
        warn(
            f"the total least squares problem is nearly nongeneric: sigma is within "
            f"{max(gap, eps * fit.norm) / scale:.2g} of the least singular value of A, so x is "
            "very sensitive to the data; remove nearly dependent columns, or lower gamma",
            RuntimeWarning,
        )


def _result(fit: Fit, x: Array, unit: float, method: str, checks: int) -> TlsSolution:
    sigma, lower, upper = unit * fit.sigma, unit * fit.lower, unit * fit.upper
    status = Status.CONVERGED if fit.converged else Status.MAXITER
    table = table_of(lower, upper, sigma, upper - lower, fit.iterations, status)
    bounds = make_bounds(table, fit.matvecs + checks)
    return TlsSolution(
        x=x, sigma=sigma, bounds=bounds, converged=bounds.converged, status=bounds.status,
        iterations=bounds.iterations, matvecs=bounds.matvecs, method=method,
    )  # fmt: skip
