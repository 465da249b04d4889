"""Forms with two different vectors."""

import math
from collections.abc import Callable, Iterator
from typing import Any

import numpy as np

from quadest._engine.bounds import Bounds
from quadest._engine.integrand import as_function, inverse_power_of
from quadest._engine.plan import carry_out
from quadest._engine.polarization import PairsJob
from quadest._engine.request import Request, make_request
from quadest._engine.runs import Report, Run, RunsJob
from quadest._factors.purchases import MEMORY
from quadest._linear.base import Enclosure
from quadest._linear.operator import as_square, checked_operator, checking_products
from quadest._util.checks import as_choice, as_real, as_vectors, require_callback, require_memory
from quadest._util.errors import NotHermitian
from quadest._util.floats import Array, balanced
from quadest._util.progress import step_counter
from quadest.forms._estimators.base import Estimated, Estimator, Zero, limited
from quadest.forms._estimators.block import BlockRules
from quadest.forms._estimators.one_sided import ArnoldiRule, AugmentedRule
from quadest.forms._estimators.two_sided import BiCGRule, TwoSidedRule, as_precondition
from quadest.functions import Function

__all__ = ["bilinear"]

# Each method, with those of the options that only some of them take.
_HERMITIAN = {
    "polarization": ("spectrum", "M", "reorthogonalize"),
    "block": ("spectrum", "reorthogonalize"),
    "augmented": ("spectrum", "reorthogonalize"),
}
_GENERAL = {
    "two_sided": ("spectrum", "delta", "reorthogonalize"),
    "bicg": ("M", "delta"),
    "arnoldi": ("reorthogonalize",),
    "anti_arnoldi": ("reorthogonalize",),
}
_METHODS = _HERMITIAN | _GENERAL


