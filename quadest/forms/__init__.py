"""Bounds on forms."""

from quadest._lazy import exports

_HOMES = {
    "Bounds": "_bounds",
    "BlockForm": "_blockform",
    "History": "_bounds",
    "quadform": "_quadform",
    "spectrum_bounds": "_spectrum",
    "bilinear": "_bilinear",
    "blockform": "_blockform",
    "diagonal": "_entries",
    "entries": "_entries",
    "diagonal_bounds": "_closed_form",
}
__all__ = list(_HOMES)
__getattr__ = exports(__name__, _HOMES)
