"""Formulas evaluated for every vector and every shift, on checked measures."""

import math
from collections.abc import Callable, Iterator
from typing import Any

import numpy as np

from quadest._linear.gram import Gram
from quadest._util.checks import require_memory
from quadest._util.errors import SpectrumError
from quadest._util.floats import EPS, Array
from quadest.moments._measure import Measure
from quadest.moments._scaled import Factors, product
from quadest.moments._sources import Source

__all__ = ["Grid"]

# Entries of a chunk, so that the temporaries of a formula stay in the cache.
_CHUNK = 2**15
# The error of a product, in units of eps·‖A‖.
_PRODUCT_ERROR = 32


class Grid:
    """The vectors of a source down the rows, and the shifts along the columns."""

    def __init__(self, source: Source, shift: Array) -> None:
        self.source, self.shift = source, shift.flatten()
        self.shape = source.count, shift.size
        self.rounding = _PRODUCT_ERROR * source.A.eps + math.sqrt(source.A.shape[0]) * EPS
        self.size = source.enclosure.norm + np.abs(self.shift)
        self._shifted = shift.size != 1 or bool(shift.any())
        self._known_definite = isinstance(source.A, Gram) and bool((shift > 0).all())

    def empty(self, arrays: int = 1) -> Array:
        """Return room for results."""
        purpose = f"a result for {self.shape[0]} vectors and {self.shape[1]} shifts"
        require_memory(8 * arrays * math.prod(self.shape), purpose, "pass fewer at a time")
        return np.empty((arrays, *self.shape))

    def masses(self) -> Array:
        """Return ‖x‖², which needs no product."""
        result = self.empty()[0]
        result[:] = 1.0 if self.source.norms is None else product([(self.source.norms[:, None], 2)])
        _require_in_range(result)
        return result

    def evaluate(self, order: int, formula: Callable[[Measure, Any], Factors]) -> Array:
        """Return the product of ``formula(measure, ‖x‖)``, which reads moments up to ``order``."""
        result = self.empty()[0]
        for rows, measure, norm in self.chunks((order + 1) // 2):
            with np.errstate(all="ignore"):
                result[rows] = product(formula(measure, norm))
            _require_in_range(result[rows])
        return result

    def chunks(self, steps: int) -> Iterator[tuple[slice, Measure, Any]]:
        """Yield rows, their measures after this many products, and their vectors' norms."""
        if not self.shift.size:
            return
        self.source.require(steps)
        height = max(1, _CHUNK // self.shift.size)
        for top in range(0, self.source.count, height):
            rows = slice(top, top + height)
            norm = 1.0 if self.source.norms is None else self.source.norms[rows, None]
            measure = self._measure(rows, steps, norm)
            if not self._known_definite:
                _require_definite(measure, self._shifted or isinstance(self.source.A, Gram))
            yield rows, measure, norm

    def _measure(self, rows: slice, steps: int, norm: Any) -> Measure:
        alpha, beta = (c[:steps, rows, None] for c in (self.source.alpha, self.source.beta))
        if self._known_definite:
            alpha = np.maximum(alpha, 0.0)
        if self._shifted:
            alpha = alpha + self.shift
        if self.source.norms is not None:
            # Any positive definite matrix will do for x = 0, whose estimates have a factor 0.
            alpha = np.where(norm > 0, alpha, 1.0)
        if steps > 1:
            # Past the end of a Krylov space, any positive diagonal will do.
            ended = np.logical_or.accumulate(beta == 0, axis=0)
            alpha = np.concatenate([alpha[:1], np.where(ended[:-1], alpha[0], alpha[1:])])
            beta = np.where(ended, 0.0, beta)
        if beta.shape != alpha.shape:
            beta = np.broadcast_to(beta, alpha.shape)
        return Measure(alpha, beta)


def _require_in_range(values: Array) -> None:
    if not values.max(initial=0.0) < math.inf:
        raise OverflowError("the result exceeds the range of float64; rescale A or x")


def _require_definite(measure: Measure, shifted: bool) -> None:
    """Raise if a Hankel determinant of the moments c₁, c₂, … is not positive."""
    with np.errstate(all="ignore"):
        for j, pivot in enumerate(measure.pivots()):
            if not (pivot - 4 * EPS * measure.alpha[j] if j else pivot).min() > 0:
                matrix, remedy = (
                    ("A + shift·I", "pass a larger shift") if shifted else ("A", "check it")
                )
                raise SpectrumError(
                    f"{matrix} must be positive definite, but its moments up to order {2 * j + 1} "
                    f"show an eigenvalue that is negative or, to working precision, zero; {remedy}"
                )
