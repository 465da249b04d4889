"""Block Gauss, Radau and Lobatto rules (Golub and Meurant, section 6.6)."""

import math

import numpy as np

from quadest._engine.integrand import inverse_power_of
from quadest._engine.request import Request
from quadest._processes.basis import Rows
from quadest._processes.block import BlockLanczos
from quadest._util.floats import Array, column_lengths, length
from quadest.forms._estimators.banded import (
    action,
    factor_beyond,
    jacobi_matrix,
    ritz_error,
    solve,
    unseen_errors,
)
from quadest.forms._estimators.base import Estimator, Reading

__all__ = ["BlockRules", "gauss_action"]


def gauss_action(request: Request, band: Array, B: Array, radius: float) -> tuple[Array, Array]:
    """Return `action` for a projection of A, whose eigenvalues must bear out the spectrum."""
    for end in range(2):
        if math.isfinite(request.spectrum[end]):
            factor_beyond(request, band, end, radius)
    Y, noise = action(request, band, B, radius)
    if not np.isfinite(Y).all():
        if math.isfinite(request.f.domain[0]) and np.isnan(Y[-1]).all():
            raise ritz_error(request, band, 0)
        if math.isfinite(request.f.domain[1]) and np.isnan(Y[0]).all():
            raise ritz_error(request, band, 1)
        raise OverflowError("f overflows on the spectrum of A")
    return Y, noise


def _band_columns(diagonal: Array, below: Array, depth: int) -> Array:
    """Return a block column's part of the lower band, transposed."""
    width = len(diagonal)
    panel = np.zeros((width + depth, width), diagonal.dtype)
    panel[:width], panel[width : width + len(below)] = diagonal, below
    columns = np.arange(width)[:, None]
    return panel[columns + np.arange(depth), columns]


