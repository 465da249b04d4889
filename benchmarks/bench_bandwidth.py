"""Each large kernel's share of the memory bandwidth.

A kernel's rate is the bytes that it must move, divided by the time of the whole call. The
machine's rate is that of y += x on as many bytes as the kernel works on, measured in turns with it.
"""

from collections.abc import Callable
from functools import partial
from typing import Any

import numpy as np
from bench_quadform import ours, stencil, vectors
from harness import race

import quadest as qe
from quadest._kernels.products.stencil import StencilMap
from quadest._linear.operator import as_linear


def share(case: str, call: Callable[[], Any], moved: float, working_set: float) -> None:
    x, y = np.ones((2, int(working_set / 16)))
    seconds, stream = race(call, lambda: [np.add(x, y, out=y) for _ in range(10)])
    rate, limit = moved / seconds, 30 * x.nbytes / stream
    print(f"| {case} | {rate / 1e9:.1f} GB/s | {limit / 1e9:.1f} GB/s | {rate / limit:.0%} | |")


def layout_bytes(A: Any, *, adjoint: bool = False) -> int:
    stored = as_linear(A)[0].map(adjoint=adjoint)
    if isinstance(stored, StencilMap):
        return sum(values.array.nbytes for _, _, values in stored.diagonals)
    return sum(array.nbytes for array in stored.layout if isinstance(array, np.ndarray))


def lanczos(case: str, matrix: Any, steps: int, width: int) -> None:
    """A step on a stencil reads two blocks and writes one."""
    A, u = qe.Operator(matrix), vectors(matrix.shape[0], width)
    stored = layout_bytes(A)
    share(case, ours(A, u, steps), steps * (stored + 3 * u.nbytes), stored + 2 * u.nbytes)


def main() -> None:
    grid = stencil(1000)
    lanczos("Lanczos, 2-D grid, n = 10⁶", grid, 100, 1)
    lanczos("the same, with constant coefficients", qe.gallery.poisson(1000), 100, 1)
    lanczos("Lanczos, 3-D grid, n = 10⁶, 8 vectors", stencil(100, 3), 30, 8)

    dense = qe.gallery.kms(4000, 0.9)
    call = ours(qe.Operator(dense), vectors(4000), 50)
    share("Lanczos, dense, n = 4,000", call, 50 * dense.nbytes / 2, dense.nbytes / 2)

    B = qe.gallery.tomography(128).A
    stored = layout_bytes(B) + layout_bytes(B, adjoint=True)
    call = ours(qe.gram(B), vectors(B.shape[1]), 50, shift=1e-3)
    share("Golub–Kahan, tomography, 128² unknowns", call, 50 * stored, stored)

    A, b = qe.Operator(grid), vectors(10**6)
    call = partial(qe.solvers.cg, A, b, rtol=0, maxiter=100, workers=1)
    stored = layout_bytes(A)
    share("`cg`, 2-D grid, n = 10⁶", call, 100 * (stored + 11 * b.nbytes), stored + 4 * b.nbytes)


if __name__ == "__main__":
    main()
