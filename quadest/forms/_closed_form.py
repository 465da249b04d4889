"""Bounds on a whole diagonal from rules with two nodes, in closed form."""

import math
from typing import Any, NamedTuple

import numpy as np
import scipy.sparse as sp

from quadest._engine.bounds import Bounds, History
from quadest._engine.collatz_wielandt import ceilings_for
from quadest._engine.integrand import evaluate
from quadest._engine.request import Request, make_request
from quadest._engine.spectrum import contradiction
from quadest._engine.table import bounds_from, table_of
from quadest._linear.base import Stored
from quadest._util.checks import as_real
from quadest._util.floats import EPS, Array, unit_scale

__all__ = ["diagonal_bounds"]

# The multiplications in one band of a sparse matrix product, which bound its entries.
_BAND_WORK = 2**22


class _Sum(NamedTuple):
    """A rule's value for each row, and how far down and up rounding could move it."""

    value: Array
    low: Array
    high: Array


def _third_moments(A: Stored, scale: float) -> tuple[Array, int]:
    """Return dᴴAd for each column d without its diagonal entry, of scale·A, and the longest row."""
    matrix, n = A.matrix(), A.shape[0]
    moments = np.empty(n)
    if not sp.issparse(matrix):
        for top in range(0, n, 256):
            rows = matrix[top : top + 256] * scale
            np.fill_diagonal(rows[:, top:], 0)
            moments[top : top + 256] = ((rows @ matrix) * scale * rows.conj()).real.sum(axis=1)
        return moments, n
    matrix = matrix * scale
    hollow = sp.csr_array(matrix - sp.dia_array((matrix.diagonal()[None], [0]), shape=A.shape))
    lengths = np.diff(matrix.indptr)
    work = np.append(0, np.cumsum(lengths[hollow.indices], dtype=np.int64))[hollow.indptr]
    top = 0
    while top < n:
        bottom = max(top + 1, int(np.searchsorted(work, work[top] + _BAND_WORK, "right")) - 1)
        rows = hollow[top:bottom]
        moments[top:bottom] = (rows @ matrix).multiply(rows.conj()).real @ np.ones(n)
        top = bottom
    return moments, int(lengths.max())


class _Rules:
    """Rules of the measures of all unit vectors. Nodes are those of scale·A."""

    def __init__(self, request: Request, A: Stored) -> None:
        self.request, self.scale = request, unit_scale(request.enclosure.norm)
        diagonal, self.squares = A.row_sums(scale=self.scale)
        self.alpha = diagonal * self.scale
        moments, longest = _third_moments(A, self.scale)
        # Where the cubes underflow, the row is uncoupled far below the level of rounding.
        self.second = np.divide(
            moments, self.squares, out=self.alpha.copy(), where=self.squares > 1e-200
        )
        self.shift = request.shifts.item()
        self.rounding = (16 + 2 * longest) * EPS
        self.radius = self.rounding * request.enclosure.norm + 4 * EPS * abs(self.shift)
        self.margin = self.radius * self.scale + 1e-100

    def ritz_offset(self) -> Array:
        """Return the eigenvalue of the Jacobi matrix of order two that is further from aᵢᵢ."""
        half = (self.second - self.alpha) / 2
        return np.copysign(abs(half) + np.hypot(half, np.sqrt(self.squares)), half)

    def through(self, offset: Array) -> tuple[Array, Array]:
        """Return the offsets from aᵢᵢ of both nodes of the rule of degree two with this node."""
        return offset, np.divide(-self.squares, offset, out=0 * offset, where=offset != 0)

    def sum(self, first: Array, second: Array) -> _Sum:
        """Apply the rule of degree one whose nodes have these offsets, of opposite signs."""
        f, gap = self.request.f, abs(first) + abs(second)
        weights = np.divide(
            [abs(second), abs(first)], gap, out=np.full((2, len(gap)), 0.5), where=gap > 0
        )
        with np.errstate(all="ignore"):
            nodes = (self.alpha + np.array([first, second])) / self.scale + self.shift
            points = np.clip([nodes, nodes - self.radius, nodes + self.radius], *f.domain)
            values = evaluate(f, points.ravel()).reshape(points.shape)
            value, low, high, size = (
                np.where(weights > 0, weights * terms, 0).sum(axis=0)
                for terms in (values[0], values.min(axis=0), values.max(axis=0), abs(values[0]))
            )
            # Moving the nodes also moves weight from one to the other.
            moved = np.minimum(1, 4 * self.margin / gap) * weights.prod(axis=0)
            slack = np.where(moved > 0, moved * abs(values[0, 0] - values[0, 1]), 0)
            slack += self.rounding * size + np.finfo(float).tiny
            return _Sum(value, np.fmax(low - slack, -np.inf), np.fmin(high + slack, np.inf))

    def end(self, which: int, ritz: Array) -> Array | None:
        """Return the offset of an end of the spectrum, or None if it can give no bound."""
        f, side = self.request.f, 2 * which - 1
        extreme = side * float((side * ritz).max())
        node = self.request.spectrum[which] * self.scale + side * 2 * self.margin
        room = side * (f.domain[which] - self.shift - extreme / self.scale)
        if side * (extreme - node) >= 0 or (room <= 0 and not f.closed):
            raise contradiction(self.request, which, extreme / self.scale)
        room = side * (f.domain[which] - self.shift - node / self.scale)
        usable = abs(node) < 1e100 and (f.closed or room > 2 * self.radius)
        return node - self.alpha if usable else None


