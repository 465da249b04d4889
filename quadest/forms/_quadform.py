"""The main call."""

from collections.abc import Callable
from typing import Any

from quadest._engine.batch import bound_columns
from quadest._engine.bounds import Bounds
from quadest._engine.plan import carry_out
from quadest._engine.repeat import Repeat
from quadest._engine.request import make_request
from quadest._engine.runs import Report
from quadest._factors.purchases import MEMORY
from quadest._linear.operator import Operator, kept_by
from quadest._util.checks import as_vectors, require_callback
from quadest._util.progress import step_counter
from quadest.forms._remainders import RemaindersJob

__all__ = ["quadform"]


def quadform(
    A: Any,
    u: Any,
    f: Any = "inv",
    *,
    shift: Any = 0.0,
    subtract_from: Any = None,
    spectrum: tuple[float | None, float | None] | None = None,
    rtol: float = 1e-6,
    atol: float = 0.0,
    maxiter: int | None = None,
    M: Any = "auto",
    certify: bool = True,
    memory: float = MEMORY,
    rng: Any = None,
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

    An end of the spectrum that the rules need is proven where that is cheap, and otherwise searched
    for. For the inverse, the steps give way to a preconditioner or a factor if that is cheaper.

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
    shift : float, complex or array_like of shape (s,)
        All shifts share one Lanczos run. For ``"inv"`` they may be complex: −(E + iη) gives a
        Green's function of any Hermitian A. The bounds are then corners of a rectangle around
        Weyl's disc, which needs no ``spectrum``.
    subtract_from : float or array_like of shape (p,) or (p, s), optional
        Bound this number less the form, and apply the tolerance to that difference, as a predictive
        variance needs. Its sign is settled too, as far as rounding allows.
    spectrum : (a, b), optional
        An enclosure of the eigenvalues of A, before the shift; either end may be None. It is
        intersected with Gershgorin's, and saves the search. For ``"inv"`` and ``"log"`` it is a
        lower end with a + shift > 0 that counts.
    rtol, atol : float
        Stop once ``error <= max(atol, rtol * abs(value))``.
    maxiter : int, optional
        The most steps; 20n + 1000 by default. With ``rtol=0``, exactly this many are taken,
        unless the Krylov space ends, and nothing warns. If it is given, a search gets three times
        as many, and nothing is bought that costs more than they do.
    M : str, None or matrix
        The preconditioner for ``"inv"``; ``result.preconditioner`` names the one that was used.

        - ``"auto"``: chosen by a cost model. ``spectrum`` still describes A. With ``history``,
          ``callback``, ``reorthogonalize`` or a fixed number of steps, this is None.
        - None: plain Lanczos.
        - ``"jacobi"``: the diagonal.
        - ``"low_rank"``: a diagonal plus a matrix of low rank, as for a smooth kernel with noise.
          It is the only one that a matrix-free A can have.
        - ``"sparse_inverse"``: a sparse approximate inverse of the Cholesky factor.
        - ``"factor"``: the Cholesky factor.
        - a matrix: a positive definite approximation of the inverse of A + shift·I.

        With the last five, ``spectrum`` encloses the eigenvalues of M(A + shift·I), and except for
        ``"factor"`` the shift must be a scalar.
    certify : bool
        Find the ends that two sides need; a search fails with ``result.failure_probability``, 1e-10
        as a rule. For the inverse of a stored matrix, also bound the form after the fact from a
        solution's residual, if the tolerance needs that. ``history``, ``callback`` and a fixed
        number of steps turn this off.
    memory : float
        The most bytes that a preconditioner may take, and never over half of the machine's. From
        the default up, a dense A may also have one copy, which its factor fits into.
    rng : seed or numpy.random.Generator, optional
        For the search. By default the seed is fixed, so that results are reproducible.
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
    MemoryError
        If a preconditioner that is named does not fit into ``memory``.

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
    >>> r = qe.quadform(A, u)
    >>> print(f"{r.lower:.5f} {r.upper:.5f} {r.certified}")
    0.36019 0.36019 True
    """
    options = f, shift, spectrum, rtol, atol, maxiter, M, certify, memory, rng, workers
    quiet = callback is subtract_from is None and not (history or progress or reorthogonalize)
    kept = kept_by(A)
    repeat = Repeat.take(kept, options) if quiet else None
    if repeat and (bounds := repeat.answer(kept, u)):
        return bounds
    require_callback(callback)
    request = make_request(
        A, f, shift=shift, spectrum=spectrum, rtol=rtol, atol=atol, maxiter=maxiter, M=M,
        reorthogonalize=reorthogonalize, workers=workers, certify=certify, memory=memory, rng=rng,
        plain=callback is not None, history=history, deflate=True, may_be_complex=True,
    )  # fmt: skip
    u = as_vectors(u, "u", request.A.shape[0])
    report = Report(request, u.shape[1:], history, callback)
    with step_counter(progress, "quadform") as control:
        columns = u if u.ndim == 2 else u[:, None]
        if subtract_from is None:
            outcome = bound_columns(report, columns, control)
        else:
            outcome = carry_out(request, RemaindersJob(report, columns, subtract_from), control)
    if quiet and isinstance(A, Operator):
        Repeat.keep(kept, options, u, request, outcome)
    if repeat and repeat.wasted:
        outcome = outcome._replace(matvecs=outcome.matvecs + repeat.wasted)
    return report.conclude(outcome)
