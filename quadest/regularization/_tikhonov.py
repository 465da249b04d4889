"""Choose the parameter and solve, in one call."""

from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from quadest._util.checks import as_choice, as_integer, as_real_array
from quadest._util.progress import progress_bar
from quadest.regularization._answers import (
    as_limits,
    as_parameters,
    rule_for,
    stack_solutions,
    stopping,
    warn_of_choices,
)
from quadest.regularization._criteria import ROOT_POWERS, RULES, checked_options
from quadest.regularization._problem import Problem
from quadest.regularization._results import Choice, TikhonovSolution
from quadest.regularization._routes import METHODS, Task
from quadest.regularization._settings import Settings, as_memory

__all__ = ["tikhonov"]


def tikhonov(
    A: Any,
    b: ArrayLike,
    mu: str | float | Choice | ArrayLike = "auto",
    *,
    noise_norm: ArrayLike | None = None,
    L: Any = None,
    x0: ArrayLike | None = None,
    weights: ArrayLike | None = None,
    intercept: bool = False,
    shared_mu: bool = False,
    check_adjoint: bool = True,
    rtol: float = 1e-6,
    maxiter: int | None = None,
    safety: float | None = None,
    weight: float | None = None,
    gamma: float | None = None,
    corner: str | None = None,
    mu_range: tuple[float, float] | None = None,
    method: str = "auto",
    probes: int | None = None,
    memory: float = 2**29,
    rng: Any = None,
    workers: int | None = None,
    progress: bool = False,
) -> TikhonovSolution:
    """Minimise ‖Ax − b‖² + mu‖L(x − x0)‖², with mu given or chosen by a rule.

    mu is scikit-learn's ``alpha``, and the square of the ``damp`` of SciPy's ``lsqr``.

    With r = b − Ax and the influence matrix H = A(AᴴA + mu·LᴴL)⁻¹Aᴴ, the rules are these; ‖x‖
    stands for ‖L(x − x0)‖, and m counts only the directions of b that hold data: not rows that are
    zero or have weight zero, nor the mean if the columns of A are centred.

    ======================  ===================================================================
    ``"auto"``              minimise robust GCV among the mu that GCV does not reject
    ``"evidence"``          minimise m·log bᴴ(I − H)b − log det(I − H)
    ``"robust_gcv"``        minimise GCV times gamma + (1 − gamma)·tr(H²)/m
    ``"gcv"``               minimise (‖r‖²/m) / (1 − weight·tr(H)/m)²
    ``"discrepancy"``       solve ‖r‖ = safety·noise_norm
    ``"gfrerer_raus"``      solve (rᴴ(I − H)r)^½ = safety·noise_norm
    ``"lcurve"``            the corner of the curve (log ‖r‖, log ‖x‖)
    ``"quasi_optimality"``  the least local minimum of ‖mu·dx/dmu‖
    ``"error_estimate"``    the least local minimum of ‖r‖² / (mu‖x‖)
    ``"moment_gcv"``        minimise the estimate of GCV by `quadest.moments.EstimatedGcv`
    ======================  ===================================================================

    Parameters
    ----------
    A : array_like, sparse matrix, or object with ``shape``, ``matvec`` and ``rmatvec``
        Of any shape (m, n), real or complex.
    b : array_like, shape (m,) or (m, p)
        Each of p columns gets its own x and mu. For a PyLops operator, b may have the shape
        ``A.dimsd``, and x then has ``A.dims``.
    mu : str, float or array_like
        A rule, or a number. Zero gives the least squares solution with the least ‖L(x − x0)‖. An
        array has one mu for each column of b, or any number for a single b.
    noise_norm : float or array_like of shape (p,), optional
        The 2-norm of the weighted noise in b, for the two rules that need it; with ``shared_mu``,
        that of all columns together.
    L, x0
        As for `TikhonovPath`; the identity and zero by default.
    weights : array_like of shape (m,), optional
        The misfit is Σ weightsᵢ·|rᵢ|². Where a weight is zero, b may be NaN.
    intercept : bool
        Also fit a constant, with no penalty. A sparse A stays sparse.
    shared_mu : bool
        Choose one mu for all columns, from the sum of their misfits.
    check_adjoint : bool
        False accepts an ``rmatvec`` that is only near the adjoint. Nothing is certified then.
    rtol : float
        Stop once ‖L(x − x_exact)‖ ≤ rtol·‖L(x − x0)‖ is certain.
    maxiter : int, optional
        The most steps, 10,000 by default.
    safety, weight, gamma : float, optional
        As in the table; 1, 1 and 0.1 by default. The last two turn "auto" into "robust_gcv".
    corner : {"curvature", "rotation", "differences"}, optional
        For ``"lcurve"``: the greatest curvature (the default); the lowest dip after a turn by 45
        degrees; or the upper end of the stretch around the former where the curve stands still.
    mu_range : tuple of float, optional
        Where to seek a minimum or a corner; by default from about 1e-16‖A‖² to 1e3‖A‖².
    method : {"auto", "golub_kahan", "svd", "factor", "stacked"}
        One bidiagonalization of the standard form for all mu; its SVD; a banded or sparse factor
        for each mu; or iteration on A and L stacked, for each mu. The last two take the first four
        rules, and ``"discrepancy"`` without its interval. ``"auto"`` chooses by cost for a number
        and for those four rules, unless ``maxiter`` is given; otherwise it is ``"golub_kahan"``.
    probes : int, optional
        Random vectors for the traces: seven, or fewer for a large problem under ``"stacked"``.
    memory, rng, workers, progress
        As for `TikhonovPath`.

    Returns
    -------
    TikhonovSolution
        With ``x`` and ``mu``.

    Warns
    -----
    ConvergenceWarning
        If the minimum is at an edge of the range, the L-curve has no corner, the residual hints at
        a better mu beyond the search, or ``maxiter`` is too small.

    References
    ----------
    Golub and Meurant, *Matrices, Moments and Quadrature with Applications*, chapter 15.
    Lukas, *Robust generalized cross-validation for choosing the regularization parameter*.

    Examples
    --------
    >>> import quadest as qe
    >>> A, b, x = qe.gallery.shaw(200)
    >>> noisy_b, noise_norm = qe.gallery.add_noise(b, 0.01, rng=0)
    >>> solution = qe.tikhonov(A, noisy_b, "discrepancy", noise_norm=noise_norm)
    >>> round(solution.residual_norm / noise_norm, 3)
    1.0
    """
    options: dict[str, Any] = {"noise_norm": noise_norm, "safety": safety, "weight": weight}
    options |= {"gamma": gamma, "corner": corner}
    mus: list[float | Choice] = []
    rule, several, noise_shape = None, False, np.shape(options["noise_norm"])
    if isinstance(mu, str):
        rule = rule_for(as_choice(mu, "mu", RULES), options)
        checked_options(rule, options | {"noise_norm": 0 if noise_shape else noise_norm})
        if rule in ROOT_POWERS and mu_range is not None:
            raise ValueError(f"mu_range has no effect on {rule!r}, whose root is unique")
    elif unused := [k for k, v in (options | {"mu_range": mu_range}).items() if v is not None]:
        raise ValueError(f"{unused[0]} has no effect when mu is a number; pass a rule's name as mu")
    else:
        mus, several = as_parameters(mu)
    as_choice(method, "method", METHODS)
    settings = Settings(
        stopping(rtol, 0.0, maxiter), maxiter is not None, bool(shared_mu), as_limits(mu_range),
        None if probes is None else as_integer(probes, "probes", minimum=1), as_memory(memory),
        np.random.default_rng(rng),
    )  # fmt: skip
    problem = Problem(
        A, b, L=L, x0=x0, weights=weights, intercept=intercept, check_adjoint=check_adjoint,
        workers=workers,
    )  # fmt: skip
    count = problem.B.shape[1]
    if several and problem.many and len(mus) != count:
        raise ValueError(
            f"mu must have one entry for each of the {count} columns of b, but has {len(mus)}"
        )
    if noise_shape:
        options["noise_norm"] = as_real_array(noise_norm, "noise_norm")
        if noise_shape != (count,) or shared_mu:
            raise ValueError(
                f"noise_norm must be a scalar, or without shared_mu of shape ({count},)"
            )
    with progress_bar(progress, rule or "solve", unit="step") as bar:
        task = Task(problem, rule, options, mus if several else mus * count, settings, bar)
        solutions = task.run(method)
    if rule is not None:
        warn_of_choices([s.choice for s in solutions[: 1 if shared_mu else count]])
    if several or problem.many:
        return stack_solutions(solutions, settings.shared and not several)
    return solutions[0]