def diagonal_bounds(
    A: Any,
    f: Any = "inv",
    *,
    shift: float = 0.0,
    spectrum: tuple[float | None, float | None] | None = None,
) -> Bounds:
    """Bound the whole diagonal of f(A + shift·I) in closed form, with no iteration.

    The first Lanczos step from eᵢ gives α = aᵢᵢ and η² = sᵢ² = Σⱼ≠ᵢ|aⱼᵢ|², so each rule with two
    nodes is the (1, 1) entry of f([[α, η], [η, ξ]]). For the inverse, with eigenvalues in [a, b],

        (aᵢᵢ − b + sᵢ²/b) / (aᵢᵢ² − aᵢᵢb + sᵢ²) ≤ (A⁻¹)ᵢᵢ ≤ (aᵢᵢ − a + sᵢ²/a) / (aᵢᵢ² − aᵢᵢa + sᵢ²)

    by the Radau rules, (A⁻¹)ᵢᵢ ≤ (a + b − aᵢᵢ)/(ab) by Lobatto's, and the Gauss rule of two steps
    is another lower bound. Each side of the result is the best of these, widened for rounding.

    Parameters
    ----------
    A : array_like, sparse matrix or Operator
        Real symmetric or complex Hermitian, with entries that can be read. The cost is that of
        forming A².
    f, spectrum
        As for `quadform`.
    shift : float

    Returns
    -------
    Bounds
        With fields of shape (n,). Its ``history`` holds the rules themselves: two rows for Gauss
        and one for each other. There is no tolerance to miss, so nothing warns; ``converged``
        marks the entries that happen to be within 10⁻⁶ of their value.

    See Also
    --------
    diagonal : iterate to a tolerance.

    References
    ----------
    Golub and Meurant, *Matrices, Moments and Quadrature with Applications*, theorems 11.1 and 11.5.

    Examples
    --------
    >>> import quadest as qe
    >>> r = qe.forms.diagonal_bounds([[4, 1, 0], [1, 4, 1], [0, 1, 4]])
    >>> r.lower.round(4).tolist(), r.upper.round(4).tolist()
    ([0.2667, 0.2857, 0.2667], [0.2778, 0.3, 0.2778])
    """
    request = make_request(A, f, shift=as_real(shift, "shift"), spectrum=spectrum)
    if not isinstance(request.A, Stored):
        raise TypeError(
            "A must be an array or a sparse matrix, since the closed forms read its entries; "
            "for other operators, use quadest.diagonal(A, rtol=0, maxiter=2)"
        )
    rules = _Rules(request, request.A)
    ceilings = ceilings_for(request)
    if ceilings is not None:
        request = rules.request = request._replace(spectrum=ceilings.spectrum(request, -1))
    offsets = rules.through(rules.ritz_offset())
    left, right = (rules.end(which, rules.alpha + np.array(offsets)) for which in range(2))
    zero = np.zeros_like(rules.alpha)
    midpoint, gauss = rules.sum(zero, zero), rules.sum(*offsets)
    radau_min, radau_max = (
        None if end is None else rules.sum(*rules.through(end)) for end in (left, right)
    )
    lobatto = None if left is None or right is None else rules.sum(left, right)

    lower, upper = np.full((2, len(zero)), [[-math.inf], [math.inf]])
    # The integral minus a rule has the sign of a derivative of f, times a constant.
    for rule, order, constant in (
        (midpoint, 2, 1), (gauss, 4, 1), (radau_min, 3, 1), (radau_max, 3, -1), (lobatto, 2, -1)
    ):  # fmt: skip
        sign = request.f.signs[order % 2]
        if rule is not None and sign is not None and order >= request.f.from_order:
            if sign * constant >= 0:
                np.maximum(lower, rule.low, out=lower)
            if sign * constant <= 0:
                np.minimum(upper, rule.high, out=upper)
    with np.errstate(invalid="ignore", over="ignore"):
        guess = np.fmin(abs(gauss.value - midpoint.value) + gauss.high - gauss.low, math.inf)
        error = np.where(np.isfinite(lower) & np.isfinite(upper), upper - lower, guess)
    table = table_of(lower, upper, gauss.value, error, 2, request.stop.judge(error, gauss.value))
    history = History(
        np.array([midpoint.value, gauss.value]),
        *(None if rule is None else rule.value[None] for rule in (radau_min, radau_max, lobatto)),
    )
    return bounds_from(
        request, table[:, None], zero.shape, ceilings.matvecs if ceilings else 0, history
    )
