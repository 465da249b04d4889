"""Gauss rules against SciPy's tridiagonal eigensolver and its Gauss–Jacobi rules."""

from collections.abc import Callable, Sequence
from functools import partial
from typing import Any

import numpy as np
from harness import race, report
from scipy.linalg import eigh_tridiagonal
from scipy.special import roots_jacobi

from quadest import quadrature as qd


def eigenvector_rule(J: qd.JacobiMatrix) -> tuple[np.ndarray, np.ndarray]:
    nodes, vectors = eigh_tridiagonal(J.diagonal, J.offdiagonal)
    return nodes, J.mass * vectors[0] ** 2


def jacobi_rule(n: int, alpha: float, beta: float) -> qd.Rule:
    return qd.jacobi(n, alpha, beta).gauss()


def compare(
    case: str, ours: Callable[[], Any], theirs: Callable[[], Any], target: str, seconds: float
) -> None:
    np.testing.assert_allclose(tuple(ours()), theirs(), rtol=0, atol=1e-8)
    report(case, *race(ours, theirs, seconds=seconds), target)


def main(orders: Sequence[int] = (20, 100, 1000, 5000), seconds: float = 1.0) -> None:
    rng = np.random.default_rng(0)
    for n in orders:
        # The eigenvectors of a random matrix are localised: divide and conquer's best case.
        random = qd.JacobiMatrix(rng.standard_normal(n), rng.uniform(0.5, 1.5, n - 1))
        for name, J, target in [
            ("Jacobi(0.3, 1.2)", qd.jacobi(n, 0.3, 1.2), "≥ 6×" if n >= 5000 else "≥ 2×"),
            ("random entries", random, "≥ 2×"),
        ]:
            case = f"gauss, {name}, n = {n:,}, against eigh_tridiagonal"
            compare(case, J.gauss, partial(eigenvector_rule, J), target, seconds)
    for parameters in (0.3, 1.2), (0, 0):
        for n in orders:
            case = f"jacobi{(n, *parameters)}.gauss(), against roots_jacobi"
            ours, theirs = (partial(rule, n, *parameters) for rule in (jacobi_rule, roots_jacobi))
            compare(case, ours, theirs, "≥ 1×", seconds)


if __name__ == "__main__":
    main()
