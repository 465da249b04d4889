"""A grid of pseudospectra beside an SVD at each point, and the two steps of the descent."""

import time

import numpy as np
import scipy.linalg
from harness import race, report
from threadpoolctl import threadpool_limits

from quadest.extras import pseudospectra


def compare_grid(n: int, side: int, bottom: float, case: str, seconds: float) -> None:
    """The SVDs take half a minute, so they run once."""
    A = sum(np.eye(n, k=k) for k in range(4)) - np.eye(n, k=-1)
    real, imag = np.linspace(-1, 3, side), np.linspace(bottom, 3.5, side)
    (ours,) = race(lambda: pseudospectra.grid(A, real, imag), seconds=seconds)
    with threadpool_limits(1):
        start = time.perf_counter()
        truth = np.array(
            [[scipy.linalg.svdvals((x + 1j * y) * np.eye(n) - A)[-1] for x in real] for y in imag]
        )
        theirs = time.perf_counter() - start
    errors = abs(pseudospectra.grid(A, real, imag).values - truth)
    # Inside the spectrum's arc the truth is far below the rounding errors of either method.
    assert (errors <= 1e-5 * truth + 1e-15 * np.linalg.norm(A, 2)).all()
    case = f"`grid` against an SVD a point, Grcar, n = {n}, {side} × {side}, {case}"
    report(case, ours, theirs, "≥ 15")


def compare_steps(seconds: float) -> None:
    """Table 2 of Katsouleas, Panagakou and Psarrakos has 11,206 steps for the Frank matrix."""
    i, t = np.arange(32), np.linspace(0, np.pi, 10)
    A, starts = np.triu(32 - np.maximum(i, i[:, None]), -1), 40 + 70 * np.cos(t) + 15j * np.sin(t)

    def count(step: str) -> int:
        return int(pseudospectra.descend(A, starts, step=step, atol=1e-3).iterations.sum())

    newton, gradient = count("newton"), count("gradient")
    assert abs(gradient / 11_206 - 1) < 0.02
    ours, theirs = race(
        lambda: count("newton"), lambda: count("gradient"), seconds=seconds, least=1
    )
    case = f"Newton's step against the gradient, Frank, {newton} and {gradient:,} evaluations"
    report(case, ours, theirs)


def main(n: int = 200, side: int = 40, seconds: float = 3.0) -> None:
    compare_grid(n, side, -3.5, "symmetric about the real axis", seconds)
    compare_grid(n, side, -3.4, "no mirror images", seconds)
    compare_steps(seconds)


if __name__ == "__main__":
    main()
