"""The one place that imports matplotlib."""

from typing import Any

__all__ = ["axes", "translucent"]


def axes(ax: Any) -> Any:
    """Return ``ax``, or the axes of a new figure if it is None."""
    if ax is not None:
        return ax
    try:
        from matplotlib import pyplot
    except ImportError:
        raise ImportError("quadest.plot needs matplotlib; run `pip install matplotlib`") from None
    return pyplot.subplots(layout="constrained")[1]


def translucent(color: Any, alpha: float) -> Any:
    """Return a colour with this opacity. Only matplotlib 3.8 and later take the pair itself."""
    from matplotlib.colors import to_rgba

    return to_rgba(color, alpha)
