"""Log-determinants and traces of the inverse from a factor, with no sampling error."""

import functools

import numpy as np

from quadest._engine.direct import scaled_table
from quadest._engine.direct_entries import InverseEntries
from quadest._engine.job import Direct, Factors
from quadest._engine.request import Request
from quadest._engine.stopping import Status, Stopping
from quadest._factors.cholesky import MILD, Distortion, Factor
from quadest._factors.explicit import Unavailable
from quadest._factors.lu import log_abs_det, lu_size
from quadest._factors.power_bound import POWER_RISK
from quadest._factors.purchases import Purchases
from quadest._factors.selected import SelectedInverse
from quadest._linear.gram import Gram
from quadest._util.checks import generator_for
from quadest._util.floats import EPS, Array
from quadest.traces._estimate import Estimate, estimate_from
from quadest.traces._groups import require_finite_trace

__all__ = ["exact_estimate", "log_determinants", "trace_of_inverse"]


def _row(stop: Stopping, value: float, radius: float) -> Array:
    radius += 4 * EPS * abs(value)
    return scaled_table(stop, np.array([value]), np.array([radius]), 0, 1)


def _log_determinant(
    request: Request, purchases: Purchases, factor: Factor, floor: Array | float
) -> Direct:
    """With −W ≤ E ≤ W, it errs by at most the trace of W beside LLᵀ, over 1 − the distortion."""
    wanted = float(request.stop.tolerance(factor.log_det)) / 2.5 - factor.log_det_error
    goal = min(wanted / factor.n, MILD)
    distortion = factor.distortion(floor, goal, 1)
    trace = factor.n * distortion.actual
    if distortion.risk or trace > wanted:
        sampled = factor.sampled(0.0, most=1).frobenius
        if sampled > wanted:
            distortion = factor.distortion(floor, goal, 12)
        trace, distortion = (
            min(factor.n * distortion.actual, sampled),
            distortion._replace(risk=POWER_RISK),
        )
    if trace > wanted and purchases.spare() >= 8 * factor.pattern.values:
        trace = min(trace, SelectedInverse(factor).trace)
    radius = trace / (1 - distortion.actual) / factor.explicit.parts + factor.log_det_error
    return Direct(_row(request.stop, factor.log_det, radius), distortion)


def log_determinants(request: Request, factors: Factors) -> list[Direct]:
    """Return that of each shift. For BᴴB with a square B, the LU factors of B may be better."""
    A, purchases, parts = request.A, factors.purchases, None
    use = functools.partial(_log_determinant, request, purchases)
    if not (isinstance(A, Gram) and A.factor.shape[0] == A.factor.shape[1] and not request.shifted):
        return factors.each(use)
    explicit, pattern = purchases.explicit, purchases.pattern()
    fits = lu_size(explicit, pattern) <= purchases.memory
    if explicit.is_sparse or not fits:
        try:
            parts = factors.each(use)
        except Unavailable:
            if not fits:
                raise
        if parts and (parts[0].table["status"] == Status.CONVERGED or not fits):
            return parts
    purchases.kept.pop("last", None)
    value, radius = log_abs_det(
        explicit, pattern, lambda value: float(request.stop.tolerance(2 * value)) / 5,
        generator_for(factors.policy.rng),
    )  # fmt: skip
    direct = Direct(_row(request.stop, 2 * value, 2 * radius), Distortion(MILD, MILD, POWER_RISK))
    return len(request.shifts) * [direct if factors.policy.risk else direct.without_search()]


def trace_of_inverse(
    request: Request, purchases: Purchases, factor: Factor, floor: Array | float
) -> Direct:
    n, stop = request.A.shape[0], request.stop
    each = request.until(rtol=stop.rtol / 2, atol=stop.atol / (2 * n))
    inverse = InverseEntries(factor, floor, each, purchases.spare(), n)
    table = inverse.diagonal(np.arange(n))
    with np.errstate(over="ignore"):
        value, radius = table["value"].sum(), table["error"].sum() / 2
    require_finite_trace(value)
    row = _row(stop, float(value), float(radius + 32 * EPS * abs(table["value"]).sum()))
    return Direct(row, inverse.distortion, inverse.matvecs)


def exact_estimate(request: Request, table: Array, confidence: float) -> Estimate:
    """Return the estimate for a table with one row for each shift."""
    value, certified = table["value"], np.isfinite(table["lower"])
    slots = {
        "value": value,
        "stderr": np.zeros(len(table)),
        "status": table["status"],
        "certified": certified,
    }
    for name, side in (("lower", -0.5), ("upper", 0.5)):
        slots[name] = np.where(certified, table[name], value + side * table["error"])
    return estimate_from(
        request, slots, 0 if request.order is None else request.order, confidence=confidence,
        method="factor", probes=0, rank=0, iterations=0, matvecs=0,
    )  # fmt: skip
