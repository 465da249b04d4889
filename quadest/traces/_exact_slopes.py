"""The gradient of a log-determinant, and the terms of a likelihood's data, from a factor."""

import math
from typing import Any

import numpy as np
import scipy.sparse as sp

from quadest._engine.direct import forms_from
from quadest._engine.request import Request
from quadest._factors.cholesky import MILD, Factor
from quadest._factors.pattern import block_width
from quadest._factors.power_bound import PowerBound
from quadest._factors.selected import SelectedInverse, inversion_price
from quadest._util.floats import EPS, Array, length, precision_of_sums, real_dots
from quadest.functions import inv
from quadest.traces._gradient import Derivative, Extras
from quadest.traces._slopes import DataTerms, Slopes
from quadest.traces._statistics import deviation, quantile

__all__ = ["from_factor"]

# The probes for a derivative that a factor cannot trace exactly.
_PROBES = 64


class _Whitened:
    """K = L⁻¹BL⁻ᵀ for a factor's L, in the caller's units, so that tr(A⁻¹B) is about tr K."""

    def __init__(self, factor: Factor, derivative: Derivative, rng: np.random.Generator) -> None:
        self._factor, self._derivative = factor, derivative
        bound = PowerBound.start(factor.n, rng).step(lambda X, _: self.times(X))
        #: A bound on its Frobenius norm.
        self.norm = math.sqrt(bound.frobenius) if bound.upper else 0.0

    def times(self, Y: Array) -> Array:
        factor = self._factor
        return factor.forward(factor.scale * self._derivative.times(factor.backward(Y.copy())))

    def forms(self, Y: Array) -> tuple[Array, float]:
        """Return yᵀKy for each column, and the sum of the rounding errors of the products."""
        derivative, X = self._derivative, self._factor.backward(Y.copy())
        values = self._factor.scale * real_dots(X, derivative.times(X))
        return values, 16 * derivative.B.eps * derivative.norm * self._factor.scale * length(X) ** 2


def _selected_traces(
    factor: Factor, inverse: SelectedInverse, matrices: list[Any]
) -> list[tuple[float, float] | None]:
    """Return Σ ZᵢⱼBᵢⱼ and the error of summing it, or None for a B outside the factor's pattern."""
    sums = np.zeros((len(matrices), 2))
    for i, B in enumerate(matrices):
        if sp.issparse(B):
            entries = sp.coo_array(B)
            terms = entries.data * inverse.within_pattern(entries.row, entries.col)
            sums[i] = terms.sum(), abs(terms).sum()
    dense = [(i, B) for i, B in enumerate(matrices) if isinstance(B, np.ndarray)]
    n, height = factor.n, max(2**17 // factor.n, 1)
    for first in range(0, n if dense else 0, height):
        last = min(first + height, n)
        rows, columns = np.divmod(np.arange((last - first) * last, dtype=np.int32), last)
        Z = inverse.within_pattern(first + rows, columns).reshape(-1, last)
        Z[:, :first] *= 2  # They stand for their mirror images too.
        for i, B in dense:
            terms = Z * B[first:last, :last]
            sums[i] += terms.sum(), abs(terms).sum()
    known = [
        B is not None and np.isfinite(row).all() for B, row in zip(matrices, sums, strict=True)
    ]
    sums *= factor.scale, factor.scale * 8 * precision_of_sums(160 + n / height)
    return [
        (row[0], row[1]) if is_known else None for row, is_known in zip(sums, known, strict=True)
    ]


def from_factor(
    request: Request, factor: Factor, floor: Array | float, extras: Extras, spare: float,
    risk: float, rng: np.random.Generator,
) -> tuple[Slopes, DataTerms | None]:  # fmt: skip
    """Return the traces by Takahashi's recurrence, or by columns, or failing both by probes.

    The factor is exact for a matrix within a relative η of A. That changes tr K by at most η times
    the sum of its singular values, which is at most √n‖K‖_F.
    """
    n, parts, pattern = factor.n, factor.explicit.parts, factor.pattern
    whitened = [_Whitened(factor, derivative, rng) for derivative in extras.derivatives]
    matrices = [derivative.real_matrix() for derivative in extras.derivatives]
    sums: list[tuple[float, float] | None]
    distortion, sums, recurrence = (
        factor.distortion(floor, min(1e-9, MILD), 3),
        [None] * len(matrices),
        0.0,
    )
    if spare >= 8 * pattern.values and any(B is not None for B in matrices):
        inverse = SelectedInverse(factor)
        if inverse.error < MILD:
            sums, recurrence = _selected_traces(factor, inverse, matrices), 2 * inverse.error
    found, reach = [], 0.0
    for K, known, derivative in zip(whitened, sums, extras.derivatives, strict=True):
        stderr, width = 0.0, block_width(n)
        each = pattern.solve_price(width) / width + derivative.B.product_cost(width)
        if known is not None:
            value, rounding = known
        elif n <= 4 * _PROBES or n * each <= max(30 * inversion_price(pattern), 1e9):
            blocks = [K.forms(np.eye(n, min(width, n - j), -j)) for j in range(0, n, width)]
            value, rounding = sum(b[0].sum() for b in blocks), sum(b[1] for b in blocks)
        else:
            blocks = [K.forms(rng.choice([-1.0, 1.0], (n, 8))) for _ in range(_PROBES // 8)]
            forms = np.concatenate([block[0] for block in blocks])
            value, rounding = forms.mean(), sum(block[1] for block in blocks) / _PROBES
            stderr, reach = (
                deviation(forms[:, None])[0] / math.sqrt(_PROBES),
                quantile(_PROBES, risk, False),
            )
        relative = 2 * distortion.relative + recurrence + 32 * EPS
        found.append((value, rounding + relative * math.sqrt(n) * K.norm, stderr))
    traces, errors, stderrs = np.reshape(found, (-1, 3)).T / parts
    slopes = Slopes(traces, errors, stderrs, reach)
    if extras.data is None:
        return slopes, None
    y = extras.data[:, None]
    direct = forms_from(factor, floor, request._replace(f=inv).until(rtol=1e-9, atol=0.0), y)
    w = factor.forward(y) * math.sqrt(factor.scale)
    error = 2 * factor.contraction(distortion) * length(w)
    values, radii = [direct.table["value"][0]], [direct.table["error"][0]]
    for K in whitened:
        form, rounding = K.forms(w)
        values.append(form[0])
        radii.append(2 * error * length(K.times(w)) + K.norm * error**2 + rounding)
    return slopes, DataTerms(np.array(values), np.array(radii), direct.matvecs)
