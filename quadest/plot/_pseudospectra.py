"""Level curves of the least singular value, and the paths that descend them."""

from typing import TYPE_CHECKING, Any

import numpy as np

from quadest._util.checks import as_real_array
from quadest._util.floats import Array
from quadest.plot._axes import axes, translucent

if TYPE_CHECKING:
    from quadest.extras.pseudospectra import Descent, Grid, Sketch

__all__ = ["pseudospectra"]

_MOST_LEVELS = 8


def pseudospectra(*results: Any, levels: Any = None, discs: bool = False, ax: Any = None) -> Any:
    """Draw the contours of a grid, the paths of a descent, or the curves of a sketch.

    Parameters
    ----------
    *results : Grid, Descent or Sketch
        From `quadest.extras.pseudospectra`; one or more, which share the picture.
    levels : float or array_like, optional
        The values of ε for a grid's contours. By default, powers of ten above the rounding errors.
    discs : bool
        Shade the discs of a descent, which hold no eigenvalue.
    ax : matplotlib.axes.Axes, optional

    Returns
    -------
    matplotlib.axes.Axes

    Examples
    --------
    >>> import numpy as np, quadest as qe
    >>> from quadest.extras import pseudospectra
    >>> A, axis = [[1, 5], [0, -1]], np.linspace(-2, 2, 20)
    >>> g, d = pseudospectra.grid(A, axis, axis), pseudospectra.descend(A, 2 + 1j)
    >>> qe.plot.pseudospectra(g, d).get_xlabel()
    'Re z'
    """
    from quadest.extras.pseudospectra import Descent, Grid, Sketch

    if not results or not all(isinstance(r, Grid | Descent | Sketch) for r in results):
        given = ", ".join(type(r).__name__ for r in results) or "nothing"
        raise TypeError(
            "results must come from grid, descend or sketch of quadest.extras.pseudospectra, "
            f"but the call has {given}"
        )
    if levels is not None:
        levels = np.unique(as_real_array(levels, "levels"))
        if not levels.size or levels[0] <= 0:
            raise ValueError(f"levels must be one or more positive values of ε, but is {levels}")
    for grid in (r for r in results if isinstance(r, Grid)):
        if not (np.ptp(grid.real) and np.ptp(grid.imag)):
            raise ValueError("contours need a grid with two or more points along each axis")
    ax = axes(ax)
    for result in results:
        if isinstance(result, Grid):
            _contours(ax, result, levels)
        elif isinstance(result, Descent):
            _paths(ax, result, discs)
        else:
            _curves(ax, result)
    ax.set(xlabel="Re z", ylabel="Im z", aspect="equal")
    if ax.get_legend_handles_labels()[0]:
        ax.legend(loc="upper left", bbox_to_anchor=(1.01, 1), fontsize="small", frameon=False)
    return ax


def _default_levels(values: Array) -> Array:
    """Return powers of ten, or evenly spaced levels if the values span fewer than three of them."""
    top = values.max()
    bottom = max(values.min(), 1e-14 * top)
    powers = np.arange(np.floor(np.log10(top)), np.log10(bottom), -1)
    if len(powers) < 3:
        return np.unique([float(f"{x:.2g}") for x in np.linspace(bottom, top, 8)[1:-1]])
    return np.sort(10.0 ** powers[:: -(-len(powers) // _MOST_LEVELS)])


def _colors(count: int) -> Array:
    from matplotlib import colormaps

    return np.asarray(colormaps["viridis"](np.linspace(0, 0.9, count)))


def _contours(ax: Any, grid: "Grid", levels: Array | None) -> None:
    (x, columns), (y, rows) = (np.unique(a, return_index=True) for a in (grid.real, grid.imag))
    values = grid.values[np.ix_(rows, columns)]
    values = np.maximum(values, max(1e-18 * values.max(), 1e-300))
    levels = _default_levels(values) if levels is None else levels
    levels = levels[(values.min() < levels) & (levels < values.max())]
    if levels.size:
        colors = _colors(len(levels))
        ax.contour(
            x, y, np.log10(values), np.log10(levels), colors=colors, linestyles="-", linewidths=1.2
        )
        for level, color in zip(levels[::-1], colors[::-1], strict=True):
            ax.plot([], [], color=color, linewidth=1.2, label=f"ε = {level:.3g}")
    if (z := grid.eigenvalues) is not None:
        ax.plot(z.real, z.imag, "k.", markersize=3, label="eigenvalues")
    ax.set(xlim=(x[0], x[-1]), ylim=(y[0], y[-1]))


def _paths(ax: Any, descent: "Descent", discs: bool) -> None:
    from matplotlib.patches import Circle

    for i, path in enumerate(descent.paths):
        label = None if i else "paths"
        ax.plot(path.real, path.imag, "C3.-", linewidth=0.8, markersize=3, label=label)
    ends, converged = np.atleast_1d(descent.eigenvalues, descent.converged)
    for z, style, label in (ends[converged], "C3*", "ends"), (ends[~converged], "kx", "failed"):
        if z.size:
            ax.plot(z.real, z.imag, style, markersize=7, label=label)
    if discs:
        centres, radii = np.concatenate(descent.paths), np.concatenate(descent.radii)
        shading = {"facecolor": "0.93", "edgecolor": translucent("black", 0.15), "zorder": 0}
        for i, (z, r) in enumerate(zip(centres[radii > 0], radii[radii > 0], strict=True)):
            label = None if i else "no eigenvalue"
            ax.add_patch(Circle((z.real, z.imag), r, linewidth=0.5, label=label, **shading))
        ax.autoscale_view()


def _curves(ax: Any, sketch: "Sketch") -> None:
    order = np.argsort(sketch.levels)
    for i, color in zip(order[::-1], _colors(len(order))[::-1], strict=True):
        for k, z in enumerate(sketch.curves[i]):
            label = None if k else f"ε = {sketch.levels[i]:.3g}, sketched"
            ax.plot(z.real, z.imag, ".--", color=color, linewidth=1, markersize=3, label=label)
