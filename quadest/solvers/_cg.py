"""Conjugate gradients that stop on the error."""

import math
from collections.abc import Callable
from typing import Any

import numpy as np

from quadest._engine.request import make_request
from quadest._engine.runs import carries_on
from quadest._engine.stopping import Status
from quadest._engine.system import Account, System
from quadest._kernels.krylov.cg import largest
from quadest._linear.base import to_real
from quadest._processes.lanczos import lanczos_setup
from quadest._util.checks import as_integer, as_vectors, flattened, require_callback
from quadest._util.progress import step_counter
from quadest.solvers._history import ErrorHistory, history_of
from quadest.solvers._shifted import solve_shifted
from quadest.solvers._solution import Solution, make_solution

__all__ = ["cg"]


def cg(
    A: Any,
    b: Any,
    *,
    x0: Any = None,
    M: Any = None,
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

    Without a positive a there is no upper bound. The run then stops once two estimates both meet
    the tolerance: the Gauss rule with an adaptive delay, and a Radau rule with a node below the
    least Ritz value.

    Parameters
    ----------
    A : array_like, sparse matrix, LinearOperator or Operator
        Real symmetric or complex Hermitian, with A + shift·I positive definite.
    b : array_like of shape (n,) or (n, 1)
        x has shape (n,) either way.
    x0 : array_like of shape (n,), optional
        The first iterate; zero by default.
    M : "jacobi" or matrix, optional
        A positive definite approximation of the inverse of A + shift·I.
    shift : float or array_like of shape (s,)
        All shifts share one run. An array excludes ``x0``, ``M``, ``history`` and ``callback``.
    spectrum : (a, b), optional
        An enclosure of the eigenvalues of A, or with ``M`` of those of M(A + shift·I); either end
        may be None. It is intersected with Gershgorin's. `quadest.spectrum_bounds` finds one.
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
    >>> s = qe.solvers.cg(A, A @ np.ones(900), spectrum=(0.02, None), rtol=1e-8)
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
        options = {"x0": x0, "M": M, "history": history or None, "callback": callback}
        if given := [name for name, option in options.items() if option is not None]:
            raise ValueError(f"{given[0]} needs a scalar shift; call cg once for each shift")
    request = make_request(
        A, shift=shift, spectrum=spectrum, rtol=rtol, atol=atol, maxiter=maxiter, M=M,
        workers=workers, purpose="cg",
    )  # fmt: skip
    n = request.A.shape[0]
    b = as_vectors(flattened(b), "b", n, batch=False)
    x0 = None if x0 is None else as_vectors(flattened(x0), "x0", n, batch=False)
    is_complex = b.dtype.kind == "c" or (x0 is not None and x0.dtype.kind == "c")
    setup = lanczos_setup(request.A, request.enclosure, request.M, complex_vectors=is_complex)
    b = to_real(b, setup.is_complex)
    with step_counter(progress, "cg") as control:
        if request.order is not None:
            return solve_shifted(request, setup, b, control)
        shift = request.shifts.item(0) if request.M is None else request.M.shift
        system = System(request, setup, b, shift)
        system.kernel.control = control

        def solution(account: Account, status: int, rules: ErrorHistory | None = None) -> Solution:
            row, norm = system.row(account, status), system.unit * account.norm
            return make_solution(request, system.solution(), row, norm, system.matvecs, rules)

        def watch(account: Account) -> bool:
            return callback is None or carries_on(callback, solution(account, Status.RUNNING))

        system.start(to_real(x0, setup.is_complex) if x0 is not None and largest(b) else None)
        account, status = system.finish(None if callback is None else watch)
    if not history:
        return solution(account, status)
    runs = [*system.earlier_runs, system.kernel.tracker.history()]
    euclidean_unit = system.unit / math.sqrt(system.eigenvalue_unit) if M is None else None
    return solution(
        account, status, history_of(runs, delay, system.unit, euclidean_unit, account.slack)
    )
