"""Conjugate gradients beside SciPy's, and total least squares beside the dense SVD."""

import time
from typing import Any

import numpy as np
import scipy.linalg
import scipy.sparse as sp
from harness import race, report, with_varying_coefficients
from scipy.sparse.linalg import cg as scipy_cg
from threadpoolctl import threadpool_limits

import quadest as qe


def compare_cg(side: int, rtol: float, target: str, seconds: float) -> None:
    """Time whole calls without a preconditioner. SciPy takes as many steps as `cg` needs."""
    matrix = with_varying_coefficients(qe.gallery.poisson(side))
    b = np.random.default_rng(0).standard_normal(side**2)
    lowest = 8 * np.sin(np.pi / (2 * side + 2)) ** 2
    # The scaling multiplies each eigenvalue by a factor between 1.62 and 2.42.
    options: Any = {"spectrum": (lowest, 20.0), "rtol": rtol, "M": None, "workers": 1}
    operator = qe.Operator(matrix)
    solution = qe.solvers.cg(operator, b, **options)
    assert solution.converged and solution.error.certified
    steps = solution.iterations
    from_matrix, from_operator, theirs = race(
        lambda: qe.solvers.cg(matrix, b, **options),
        lambda: qe.solvers.cg(operator, b, **options),
        lambda: scipy_cg(matrix, b, rtol=0, maxiter=steps),
        seconds=seconds,
    )
    case = f"a step of `cg` against SciPy's, 2-D grid, n = {side**2:,}, {steps} steps"
    report(case, from_matrix / steps, theirs / steps, target)
    report(f"{case}, from an `Operator`", from_operator / steps, theirs / steps, target)


def compare_tls(m: int, n: int, seconds: float) -> None:
    """The SVD takes minutes at full size, so it runs once."""
    rng = np.random.default_rng(0)
    where = np.repeat(np.arange(m), 10), rng.integers(n, size=10 * m)
    A = sp.csr_array((rng.standard_normal(10 * m), where), shape=(m, n))
    b = A @ rng.standard_normal(n) + rng.standard_normal(m)

    def solve() -> Any:
        return qe.solvers.total_least_squares(A, b, method="golub_kahan", rng=0, workers=1)

    (ours,) = race(solve, seconds=seconds)
    augmented = np.column_stack([A.toarray(), b])
    with threadpool_limits(1):
        start = time.perf_counter()
        v = scipy.linalg.svd(augmented, full_matrices=False, overwrite_a=True)[2][-1]
        theirs = time.perf_counter() - start
    assert np.linalg.norm(solve().x + v[:-1] / v[-1]) <= 1e-7 / abs(v[-1])
    report(f"total least squares against the dense SVD, sparse {m:,} × {n:,}", ours, theirs, "≥ 20")


def main(
    small: int = 30, large: int = 1000, m: int = 10_000, n: int = 5_000, seconds: float = 2.0
) -> None:
    compare_cg(small, 1e-6, "≥ 5", seconds)
    compare_cg(large, 1e-1, "≥ 2", seconds)
    compare_tls(m, n, seconds)


if __name__ == "__main__":
    main()
