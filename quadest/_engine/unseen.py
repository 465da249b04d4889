"""The error of a rule where no node has seen f: a step or a peak between or beyond the nodes.

Successive rules agree while they all miss such a feature. So f is sampled on a fine grid, and
compared with the line through the two nearest nodes. What the curvature at the nearby nodes does
not explain is a surprise, and it counts with the most weight that the measure can have there.
"""

import math
from collections.abc import Callable

import numpy as np

from quadest._kernels.tridiagonal.ritz_values import greatest_weights
from quadest._util.floats import EPS, Array
from quadest.functions import Function

__all__ = ["unseen_error", "values_of", "weighted_surprises"]

_INNER = np.linspace(0, 1, 1026)[1:-1]
_OUTER = np.geomspace(1e-6, 1, 160)
_ZOOM = np.linspace(-1, 1, 33)
# Nodes closer than this fraction of their range are copies of one, and show no curvature.
_APART = 1e-7


def values_of(f: Function, points: Array) -> Array:
    """Return f at the points, whether it takes an array or one number."""
    with np.errstate(all="ignore"):
        try:
            values = np.asarray(f.function(points.copy()))
        except TypeError:  # A function of one number, such as math.log.
            values = np.array([f.function(t) for t in points.tolist()])
    if values.shape != points.shape or values.dtype.kind not in "biuf":
        raise TypeError(
            f"f must return one real number for each point, but for an array of shape "
            f"{points.shape} it returned {values.dtype} values of shape {values.shape}"
        )
    return values.astype(float)


def _sample(f: Function, points: Array) -> Array:
    """Return f, or NaN where it has no value. The points need not lie in the spectrum."""
    try:
        return values_of(f, points)
    except (ArithmeticError, ValueError):
        if len(points) <= 8:
            return np.full(len(points), np.nan)
        return np.concatenate([_sample(f, half) for half in np.array_split(points, 2)])


def unseen_error(
    f: Function,
    alpha: Array,
    beta: Array,
    ritz: Array,
    shift: float,
    low: float,
    high: float,
    power: float = 1.0,
) -> float:
    """Return the error for a measure of mass one in [low, high], given its Jacobi matrix.

    A surprise counts with the weight to this ``power``.
    """
    unit = max(abs(ritz).max(), beta[-1], 1e-300)

    def weights(points: Array) -> Array:
        return greatest_weights(alpha / unit, beta / unit, points / unit) ** power

    return weighted_surprises(f, weights, ritz, beta[-1], shift, low, high)


def weighted_surprises(
    f: Function,
    weights: Callable[[Array], Array],
    ritz: Array,
    coupling: float,
    shift: float,
    low: float,
    high: float,
) -> float:
    """Return the sum over the gaps of the largest surprise times its weight.

    ``coupling`` leads from the Ritz values' space to the next vector.
    """
    ritz = np.sort(ritz)
    width = max(ritz[-1] - ritz[0], coupling, 1e-6 * abs(ritz).max(), 1e-300)
    nodes = ritz[np.append(True, np.diff(ritz) > _APART * width)]
    reach = 4 * max(width, abs(ritz).max() if len(nodes) < 3 else 0)  # Where no end is known.
    below = max(nodes[0] - low, 0) if math.isfinite(low) else reach
    above = max(high - nodes[-1], 0) if math.isfinite(high) else reach
    grid = np.concatenate([
        nodes[0] - below * _OUTER[::-1], nodes[0] + (nodes[-1] - nodes[0]) * _INNER,
        nodes[-1] + above * _OUTER,
    ])  # fmt: skip
    with np.errstate(all="ignore"):
        values = _sample(f, np.clip(nodes + shift, *f.domain))
        x, slopes, bends = (nodes - nodes[0]) / width, np.zeros(1), np.zeros(1)
        if len(nodes) > 1:
            slopes = np.diff(values) / np.diff(x)
            bends = np.zeros(len(nodes) + 2)
            bends[2:-2] = abs(np.diff(slopes) / (x[2:] - x[:-2]))
            bends = np.max([bends[i : i + len(slopes)] for i in range(4)], axis=0)
        noise = (
            64
            * EPS
            * (abs(values).max() + abs(slopes).max() * (abs(ritz).max() + abs(shift)) / width)
        )

        def surprise(points: Array) -> Array:
            i = np.clip(np.searchsorted(nodes, points) - 1, 0, len(slopes) - 1)
            left = (points - nodes[i]) / width
            right = (points - nodes[np.minimum(i + 1, len(nodes) - 1)]) / width
            off = abs(_sample(f, points + shift) - values[i] - slopes[i] * left)
            off -= 4 * bends[i] * abs(left * right) + noise
            return np.where(off > 0, np.minimum(off, 1e300), 0.0)

        surprises = surprise(grid)
        if not surprises.any():
            return 0.0
        # The grid may have caught only the foot of a narrow peak.
        inner = slice(len(_OUTER), -len(_OUTER))
        best, span = len(_OUTER) + int(surprises[inner].argmax()), (nodes[-1] - nodes[0]) / 1025
        for _ in range(3 if surprises[best] else 0):
            near = surprise(points := grid[best] + span * _ZOOM)
            grid[best], surprises[best], span = points[near.argmax()], near.max(), span / 16
        points, surprises = grid[surprises > 0], surprises[surprises > 0]
        errors = np.zeros(len(nodes) + 1)
        np.maximum.at(errors, np.searchsorted(nodes, points), surprises * weights(points))
    return float(errors.sum())
