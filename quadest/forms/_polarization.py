"""Bilinear forms as differences of quadratic ones, on tables of results.

With Q(w) = wᴴf(A)w,

    4 Re uᴴf(A)v = Q(u + v) − Q(u − v),        4 Im uᴴf(A)v = Q(u − iv) − Q(u + iv).

A table of *halves* has shape (pairs, 2, shifts, 6), or (pairs, 4, shifts, 6) for a complex form,
with the vectors in the order of `PHASES`. A table of *parts* has shape (1, pairs, shifts, 6), or
(2, pairs, shifts, 6) with the imaginary part second; the parts share error, steps and status.
"""

import dataclasses
from collections.abc import Callable
from typing import Any

import numpy as np

from quadest._checks import Array
from quadest._kernels.monitor import Status
from quadest.forms._bounds import Bounds, History
from quadest.forms._request import Request
from quadest.forms._table import bounds_from, history_from
from quadest.operators._base import EPS

__all__ = [
    "PHASES",
    "bounds_from_parts",
    "combine",
    "history_from_parts",
    "join",
    "moduli",
    "refine",
]

#: The halves belong to the vectors u + phase·v.
PHASES = (1, -1, -1j, 1j)

_RUNNING, _CONVERGED = int(Status.RUNNING), int(Status.CONVERGED)
_AT_ROUNDING, _SINGULAR = int(Status.AT_ROUNDING), int(Status.SINGULAR)


def combine(
    request: Request, halves: Array, exponents: Array | int = 0, rounded: Array | bool = False
) -> Array:
    """Return the parts, each pair's times 2**exponent, and judged by the request's tolerance.

    A form has status RUNNING if it misses the tolerance and more steps could still narrow it.

    ``rounded`` marks the pairs whose sums u + phase·v are inexact. Rounding turns a vector by at
    most ε/2, which is the same as changing A by ε‖A‖: an eighth of the change that each side of a
    half allows for, and so at most a sixteenth of its width.
    """
    fields = halves.transpose(3, 1, 0, 2)  # [field, half, pair, shift]
    lower, upper, value, error, steps, status = fields
    parts = np.empty((len(lower) // 2, *lower.shape[1:], 6))
    exponents = np.reshape(exponents, (-1, 1)) - 2
    with np.errstate(over="ignore", invalid="ignore", under="ignore"):
        value = np.minimum(np.maximum(value, lower), upper)
        width = error[0::2] + error[1::2]
        slack = np.where(np.reshape(rounded, (-1, 1)), width / 16, 0.0)
        ends = lower[0::2] - upper[1::2] - slack, upper[0::2] - lower[1::2] + slack
        for column, end, side in zip((0, 1), ends, (-np.inf, np.inf), strict=True):
            # Two units in the last place cover both subtractions, or an underflow.
            outward = np.nextafter(np.nextafter(np.ldexp(end, exponents), side), side)
            parts[..., column] = np.where(np.isnan(end), side, np.where(width == 0, end, outward))
        parts[..., 2] = np.ldexp(value[0::2] - value[1::2], exponents)
        spread = parts[..., 1] - parts[..., 0]
        spread = np.where(np.isfinite(spread), spread, np.ldexp(width + 2 * slack, exponents))
        parts[..., 3] = spread = np.hypot.reduce(spread, axis=0)
        met = spread <= np.maximum(request.atol, request.rtol * moduli(parts)[..., 2])
    parts[..., 4] = steps.max(axis=0)
    # A half that could go on is not worth it once the others' rounding dwarfs its error.
    stuck = np.where(status >= _AT_ROUNDING, error, 0.0).max(axis=0)
    free = np.where(status < _AT_ROUNDING, error, 0.0).max(axis=0)
    state = np.where(free > 0.1 * stuck, _RUNNING, _AT_ROUNDING)
    state = np.where((status == _SINGULAR).any(axis=0), _SINGULAR, state)
    parts[..., 5] = np.where(met, _CONVERGED, state)
    return parts


def moduli(parts: Array) -> Array:
    """Return a table for `warn_unconverged`, in which a complex value is its modulus."""
    table = parts[0].copy()
    table[..., 2] = np.hypot.reduce(abs(parts[..., 2]), axis=0)
    return table


def refine(request: Request, pairs: int, run: Callable[[Request, Array], Array]) -> Array:
    """Return the parts of all pairs, running again, more tightly, those that miss the tolerance.

    ``run(request, which)`` returns the halves of the pairs with these indices, to that request's
    tolerances. The vectors must be exact, as sums of unit vectors are.
    """
    # The halves are at least as large as the form, and mostly somewhat larger.
    first = request._replace(rtol=request.rtol / 16)
    halves = run(first, np.arange(pairs))
    parts = combine(request, halves)
    asked = np.full(pairs, first.rtol or np.inf)
    while not request.fixed:
        _, _, value, error, steps, status = moduli(parts).transpose(2, 0, 1)
        missed = (status == _RUNNING) & (steps < request.maxiter)
        pending = np.flatnonzero(missed.any(axis=1) & (asked > EPS))
        if not len(pending):
            break
        sizes = abs(halves[pending, :, :, 2]).sum(axis=1) / 4
        # A value smaller than its error may be far smaller still.
        value = np.where(value > error, value - error / 2, value / 16)
        wanted = np.maximum(request.atol, request.rtol * value)[pending]
        with np.errstate(all="ignore"):
            rtol = np.where(missed[pending], np.nan_to_num(wanted / sizes), 1.0).min(axis=1)
        rtol = np.maximum(np.minimum(rtol / 2, asked[pending] / 8), EPS)
        asked[pending] = rtol = 16.0 ** np.floor(np.log2(rtol) / 4)  # Few levels, so few runs.
        for level in np.unique(rtol):
            which = pending[rtol == level]
            halves[which] = run(request._replace(rtol=float(level), atol=0.0), which)
            parts[:, which] = combine(request, halves[which])
    return parts


def join(real: Array | float, imaginary: Array | float) -> Array | complex:
    """Return real + i·imaginary, which multiplication would turn to NaN at an infinity."""
    if np.ndim(real) == 0:
        return complex(float(real), float(imaginary))
    result = np.empty(np.shape(real), complex)
    result.real, result.imag = real, imaginary
    return result


def bounds_from_parts(
    request: Request,
    parts: Array,
    shape: tuple[int, ...],
    matvecs: int,
    history: History | None = None,
) -> Bounds:
    """Return `Bounds`; the ends of a complex form are opposite corners of a rectangle."""
    real = bounds_from(request, parts[0], shape, matvecs, history)
    if len(parts) == 1:
        return real
    imaginary = bounds_from(request, parts[1], shape, matvecs)
    return dataclasses.replace(
        real,
        lower=join(real.lower, imaginary.lower),
        upper=join(real.upper, imaginary.upper),
        value=join(real.value, imaginary.value),
        certified=real.certified & imaginary.certified,
        _remedy=real._remedy or imaginary._remedy,
    )


def history_from_parts(request: Request, lanes: list[Array], shape: tuple[int, ...]) -> History:
    """Join each form's [part, rule, step, shift] array, in which a missing value is NaN."""
    real = history_from(request, [lane[0] for lane in lanes], shape)
    if not lanes or len(lanes[0]) == 1:
        return real
    imaginary = history_from(request, [lane[1] for lane in lanes], shape)
    pairs = zip(vars(real).values(), vars(imaginary).values(), strict=True)
    rules: list[Any] = [None if x is None or y is None else join(x, y) for x, y in pairs]
    return History(*rules)
