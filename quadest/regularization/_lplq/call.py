"""The public call, which checks its arguments."""

from collections.abc import Callable
from contextlib import suppress
from typing import Any

from numpy.typing import ArrayLike

from quadest._engine.stopping import WORDS
from quadest._util.checks import as_choice, as_real, generator_for, require_callback
from quadest._util.progress import progress_bar
from quadest.regularization._answers import stopping, warn_of_choices
from quadest.regularization._difference import Difference
from quadest.regularization._lplq.objective import Objective
from quadest.regularization._lplq.solver import Solver
from quadest.regularization._problem import Problem
from quadest.regularization._results import Choice, LpLqSolution, TikhonovSolution
from quadest.regularization._tikhonov import tikhonov

__all__ = ["lplq"]


def _as_power(value: Any, name: str) -> float:
    if not 0 < (power := as_real(value, name)) <= 2:
        raise ValueError(f"{name} must lie in (0, 2], but is {power:g}")
    return power


def _from_tikhonov(s: TikhonovSolution) -> LpLqSolution:
    objective = (s.residual_norm**2 + s.mu * s.solution_norm**2) / 2
    shared = "x", "intercept", "mu", "choice", "residual_norm", "converged", "status"
    return LpLqSolution(
        **{name: getattr(s, name) for name in shared}, objective=objective,
        smoothed_objective=objective, bounds=None, iterations=s.iterations, matvecs=s.matvecs,
    )  # fmt: skip


