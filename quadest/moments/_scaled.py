"""Products of powers that overflow or underflow only if the result itself does.

Unlike those of `scale_back`, the powers may be fractional or huge.
"""

from collections.abc import Iterable
from typing import Any

import numpy as np

from quadest._util.floats import Array

__all__ = ["Factors", "product", "raised"]

# Pairs of a nonnegative base and its exponent. A zero base has a positive exponent.
Factors = list[tuple[Any, float]]


def raised(bases: Iterable[Array], exponent: float) -> Factors:
    """Return the factors that raise each base to the same exponent."""
    return [(base, exponent) for base in bases]


def product(factors: Factors) -> Array:
    """Return Π base**exponent, broadcast over the bases."""
    factors = [(base, exponent) for base, exponent in factors if exponent]
    try:
        with np.errstate(over="raise", under="raise"):
            return _plain_product(factors)
    except FloatingPointError:
        return _wide_product(factors)


def _plain_product(factors: Factors) -> Array:
    result: Any = 1.0
    for base, exponent in factors:
        power = base if abs(exponent) == 1 else np.asarray(base) ** abs(exponent)
        result = result * power if exponent > 0 else result / power
    return result


def _wide_product(factors: Factors) -> Array:
    """Sum binary logarithms, with whole and fractional parts apart so that no digit is lost."""
    whole: Any = 0.0
    fraction: Any = 0.0
    vanishes: Any = False
    for base, exponent in factors:
        vanishes = vanishes | (base == 0)
        mantissa, binade = np.frexp(np.where(base == 0, 1.0, base))
        for logarithm in (binade - 1.0, np.log2(2 * mantissa)):
            part, units = np.modf(exponent * logarithm)
            whole, fraction = whole + units, fraction + part
    part, units = np.modf(fraction)
    with np.errstate(over="ignore", under="ignore", invalid="ignore"):
        result = np.ldexp(np.exp2(part), np.clip(whole + units, -9999, 9999).astype(np.intc))
    return np.where(vanishes, 0.0, result)
