"""One-product estimates of a whole diagonal, beside one product with the same matrix."""

from typing import Any

import numpy as np
from harness import race, report, with_varying_coefficients

import quadest as qe
from quadest import gallery
from quadest.moments import Moments


def compare(case: str, matrix: Any, seconds: float) -> None:
    A, x = qe.Operator(matrix), np.ones(matrix.shape[0])
    ours, theirs = race(
        lambda: Moments.diagonal(A, workers=1).heuristic(1), lambda: matrix @ x, seconds=seconds
    )
    report(f"diagonal by h1 against `A @ x`, {case}", ours, theirs, "≤ 3", cost=True)


def main(n: int = 5000, side: int = 1000, seconds: float = 2.0) -> None:
    compare(f"dense covariance, n = {n:,}", gallery.covariance(n, 3, 1), seconds)
    grid = gallery.poisson(side)
    compare(f"2-D grid, n = {side**2:,}", with_varying_coefficients(grid), seconds)
    compare("the same grid with constant coefficients", grid, seconds)


if __name__ == "__main__":
    main()
