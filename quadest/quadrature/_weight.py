"""The Jacobi matrix of a weight function, by the discretised Stieltjes procedure."""

import math
from collections.abc import Callable
from itertools import pairwise

import numpy as np
from numpy.typing import ArrayLike

from quadest._util.checks import (
    as_array,
    as_integer,
    as_real,
    as_real_array,
    require_at_most,
    require_memory,
)
from quadest._util.errors import warn
from quadest._util.floats import Array, length
from quadest.quadrature._discrete import exact_centre
from quadest.quadrature._jacobi_matrix import JacobiMatrix, computed_matrix
from quadest.quadrature._modification import change_by_order

__all__ = ["Weight", "from_weight"]

Weight = Callable[[Array], ArrayLike]

_REACH = 6.0  # At the ends of (-6, 6) the substitution comes within 1e-275 of a finite end.
_DOUBLINGS = 9
_MAX_ORDER = 50_000  # It takes about n² microseconds.


def _as_support(support: ArrayLike) -> list[float]:
    points = as_array(support, "support", finite=False)
    if points.dtype.kind == "c" or points.ndim != 1 or points.size < 2:
        raise ValueError(f"support must be a real interval (a, b), but is {support!r}")
    if not (points[1:] > np.nextafter(points[:-1], np.inf)).all():
        raise ValueError(f"support must increase, but is {support!r}")
    ends: list[float] = points.tolist()
    return [-math.inf, 0.0, math.inf] if ends == [-math.inf, math.inf] else ends


def _substitute(a: float, b: float, count: int) -> tuple[Array, Array, Array]:
    """Return t − a, b − t and the weights of the double exponential rule on (a, b)."""
    s, step = np.linspace(-_REACH, _REACH, count + 1, retstep=True)
    u, du = math.pi * np.sinh(s), step * math.pi * np.cosh(s)
    if math.isfinite(b - a):
        left, right = 1 / (1 + np.exp(-u)), 1 / (1 + np.exp(u))
        return (b - a) * left, (b - a) * right, (b - a) * left * right * du
    distance, far = np.exp(u / 2), np.full_like(u, math.inf)
    dt = distance * du / 2
    return (distance, far, dt) if math.isfinite(a) else (far, distance[::-1], dt[::-1])


def _evaluate(weight: Weight, t: Array) -> Array:
    values = as_array(weight(t.copy()), "weight(t)", finite=False)
    if values.dtype.kind == "c" or values.shape not in ((), t.shape):
        raise ValueError(
            f"weight must return a real value for each entry of t, but for shape {t.shape} it "
            f"returned {values.dtype} of shape {values.shape}"
        )
    values = np.array(np.broadcast_to(values, t.shape))
    # Past the point where a weight such as t**9 * exp(-t) has vanished, its factors overflow.
    for tail in values, values[::-1]:
        first = np.argmax(np.isfinite(tail))
        if tail[first] == 0:
            tail[:first] = 0
    valid = np.isfinite(values) & (values >= 0)
    if not valid.all():
        k = np.argmin(valid)
        raise ValueError(
            f"weight must be finite and not negative inside the support, but is {values[k]:g} at "
            f"t={float(t[k])!r}"
        )
    return values


