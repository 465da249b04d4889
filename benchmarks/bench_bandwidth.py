"""Each large kernel's share of the memory bandwidth.

A kernel's rate is the bytes that it must move, divided by the time of the whole call. The
machine's rate is that of y += x on as many bytes as the kernel works on, measured in turns with it.
"""

from collections.abc import Callable
from functools import partial
from typing import Any

import numpy as np
from bench_quadform import ours, vectors, with_varying_coefficients
from harness import race

import quadest as qe
from quadest._linear.operator import as_linear


def share(case: str, call: Callable[[], Any], moved: float, working_set: float) -> None:
    x, y = np.ones((2, int(working_set / 16)))
    seconds, stream = race(call, lambda: [np.add(x, y, out=y) for _ in range(10)])
    rate, limit = moved / seconds, 30 * x.nbytes / stream
    print(f"| {case} | {rate / 1e9:.1f} GB/s | {limit / 1e9:.1f} GB/s | {rate / limit:.0%} | |")


def layout_bytes(A: Any, *, adjoint: bool = False) -> int:
    return sum(array.nbytes for array in as_linear(A)[0].map(adjoint=adjoint).layout[2:])


def lanczos(case: str, matrix: Any, steps: int, width: int) -> None:
    """A step reads two blocks and writes one, twice."""
    A, u = qe.Operator(matrix), vectors(matrix.shape[0], width)
    stored = layout_bytes(A)
    share(case, ours(A, u, steps), steps * (stored + 6 * u.nbytes), stored + 2 * u.nbytes)


def main() -> None:
    grid = qe.gallery.poisson(1000)
    lanczos("Lanczos, 2-D Poisson, n = 10⁶", grid, 100, 1)
    lanczos("the same, with varying coefficients", with_varying_coefficients(grid), 100, 1)
    lanczos("Lanczos, 3-D Poisson, n = 10⁶, 8 vectors", qe.gallery.poisson(100, 3), 30, 8)

    dense = qe.gallery.kms(4000, 0.9)
    call = ours(qe.Operator(dense), vectors(4000), 50)
    share("Lanczos, dense, n = 4,000", call, 50 * dense.nbytes / 2, dense.nbytes / 2)

    B = qe.gallery.tomography(128).A
    stored = layout_bytes(B) + layout_bytes(B, adjoint=True)
    call = ours(qe.gram(B), vectors(B.shape[1]), 50, shift=1e-3)
    share("Golub–Kahan, tomography, 128² unknowns", call, 50 * stored, stored)

    A, b = qe.Operator(grid), vectors(10**6)
    call = partial(qe.solvers.cg, A, b, rtol=0, maxiter=100, workers=1)
    share("`cg`, 2-D Poisson, n = 10⁶", call, 100 * 11 * b.nbytes, 4 * b.nbytes)


if __name__ == "__main__":
    main()
