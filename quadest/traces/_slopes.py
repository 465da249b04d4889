"""From a log-determinant's probes to its gradient, and the terms of a likelihood's data."""

import dataclasses
import math
from typing import Any, NamedTuple

import numpy as np

from quadest._engine.request import Request
from quadest._engine.stopping import Status
from quadest._engine.table import new_table
from quadest._engine.workspace import Workspace, monitor_for, run_monitor
from quadest._kernels.runtime.machine import Control
from quadest._processes.lanczos import start
from quadest._util.floats import EPS, Array, length, real_dots
from quadest.functions import inv
from quadest.traces._estimate import Estimate, estimate_from
from quadest.traces._gradient import Derivatives, solve_along
from quadest.traces._sampler import Sample, summarize
from quadest.traces._statistics import quantile

__all__ = ["DataTerms", "Slopes", "data_by_steps", "from_probes", "with_gradient"]

# The accuracy of A⁻¹y.
_DATA_RTOL = 1e-6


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

    def offset(self, n: int) -> tuple[float, float]:
        """Return what −2 times a log-likelihood has beside the log-determinant, and its error."""
        offset = float(self.value[0]) + n * math.log(2 * math.pi)
        return offset, float(self.radius[0]) + 4 * EPS * offset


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
            if (size := length(control)) > 1e-8 * length(
                sample.drawn.slopes["value"][:, count + i]
            ):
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
    # The shares cost degrees of freedom. The run stopped on a scatter that goes with this one.
    probes = sample.probes - 2 * bool(shares.any())
    stderr = scatter.value / math.sqrt(probes or 1)
    for i in np.flatnonzero(shares):
        assert sample.drawn is not None and sample.drawn.slopes is not None
        own, control = sample.drawn.slopes["value"][:, [i, count + i]].T
        known = 0.0 if exact is None else exact.slopes["value"][:, count + i].sum()
        stderr[i] = max(
            stderr[i], _fitted_error(own, control, shares[i], means[0, i] - known) / parts
        )
    return Slopes(
        value,
        radius + 16 * EPS * abs(value),
        stderr,
        quantile(probes, risk, True) if probes else 0.0,
    )


def _fitted_error(own: Array, control: Array, share: float, mean: float) -> float:
    """Return the standard error of a regression's value at the control's true ``mean``.

    The probes scatter most where the control is largest, and those few decide the share. So each
    counts with the residual that it would have if it were left out.
    """
    size = length(control - control.mean())
    unit, gap = (control - control.mean()) / size, (mean - control.mean()) / size
    residuals = own - own.mean() - share * size * unit
    leverages = np.minimum(1 / len(own) + unit**2, 0.999)
    return length((1 / len(own) + gap * unit) * residuals / (1 - leverages))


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


def with_gradient(
    request: Request, estimate: Estimate, slopes: Slopes, data: DataTerms | None, factor: float,
    is_certified: bool,
) -> Estimate:  # fmt: skip
    """Add ``factor`` times the gradient of the log-determinant, and of yᵀA⁻¹y if there are data."""
    value, radius, size = slopes.value, slopes.radius, abs(slopes.value)
    if data is not None:
        value, radius = value - data.value[1:], radius + data.radius[1:] + 4 * EPS * size
    half = radius + slopes.reach * slopes.stderr
    is_met = 2 * factor * half <= request.stop.tolerance(factor * size)
    is_flat = data is not None and bool((abs(value) <= np.minimum(3 * slopes.stderr, half)).all())
    missed = np.where(half > 2 * radius, Status.MAX_PROBES, Status.ROUNDING)
    slots = {"value": value, "lower": value - half, "upper": value + half, "stderr": slopes.stderr}
    slots["value"] = 0 * value if is_flat else value  # What is left would lead an optimizer astray.
    slots = {name: factor * values for name, values in slots.items()}
    slots["status"] = np.where(is_met, Status.CONVERGED, missed)
    slots["certified"] = is_certified & np.isfinite(half)
    names = "confidence", "method", "probes", "rank", "iterations", "matvecs"
    shared = {name: getattr(estimate, name) for name in names}
    gradient = estimate_from(request, slots, np.arange(len(value)), **shared)
    return dataclasses.replace(estimate, gradient=gradient)