def lplq(
    A: Any,
    b: ArrayLike,
    mu: str | float | Choice = "auto",
    *,
    p: float = 2,
    q: float = 1,
    L: Any = None,
    noise_norm: float | None = None,
    nonnegative: bool = False,
    isotropic: bool = False,
    weights: ArrayLike | None = None,
    intercept: bool = False,
    check_adjoint: bool = True,
    rtol: float | None = None,
    maxiter: int | None = None,
    smoothing: float | None = None,
    start: ArrayLike | None = None,
    callback: Callable[[LpLqSolution], Any] | None = None,
    rng: Any = None,
    workers: int | None = None,
    progress: bool = False,
) -> LpLqSolution:
    """Minimise ‖Ax − b‖ₚᵖ/p + mu‖Lx‖_q^q/q, with mu given or chosen.

    q ≤ 1 makes Lx sparse: the default is the lasso, and with `Difference` as L it is total
    variation. p = 1 resists outliers. For p or q below 1 the minimum is a local one.

    Each |t| is smoothed to (|t|² + ε²)^½, with an ε that shrinks during the run. A step lowers that
    objective, for one product each with A, L and their adjoints. The real lasso needs no smoothing,
    and has exact zeros. p = q = 2 without ``nonnegative`` is handed to `tikhonov`.

    Parameters
    ----------
    A : array_like, sparse matrix, or object with ``shape``, ``matvec`` and ``rmatvec``
        Of any shape (m, n), real or complex.
    b : array_like, shape (m,)
        For a PyLops operator, b may have the shape ``A.dimsd``, and x then has ``A.dims``.
    mu : {"auto", "discrepancy", "cross_validation"} or float
        ``"auto"`` is the discrepancy principle if ``noise_norm`` is given. Otherwise it is
        cross-validation, which takes the mu that best predicts rows that are held out. For the
        lasso, mu is m times scikit-learn's ``alpha``.
    p, q : float
        In (0, 2].
    L : array_like, sparse matrix, `Difference` or operator, optional
        With n columns; the identity by default.
    noise_norm : float, optional
        The 2-norm of the noise in b, whatever p is, with each entry times weightsᵢ^(1/p).
    nonnegative : bool
        Keep x ≥ 0. The intercept is free.
    isotropic : bool
        For a `Difference` on several axes, penalize the length of the differences at each point.
    weights : array_like of shape (m,), optional
        The misfit is Σ weightsᵢ·|rᵢ|ᵖ/p. Where a weight is zero, b may be NaN.
    intercept, check_adjoint
        As for `tikhonov`.
    rtol : float, optional
        The relative accuracy of the objective. By default it is 1e-8 where a duality gap proves
        it; where it is estimated, 1e-6 for up to 256 unknowns, 1e-3 up to 128², and then 5e-3.
    maxiter : int, optional
        The most steps, 10,000 by default. Cross-validation may take as many again.
    smoothing : float, optional
        Keep ε from falling below this, and so minimise that smoothed objective.
    start : array_like of shape (n,), optional
        The first x. ε then starts small, or at ``smoothing``, so that x stays in its valley.
    callback : callable, optional
        Gets an `LpLqSolution` after each step on all rows, and may raise ``StopIteration``. When
        `tikhonov` does the work, it gets only the last.
    rng : int or numpy.random.Generator, optional
        The source of the folds; a fixed seed by default.
    workers : int, optional
        The most threads to use.
    progress : bool
        Show a bar; needs tqdm.

    Returns
    -------
    LpLqSolution
        With ``x`` and ``mu``. For the lasso and for nonnegative Tikhonov, ``bounds`` enclose the
        least objective.

    Warns
    -----
    ConvergenceWarning
        If the tolerance is missed, or if no mu is better than the largest.

    References
    ----------
    Choudalakis et al., *Solving High-Dimensional Problems in Statistical Modelling*.

    Examples
    --------
    >>> from quadest.regularization import Difference, lplq
    >>> lplq([[1, 0], [0, 1]], [3, 0.5], 1.0).x.round(6).tolist()
    [2.0, 0.0]
    >>> import numpy as np
    >>> lplq(np.eye(4), [0, 0.2, 5.2, 5], 0.4, L=Difference(4)).x.round(3).tolist()
    [0.3, 0.3, 4.9, 4.9]
    """
    p, q = _as_power(p, "p"), _as_power(q, "q")
    rule = None
    if isinstance(mu, str):
        rule = as_choice(mu, "mu", ("auto", "discrepancy", "cross_validation"))
        rule = "discrepancy" if rule == "auto" and noise_norm is not None else rule
    else:
        mu = as_real(mu.mu if isinstance(mu, Choice) else mu, "mu", minimum=0.0)
    if rule == "discrepancy":
        if noise_norm is None:
            raise ValueError(
                "the rule 'discrepancy' needs noise_norm; if that is unknown, use 'auto'"
            )
        noise_norm = as_real(noise_norm, "noise_norm", above=0.0)
    elif noise_norm is not None:
        raise ValueError(f"noise_norm has no effect when mu is {mu!r}; pass only one of them")
    if isotropic and not isinstance(L, Difference):
        raise ValueError(
            "isotropic=True needs a Difference as L, which knows the points of the grid"
        )
    require_callback(callback)
    stop = stopping(1.0 if rtol is None else rtol, 0.0, maxiter)
    smoothing = None if smoothing is None else as_real(smoothing, "smoothing", above=0.0)
    shared: dict[str, Any] = {"L": L, "weights": weights, "intercept": intercept}
    shared |= {"check_adjoint": check_adjoint, "workers": workers}
    problem = Problem(A, b, power=p, **shared)
    if problem.B.shape[1] > 1:
        raise ValueError(f"b must be one vector, but has {problem.B.shape[1]} columns")
    problem.x_shape += (1,) * problem.many
    objective = Objective(problem, p, q, bool(nonnegative), bool(isotropic))
    if nonnegative and objective.is_complex:
        raise ValueError("nonnegative=True needs real A, b and L, since a complex x has no sign")
    first = None if start is None else problem.as_unknowns(start, "start")
    if first is not None and first.dtype.kind == "c" and not objective.is_complex:
        raise ValueError("start is complex, but A, b and L are real; pass its real part")
    if p == q == 2 and not nonnegative and rule != "cross_validation":
        solution = _from_tikhonov(tikhonov(
            A, b, rule or mu, noise_norm=noise_norm, rtol=1e-6 if rtol is None else min(rtol, 1e-6),
            maxiter=maxiter, rng=generator_for(rng), progress=progress, **shared,
        ))  # fmt: skip
        with suppress(StopIteration):
            if callback is not None:
                callback(solution)
        return solution
    with progress_bar(progress, "lplq", unit="step") as bar:
        solver = Solver(objective, rtol, stop, smoothing, first, callback, bar)
        if noise_norm is not None:
            solution = solver.by_discrepancy(noise_norm)
        elif rule is not None:
            solution = solver.by_cross_validation(generator_for(rng))
        else:
            solution = solver.with_mu(float(mu))
    if solution.status == "stopped":
        return solution
    if solution.choice is not None and not solution.choice.converged:
        warn_of_choices([solution.choice])
    elif not solution.converged:
        why = stop.explain(WORDS.tolist().index(solution.status), tolerances="rtol")
        stop.warn("the objective", f"for mu={solution.mu:.6g}", why)
    return solution
