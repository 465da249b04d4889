"""The spread of the eigenvalues."""

from typing import Any

import numpy as np

from quadest.plot._axes import axes
from quadest.traces import SpectralDensity

__all__ = ["spectral_density"]


def spectral_density(
    density: SpectralDensity, *, width: float | None = None, ax: Any = None
) -> Any:
    """Plot the smoothed density, and on a second scale the band of the count below each point.

    Parameters
    ----------
    density : SpectralDensity
    width : float, optional
        That of the smoothing.
    ax : matplotlib.axes.Axes, optional

    Returns
    -------
    matplotlib.axes.Axes
        Those of the density.

    Examples
    --------
    >>> import quadest as qe
    >>> d = qe.spectral_density(qe.gallery.poisson(20), probes=16, steps=20, rng=0)
    >>> qe.plot.spectral_density(d).get_ylabel()
    'density'
    """
    if not isinstance(density, SpectralDensity):
        raise TypeError(f"density must come from quadest.spectral_density, but is {type(density)}")
    ax, (low, high) = axes(ax), density.extent
    margin = (high - low) / 20 or abs(low) / 10 or 1.0
    grid = np.linspace(low - margin, high + margin, 601)
    (line,) = ax.plot(grid, density(grid, width), color="C0", label="smoothed density")
    ax.set(xlabel="eigenvalue", ylabel="density", ylim=(0, None), xlim=(grid[0], grid[-1]))
    counts, scale = density.count(b=grid[::5]), ax.twinx()
    label = f"count below, {counts.confidence:.0%} interval"
    band = scale.fill_between(
        grid[::5], *counts.interval, color="C1", alpha=0.5, lw=0.5, label=label
    )
    scale.set(ylabel="count", ylim=(0, 1.02 * density.size))
    scale.legend(
        handles=[line, band], loc="lower center", bbox_to_anchor=(0.5, 1), ncols=2, frameon=False
    )
    return ax
