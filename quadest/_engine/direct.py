"""Forms of the inverse from a factor, each with no more work than its tolerance needs.

With y = L⁻¹u and x = L⁻ᵀy, the form is ‖y‖² to within, in the order of their cost:

1. the factor's distortion, as a relative error;
2. xᵀWx, for the factor's weights W;
3. what is left after x has been refined from residuals in twice the working precision.
"""

import math
from typing import Any

import numpy as np

from quadest._engine.job import Direct
from quadest._engine.request import Request
from quadest._engine.stopping import Status, Stopping
from quadest._engine.table import join_tables, table_of
from quadest._factors.cholesky import MILD, Distortion, Factor
from quadest._factors.pattern import block_width
from quadest._kernels.products.residual import subtract_dots
from quadest._linear.base import to_real
from quadest._linear.residual import SECOND_ORDER
from quadest._util.floats import EPS, Array, balanced, from_parts, precision_of_sums

__all__ = ["adopt_narrower", "column_dots", "exponent_of", "forms_from", "scaled_table"]


def column_dots(U: Array, V: Array) -> Array:
    return np.asarray(np.einsum("ij,ij->j", U, V))


def scaled_table(
    stop: Stopping, value: Array, radius: Array, exponents: Array | int, solves: Any
) -> Array:
    """Return the table for (value ± radius)·2**exponents. Both have an axis for the parts first."""
    with np.errstate(over="ignore", under="ignore", invalid="ignore"):
        lower, upper = (
            np.where(
                radius == 0,
                end := np.ldexp(value + side * radius, exponents),
                np.nextafter(end, side * np.inf),
            )
            for side in (-1, 1)
        )
        error, value = (
            np.hypot.reduce(upper - lower, axis=0),
            from_parts(np.ldexp(value, exponents)),
        )
        status = stop.judge(error, value, ended=True)
    return table_of(from_parts(lower), from_parts(upper), value, error, solves, status)


def exponent_of(factor: Factor) -> int:
    """Return the power of two that turns the scaled inverse into the caller's."""
    return math.frexp(factor.scale)[1] - 1


def forms_from(
    factor: Factor, floor: Array | float, request: Request, V: Array, U: Array | None = None,
    exponents: Array | int = 0,
) -> Direct:  # fmt: skip
    """Bound 2**exponents times uᴴ(A + shift·I)⁻¹v for each pair of columns; U is V by default."""
    count, stop = V.shape[1], request.stop
    is_complex = request.A.is_complex or any(W is not None and W.dtype.kind == "c" for W in (U, V))
    # Many vectors repay a few more solves that may spare each of them its second.
    distortion = factor.distortion(floor, min(stop.rtol / 8, MILD), min(count // 32, 8))
    tables, products, width = [], 0, block_width(factor.n)
    exponents = np.broadcast_to(exponents, count) + exponent_of(factor)
    for part in (slice(first, first + width) for first in range(0, count, width)):
        right, units = balanced(V[:, part])
        lefts, other = [], units
        if U is not None:  # Im uᴴx = Re (iu)ᴴx
            left, other = balanced(U[:, part])
            lefts = [to_real(W, is_complex) for W in ([left, 1j * left] if is_complex else [left])]
        block = _Block(factor, distortion, stop, to_real(right, is_complex), lefts)
        tables.append(block.bound(exponents[part] + units + other))
        products += block.products
    return Direct(join_tables(tables), distortion, products)


class _Block:
    """Some balanced real columns V, each with one left vector for each part of its form."""

    def __init__(
        self, factor: Factor, distortion: Distortion, stop: Stopping, V: Array, lefts: list[Array]
    ) -> None:
        self.factor, self.distortion, self.stop = factor, distortion, stop
        self.V, self.lefts, self.products = V, lefts, 0

    def bound(self, exponents: Array) -> Array:
        factor, distortion = self.factor, self.distortion
        Y = factor.forward(self.V)
        images = [factor.forward(U) for U in self.lefts] or [Y]
        value = np.array([column_dots(image, Y) for image in images])
        lengths = np.sqrt([column_dots(image, image) for image in images] if self.lefts else value)
        own = np.sqrt(column_dots(Y, Y)) if self.lefts else lengths[0]
        summing = 8 * precision_of_sums(len(Y)) * lengths * own
        radius = distortion.relative * lengths * own + summing
        table = scaled_table(self.stop, value, radius, exponents, 1)
        if (table["status"] == Status.CONVERGED).all():
            return table
        weighed = np.sqrt(factor.weigh(factor.backward(Y)))
        others = (
            np.sqrt([factor.weigh(factor.backward(y)) for y in images]) if self.lefts else weighed
        )
        radius = np.minimum(radius, (1 + distortion.relative) * others * weighed + summing)
        table = scaled_table(self.stop, value, radius, exponents, 1)
        if len(missed := np.flatnonzero(table["status"] != Status.CONVERGED)):
            sizes = (lengths[:, missed], own[missed])
            table[missed] = self._refine(table[missed], missed, *sizes, exponents[missed])
        return table

    def _refine(
        self, table: Array, which: Array, lengths: Array, own: Array, exponents: Array
    ) -> Array:
        """``lengths`` and ``own`` are those of L⁻¹u and L⁻¹v."""
        factor, distortion, V = self.factor, self.distortion, self.V[:, which]
        lefts = [U[:, which] for U in self.lefts] or [V]
        growth = 1 + 2 * factor.contraction(distortion)
        leaks = np.array([growth * own * factor.leak(U, distortion) for U in lefts])
        high, low = np.zeros((2, len(lefts), len(which)))
        summing = np.zeros_like(high)
        for solves, (X, error) in enumerate(factor.corrections(V, distortion), 1):
            for part, U in enumerate(lefts):
                subtract_dots(high[part], low[part], U, X)
                summing[part] += (
                    SECOND_ORDER * precision_of_sums(len(X)) * column_dots(abs(U), abs(X))
                )
            value = -(high + low)
            radius = growth * lengths * error + leaks + summing + EPS * abs(value)
            new = scaled_table(self.stop, value, radius, exponents, solves)
            if not adopt_narrower(table, new) and solves > 2:
                break
            if (table["status"] == Status.CONVERGED).all():
                break
        self.products += (solves - 1) * len(which)
        return table


def adopt_narrower(table: Array, new: Array) -> bool:
    """Take the new rows that are narrower; return whether a missed one has gained much."""
    gained = (new["error"] < 0.9 * table["error"]) & (table["status"] != Status.CONVERGED)
    narrower = new["error"] < table["error"]
    table[narrower] = new[narrower]
    return bool(gained.any())
