"""Upper bounds on the norm of a matrix K from a few products with random vectors.

After m products with K and Kᵀ in turn, the squared lengths of Gaussian vectors add up to at least
‖K‖²ᵐ times a χ² variable, which is rarely small. Dixon, *Estimating extremal eigenvalues and
condition numbers of matrices*.
"""

import math
from collections.abc import Callable
from typing import NamedTuple, Self

import numpy as np

from quadest._util.floats import Array, length

__all__ = ["POWER_RISK", "PowerBound"]

#: The probability that any of the up to three such bounds on one factor fails.
POWER_RISK = 1e-10
_VECTORS = 8
# By Chernoff's inequality, χ² variables with any weights that add up to one stay above this.
_LEAST = _VECTORS * (POWER_RISK / 3) ** (2 / _VECTORS) / math.e


class PowerBound(NamedTuple):
    """What ``steps`` products have shown: lower ≤ ‖K‖² ≤ upper, and ‖K‖²_F ≤ ``frobenius``."""

    block: Array
    steps: int = 0
    log_size: float = 0.0
    lower: float = 0.0
    upper: float = math.inf
    frobenius: float = math.inf

    @classmethod
    def start(cls, n: int, rng: np.random.Generator) -> Self:
        return cls(rng.standard_normal((n, _VECTORS)))

    def step(self, multiply: Callable[[Array, bool], Array]) -> Self:
        """Return the bound after one more ``multiply(block, transposed)``, which must not alias."""
        block = multiply(self.block, self.steps % 2 == 1)
        size, steps = length(block), self.steps + 1
        if not 0 < size < 1e150:
            beyond = math.inf if size else 0.0
            return self._replace(steps=steps, lower=beyond, upper=beyond)
        block /= size
        log_size = self.log_size + 2 * math.log(size)
        upper = math.exp(min((log_size - math.log(_LEAST)) / steps, 700))
        lower = size**2 / (block.size if steps == 1 else 1)
        frobenius = upper if steps == 1 else self.frobenius
        return type(self)(block, steps, log_size, lower, min(upper, self.upper), frobenius)

    def refined(
        self, multiply: Callable[[Array, bool], Array], goal: float, slack: float, most: int = 24
    ) -> Self:
        """Step until ``upper`` meets the goal or, if it cannot, is ``slack`` times ``lower``."""
        bound = self
        while bound.steps < most and not bound.upper <= goal:
            if bound.lower > goal / 2 and not bound.upper > slack * bound.lower:
                break
            bound = bound.step(multiply)
        return bound
