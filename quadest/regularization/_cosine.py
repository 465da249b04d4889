"""A preconditioner for AᴴA + mu·LᴴL on a grid, which is diagonal after a cosine transform.

That is exact for first differences. It is nearly so for any A that treats all points alike, such as
a blur or a projector; its diagonal there is measured with a few products.
"""

import functools
from collections.abc import Callable

import numpy as np

from quadest._util.checks import generator_for
from quadest._util.floats import Array
from quadest.regularization._difference import Difference

__all__ = ["Cosine"]

# The coefficients that a local mean of the measured diagonal is taken over.
_NEIGHBOURS = 50


class Cosine:
    """``apply`` multiplies columns by A, or by its adjoint if its second argument is true."""

    def __init__(self, L: Difference, apply: Callable[[Array, bool], Array], workers: int) -> None:
        from scipy.ndimage import uniform_filter

        self._grid, self._workers = L.grid, workers
        sides = [(2 * np.sin(np.arange(side) * np.pi / (2 * side))) ** 2 for side in self._grid]
        self.penalty = functools.reduce(np.add.outer, [side**L.order for side in sides]).reshape(
            -1, 1
        )
        signs = generator_for(None).choice([-1.0, 1.0], (L.shape[1], 1))
        image = self.transform(apply(apply(self.transform(signs, True), False), True), False)
        width = 2 * round(_NEIGHBOURS ** (1 / len(self._grid)) / 2 - 0.5) + 1
        means = uniform_filter(abs(image).reshape(self._grid), width).reshape(-1, 1)
        self.fidelity = np.maximum(means, 1e-12 * means.max() + 1e-300)

    def transform(self, X: Array, inverse: bool) -> Array:
        from scipy.fft import dctn, idctn

        axes = tuple(range(len(self._grid)))
        Y = (idctn if inverse else dctn)(
            X.reshape(*self._grid, -1), axes=axes, norm="ortho", workers=self._workers
        )
        return np.asarray(Y.reshape(X.shape))

    def solve(
        self, X: Array, mu: float | Array, weight: float | Array = 1.0, shift: float = 0.0
    ) -> Array:
        """Return about (weight·AᴴA + mu·LᴴL + shift·I)⁻¹X."""
        Y = self.transform(X, False)
        Y /= weight * self.fidelity + mu * self.penalty + shift
        return self.transform(Y, True)
