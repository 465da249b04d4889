"""One-product estimates of a whole diagonal, beside one product with the same matrix."""

from typing import Any

import numpy as np
from harness import race, report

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
    compare(f"2-D Poisson, n = {side**2:,}", gallery.poisson(side), seconds)


if __name__ == "__main__":
    main()