def bilinear(
    A: Any,
    u: Any,
    v: Any,
    f: Any = "inv",
    *,
    method: str = "polarization",
    shift: Any = 0.0,
    spectrum: tuple[float | None, float | None] | None = None,
    rtol: float = 1e-6,
    atol: float = 0.0,
    maxiter: int | None = None,
    M: Any = "auto",
    certify: bool = True,
    memory: float = MEMORY,
    rng: Any = None,
    delta: float | None = None,
    reorthogonalize: bool = False,
    history: bool = False,
    callback: Callable[[Bounds], object] | None = None,
    workers: int | None = None,
    progress: bool = False,
) -> Bounds:
    """Bound, or estimate, the bilinear form uᴴ f(A + shift·I) v.

    By default u and v are scaled to about equal norms, and the bounds on the quadratic forms Q of
    their sum and difference are combined: 4 Re uᴴf(A)v = Q(u + v) − Q(u − v). Every other method
    gives an estimate, with infinite ``lower`` and ``upper`` and a heuristic ``error``.

    Parameters
    ----------
    A : array_like, sparse matrix, LinearOperator or Operator
        Of shape (n, n), and Hermitian unless the method says otherwise.
    u, v : array_like of shape (n,) or (n, p)
        Column j of u goes with column j of v; a single vector goes with every column of the other.
    f : str, Function or callable
        As for `quadform`. The methods for any A ask only that f be analytic at the eigenvalues:
        they take principal branches, and pass complex arrays to a callable.
    method : str
        For a Hermitian A:

        - ``"polarization"``: bounds, for two products a step (four if anything is complex).
        - ``"block"``: block Lanczos from [u, v], for two products a step.
        - ``"augmented"``: Lanczos from v, augmented by u, for one product a step.

        For any square A:

        - ``"two_sided"``: two-sided Lanczos, for a product with A and one with Aᴴ a step.
        - ``"bicg"``: the same rule by biconjugate gradients, for ``"inv"`` and a scalar shift.
        - ``"arnoldi"``, ``"anti_arnoldi"``: one product a step and no adjoint, but a stored basis.
    shift, callback, workers, progress
        As for `quadform`.
    spectrum : (a, b), optional
        As for `quadform`. For ``"two_sided"`` it only gives the nodes of the rules in ``history``.
    rtol, atol : float
        Stop once ``error <= max(atol, rtol * abs(value))``, for the bilinear form itself. One that
        may be zero needs ``atol``.
    maxiter : int, optional
        As for `quadform`. Where an estimate works on a dense projected matrix (Arnoldi, or f other
        than t⁻ᵐ), the default keeps its order to 2000.
    M : str, None or matrix
        As for `quadform`, with ``"polarization"``. With ``"bicg"``, ``"jacobi"`` or any approximate
        inverse. For the other methods, ``"auto"`` is None.
    certify, memory, rng
        As for `quadform`, with ``"polarization"``.
    delta : float, optional
        For ``"two_sided"`` and ``"bicg"``: compute δ·(uᴴf(A)(u + v/δ) − uᴴf(A)u), from two runs.
        By default δ = 2‖v‖/‖u‖ is used where it helps: after a breakdown, if u and v are nearly
        orthogonal, or for ``"two_sided"`` if A is Hermitian and they are more than 60° apart.
    reorthogonalize : bool
        Store the vectors and keep them orthogonal, or biorthogonal. Arnoldi always does.
    history : bool
        Keep each rule's estimate of the form at each step. None of them is a bound. A method
        without Radau and Lobatto rules has its own in ``history.gauss``.

    Returns
    -------
    Bounds
        With fields of shape ``(p,) + shift.shape``, without p for two single vectors. If A, u, v
        or M is complex, so are ``value``, ``lower`` and ``upper``: the real part of the form lies
        between their real parts, the imaginary part between their imaginary parts, and ``error``
        is ``abs(upper - lower)``.

    Warns
    -----
    ConvergenceWarning
        If the tolerance is not met, or a breakdown could not be cured.

    References
    ----------
    Golub and Meurant, *Matrices, Moments and Quadrature with Applications*, sections 7.3 to 7.5
    and chapter 8.

    Examples
    --------
    >>> import numpy as np, quadest as qe
    >>> u, v = np.eye(36)[:2]
    >>> r = qe.bilinear(qe.gallery.poisson(6), u, v)
    >>> print(f"{r.lower:.4f} {r.upper:.4f} {r.certified}")
    0.1040 0.1040 True
    >>> r = qe.bilinear([[2, 1], [0, 4]], [1, 0], [0, 1], method="arnoldi")
    >>> round(r.value, 12), r.certified
    (-0.125, False)
    """
    require_callback(callback)
    as_choice(method, "method", _METHODS)
    if method != "polarization" and isinstance(M, str) and M == "auto":
        M = None
    _require_options(method, spectrum, M, delta, reorthogonalize)
    if delta is not None and (delta := as_real(delta, "delta")) == 0:
        raise ValueError("delta must not be zero")
    options = {"shift": shift, "spectrum": spectrum, "rtol": rtol, "atol": atol, "workers": workers}
    options |= {"maxiter": maxiter, "reorthogonalize": reorthogonalize}
    if method in _HERMITIAN:
        options |= {"certify": certify and method == "polarization", "memory": memory, "rng": rng}
        options |= {"may_be_complex": method == "polarization", "history": history}
        request = _hermitian_request(A, f, M=M, plain=callback is not None, deflate=True, **options)
    else:
        request = _general_request(A, f, adjoint="arnoldi" not in method, **options)
    U, V, shape = _as_pairs(u, v, request)
    is_complex = request.A.is_complex or "c" in (U.dtype.kind, V.dtype.kind)
    is_complex |= request.M is not None and request.M.is_complex
    (U, left), (V, right) = (balanced(request.A.restrict(W)) for W in (U, V))
    U, V = np.broadcast_arrays(U, V)
    left, right = np.broadcast_arrays(left, right)

    if method == "bicg":
        if inverse_power_of(request.f) != 1 or request.order is not None:
            raise ValueError('method="bicg" needs f="inv" and a scalar shift; use "two_sided"')
        M, complex_M = as_precondition(M, request.A, float(request.shifts[0]), request.workers)
        is_complex |= complex_M
    estimate = ""
    if method != "polarization":
        request = limited(request, maxiter, 1 + (method == "block"), dense="arnoldi" in method)
        estimate = f'method="{method}" gives an estimate; only polarization gives bounds'
    report = Report(request, shape, history, callback, is_complex, estimate)

    def runs(report: Report) -> Iterator[Run]:
        for j in range(U.shape[1] if len(request.shifts) else 0):
            own = None if delta is None else _scaled_delta(delta, int(left[j] - right[j]))
            estimator = _estimator(method, report.request, U[:, j], V[:, j], own, M)
            yield Estimated(estimator, left[j : j + 1] + right[j], is_complex, control)

    with step_counter(progress, "bilinear") as control:
        job = RunsJob(report, runs) if estimate else PairsJob(report, U, V, left + right)
        outcome = carry_out(request, job, control)
    return report.conclude(outcome)


