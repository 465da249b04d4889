"""Rules for two functions whose derivatives keep no sign: Fermi's step, and a complex exponential.

Each `assess` fills one form's row of the table, from the lane's steps so far.
"""

import math

import numpy as np

from quadest._engine.measure import Measure, lane_of
from quadest._engine.request import Request
from quadest._engine.table import require_sound, table_of
from quadest._kernels.krylov.lanczos import Process
from quadest._util.floats import EPS, Array

__all__ = ["assess_fermi", "assess_wave"]


def _poles(kappa: float, reach: float) -> tuple[Array, Array]:
    """Group the heights (2n + 1)πκ up to ``reach``: return each group's first, and its size."""
    groups = math.log(max(reach / kappa, 16.0)) / math.log(1.25)
    starts = np.unique(np.floor(1.25 ** np.arange(groups + 2)) - 1)
    return (2 * starts + 1) * math.pi * kappa, np.diff(starts)


def _fermi(
    measure: Measure, mu: float, kappa: float, origin: float | None
) -> tuple[float, float, float]:
    """Return Gauss's rule, its error and its allowance, for f or for (t − origin)·f.

    With the poles z = mu + i(2n + 1)πκ, f(t) = ½ − 2κ Σ Re 1/(t − z). Gauss's rule for each term
    errs by at most the diameter of Weyl's disc, and a change of A by δ moves the term by at most
    δ∫dμ/|t − z|². The factor t − mu adds a line, which is exact, and multiplies a term by z − mu.
    """
    from scipy.special import expit  # Its import takes longer than all that a form needs.

    nodes, weights = measure.gauss()
    steps, size = expit((mu - nodes) / kappa), abs(nodes - mu).max() + 2 * measure.coupling
    change = measure.change + 4 * EPS * abs(mu)
    heights, counts = _poles(kappa, 16 * max(size, measure.noise / EPS))
    diameters = measure.diameters(mu, heights)
    # The diameters fall at least like 1/height³ from there on, which bounds the tail.
    shares = 2 * kappa * np.append(counts, 1 + heights[-1] / kappa / math.pi)
    error = float(shares @ diameters)
    # A monotone f needs only the mass below each node. That is the better bound for a steep one.
    drops = -np.diff(steps, prepend=1.0, append=0.0)
    error = min(error, float(np.maximum(drops[:-1], drops[1:]) @ weights))
    distances = np.hypot(nodes - mu, heights[:, None])
    lengths = np.minimum(
        ((change / distances) / distances) @ weights + (change / heights) * diameters,
        (change / heights) / heights,
    )
    moved = 2 * shares * np.where(heights > 4 * change, lengths, 1 / heights)
    summing = (16 + measure.steps) * EPS
    value, allowance = float(weights @ steps), min(float(moved.sum()), 1.0)
    if origin is None:
        return value, error, allowance + summing * value
    terms, lever = weights * steps * (nodes - origin), abs(mu - origin)
    error = lever * error + float(shares @ (heights * diameters))
    allowance = lever * allowance + float(moved @ heights) + 2 * change
    return float(terms.sum()), error, allowance + summing * float(abs(terms).sum())


def assess_fermi(request: Request, process: Process, lane: int, row: Array) -> None:
    assert request.f._step is not None
    measure, (mu, kappa, weighted) = Measure(*lane_of(process, lane)), request.f._step
    with np.errstate(over="ignore", under="ignore"):
        found = [
            _fermi(measure, mu - shift, kappa, -shift if weighted else None)
            for shift in request.shifts.tolist()
        ]
        value, error, allowance = measure.mass * np.transpose(found)
        allowance += 5e-324
        lower, upper = value - (error + allowance), value + (error + allowance)
    if not weighted:
        lower, upper = (
            np.maximum(lower, 0),
            np.minimum(upper, measure.mass * (1 + 64 * EPS) + 5e-324),
        )
    require_sound(lower, upper, value)
    status = request.stop.judge(
        upper - lower, value, ended=error <= allowance / 64, allowance=2 * allowance
    )
    row[:] = table_of(lower, upper, value, upper - lower, measure.steps, status)


def assess_wave(request: Request, process: Process, lane: int, row: Array) -> None:
    """The error is estimated by how far Gauss's rule has moved over the last steps."""
    measure, rate, shifts = (
        Measure(*lane_of(process, lane)),
        request.f._rate,
        request.shifts[::2, None],
    )
    k, is_ended = measure.steps, measure.coupling <= 16 * measure.noise

    def terms(steps: int) -> Array:
        nodes, weights = measure.gauss(steps)
        return np.asarray(measure.mass * weights * np.exp(rate * (nodes + shifts)))

    with np.errstate(over="ignore", under="ignore", invalid="ignore"):
        every = terms(k)
        value, size = every.sum(axis=1), abs(every).sum(axis=1)
        allowance = (abs(rate) * (measure.change + EPS * abs(shifts[:, 0])) + (16 + k) * EPS) * size
        moved = np.full(len(value), 0.0 if is_ended else np.inf)
        if k >= 6 and not is_ended:
            earlier = (terms(k - back).sum(axis=1) for back in (1, 2 + k // 12))
            moved = np.max([abs(value - other) for other in earlier], axis=0)
            # Rules that still differ by much of their size are on their way, whatever atol is.
            moved[~(moved < size / 4)] = np.inf
    value, error, allowance = value.view(float), (moved + allowance).repeat(2), allowance.repeat(2)
    require_sound(-np.inf * np.ones(1), np.inf * np.ones(1), value)
    status = request.stop.judge(error, value, ended=is_ended, allowance=allowance)
    row[:] = table_of(-np.inf, np.inf, value, error, k, status)
