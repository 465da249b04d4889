"""A resumable Golub–Kahan run on a checked matrix."""

import math

import numpy as np

from quadest._kernels.krylov.golub_kahan import Recurrence
from quadest._kernels.products import dense_pair
from quadest._kernels.products.maps import LinearMap
from quadest._linear.base import Linear, to_real
from quadest._linear.dense import Dense
from quadest._util.checks import require_memory
from quadest._util.floats import Array, unit_scale

__all__ = ["Bidiagonalization", "batch_width", "stride_for"]

# Untouched pages cost nothing, so a basis up to this size is reserved at once and never copied.
_RESERVE = 2**29
# About what a test of convergence costs, in the nanoseconds of `LinearMap.cost`.
_TEST_COST = 3e5


def _shares_one_pass(A: Linear, is_complex: bool) -> bool:
    return isinstance(A, Dense) and not is_complex and A.matrix().flags.c_contiguous


def batch_width(A: Linear, is_complex: bool) -> int:
    """Return the most vectors that one run should take."""
    return 8 if _shares_one_pass(A, is_complex) else A.map(complex_vectors=is_complex).batch_width


def stride_for(cost: float, steps: int) -> int:
    """Return how many steps of this cost to take, after ``steps``, before the next test."""
    return max(1, steps // 12, min(int(_TEST_COST / cost), 2 + steps // 2))


def _normalized(start: Array) -> tuple[Array, Array]:
    """Return unit or zero rows for the columns of ``start``, and the columns' norms."""
    rows = np.ascontiguousarray(start.T)
    scales = np.array([unit_scale(size) for size in np.abs(rows).max(axis=1)])
    rows = rows * scales[:, None]
    norms = np.sqrt(np.square(rows).sum(axis=1))
    rows /= np.where(norms > 0, norms, 1.0)[:, None]
    return rows, norms / scales


class Bidiagonalization:
    """Independent runs from the columns of ``start``, its lanes, advancing as one batch.

    Each product yields one entry of the bidiagonal factor of ``scale``·A. With ``lower`` the
    start is u₁ and the entries are α₁, β₂, α₂, …, where αₖvₖ = Aᴴuₖ − βₖvₖ₋₁ and
    βₖ₊₁uₖ₊₁ = Avₖ − αₖuₖ. Otherwise the start is v₁, and A and Aᴴ change places. An entry at
    the level of rounding is set to zero, and ends its lane.

    Parameters
    ----------
    A, norm
        As from `as_linear`.
    start : ndarray, shape (m, p) or (n, p)
        Checked, with p at most `batch_width`.
    memory : float
        Bytes for the bases V. When they outgrow it, those of lanes 1, 2, … are given up, and then
        that of lane 0.
    reorthogonalize : bool
        Whether each vector is orthogonalized against its basis, while there is one. Doing so
        for V alone suffices (Barlow, *Reorthogonalization for the Golub–Kahan–Lanczos bidiagonal
        reduction*).
    keep_left : bool
        Treat U as V.

    Attributes
    ----------
    scale : float
        A power of two that brings the norm of A to about one.
    start_norms : ndarray, shape (p,)
    cost : float
        Rough nanoseconds for the products of a step.
    """

    def __init__(
        self,
        A: Linear,
        norm: float,
        start: Array,
        *,
        lower: bool = True,
        memory: float = 0,
        reorthogonalize: bool = True,
        keep_left: bool = False,
        workers: int = 1,
    ) -> None:
        self.A, self.lower, self.memory = A, lower, memory
        self.scale = unit_scale(norm)
        self.is_complex = A.is_complex or start.dtype.kind == "c"
        self.lanes = start.shape[1]
        self._options = reorthogonalize, keep_left, workers
        width = 1 if self.lanes == 1 else (self.lanes + 7) // 8 * 8
        maps = self._maps(width, keep_left and reorthogonalize, workers)
        self._run = Recurrence(
            *maps, width, workers, self.scale, A.eps, self.is_complex, reorthogonalize
        )
        self._run.norm = norm * self.scale
        self.cost = (maps[0].cost + maps[1].cost) * (1 if width == 1 else width / 2)
        rows, self.start_norms = _normalized(to_real(start, self.is_complex))
        self._run.vectors[0][:, : self.lanes] = rows.T
        self._run.lengths[0, : self.lanes] = self.start_norms > 0
        self._entries = np.zeros((width, 64))
        sides = (0, 1) if keep_left else (int(lower),)
        self._bases = {
            (side, lane): rows[lane : lane + 1] if side == 0 else np.empty((0, maps[0].rows))
            for side in sides
            for lane in range(self.lanes if memory else 0)
        }

    def _maps(self, width: int, left_changes: bool, workers: int) -> tuple[LinearMap, LinearMap]:
        A = self.A
        forward: LinearMap
        adjoint: LinearMap
        if _shares_one_pass(A, self.is_complex) and width <= 8 and not left_changes:
            assert isinstance(A, Dense)
            forward = dense_pair.Forward(A.matrix(), width, workers)
            adjoint = dense_pair.Adjoint(forward)
        else:
            forward = A.map(complex_vectors=self.is_complex)
            adjoint = A.map(adjoint=True, complex_vectors=self.is_complex)
        return (adjoint, forward) if self.lower else (forward, adjoint)

    @property
    def count(self) -> int:
        """The entries computed so far in each lane."""
        return self._run.count

    @property
    def matvecs(self) -> int:
        """The products so far, with A and with Aᴴ, over all lanes."""
        return self._run.products

    @property
    def norm(self) -> float:
        """The size of ``scale``·A: the given one, or the largest entry so far."""
        return self._run.norm

    @property
    def ended(self) -> Array:
        """For each lane, whether its Krylov space is exhausted."""
        return self._run.lengths[self.count % 2, : self.lanes] == 0

    @property
    def finished(self) -> bool:
        """Whether every lane has ended."""
        return not any(self._run.lengths[self._run.count % 2].tolist())

    def basis_bytes(self, rows: int) -> int:
        """Return what the bases that are still kept take with this many vectors each."""
        return self._row_bytes() * rows

    def drop_bases(self, first: int) -> None:
        """Give up the bases of the lanes from ``first`` on."""
        self._bases = {key: basis for key, basis in self._bases.items() if key[1] < first}

    def limit(self, memory: float) -> None:
        """Change the budget, and give up the bases that no longer fit."""
        self.memory = max(memory, 0)
        self._room()

    def _row_bytes(self) -> int:
        return 8 * sum(basis.shape[1] for basis in self._bases.values())

    def factors(self, count: int | None = None) -> Array:
        """Return a view of at most ``count`` entries a lane. Zeros follow a lane's end."""
        known = self.count + 2 * self.finished
        return self._entries[: self.lanes, 1 : 1 + (known if count is None else min(count, known))]

    def basis(self, lane: int = 0, *, left: bool = False) -> Array | None:
        """Return a view of the vectors vₖ (or uₖ) so far, as rows, or None if they are gone."""
        side = int(self.lower != left)
        if (side, lane) not in self._bases:
            return None
        found = np.count_nonzero(self._entries[lane, 2 - side : self.count + 1 : 2])
        rows = self._bases[side, lane][: found + (side == 0 and self.start_norms[lane] > 0)]
        return rows.view(complex) if self.is_complex else rows

    def latest(self, lane: int = 0) -> Array:
        """Return a copy of the newest unit vector of a lane that has not ended."""
        side = self.count % 2
        vector = self._run.vectors[side][:, lane] / self._run.lengths[side, lane]
        return vector.view(complex) if self.is_complex else vector

    def advance(self, count: int) -> None:
        """Continue until each lane has ``count`` entries or has ended."""
        while self.count < count and not self.finished:
            stop = min(count, self._room(), 2 * self.count + 61)
            if stop + 3 > self._entries.shape[1]:
                self._entries = np.pad(self._entries, ((0, 0), (0, stop + 3)))
            for key, basis in self._bases.items():
                if len(basis) <= stop // 2:
                    self._bases[key] = self._grown(basis, stop // 2 + 1)
            self._run.advance(self._entries, stop, self._bases)

    def _room(self) -> int:
        """Give up bases until the next vector fits; return the last entry for which they do."""
        while self._bases and math.isfinite(self.memory):
            last = 2 * int(self.memory // self._row_bytes()) - 1
            if last > self.count:
                return last
            self.drop_bases(first=int(any(lane for _, lane in self._bases)))
        return 2**62

    def _grown(self, basis: Array, rows: int) -> Array:
        require_memory(rows * self._row_bytes(), "the Golub–Kahan basis", "take fewer steps")
        wanted = max(2 * rows, min(min(self.A.shape) + 2, _RESERVE // self._row_bytes()))
        grown = np.empty(
            (max(rows, int(min(wanted, self.memory / (8 * basis.shape[1])))), basis.shape[1])
        )
        grown[: len(basis)] = basis
        return grown

    def retire(self, lane: int) -> None:
        """Stop a lane. Its later entries are zero, but do not mark the end of its Krylov space."""
        self._run.lengths[:, lane] = 0

    def stride(self, steps: int) -> int:
        """Return how many steps to take, after ``steps``, for a test to cost little beside them."""
        return stride_for(self.cost, steps)

    def split_first(self) -> "Bidiagonalization":
        """End lane 0 here, and return a run of its own in which it goes on at less cost."""
        reorthogonalize, keep_left, workers = self._options
        run = self._run
        single = Bidiagonalization(
            self.A,
            0.5 / self.scale,
            np.zeros((self.A.shape[not self.lower], 1), complex if self.is_complex else float),
            lower=self.lower,
            reorthogonalize=reorthogonalize,
            keep_left=keep_left,
            workers=workers,
        )
        single.memory, single.start_norms = self.memory, self.start_norms[:1]
        single._entries = self._entries[:1].copy()
        single._bases = {key: self._bases.pop(key) for key in list(self._bases) if key[1] == 0}
        single._run.count, single._run.norm = run.count, run.norm
        single._run.products = min(run.count, int(np.count_nonzero(single._entries)) + 1)
        run.products -= single._run.products
        for target, source in zip(single._run.vectors, run.vectors, strict=True):
            target[:, 0] = source[:, 0]
        single._run.lengths[:, 0] = run.lengths[:, 0]
        self.retire(0)
        return single
