"""How the error of conjugate gradients falls."""

from typing import Any

import numpy as np

from quadest.plot._axes import axes
from quadest.solvers import Solution

__all__ = ["cg_history"]

_RULES = {
    "lobatto": ("Lobatto (upper bound)", "C4", "-."),
    "radau_min": ("Radau, lower end (upper bound)", "C3", "-"),
    "anti_gauss": ("anti-Gauss (estimate)", "C1", ":"),
    "radau_max": ("Radau, upper end (lower bound)", "C2", "--"),
    "gauss": ("Gauss (lower bound)", "C0", "-"),
}


def cg_history(solution: Solution, *, ax: Any = None) -> Any:
    """Plot the bounds on the energy norm of each iterate's error, and those of the result.

    Parameters
    ----------
    solution : Solution
        From `quadest.solvers.cg` with ``history=True``.
    ax : matplotlib.axes.Axes, optional

    Returns
    -------
    matplotlib.axes.Axes

    Examples
    --------
    >>> import numpy as np, quadest as qe
    >>> s = qe.solvers.cg(qe.gallery.poisson(30), np.ones(900), spectrum=(0.02, 8), history=True)
    >>> qe.plot.cg_history(s).get_xlabel()
    'steps'
    """
    history = getattr(solution, "history", None)
    if not isinstance(solution, Solution) or history is None:
        raise ValueError("solution has no history; call quadest.solvers.cg with history=True")
    ax, error, last = axes(ax), solution.error, solution.iterations
    for name, (label, color, style) in _RULES.items():
        if (values := getattr(history, name)) is not None:
            shown = np.where(np.isfinite(values) & (values > 0), values, np.nan)
            ax.plot(shown, color=color, linestyle=style, linewidth=1.2, label=label)
    label = "returned x" if error.certified else "returned x (estimate)"
    ax.plot(last, error.value, "ko", markersize=4, label=label)
    if error.certified:
        ax.vlines(last, error.lower, error.upper, color="black")
    if history.gauss.any():
        ax.set_yscale("log")
        bottom, top = ax.get_ylim()
        if history.floor > bottom:
            ax.axhspan(bottom, history.floor, color="0.9", zorder=0, label="lost in rounding")
            ax.set_ylim(bottom, top)
    ax.set_xlabel("steps")
    ax.set_ylabel("energy norm of the error")
    ax.legend()
    return ax
