"""The main call."""

from collections.abc import Callable
from typing import Any

from quadest._engine.batch import bound_columns
from quadest._engine.bounds import Bounds
from quadest._engine.request import make_request
from quadest._engine.runs import Report
from quadest._util.checks import as_vectors, require_callback
from quadest._util.progress import step_counter

__all__ = ["quadform"]


def quadform(
    A: Any,
    u: Any,
    f: Any = "inv",
    *,
    shift: Any = 0.0,
    spectrum: tuple[float | None, float | None] | None = None,
    rtol: float = 1e-6,
    atol: float = 0.0,
    maxiter: int | None = None,
    M: Any = None,
    reorthogonalize: bool = False,
    history: bool = False,
    callback: Callable[[Bounds], object] | None = None,
    workers: int | None = None,
    progress: bool = False,
) -> Bounds:
    """Bound the quadratic form uᴴ f(A + shift·I) u.

    The form is an integral ∫f dμ over the spectrum of A. After k Lanczos steps from u, the Gauss
    rule of μ errs with the sign of f⁽²ᵏ⁾, and the Gauss–Radau rules with a node at either end of
    the spectrum err with opposite signs, given by f⁽²ᵏ⁺¹⁾. Steps are added until the rules, widened
    by an allowance for rounding, are within the tolerance of each other.

    Parameters
    ----------
    A : array_like, sparse matrix, LinearOperator or Operator
        Real symmetric or complex Hermitian, of shape (n, n). Wrap it in an `Operator` to check it
        and lay it out only once for many calls.
    u : array_like of shape (n,) or (n, p)
        One vector, or p independent ones.
    f : str, Function or callable
        ``"inv"``, ``"log"``, ``"exp"``, ``"sqrt"``, ``"invsqrt"``, something from
        `quadest.functions`, or a `Function`. A plain callable gets an estimate and no bounds.
        Choosing f promises that the spectrum of A + shift·I lies in its domain.
    shift : float or array_like of shape (s,)
        All shifts share one Lanczos run.
    spectrum : (a, b), optional
        An enclosure of the eigenvalues of A, before the shift; either end may be None. It is
        intersected with Gershgorin's. For ``"inv"`` and ``"log"``, the second side of the
        interval needs a + shift > 0; `spectrum_bounds` finds such an a.
    rtol, atol : float
        Stop once ``error <= max(atol, rtol * abs(value))``.
    maxiter : int, optional
        The most steps; 20n + 1000 by default. With ``rtol=0``, exactly this many are taken,
        unless the Krylov space ends, and nothing warns.
    M : "jacobi" or matrix, optional
        A positive definite approximation of the inverse of A + shift·I, for ``"inv"`` with a
        scalar shift. ``spectrum`` then encloses the eigenvalues of M(A + shift·I).
    reorthogonalize : bool
        Store the Lanczos vectors and keep them orthogonal: fewer steps, but dearer ones. The
        bounds hold either way.
    history : bool
        Keep the value of each rule at each step, in ``result.history``.
    callback : callable, optional
        Called after each step with the bounds so far. It ends the run, without a warning, by
        raising StopIteration.
    workers : int, optional
        Threads for a sparse A; by default, all that the process may use. The result does not
        depend on it. Dense products use the threads of BLAS.
    progress : bool
        Show a bar of the steps; needs tqdm.

    Returns
    -------
    Bounds
        With fields of shape ``u.shape[1:] + shift.shape``.

    Raises
    ------
    SpectrumError
        If the run shows an eigenvalue outside the domain of f or outside ``spectrum``.

    Warns
    -----
    ConvergenceWarning
        If the tolerance is not met. The bounds still hold.

    References
    ----------
    Golub and Meurant, *Matrices, Moments and Quadrature with Applications*, sections 6.2, 7.2
    and 11.4.

    Examples
    --------
    >>> import numpy as np, quadest as qe
    >>> A = qe.gallery.poisson(30)
    >>> u = np.eye(900)[149]
    >>> r = qe.quadform(A, u, spectrum=(0.02, 8.0))
    >>> print(f"{r.lower:.5f} {r.upper:.5f} {r.certified}")
    0.36019 0.36019 True
    """
    require_callback(callback)
    request = make_request(
        A, f, shift=shift, spectrum=spectrum, rtol=rtol, atol=atol, maxiter=maxiter, M=M,
        reorthogonalize=reorthogonalize, workers=workers,
    )  # fmt: skip
    u = as_vectors(u, "u", request.A.shape[0])
    report = Report(request, u.shape[1:], history, callback)
    with step_counter(progress, "quadform") as control:
        results = bound_columns(report, u if u.ndim == 2 else u[:, None], control)
    return report.conclude(results)
