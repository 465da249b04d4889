"""Pictures of a regularization problem."""

import warnings
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from quadest._util.checks import as_real, as_real_array
from quadest._util.errors import ConvergenceWarning
from quadest._util.floats import Array
from quadest.plot._axes import axes, translucent
from quadest.regularization import Choice, Picard, TikhonovPath

__all__ = ["criterion", "l_ribbon", "picard"]

_LABELS = {
    "auto": "robust GCV",
    "evidence": "1 / evidence, per direction",
    "robust_gcv": "robust GCV",
    "gcv": "GCV",
    "moment_gcv": "GCV from moments",
    "discrepancy": "‖Ax − b‖",
    "gfrerer_raus": "Gfrerer–Raus misfit",
    "lcurve": "curvature of the L-curve",
    "quasi_optimality": "‖mu·dx/dmu‖",
    "error_estimate": "error estimate",
}


def _grid(path: TikhonovPath, mu: ArrayLike | None, centre: float | None, points: int) -> Array:
    if not isinstance(path, TikhonovPath):
        raise TypeError(f"path must be a quadest.TikhonovPath, but is a {type(path).__name__}")
    if mu is not None:
        return np.sort(as_real_array(mu, "mu", ndim=1))
    low, high = path.mu_range
    if centre:
        return np.geomspace(
            centre * 1e-4, max(min(centre * 1e5, high * 1e-3), centre * 1e2), points
        )
    return np.geomspace(low, high * 1e-3, points)


def _limits(values: Array, log: bool = True) -> tuple[float | None, float | None]:
    """Return axis limits around the values, or None where they do not define any."""
    values = values[np.isfinite(values) & ((values > 0) | (not log))]
    if not values.size or values.min() == values.max():
        return None, None
    low, high = (np.log if log else np.asarray)([values.min(), values.max()])
    ends = np.array([low, high]) + 0.08 * (high - low) * np.array([-1, 1])
    low, high = np.exp(ends) if log else ends
    return float(low), float(high)


def l_ribbon(
    path: TikhonovPath,
    choice: Choice | float | None = None,
    *,
    mu: ArrayLike | None = None,
    steps: int | None = None,
    ax: Any = None,
) -> Any:
    """Draw the L-ribbon: for each mu, a box that contains (‖Ax − b‖, ‖L(x − x0)‖).

    Parameters
    ----------
    path : TikhonovPath
    choice : Choice or float, optional
        A mu to mark.
    mu : array_like, optional
        Where to draw boxes; by default around ``choice``, or over the path's range.
    steps : int, optional
        By default the path is extended until it has found the corner of the curve, and the boxes
        are thin at ``choice``.
    ax : matplotlib.axes.Axes, optional

    Returns
    -------
    matplotlib.axes.Axes

    References
    ----------
    Golub and Meurant, *Matrices, Moments and Quadrature with Applications*, section 15.1.6.

    Examples
    --------
    >>> import quadest as qe
    >>> A, b, x = qe.gallery.shaw(64)
    >>> path = qe.TikhonovPath(A, qe.gallery.add_noise(b, 0.01, rng=0)[0])
    >>> qe.plot.l_ribbon(path, path.choose("lcurve")).get_xscale()
    'log'
    """
    chosen = choice.mu if isinstance(choice, Choice) else choice
    chosen = None if chosen is None else as_real(chosen, "choice", minimum=0.0)
    grid = _grid(path, mu, chosen, 80)
    if steps is None:
        with warnings.catch_warnings(action="ignore", category=ConvergenceWarning):
            corner = path.choose("lcurve")
            path.solution_norm(
                min(chosen or corner.mu, corner.mu) / 10,
                rtol=0.01,
                maxiter=max(2 * corner.iterations, 100),
            )
    fixed: dict[str, Any] = dict(
        rtol=0, maxiter=max(path.iterations, 4) if steps is None else steps
    )
    across, up = path.residual_norm(grid, **fixed), path.solution_norm(grid, **fixed)
    if not up.lower.any():
        raise ValueError("the L-curve is a single point, because Aᴴb = 0")
    ax = axes(ax)
    # The Radau residual and the Gauss norm are those of the solution after these steps.
    (line,) = ax.loglog(across.upper, up.lower, ".-", markersize=3, label="computed solutions")
    narrow = (across.upper < 2 * across.lower) & (up.upper < 30 * up.lower)
    xlim = _limits(np.append(across.upper, across.lower[narrow]))
    ylim = _limits(np.append(up.lower, up.upper[narrow]))
    drawn = (up.upper < 1e3 * up.lower) | (mu is not None)
    left = np.maximum(across.lower, 1e-3 * across.upper.min())
    ax.bar(
        left[drawn],
        (up.upper - up.lower)[drawn],
        (across.upper - left)[drawn],
        up.lower[drawn],
        align="edge",
        facecolor=translucent(line.get_color(), 0.05),
        edgecolor=translucent(line.get_color(), 0.4),
        linewidth=0.6,
        label="bounds",
    )
    if chosen:
        point = path.residual_norm(chosen, **fixed).upper, path.solution_norm(chosen, **fixed).lower
        ax.plot(*point, "o", color="C3", label=f"mu = {chosen:.3g}")
    ax.set(xlim=xlim, ylim=ylim, xlabel="residual norm", ylabel="solution norm")
    ax.legend(loc="upper right")
    return ax


