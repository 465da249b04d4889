"""quadform against a plain NumPy and SciPy Lanczos loop, and against scikit-primate."""

import tracemalloc
from functools import partial
from typing import Any

import numpy as np
import scipy.sparse as sp
from harness import race, real_matrix, report, with_varying_coefficients
from scipy.linalg import eigh_tridiagonal
from scipy.sparse.linalg import aslinearoperator

import quadest as qe


def plain_lanczos(A: Any, u: np.ndarray, steps: int) -> float:
    """The loop that a careful user would write: in place, with one Gauss rule at the end."""
    mass = u @ u
    v, previous, length = u / np.sqrt(mass), np.zeros_like(u), 0.0
    alpha, beta = np.empty(steps), np.empty(steps)
    for k in range(steps):
        w = A @ v
        w -= length * previous
        alpha[k] = v @ w
        w -= alpha[k] * v
        beta[k] = length = np.sqrt(w @ w)
        w /= length
        previous, v = v, w
    nodes, vectors = eigh_tridiagonal(alpha, beta[:-1])
    return mass * vectors[0] ** 2 @ (1 / nodes)


def vectors(n: int, count: int = 1) -> np.ndarray:
    return np.random.default_rng(0).standard_normal(n if count == 1 else (n, count))


def ours(A: Any, u: np.ndarray, steps: int, *, workers: int = 1, **options: Any) -> Any:
    return partial(qe.quadform, A, u, rtol=0, maxiter=steps, workers=workers, **options)


def compare(
    case: str, A: Any, steps: int, target: str, *, count: int = 1, prepare: bool = True
) -> None:
    u = vectors(A.shape[0], count)
    rows = np.ascontiguousarray(np.atleast_2d(u.T))  # Each baseline vector is contiguous.
    call = ours(qe.Operator(A) if prepare else A, u, steps)
    gauss = call(history=True).history.gauss[-1]
    np.testing.assert_allclose(np.ravel(gauss)[0], plain_lanczos(A, rows[0], steps), rtol=0.05)
    report(case, *race(call, lambda: [plain_lanczos(A, row, steps) for row in rows]), target)


def against_primate(case: str, A: Any, steps: int, count: int = 1) -> None:
    from primate.operators import MatrixFunction

    u = vectors(A.shape[0], count)
    peer = MatrixFunction(A, np.reciprocal, deg=steps, orth=0)
    times = race(ours(qe.Operator(A), u, steps), partial(peer.quad, np.asfortranarray(u)))
    report(f"{case}, against scikit-primate", *times)


def stencil(side: int, dim: int = 2) -> Any:
    return with_varying_coefficients(qe.gallery.poisson(side, dim))


def small() -> None:
    A = stencil(32)
    compare("2-D grid, n = 1,024, 40 steps", A, 40, "≥ 8×")
    compare("the same, from a raw CSR matrix", A, 40, "≥ 3×", prepare=False)
    against_primate("2-D grid, n = 1,024", A, 40)


def large() -> None:
    A = stencil(1000)
    compare("2-D grid, n = 10⁶, 100 steps", A, 100, "≥ 3.5×")
    compare("the same, with constant coefficients", qe.gallery.poisson(1000), 100, "≥ 4×")
    operator, u = qe.Operator(A), vectors(10**6)
    times = race(ours(operator, u, 100, workers=2), ours(operator, u, 100), seconds=10)
    report("2-D grid, n = 10⁶, two threads against one", *times, "≥ 1.6×")
    against_primate("2-D grid, n = 10⁶", A, 100)
    compare("3-D grid, n = 10⁶, 32 vectors, 30 steps", stencil(100, 3), 30, "≥ 4×", count=32)


def complex_memory() -> None:
    """What a call allocates for a complex matrix, over the bytes of its CSR arrays."""
    rng = np.random.default_rng(0)
    scattered = sp.random_array((10**5, 10**5), density=1e-4, random_state=rng, format="csr")
    for case, pattern in ("3-D grid", qe.gallery.poisson(50, 3)), ("scattered", scattered):
        upper = sp.triu(pattern, 1, format="csr").astype(complex)
        upper.data *= np.exp(2j * np.pi * rng.random(upper.nnz))
        A = sp.csr_array(upper + upper.conj().T + 40 * sp.eye_array(upper.shape[0]))
        A = sp.csr_array((A.data, A.indices.astype(np.int32), A.indptr.astype(np.int32)))
        copy = A.data.nbytes + A.indices.nbytes + A.indptr.nbytes
        tracemalloc.start()
        operator = qe.Operator(A)
        kept, peak = tracemalloc.get_traced_memory()
        tracemalloc.stop()
        print(
            f"| complex {case}, n = {operator.shape[0]:,}: copies in an `Operator` | "
            f"{kept / 1e6:.1f} MB | {copy / 1e6:.1f} MB | "
            f"{kept / copy:.2f}, at the peak {peak / copy:.2f} | ≤ 1.2 |"
        )


def real() -> None:
    for name in ("s1rmq4m1", "as-22july06"):
        if (A := real_matrix(name)) is None:
            continue
        if name == "as-22july06":
            A = sp.csr_array(sp.diags_array(A.sum(axis=1) + 1.0) - A, dtype=float)
            name = f"Laplacian of {name} + I"
        compare(f"{name}, 100 steps", A, 100, "≥ 1.3×")
        compare(f"{name}, 100 steps, 32 vectors", A, 100, "≥ 4×", count=32)
        against_primate(name, A, 100)


def other_storage() -> None:
    compare("dense, n = 4,000, 50 steps", qe.gallery.kms(4000, 0.9), 50, "≥ 2×")
    for m in (10, 100, 1000):
        A = aslinearoperator(stencil(m))
        compare(f"LinearOperator, n = {m * m:,}, 40 steps", A, 40, "≥ 1×")


def shifts() -> None:
    A, u, grid = qe.Operator(stencil(316)), vectors(316**2), np.logspace(-3, 1, 1000)
    many, one = (partial(qe.quadform, A, u, shift=s, M=None, workers=1) for s in (grid, grid[0]))
    case = "1,000 shifts against the hardest one, n = 10⁵"
    report(f"{case}, to 1e-6", *race(many, one), "≤ 1.2×", cost=True)
    times = race(ours(A, u, 100, shift=grid), ours(A, u, 100, shift=grid[0]))
    report(f"{case}, 100 steps", *times, "≤ 1.2×", cost=True)


def main() -> None:
    for part in (small, large, real, other_storage, shifts, complex_memory):
        part()


if __name__ == "__main__":
    main()
