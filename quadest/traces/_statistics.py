"""Confidence intervals for the mean of quadratic forms in random signs.

However A is chosen, such a form has a skewness of at most √8 and a kurtosis of at most 15. Both
are those of χ²₁, which is what one dominant eigenvalue gives. The intervals are sized for it.
"""

import math

import numpy as np
from scipy.special import ndtri, stdtrit

from quadest._util.floats import Array

__all__ = ["deviation", "fewest_probes", "probes_for", "quantile"]


def deviation(samples: Array) -> Array:
    """Return the standard deviation of each column without overflow; infinite if an entry is."""
    size = abs(samples).max(axis=0)
    usable = np.isfinite(size) & (size > 0)
    scaled = np.divide(samples, size, out=np.zeros_like(samples), where=usable)
    return np.multiply(scaled.std(axis=0, ddof=1), size, out=size, where=usable)


def quantile(probes: float, risk: float, adaptive: bool) -> float:
    """Return the standard errors by which the mean errs with a probability of at most ``risk``.

    Student's quantile gets the 1/p term of the two-sided Edgeworth expansion (Hall, *The Bootstrap
    and Edgeworth Expansion*, section 2.6). A run that stops once its interval is narrow favours
    samples that happen to scatter little; the last factor, from simulations of χ²₁, repays that.
    """
    z = -float(ndtri(risk / 2))
    tails = max(0.0, 4 / 9 * (z**4 + 2 * z**2 - 3) - (z**2 - 3))
    stopping = 1 + 30 / (50 + probes) if adaptive else 1
    return -float(stdtrit(probes - 1, risk / 2)) * (1 + tails / probes) * stopping


def fewest_probes(risk: float) -> int:
    """Return the sample size that is unlikely to show no scatter where there is some.

    A form of degree two that is not constant takes one value on at most 3/4 of all signs.
    """
    return max(16, math.ceil(math.log(risk / 4) / math.log(0.75)))


def probes_for(ratio: float, risk: float) -> float:
    """Return the probes that make the interval ``ratio`` times narrower than one deviation."""
    ratio = min(ratio, 1e9)
    probes = 16.0
    for _ in range(6):  # The geometric mean damps the fixed-point iteration.
        probes = max(2.0, math.sqrt(probes) * 2 * ratio * quantile(probes, risk, True))
    return max(probes, (2 * ratio * quantile(probes, risk, True)) ** 2 if probes > 16 else 0)