def criterion(
    path: TikhonovPath,
    rule: str = "auto",
    noise_norm: float | None = None,
    *,
    mu: ArrayLike | None = None,
    steps: int | None = None,
    ax: Any = None,
    **options: Any,
) -> Any:
    """Choose mu by a rule, and draw the rule's function with the band that encloses it.

    Parameters
    ----------
    path : TikhonovPath
    rule, noise_norm, **options
        As for `TikhonovPath.choose`. For ``"lcurve"`` the picture is the curvature ribbon.
    mu : array_like, optional
        Where to draw; by default around the choice.
    steps : int, optional
        The steps behind the band; by default those behind the choice.
    ax : matplotlib.axes.Axes, optional

    Returns
    -------
    matplotlib.axes.Axes

    Examples
    --------
    >>> import quadest as qe
    >>> A, b, x = qe.gallery.shaw(64)
    >>> path = qe.TikhonovPath(A, qe.gallery.add_noise(b, 0.01, rng=0)[0], rng=0)
    >>> qe.plot.criterion(path, "gcv").get_ylabel()
    'GCV'
    """
    _grid(path, mu, None, 2)
    choice = path.choose(rule, noise_norm, **options)
    grid = _grid(path, mu, choice.mu, 300)
    rule = choice.rule
    of_curve = {k: v for k, v in options.items() if k not in ("mu_range", "rtol", "maxiter")}
    steps = max(choice.iterations, 1) if steps is None else steps
    band = path.criterion(rule, grid, rtol=0, maxiter=steps, **of_curve)
    rotated = options.get("corner") == "rotation"
    log = rule != "lcurve" or rotated
    known = band.error <= 0.2 * (np.abs(band.value) + (not log))
    shown = band.value[known]
    if (
        rule.endswith(("gcv", "auto", "evidence")) and shown.size
    ):  # The minimum is shallow beside the rest.
        shown = shown[shown <= 4 * shown.min()]
    noise = [] if noise_norm is None else [noise_norm * (options.get("safety") or 1)]
    low, high = _limits(np.append(shown, [level * f for level in noise for f in (0.8, 1.2)]), log)

    ax = axes(ax)
    (line,) = ax.plot(grid, np.where(known, band.value, np.nan))
    floor = -np.inf if low is None else low / 2 if log else low - 1
    ceiling = np.inf if high is None else 2 * abs(high) + (not log)
    lower, upper = np.clip([band.lower, band.upper], floor, ceiling)
    ax.fill_between(grid, lower, upper, color=line.get_color(), alpha=0.25, lw=0, label="bounds")
    for level in noise:
        ax.axhline(level, color="0.4", linestyle=":", label="noise")
    if choice.mu:
        ax.axvline(choice.mu, color="C3", linestyle="--", label=f"mu = {choice.mu:.3g}")
    ax.set(xscale="log", yscale="log" if log else "linear", xlabel="mu")
    ax.set(ylim=(low, high), ylabel="‖Ax − b‖·‖x‖" if rotated else _LABELS[rule])
    ax.margins(x=0)
    ax.legend(loc="lower right" if log else "upper right")
    return ax


def picard(coefficients: Picard, *, ax: Any = None) -> Any:
    """Draw the singular values σᵢ, the coefficients |uᵢᴴb| and their ratios.

    Parameters
    ----------
    coefficients : Picard
        From `quadest.regularization.picard_coefficients`.
    ax : matplotlib.axes.Axes, optional

    Returns
    -------
    matplotlib.axes.Axes

    Examples
    --------
    >>> import quadest as qe
    >>> A, b, x = qe.gallery.shaw(32)
    >>> len(qe.plot.picard(qe.regularization.picard_coefficients(A, b)).lines)
    3
    """
    if not isinstance(coefficients, Picard):
        raise TypeError(
            "coefficients must come from quadest.regularization.picard_coefficients(A, b), but "
            f"is a {type(coefficients).__name__}"
        )
    ax = axes(ax)
    index = np.arange(1, coefficients.singular_values.size + 1)
    ax.plot(index, coefficients.singular_values, ".-", label=r"$\sigma_i$")
    ax.plot(index, coefficients.coefficients, "x", markersize=4, label=r"$|u_i^H b|$")
    ax.plot(index, coefficients.ratios, "o", ms=4, fillstyle="none", label=r"$|u_i^H b|/\sigma_i$")
    ax.set_yscale("log", nonpositive="mask")
    ax.set_xlabel("i")
    ax.legend()
    return ax
