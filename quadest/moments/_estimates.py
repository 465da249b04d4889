"""The estimates of xᴴA⁻ᵐx, each as a correction to the leading term c₀ (c₀ / c₁)ᵐ."""

import numpy as np

from quadest._util.floats import Array
from quadest.moments._measure import Measure, normalize
from quadest.moments._scaled import Factors, raised

__all__ = ["extrapolation", "heuristic", "minimization", "projection", "proximity"]

# Newton's method gains a factor 2/3 a step at a triple root, its worst case.
_NEWTON_STEPS = 100


def _runs(measure: Measure, m: int, exponents: list[float]) -> Factors:
    """Return the product of (c₍ᵢ₊₁₎ₘ / cᵢₘ)**exponents[i], without its power of the mean."""
    ratios = measure.ratios(m * len(exponents))
    return [(ratio, exponents[j // m]) for j, ratio in enumerate(ratios, start=1)]


def proximity(measure: Measure, m: int) -> Factors:
    """c₀ c₂ₘ / cₘ², the index itself."""
    return _runs(measure, m, [-1, 1])


def projection(measure: Measure, m: int, k: int) -> Factors:
    """c₀ cₖ / cₘ₊ₖ."""
    return raised(measure.ratios(m + k)[max(k - 1, 0) :], -1)


def heuristic(measure: Measure, m: int, weight: float) -> Factors:
    """c₀³ c₂ₘ / cₘ³ · (c₀ c₂ₘ³ / (cₘ³ c₃ₘ))**weight, where weight = n₂ / n₁."""
    return _runs(measure, m, [-2 - weight, 1 + 2 * weight, -weight] if weight else [-2, 1])


def extrapolation(measure: Measure, m: int, nu: float) -> Factors:
    """c₀ (c₀ / c₁)ᵐ (c₀ c₂ / c₁²)**(−m nu)."""
    return raised(measure.ratios(2), -m * nu)


def minimization(measure: Measure, m: int, k: int) -> Factors:
    """α c₀, where α minimizes ‖b‖² / √(bᴴAᵐ⁺ᵏb) for b = α Aᵐx − x.

    With u the direction of Aᵐx and v that of the shortest b, which is orthogonal to u, every b is
    a multiple of tu + v. The cubic in t keeps the digits that the one in α loses near an
    eigenvector, where its three roots merge.
    """
    u, lengths = measure.power(measure.start(), m)
    rest, sine = normalize(u[1:])
    cosine = u[0]
    v = np.concatenate([-sine[None], cosine * rest])

    for _ in range((m + k) // 2):
        u, v = measure.apply(u), measure.apply(v)
        size = np.maximum(u.max(axis=0), np.abs(v).max(axis=0))
        u, v = u / size, v / size
    Mu, Mv = (measure.apply(u), measure.apply(v)) if (m + k) % 2 else (u, v)
    P, Q, S = ((left * right).sum(axis=0) for left, right in [(u, Mu), (v, Mu), (v, Mv)])
    # The moments are log-convex, so only rounding can make Q negative.
    t = _positive_root(P, np.maximum(Q, 0.0), S)
    return [(cosine + t * sine, 1), *raised(lengths, -1)]


def _positive_root(P: Array, Q: Array, S: Array) -> Array:
    """Solve P t³ + 3Q t² + (2S − P) t − Q = 0, which is convex for t > 0 and positive at 1."""
    t = np.ones_like(P)
    for _ in range(_NEWTON_STEPS):
        newton = (t * t * (2 * P * t + 3 * Q) + Q) / (3 * t * (P * t + 2 * Q) + (2 * S - P))
        descends = (newton >= 0) & (newton < t)
        if not descends.any():
            break
        t = np.where(descends, newton, t)
    return t
