"""Choose the parameter and solve, in one call."""

from typing import Any

from numpy.typing import ArrayLike

from quadest._util.checks import as_choice, as_real
from quadest.regularization._criteria import RULES
from quadest.regularization._path import TikhonovPath
from quadest.regularization._results import Choice, TikhonovSolution

__all__ = ["tikhonov"]


def tikhonov(
    A: Any,
    b: ArrayLike,
    mu: str | float | Choice = "robust_gcv",
    *,
    noise_norm: float | None = None,
    L: Any = None,
    x0: ArrayLike | None = None,
    rtol: float = 1e-6,
    maxiter: int | None = None,
    safety: float | None = None,
    weight: float | None = None,
    gamma: float | None = None,
    corner: str | None = None,
    mu_range: tuple[float, float] | None = None,
    method: str = "golub_kahan",
    probes: int = 7,
    memory: float = 2**29,
    rng: Any = None,
    workers: int | None = None,
    progress: bool = False,
) -> TikhonovSolution:
    """Minimise ‖Ax − b‖² + mu‖L(x − x0)‖², with mu given or chosen by a rule.

    One Golub–Kahan bidiagonalization serves both the choice and the solution. mu is
    scikit-learn's ``alpha``, and the square of the ``damp`` of SciPy's ``lsqr``.

    With r = b − Ax and the influence matrix H = A(AᴴA + mu·LᴴL)⁻¹Aᴴ, the rules are these; ‖x‖
    stands for ‖L(x − x0)‖.

    ======================  ===================================================================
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
    b : array_like, shape (m,)
    mu : str or float
        A rule, or a number. Zero gives the least squares solution with the least ‖L(x − x0)‖.
    noise_norm : float, optional
        The 2-norm of the noise in b, for the two rules that need it.
    L, x0
        As for `TikhonovPath`; the identity and zero by default.
    rtol : float
        Stop once ‖L(x − x_exact)‖ ≤ rtol·‖L(x − x0)‖ is certain.
    maxiter : int, optional
        The most steps, 10,000 by default.
    safety, weight, gamma : float, optional
        As in the table; 1, 1 and 0.1 by default.
    corner : {"curvature", "rotation", "differences"}, optional
        For ``"lcurve"``: the greatest curvature (the default); the lowest dip after a turn by 45
        degrees; or the upper end of the stretch around the former where the curve stands still.
    mu_range : tuple of float, optional
        Where to seek a minimum or a corner; by default from about 1e-16‖A‖² to 1e3‖A‖².
    method, probes, memory, rng, workers, progress
        As for `TikhonovPath`.

    Returns
    -------
    TikhonovSolution
        With ``x`` and ``mu``.

    Warns
    -----
    ConvergenceWarning
        If the minimum is at an edge of the range, the L-curve has no corner, or ``maxiter`` is
        too small.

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
    options |= {"gamma": gamma, "corner": corner, "mu_range": mu_range}
    as_real(rtol, "rtol", minimum=0.0)
    if isinstance(mu, str):
        as_choice(mu, "mu", RULES)
    elif unused := [name for name, value in options.items() if value is not None]:
        raise ValueError(f"{unused[0]} has no effect when mu is a number; pass a rule's name as mu")
    path = TikhonovPath(
        A, b, L=L, x0=x0, method=method, probes=probes, memory=memory, rng=rng, workers=workers,
        progress=progress,
    )  # fmt: skip
    chosen = path.choose(mu, maxiter=maxiter, **options) if isinstance(mu, str) else mu
    return path.solve(chosen, rtol=rtol, maxiter=maxiter)