def _require_options(method: str, spectrum: Any, M: Any, delta: Any, reorthogonalize: bool) -> None:
    given = {
        "spectrum": spectrum,
        "M": M,
        "delta": delta,
        "reorthogonalize": reorthogonalize or None,
    }
    for name, value in given.items():
        if value is not None and name not in _METHODS[method]:
            takers = ", ".join(repr(other) for other in _METHODS if name in _METHODS[other])
            raise ValueError(
                f"{name} does not apply to method={method!r}; leave it out, or choose {takers}"
            )


def _hermitian_request(A: Any, f: Any, **options: Any) -> Request:
    try:
        return make_request(A, f, **options)
    except NotHermitian as error:
        if str(error).startswith("A "):
            error.add_note(f"For any square A, choose method={', '.join(map(repr, _GENERAL))}.")
        raise


def _general_request(A: Any, f: Any, *, adjoint: bool, **options: Any) -> Request:
    """Return a request that assumes nothing of the spectrum, not even the domain of f."""
    f = as_function(f)
    linear, size = as_square(A, adjoint=adjoint)
    unchecked = checked_operator(linear, Enclosure(-math.inf, math.inf, size))
    request = make_request(unchecked, Function(f.function), **options)
    return request._replace(
        f=f, purpose=f"f={f.name}", checking_products=checking_products(A, linear)
    )


def _as_pairs(u: Any, v: Any, request: Request) -> tuple[Array, Array, tuple[int, ...]]:
    """Return both as columns, and the shape of their forms."""
    n, slots = request.A.shape[0], len(request.shifts)
    u, v = as_vectors(u, "u", n), as_vectors(v, "v", n)
    try:
        shape = np.broadcast_shapes(u.shape[1:], v.shape[1:])
    except ValueError:
        raise ValueError(
            f"u and v must have equally many columns, or one of them a single one, but have shapes "
            f"{u.shape} and {v.shape}; for every column with every other, use blockform"
        ) from None
    pairs = math.prod(shape)
    require_memory(400.0 * pairs * slots, f"a result for {pairs} pairs and {slots} shifts")
    return u if u.ndim == 2 else u[:, None], v if v.ndim == 2 else v[:, None], shape


def _scaled_delta(delta: float, exponent: int) -> float:
    """Return the δ of the balanced vectors."""
    if abs(math.frexp(delta)[1] + exponent) > 50:
        raise ValueError(
            f"delta={delta:g} loses one term of u + v/delta to rounding; choose about ‖v‖/‖u‖"
        )
    return math.ldexp(delta, exponent)


def _estimator(
    method: str, request: Request, u: Array, v: Array, delta: float | None, M: Any
) -> Estimator:
    if not (u.any() and v.any()):
        return Zero(request)
    if method == "block":
        return BlockRules(request, np.column_stack([u, v]), corner=True)
    if method == "augmented":
        return AugmentedRule(request, u, v)
    if method == "two_sided":
        return TwoSidedRule(request, u, v, delta)
    if method == "bicg":
        return BiCGRule(request, u, v, delta, M)
    return ArnoldiRule(request, u, v, anti=method == "anti_arnoldi")
