"""The one place that imports matplotlib."""

from typing import Any

__all__ = ["axes"]


def axes(ax: Any) -> Any:
    """Return ``ax``, or the axes of a new figure if it is None."""
    if ax is not None:
        return ax
    try:
        from matplotlib import pyplot
    except ImportError:
        raise ImportError("quadest.plot needs matplotlib; run `pip install matplotlib`") from None
    return pyplot.subplots(layout="constrained")[1]
