"""Conjugate gradients that stop on the error."""

from collections.abc import Callable
from typing import Any

import numpy as np

from quadest._engine.plan import carry_out
from quadest._engine.request import make_request
from quadest._factors.purchases import MEMORY
from quadest._util.checks import as_integer, as_vectors, flattened, require_callback
from quadest._util.progress import step_counter
from quadest.solvers._job import SystemJob
from quadest.solvers._solution import Solution, make_solution

__all__ = ["cg"]


def cg(
    A: Any,
    b: Any,
    *,
    x0: Any = None,
    M: Any = "auto",
    certify: bool = True,
    memory: float = MEMORY,
    rng: Any = None,
    shift: Any = 0.0,
    spectrum: tuple[float | None, float | None] | None = None,
    rtol: float = 1e-6,
    atol: float = 0.0,
    maxiter: int | None = None,
    history: bool = False,
    delay: int | None = None,
    callback: Callable[[Solution], object] | None = None,
    workers: int | None = None,
    progress: bool = False,
) -> Solution:
    """Solve (A + shift·I)x = b by conjugate gradients, and bound the energy norm of the error.

    The squared error ‖x* − xₖ‖²_A = rₖᴴA⁻¹rₖ is the remainder of a Gauss rule for 1/t, so the
    Gauss–Radau rule with a node a ≤ λmin bounds it from above, from the iteration's own scalars.
    The gap between the recursive and the true residual is measured and added to that bound. If
    the gap stands in the way of the tolerance, x is refined from its true residual.

    Such an a is proven or searched for, as in `quadform`. Without one there is no upper bound. The
    run then stops once two estimates both meet the tolerance: the Gauss rule with an adaptive
    delay, and a Radau rule with a node below the least Ritz value.

    Parameters
    ----------
    A : array_like, sparse matrix, LinearOperator or Operator
        Real symmetric or complex Hermitian, with A + shift·I positive definite.
    b : array_like of shape (n,) or (n, 1)
        x has shape (n,) either way.
    x0 : array_like of shape (n,), optional
        The first iterate; zero by default.
    M, certify, memory, rng
        As for `quadform`. A factor solves directly, refines x, and makes no use of ``x0``.
    shift : float or array_like of shape (s,)
        All shifts share one run. An array excludes ``x0``, ``history``, ``callback``, and any ``M``
        but ``"auto"`` and ``"factor"``.
    spectrum : (a, b), optional
        An enclosure of the eigenvalues of A, or with a chosen ``M`` of those of M(A + shift·I);
        either end may be None. It is intersected with Gershgorin's.
    rtol, atol : float
        Stop once ‖x* − x‖_A ≤ max(atol, rtol·‖x*‖_A).
    maxiter : int, optional
        The most steps; 20n + 1000 by default. With ``rtol=0``, exactly this many are taken,
        unless the residual vanishes, and nothing warns.
    history : bool
        Keep each rule's value for the error of each iterate, in ``result.history``.
    delay : int, optional
        The later steps that each entry of the history draws on. By default there are as many as
        make the Gauss value of the squared error accurate to about 25%.
    callback : callable, optional
        Called after each step with the `Solution` so far, which costs another product a step. It
        ends the run, without a warning, by raising StopIteration.
    workers : int, optional
        Threads; by default, all that the process may use. For a sparse A the result does not
        depend on it.
    progress : bool
        Show a bar of the steps; needs tqdm.

    Returns
    -------
    Solution

    Raises
    ------
    SpectrumError
        If the run shows that A + shift·I is not positive definite, or that ``spectrum`` is wrong.

    Warns
    -----
    ConvergenceWarning
        If the tolerance is not met. The last iterate, which has the least error, is returned,
        and the bounds hold for it.

    References
    ----------
    Golub and Meurant, *Matrices, Moments and Quadrature with Applications*, chapter 12 and
    section 15.2.

    Meurant, Papež and Tichý, *Accurate error estimation in CG*.

    Examples
    --------
    >>> import numpy as np, quadest as qe
    >>> A = qe.gallery.poisson(30)
    >>> s = qe.solvers.cg(A, A @ np.ones(900), rtol=1e-8)
    >>> error = float(np.sqrt((s.x - 1) @ (A @ (s.x - 1))))
    >>> s.error.lower <= error <= s.error.upper <= 1e-8 * s.norm
    True
    """
    require_callback(callback)
    if delay is not None:
        delay = as_integer(delay, "delay", minimum=0)
        if not history:
            raise ValueError("delay applies only to the history; pass history=True as well")
    if type(shift) is not float and np.ndim(shift) == 1:
        own = None if isinstance(M, str) and M in ("auto", "factor") else M
        options = {"x0": x0, "M": own, "history": history or None, "callback": callback}
        if given := [name for name, option in options.items() if option is not None]:
            raise ValueError(f"{given[0]} needs a scalar shift; call cg once for each shift")
    request = make_request(
        A, shift=shift, spectrum=spectrum, rtol=rtol, atol=atol, maxiter=maxiter, M=M,
        workers=workers, purpose="cg", certify=certify, memory=memory, rng=rng,
        plain=history or callback is not None, deflate=True,
    )  # fmt: skip
    n = request.A.shape[0]
    b = as_vectors(flattened(b), "b", n, batch=False)
    x0 = None if x0 is None else as_vectors(flattened(x0), "x0", n, batch=False)
    job = SystemJob(
        request.A.restrict(b),
        None if x0 is None else request.A.restrict(x0),
        history,
        delay,
        callback,
    )
    with step_counter(progress, "cg") as control:
        outcome = carry_out(request, job, control)
    return make_solution(outcome.request, outcome.result, outcome.matvecs)
