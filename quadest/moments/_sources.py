"""Where the products are spent: Lanczos coefficients of given vectors, or of unit vectors."""

import functools
from abc import ABC, abstractmethod
from typing import Any

import numpy as np

from quadest._kernels.krylov.lanczos import BREAKDOWN, Lanczos
from quadest._linear.base import Enclosure, Linear, Stored
from quadest._linear.sparse import Sparse
from quadest._processes.lanczos import lanczos_setup, start
from quadest._processes.local_lanczos import full_vectors, local_process, run_locally
from quadest._util.checks import require_memory
from quadest._util.floats import Array, length, unit_scale
from quadest._util.progress import progress_bar

__all__ = ["Source", "UnitVectors", "Vectors"]

_BLOCK_ENTRIES = 2**20
_LOCAL_BLOCK = 2**14


class Source(ABC):
    """The Lanczos coefficients of a batch of vectors, one column each, extended on demand."""

    norms: Array | None = None

    def __init__(self, A: Linear, enclosure: Enclosure, count: int, workers: int) -> None:
        self.A, self.enclosure, self.count, self.workers = A, enclosure, count, workers
        self.alpha = self.beta = np.empty((0, count))
        self.products = 0

    def require(self, steps: int) -> None:
        """Make ``alpha`` and ``beta`` at least this long."""
        if steps > len(self.alpha) and self.count:
            self.require_room(steps)
            self._extend(steps)

    def require_room(self, steps: int) -> None:
        require_memory(32 * steps * self.count, f"{steps} products a vector", "lower m")

    @abstractmethod
    def _extend(self, steps: int) -> None: ...


class Vectors(Source):
    """The columns of X, which must not change afterwards.

    Their processes are resumed, so no product is repeated. A pickle holds only the coefficients:
    to extend them, it starts the processes again.
    """

    def __init__(self, A: Linear, enclosure: Enclosure, X: Array, workers: int) -> None:
        super().__init__(A, enclosure, X.shape[1], workers)
        self._X = X
        self._start()
        self.norms = np.sqrt([process.squared_norm(lane) for process, lane in self._lanes])
        for j in np.flatnonzero((self.norms < 1e-150) | (self.norms > 1e150)):
            self.norms[j] = length(X[:, j])

    def __getstate__(self) -> dict[str, Any]:
        return self.__dict__ | {"_processes": [], "_lanes": []}

    def _start(self) -> None:
        setup = lanczos_setup(self.A, self.enclosure, complex_vectors=self._X.dtype.kind == "c")
        processes: list[Lanczos] = []
        lanes: list[tuple[Lanczos, int]] = []
        while (first := len(lanes)) < self.count:
            process = setup.process(setup.width_for(self.count - first), self.workers)
            start(process, self._X, first, min(process.width, self.count - first))
            processes.append(process)
            lanes += [(process, lane) for lane in range(process.lanes)]
        self._earlier_products, self._lanes, self._processes = self.products, lanes, processes

    def _extend(self, steps: int) -> None:
        if not self._processes:
            self._start()
        for process in self._processes:
            process.advance(steps)
        alpha, beta = np.zeros((2, steps, self.count))
        for j, (process, lane) in enumerate(self._lanes):
            diagonal, offdiagonal, noise = process.coefficients(lane)
            k = min(len(diagonal), steps)
            alpha[:k, j] = diagonal[:k] / process.scale
            # Where the process has ended, the last entry is noise that high moments would amplify.
            beta[:k, j] = (
                np.where(offdiagonal > BREAKDOWN * noise, offdiagonal, 0)[:k] / process.scale
            )
        self.alpha, self.beta = alpha, beta
        self.products = self._earlier_products + sum(p.products for p in self._processes)


class UnitVectors(Source):
    """Columns of the identity. Their Lanczos vectors are too many to keep, so it starts afresh."""

    def __init__(
        self, A: Linear, enclosure: Enclosure, indices: Array | None, workers: int, progress: bool
    ) -> None:
        super().__init__(A, enclosure, A.shape[0] if indices is None else indices.size, workers)
        self._indices, self._progress = indices, progress

    def _extend(self, steps: int) -> None:
        if steps == 1 and isinstance(self.A, Stored):
            self._read_rows(self.A)
        else:
            self._run_blocks(steps)

    def _read_rows(self, A: Stored) -> None:
        """The first step from eᵢ finds aᵢᵢ and the norm of the rest of row i."""
        size = self.enclosure.norm
        scale = 1.0 if 1e-30 < size < 1e30 else unit_scale(size)
        alpha, beta = A.row_sums(scale=scale)
        if self._indices is not None:
            alpha, beta = alpha[self._indices], beta[self._indices]
        np.sqrt(beta, out=beta)
        if scale != 1:
            beta /= scale
        self.alpha, self.beta = alpha[None], beta[None]
        self.products += self.count

    def _run_blocks(self, steps: int) -> None:
        """Run each vector on its neighbourhood if that pays, and the rest on full vectors."""
        A, n = self.A, self.A.shape[0]
        rows = (np.arange(self.count) if self._indices is None else self._indices)[:, None]
        ones, coefficients = np.ones(rows.shape), np.zeros((2, steps, self.count))
        process, width = None, 8 * max(_BLOCK_ENTRIES // (8 * n), 1)
        if isinstance(A, Sparse):
            process = local_process(A.real_rows(), lanczos_setup(A, self.enclosure))
        with progress_bar(self._progress, "diagonal", unit="row", total=self.count) as advance:
            for first in range(0, self.count, _LOCAL_BLOCK):
                part = slice(first, first + _LOCAL_BLOCK)
                left = np.arange(self.count)[part]
                if process is not None:
                    run = functools.partial(process.tabulate, coefficients[..., part])
                    left = left[run_locally(process, run, rows[part], ones[part], A.is_complex)]
                advance(len(rows[part]) - len(left))
                for group in (left[i : i + width] for i in range(0, len(left), width)):
                    X = full_vectors(n, rows[group], ones[group])
                    block = Vectors(A, self.enclosure, X, self.workers)
                    block.require(steps)
                    coefficients[..., group] = block.alpha, block.beta
                    advance(len(group))
        self.alpha, self.beta = coefficients
        self.products += steps * self.count
