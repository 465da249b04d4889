"""How the rules close in on a form."""

from typing import Any

import numpy as np

from quadest.forms import Bounds
from quadest.plot._axes import axes

__all__ = ["convergence"]

_LABELS = {
    "gauss": "Gauss",
    "radau_min": "Radau, lower end",
    "radau_max": "Radau, upper end",
    "lobatto": "Lobatto",
}


def convergence(result: Bounds, *, index: Any = (), errors: bool = False, ax: Any = None) -> Any:
    """Plot each rule's value against the number of Lanczos steps.

    Parameters
    ----------
    result : Bounds
        From a call with ``history=True``.
    index : int or tuple of int
        Which form, if the result holds several.
    errors : bool
        Plot each rule's distance from the final value instead, on a logarithmic axis.
    ax : matplotlib.axes.Axes, optional

    Returns
    -------
    matplotlib.axes.Axes

    Examples
    --------
    >>> import numpy as np, quadest as qe
    >>> r = qe.quadform(qe.gallery.poisson(30), np.ones(900), spectrum=(0.02, 8), history=True)
    >>> qe.plot.convergence(r).get_xlabel()
    'Lanczos steps'
    """
    if getattr(result, "history", None) is None:
        raise ValueError("result has no history; call quadform with history=True")
    index = np.index_exp[index]
    value = np.asarray(result.value)[index]
    if value.ndim:
        raise ValueError(
            f"result holds forms of shape {np.shape(result.value)}; choose one with index="
        )
    ax = axes(ax)
    steps = np.arange(1, np.asarray(result.iterations)[index] + 1)
    late = [value]
    for name, label in _LABELS.items():
        if (rule := getattr(result.history, name)) is not None:
            values = rule[(slice(len(steps)), *index)]
            ax.plot(steps, abs(values - value) if errors else values, label=label)
            late.extend(values[len(steps) // 4 :])
    if errors:
        ax.set_yscale("log", nonpositive="mask")
    else:
        ax.axhline(value, color="black", linewidth=0.8, linestyle=":", label="final value")
        # The first steps can be off by orders of magnitude, and would flatten the rest.
        finite = np.array(late)[np.isfinite(late)]
        if (span := np.ptp(finite)) > 1e-12 * abs(value):
            ax.set_ylim(finite.min() - 0.3 * span, finite.max() + 0.3 * span)
    ax.set_xlabel("Lanczos steps")
    ax.set_ylabel("distance from the final value" if errors else "value of the rule")
    ax.legend()
    return ax
