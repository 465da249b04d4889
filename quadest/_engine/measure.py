"""What a Jacobi matrix says of the mass below a point: the Chebyshev–Markov–Stieltjes inequalities.

For a Gauss or Radau rule and one of its nodes, the mass below that node is at least the sum of the
weights before it, and the mass up to and including it is at most that sum with its own weight.
"""

import math
from functools import cached_property

import numpy as np

from quadest._kernels.krylov.lanczos import Process
from quadest._kernels.tridiagonal.gauss_rule import ends
from quadest._util.floats import EPS, Array

__all__ = ["Measure", "lane_of"]


class Measure:
    """One lane's measure, with its mass taken as one. Points are in the caller's units.

    Attributes
    ----------
    noise : float
        The rounding error of a step.
    coupling : float
        The last beta, or the noise if that is larger.
    """

    def __init__(self, alpha: Array, beta: Array, noise: float, scale: float, mass: float) -> None:
        """The first three are those of ``scale`` times A."""
        self._alpha, self._beta = alpha, np.append(beta[:-1], max(beta[-1], noise))
        self._scale, self.mass, self.steps = scale, mass, len(alpha)
        self.noise, self.coupling = noise / scale, float(self._beta[-1]) / scale

    @cached_property
    def _decomposition(self) -> tuple[Array, Array, Array]:
        return ends(self._alpha, self._beta[:-1])

    def gauss(self, steps: int | None = None) -> tuple[Array, Array]:
        """Return the nodes and weights of Gauss's rule, for all steps or for fewer."""
        k = self.steps if steps is None else steps
        nodes, first, _ = (
            self._decomposition if k == self.steps else ends(self._alpha[:k], self._beta[: k - 1])
        )
        return nodes / self._scale, first**2

    @property
    def change(self) -> float:
        """The change of A that stands for all rounding errors, those of the nodes included."""
        return (8 + math.sqrt(self.steps)) * self.noise

    def diameters(self, point: float, heights: Array) -> Array:
        """Return the diameter of Weyl's disc at point + i·height. It falls as the height grows."""
        nodes, _, last = self._decomposition
        scale, heights = self._scale, np.minimum(heights * self._scale, 1e150)
        squares = np.minimum(abs(nodes - point * scale), 1e150) ** 2 + heights[:, None] ** 2
        with np.errstate(divide="ignore", over="ignore"):
            logs = 2 * np.log(self._beta).sum() - np.log(squares).sum(axis=1)
            rim = heights * (1 + self._beta[-1] ** 2 * (last**2 / squares).sum(axis=1))
            return np.asarray(np.minimum(np.exp(logs) / rim, 1 / heights) * scale)

    def _partial_sum(self, point: float, side: int) -> float:
        """Return the weight of Radau's rule below (−1) or up to (1) its node near this point."""
        nodes, _, last = self._decomposition
        coupling, step = self._beta[-1], 1e-12
        if not abs(point) < 1e9:
            return float(point > 0)
        with np.errstate(divide="ignore", invalid="ignore"):
            # At a Ritz value the rule has a node at infinity, so move on until it is well defined.
            while not abs(offset := coupling**2 * (last**2 / (nodes - point)).sum()) < 1e4:
                point, step = point + side * step, 2 * step
        nodes, first, _ = ends(np.append(self._alpha, point + offset), self._beta)
        blur = 64 * EPS * abs(nodes).max()
        return float((first[nodes < point + side * blur] ** 2).sum())

    def below(self, point: float) -> tuple[float, float]:
        """Bound the mass below a point from beneath, and that up to it from above.

        A change of A by δ moves at most 2δ/m of the mass further than m. So the point is moved by
        a margin m, the geometric mean of δ and ‖A‖.
        """
        change = max(self.change * self._scale, 1e-300)
        margin = math.sqrt(
            change * max(abs(self._decomposition[0]).max(), self._beta.max(), change)
        )
        leak = 2 * change / margin
        lower, upper = (
            self._partial_sum(point * self._scale + side * margin, side) for side in (-1, 1)
        )
        return max(lower - leak, 0.0), min(upper + leak, 1.0)


def lane_of(process: Process, lane: int) -> tuple[Array, Array, float, float, float]:
    """Return the arguments of a lane's `Measure`."""
    return *process.coefficients(lane), process.scale, process.squared_norm(lane)