class BlockRules(Estimator):
    """The entries of Wᴴf(A)W row by row, or with ``corner`` only the entry (0, 1)."""

    searches = True

    def __init__(self, request: Request, W: Array, *, corner: bool = False) -> None:
        super().__init__(request)
        self.process = BlockLanczos(
            request.A,
            request.enclosure.norm,
            W,
            request.workers,
            reorthogonalize=request.reorthogonalize,
        )
        self.corner, self.depth = corner, 2 * len(self.process.start)
        self.columns = Rows(self.depth, self.process.start.dtype)
        self.orders = [0]

    def advance(self, steps: int) -> None:
        process = self.process
        process.advance(steps)
        for j in range(self.k, process.k):
            self.columns.append(
                _band_columns(process.diagonal[j], process.offdiagonal[j], self.depth)
            )
            self.orders.append(self.columns.count)
        self.k, self.ended, self.matvecs = process.k, process.ended, process.matvecs

    @property
    def radius(self) -> float:
        return self.request.A.eps * self.process.size

    def _band(self, k: int, below: Array | None = None, last: Array | None = None) -> Array:
        """Return the band of k blocks, or of those and one more."""
        final = self.process.diagonal[k - 1]
        pieces = [
            self.columns.rows[: self.orders[k - 1]],
            _band_columns(final, final[:0] if below is None else below, self.depth),
        ]
        if last is not None:
            pieces.append(_band_columns(last, last[:0], self.depth))
        return np.concatenate(pieces).T

    def _padded_start(self, band: Array) -> Array:
        start = self.process.start
        return np.pad(start, ((0, band.shape[1] - len(start)), (0, 0)))

    def _form(self, Y: Array) -> Array:
        start = self.process.start
        half = start.conj().T @ Y[:, : len(start)] / 2
        return np.asarray(half + half.conj().transpose(0, 2, 1))

    def _entries(self, matrices: Array) -> Array:
        """Turn [shift, row, column] into [form, shift]."""
        return matrices[None, :, 0, 1] if self.corner else matrices.reshape(len(matrices), -1).T

    def evaluate(self, k: int) -> Reading:
        band = self._band(k)
        Y, noise = gauss_action(self.request, band, self._padded_start(band), self.radius)
        form, residual_error = self._form(Y), np.zeros(noise.shape)
        below = self.process.offdiagonal[k - 1]
        if inverse_power_of(self.request.f) == 1 and len(below):
            # The error is RᴴA⁻¹R, for the residuals R of the solutions.
            norms = column_lengths(Y) / np.maximum(column_lengths(self.process.start), 0.5)
            roots = column_lengths(below @ Y[:, -below.shape[1] :]) * np.sqrt(norms)
            residual_error = roots[:, :, None] * roots[:, None, :]
        return Reading(
            self._entries(form), self._entries(noise), form, self._entries(residual_error)
        )

    def _spread(self, difference: Array) -> Array:
        """Return the entries' moduli, or what they could be in a semidefinite matrix."""
        roots = np.sqrt(abs(difference.diagonal(axis1=1, axis2=2)))
        return self._entries(np.maximum(abs(difference), roots[:, :, None] * roots[:, None, :]))

    def distance(self, new: Reading, old: Reading) -> Array:
        return self._spread(new.fingerprint - old.fingerprint)

    def sizes(self, value: Array) -> Array:
        if self.corner:
            return np.asarray(abs(value))
        width = self.process.start.shape[1]
        return self._spread(value.T.reshape(-1, width, width))

    def unseen(self) -> Array:
        """Each column has the moments of k plain Lanczos steps, which the next block completes."""
        below = self.process.offdiagonal[self.k - 1]
        band = self._band(self.k, below, np.zeros((len(below), len(below)), below.dtype))
        steps = band.shape[1] if self.ended else self.k
        errors = np.zeros((len(self.request.shifts), self.process.start.shape[1]))
        for j, column in enumerate(self._padded_start(band).T):
            if column.any():
                alpha, beta = jacobi_matrix(band, column, steps, self.radius)
                errors[:, j] = length(column) ** 2 * unseen_errors(self.request, alpha, beta)
        return self._entries(np.sqrt(errors[:, :, None] * errors[:, None, :]))

    def _usable(self, end: int, node: float) -> Array:
        """Return, for each shift, whether the node is clear of a singularity of f."""
        f, side = self.request.f, 2 * end - 1
        room = side * (f.domain[end] - node - self.request.shifts)
        return np.asarray(f.closed | (room > 2 * self.radius))

    def _end(self, k: int, end: int) -> tuple[float, Array] | None:
        """Return the node z for an end of the spectrum, and the last block of (T − z·I)⁻¹."""
        if not math.isfinite(self.request.spectrum[end]):
            return None
        band, width = self._band(k), len(self.process.diagonal[k - 1])
        node, factor = factor_beyond(self.request, band, end, self.radius)
        last = np.eye(band.shape[1], width, width - band.shape[1])
        return node, (1 - 2 * end) * solve(factor, last)[-width:]

    def _extended(self, k: int, below: Array, node: float, inverse: Array) -> Array:
        """Return the rule whose block k + 1 makes the node an eigenvalue of full multiplicity."""
        last = node * np.eye(len(below)) + below @ inverse @ below.conj().T
        band = self._band(k, below, last / 2 + last.conj().T / 2)
        return self._form(action(self.request, band, self._padded_start(band), self.radius)[0])

    def bracket(self, reading: Reading) -> Array | None:
        """Near a singularity Gauss's rule can stall, and only Radau's at that end shows it."""
        f, k = self.request.f, self.k
        even, odd = f.signs
        if not (even and odd == -even and math.isfinite(f.domain[0]) and 2 * k >= f.from_order):
            return None
        clear = self.request.spectrum[0] + self.request.shifts > f.domain[0]
        if not clear.all() or (left := self._end(k, 0)) is None:
            return None
        if not (left[0] + self.request.shifts > f.domain[0] + 2 * self.radius).all():
            return None
        radau = self._extended(k, self.process.offdiagonal[k - 1], *left)
        return self._spread(radau - reading.fingerprint) if np.isfinite(radau).all() else None

    def other_rules(self, k: int) -> Array:
        width = self.process.start.shape[1]
        rules = np.full((3, len(self.request.shifts), width, width), np.nan, complex)
        left, right = ends = self._end(k, 0), self._end(k, 1)
        usable = [False if end is None else self._usable(i, end[0]) for i, end in enumerate(ends)]
        for rule, end, good in zip(rules, ends, usable, strict=False):
            if end is not None and np.any(good):
                rule[good] = self._extended(k, self.process.offdiagonal[k - 1], *end)[good]
        good = usable[0] & usable[1]
        if left is not None and right is not None and np.any(good):
            # ΓᴴΓ = (b − a)(δ(a) − δ(b))⁻¹, where δ(a) is positive and δ(b) negative definite.
            values, vectors = np.linalg.eigh(left[1] - right[1])
            below = (math.sqrt(right[0] - left[0]) / np.sqrt(values))[:, None] * vectors.conj().T
            if np.isfinite(below).all():
                rules[2, good] = self._extended(k, below, *left)[good]
        return np.stack([self._entries(rule) for rule in rules])