def _discretize(
    weight: Weight, points: list[float], exponents: Array, count: int
) -> tuple[Array, Array, Array]:
    """Return nodes, weights, and the share of each weight that a finer step would not correct."""
    pieces = []
    for a, b in pairwise(points):
        left, right, w = _substitute(a, b, count)
        t = np.where(left < right, a + left, b - right)
        inside = np.nextafter(a, b), np.nextafter(b, a)
        values = _evaluate(weight, t.clip(*inside))
        # Out of reach are what lies past the last nodes, what underflows, and the variation of the
        # weight between an end and the nearest float.
        doubt = np.where(values < 1e-290, 1.0, 0.0)
        doubt[: 1 + count // 200] = doubt[-1 - count // 200 :] = 1
        for order, rounded in (1, t <= a), (-1, t >= b):
            resolved = (t > inside[0]) & (t < inside[1])
            if rounded.any() and resolved.any():
                near, further = values[::order][0], values[resolved][::order][0]
                doubt[rounded] += abs(near - further) / (max(near, further) or 1)
        if exponents[0]:
            w = w * (left + (a - points[0] if a > points[0] else 0)) ** exponents[0]
        if exponents[1]:
            w = w * (right + (points[-1] - b if b < points[-1] else 0)) ** exponents[1]
        keep = (values > 0) & (w > 0)
        pieces.append((t[keep], (w * values)[keep], doubt[keep]))
    t, w, doubt = np.concatenate(pieces, axis=1)
    return t[w > 0], w[w > 0], doubt[w > 0]


def _stieltjes(t: Array, w: Array, doubt: Array, n: int) -> tuple[JacobiMatrix, Array, float]:
    """Return the matrix, the share of each order's integrals that is in doubt, and the spread."""
    alpha, beta, share = np.zeros((3, n))
    centre, mass = exact_centre(t), float(w.sum())
    t = t - centre
    p, previous = np.sqrt(w) / math.sqrt(mass), np.zeros_like(w)
    for k in range(n):
        following = t * p - beta[k - 1] * previous
        alpha[k] = following @ p
        following -= alpha[k] * p
        moment = np.abs((t - alpha[k]) * p * p)
        share[k] = max(doubt @ (p * p), doubt @ moment / (moment.sum() or 1))
        if k < n - 1:
            beta[k] = length(following)
            p, previous = following / beta[k], p
    return (
        computed_matrix(alpha + centre, beta[:-1], mass),
        share,
        float(w @ np.abs(t - alpha[0])) / mass,
    )


def from_weight(
    weight: Weight,
    n: int,
    support: ArrayLike = (-1.0, 1.0),
    *,
    exponents: tuple[float, float] = (0.0, 0.0),
    rtol: float = 1e-12,
) -> JacobiMatrix:
    """Return the Jacobi matrix of order n of the measure weight(t) (t − a)^p (b − t)^q dt.

    Stieltjes' procedure runs on a double exponential rule, whose step is halved until the matrix
    stops changing. That is quick if the weight is smooth inside each piece of the support; it may
    be singular at their ends.

    Parameters
    ----------
    weight : callable
        Maps an array of points inside the support to values that are not negative.
    n : int
        At most 50,000: the time grows like n².
    support : array_like
        The ends (a, b), which may be infinite. List between them any points where the weight has
        a jump, a kink or a narrow peak.
    exponents : (float, float)
        The powers p and q, above −1, at finite ends. A weight that is unbounded at an end other
        than 0 needs them, because t itself cannot come close enough to that end.
    rtol : float
        The tolerance on the relative change of the entries.

    Raises
    ------
    ValueError
        If the moments that order n needs diverge, or the weight underflows where they lie.

    Warns
    -----
    ConvergenceWarning
        If the tolerance is not met.

    References
    ----------
    Gautschi, *On generating orthogonal polynomials*. Takahasi and Mori, *Double exponential
    formulas for numerical integration*.

    Examples
    --------
    >>> import numpy as np
    >>> from quadest import quadrature as qd
    >>> J = qd.from_weight(lambda t: -np.log(t), 2, (0, 1))
    >>> J.gauss().nodes.round(8).tolist()
    [0.11200881, 0.60227691]
    """
    if not callable(weight):
        raise TypeError(f"weight must be callable, but is {weight!r}")
    n, rtol = as_integer(n, "n", minimum=1), as_real(rtol, "rtol", above=0)
    require_at_most(n, _MAX_ORDER, "n", "lower it, or use a classical weight such as jacobi(n, …)")
    points, powers = _as_support(support), as_real_array(exponents, "exponents")
    if powers.shape != (2,) or powers.min() <= -1:
        raise ValueError(f"exponents must be two numbers above -1, but is {exponents}")
    if powers[np.isinf([points[0], points[-1]])].any():
        raise ValueError("exponents must be 0 at an infinite end; put that power into the weight")
    start = 16 * n + 256
    J, change = None, math.inf
    for count in (start << doubling for doubling in range(_DOUBLINGS + 1)):
        require_memory(160 * count * len(points), f"discretising the weight for order {n}")
        with np.errstate(all="ignore"):
            t, w, doubt = _discretize(weight, points, powers, count)
            if np.unique(t).size <= 2 * n:
                continue
            previous, (J, share, spread) = J, _stieltjes(t, w, doubt, n)
        if previous is not None:
            change = float(change_by_order(J, previous, spread)[-1])
        if change <= rtol or (count > 4 * start and share.max() > max(change, 1e-2)):
            break
    if J is None:
        raise ValueError(
            "weight is zero at nearly all points tried; narrow the support, or list a point of "
            "its peak there"
        )
    _report(change, share, rtol)
    return J


def _report(change: float, share: Array, rtol: float) -> None:
    """Raise or warn if the discretisation cannot be trusted to ``rtol``."""
    if share.max() > 1e-3:
        raise ValueError(
            f"the integrals for order {np.argmax(share > 1e-3) + 1} diverge at an end of the "
            "support, or lie where the weight underflows; lower n, or state a power of the "
            "distance from a finite end in exponents"
        )
    if share.max() > rtol:
        warn(
            f"floats do not resolve the weight at an end of the support, which leaves a relative "
            f"error of about {share.max():.0e}; lower n, or state its singularity in exponents"
        )
    elif change > rtol:
        warn(
            f"the Jacobi matrix still changes by {change:.0e}, more than rtol={rtol:g}; list the "
            "weight's jumps, kinks and peaks in support"
        )
