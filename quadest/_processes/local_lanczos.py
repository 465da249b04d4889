"""Lanczos from a few rows of a sparse matrix, on those rows alone that the steps have reached.

After k steps from eᵢ, only the rows within k hops of i are not zero. On a mesh the whole diagonal
then costs O(n), where vectors of full length would cost O(n²).
"""

from collections.abc import Callable

import numpy as np

from quadest._kernels.krylov.local_lanczos import Crowded, LocalLanczos, Neighbourhood
from quadest._processes.lanczos import LanczosSetup
from quadest._util.csr import Csr
from quadest._util.floats import Array

__all__ = ["full_vectors", "local_process", "run_locally"]


def local_process(csr: Csr, setup: LanczosSetup) -> LocalLanczos:
    """Return a process that gives up once it costs more than a lane of one on full vectors."""
    neighbourhood = Neighbourhood(*csr, 200 + setup.matrix.cost + setup.matrix.rows)
    return LocalLanczos(neighbourhood, setup.scale, setup.norm, setup.eps, setup.persistent)


def run_locally(
    process: LocalLanczos, run: Callable[..., None], rows: Array, values: Array, is_complex: bool
) -> Array:
    """Call ``run(rows, values, first)`` to the end; return the vectors left for full products.

    Vector i has ``values[i]`` in the rows ``rows[i]``.
    """
    if is_complex:
        rows, values = np.hstack([2 * rows, 2 * rows + 1]), np.hstack([values.real, values.imag])
    rows, values = np.ascontiguousarray(rows, np.int32), np.ascontiguousarray(values)
    left, first, skip = np.zeros(len(rows), bool), 0, 1
    while first < len(rows):
        try:
            run(rows, values, first)
            break
        except Crowded:
            # Where few runs stay local, try ever more rarely.
            skip = 8 * skip if process.position - first < 2 else 1
            first = process.position + skip
            left[process.position : first] = True
    return np.flatnonzero(left)


def full_vectors(n: int, rows: Array, values: Array) -> Array:
    """Return such vectors as columns of length n."""
    columns = np.zeros((n, len(rows)), values.dtype)
    columns[rows, np.arange(len(rows))[:, None]] = values
    return columns
