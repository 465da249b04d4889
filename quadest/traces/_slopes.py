"""From a log-determinant's probes or its factor to its gradient, and to the terms of the data."""

import math
from typing import Any, NamedTuple

import numpy as np
import scipy.sparse as sp

from quadest._engine.direct import forms_from
from quadest._engine.request import Request
from quadest._engine.table import new_table
from quadest._engine.workspace import Workspace, monitor_for, run_monitor
from quadest._factors.cholesky import MILD, Factor
from quadest._factors.pattern import block_width
from quadest._factors.power_bound import PowerBound
from quadest._factors.selected import SelectedInverse, inversion_price
from quadest._kernels.runtime.machine import Control
from quadest._processes.lanczos import start
from quadest._util.floats import EPS, Array, length, precision_of_sums, real_dots
from quadest.functions import inv
from quadest.traces._gradient import Derivative, Derivatives, Extras, solve_along
from quadest.traces._sampler import Sample, summarize
from quadest.traces._statistics import deviation, quantile

__all__ = ["DataTerms", "Slopes", "data_by_steps", "from_factor", "from_probes"]

# The probes for a derivative that a factor cannot trace exactly, and the accuracy of A⁻¹y.
_PROBES, _DATA_RTOL = 64, 1e-6


class Slopes(NamedTuple):
    """Values within ``radius``, apart from sampling, whose share of the interval is ``reach``."""

    value: Array
    radius: Array
    stderr: Array
    reach: float = 0.0


class DataTerms(NamedTuple):
    """yᵀA⁻¹y, and then αᵀBα with α = A⁻¹y for each derivative, with their errors."""

    value: Array
    radius: Array
    matvecs: int


def from_probes(
    derivatives: Derivatives, sample: Sample, rows: int, parts: int, risk: float
) -> Slopes:
    """Return the traces of the congruent matrix, with as much of each control as helps."""
    count, shares, means = (
        len(derivatives.each),
        np.zeros(len(derivatives.each)),
        np.zeros((2, len(derivatives.each))),
    )
    if sample.drawn is not None and sample.probes >= 8:
        assert sample.drawn.slopes is not None
        centred = sample.drawn.slopes["value"] - sample.drawn.slopes["value"].mean(axis=0)
        means = _controls(derivatives, rows)
        for i in np.flatnonzero(means[1]):
            own, control = centred[:, i], centred[:, count + i]
            if (size := length(control)) > 1e-8 * length(own):
                shares[i] = own @ (control / size) / size

    def controlled(forms: Any) -> Any:
        own, control = forms.slopes[:, :count].copy(), forms.slopes[:, count:]
        for name, side in (("lower", -0.5), ("upper", 0.5), ("value", 0.0)):
            own[name] += side * abs(shares) * control["error"] - shares * control["value"]
        return forms._replace(
            table=own, certified=np.ones(count, bool), stalled=np.zeros(count, bool)
        )

    exact, drawn = (forms and controlled(forms) for forms in (sample.exact, sample.drawn))
    mean, scatter, *_ = summarize(sample._replace(exact=exact, drawn=drawn), rows, parts)
    radius = (mean.upper - mean.lower) / 2 + abs(shares) * means[1] / parts
    value = mean.value + shares * means[0] / parts
    # Fitting a share takes one degree of freedom, and adds about as much variance again.
    probes = sample.probes - 2 * bool(shares.any())
    stderr = scatter.value / math.sqrt(probes or 1)
    return Slopes(
        value,
        radius + 16 * EPS * abs(value),
        stderr,
        quantile(probes, risk, False) if probes else 0.0,
    )


def _controls(derivatives: Derivatives, rows: int) -> Array:
    """Return each tr(CBCᵀ), and then their errors. Both are zero for a B without entries."""
    matrices = [derivative.real_matrix() for derivative in derivatives.each]
    is_known, congruence = [B is not None for B in matrices], derivatives.congruence
    matrices, found = [B for B in matrices if B is not None], np.zeros((2, len(matrices)))
    found[0, is_known] = (
        [B.diagonal().sum() for B in matrices]
        if congruence is None
        else congruence.traces_with(matrices)
    )
    size = float(derivatives.magnitudes(np.ones((rows, 1)))[0])
    found[1] = np.multiply(
        [derivatives.precision(each) * size**2 for each in derivatives.each], is_known
    )
    return found


def data_by_steps(request: Request, derivatives: Derivatives, y: Array) -> DataTerms:
    """``request`` is that of the congruent matrix."""
    request = request._replace(f=inv, derivatives=None, reorthogonalize=False)
    z, table = derivatives.through(y[:, None], False), new_table(1, 1)
    process = Workspace(request, Control()).take(1)
    start(process, z)
    x, errors = solve_along(request, process, z, _DATA_RTOL)
    monitor = monitor_for(request, process, table)
    monitor.begin(0)
    run_monitor(request, monitor, process.k)
    row, reach = table[0, 0], float(derivatives.magnitudes(np.ones((1, 1)))[0])
    # Cy has its own rounding error, which changes the form by twice its product with x.
    slip = (
        0.0
        if derivatives.congruence is None
        else 8 * derivatives.congruence.C.eps * reach * length(y)
    )
    values, radii = [row["value"]], [row["error"] + 2 * slip * length(x)]
    error, alpha = (
        float(errors[0]) + slip * length(x) / (length(z) or 1.0),
        derivatives.through(x, True),
    )
    for derivative in derivatives.each:
        image = derivatives.through(derivative.times(alpha), False)
        values.append(real_dots(x, image)[0])
        rounding = derivatives.precision(derivative) * derivatives.magnitudes(x)[0] ** 2
        radii.append(2 * error * length(image) + derivative.norm * (reach * error) ** 2 + rounding)
    return DataTerms(np.array(values), np.array(radii), process.products)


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
