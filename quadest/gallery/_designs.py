"""Supersaturated designs: screening experiments with more two-level factors than runs."""

import numpy as np

from quadest._util.floats import Array

__all__ = ["circulant_design", "williams"]

_WILLIAMS = (
    "+++---+++++---++--+---+",
    "+-----+++---+++-+--++--",
    "++-++----+-+++++----++-",
    "++-+-+---++--++-+++----",
    "--++++-++----+++--+-+++",
    "--+++++-+++-++-++++++--",
    "----+--+-+-++-++++++--+",
    "-++--+-+-+-------+-+++-",
    "-----++---++-+-++----++",
    "++++-+++---+++-+-+-+--+",
    "-+-++--++-+-+---++---++",
    "+---+++-++++--+--+-++++",
    "+++++-+-+--+----+-++-+-",
    "--+-------+++-----+-+--",
)
_RESPONSE = (133, 62, 45, 52, 56, 47, 88, 193, 32, 53, 276, 145, 130, 127)
_CIRCULANT = (
    "-------++---+-+++-+++",
    "+++-------++---+-+++-",
    "++-+++-------++---+-+",
    "+-+++-+++-------++---",
    "---+-+++-+++-------++",
    "-++---+-+++-+++------",
    "----++---+-+++-+++---",
    "+++++++++++++++++++++",
)


def _levels(runs: tuple[str, ...]) -> Array:
    return np.array([[1.0 if level == "+" else -1.0 for level in run] for run in runs])


def williams() -> tuple[Array, Array]:
    """Half of Williams' experiment on rubber: 14 runs of 23 factors, and the measured response.

    Column 13, counted from zero, is the factor that the literature calls x₁₅ and finds active.

    Returns
    -------
    X : ndarray of shape (14, 23)
        With entries ±1, and columns that sum to zero.
    y : ndarray of shape (14,)

    References
    ----------
    Choudalakis et al., *Solving High-Dimensional Problems in Statistical Modelling*, table 4.

    Examples
    --------
    >>> from quadest import gallery
    >>> X, y = gallery.williams()
    >>> int(abs(y @ X).argmax())
    13
    """
    return _levels(_WILLIAMS), np.array(_RESPONSE, float)


def circulant_design() -> Array:
    """A design of 8 runs and 21 factors, whose first seven runs are cyclic shifts of one another.

    Returns
    -------
    ndarray of shape (8, 21)
        With entries ±1, and columns that sum to zero.

    References
    ----------
    Choudalakis et al., *Solving High-Dimensional Problems in Statistical Modelling*, table 7.

    Examples
    --------
    >>> from quadest import gallery
    >>> gallery.circulant_design().shape
    (8, 21)
    """
    return _levels(_CIRCULANT)
