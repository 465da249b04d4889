"""Time to the answer: default arguments, from the raw matrix, with everything included.

Name parts to run only those: sparse, grids, kernels, large, diagonal, logabsdet, products.
"""

import sys
import warnings
from collections.abc import Callable
from pathlib import Path
from typing import Any

import numpy as np
import scipy.linalg as sl
import scipy.sparse as sp
from harness import race, real_matrix, report
from scipy.sparse.linalg import LinearOperator, aslinearoperator, splu
from scipy.spatial import Delaunay
from scipy.spatial.distance import cdist

import quadest as qe

sys.path.append(str(Path(__file__).resolve().parent.parent / "tests"))
from problems import rough_grid
from reference import COLLECTED_DEFINITE

PLAIN = {"M": None, "certify": False, "workers": 1}


def kernel(kind: str, n: int, dimensions: int, noise: float, others: int = 0) -> tuple[Any, Any]:
    """Return K + noise·I on uniform points, and its columns for some new points."""
    points = np.random.default_rng(0).random((n + others, dimensions))
    points /= 0.2 if dimensions == 2 else 0.7
    K, new = cdist(points[:n], points[:n]), cdist(points[:n], points[n:])
    for row in (*K, *new):
        row[:] = (
            np.exp(-(row**2) / 2)
            if kind == "Gaussian"
            else (1 + 3**0.5 * row) * np.exp(-(3**0.5) * row)
        )
    K[np.diag_indices(n)] += noise
    return K, new


def described(case: str, result: Any) -> str:
    good = np.all(result.certified) and np.all(result.converged)
    return f"{case} ({result.preconditioner or 'plain'}{'' if good else ', MISSED'})"


def timed(calls: list[Callable[[], Any]], rounds: int) -> tuple[list[float], list[Any]]:
    """Race the calls, and keep what each returned."""
    results: list[Any] = [None] * len(calls)
    keeping = [
        lambda i=i, call=call: results.__setitem__(i, call()) for i, call in enumerate(calls)
    ]
    return race(*keeping, seconds=0.3 * (rounds > 1), least=rounds), results


def symmetric_lu(A: Any) -> Any:
    options = {"diag_pivot_thresh": 0, "options": {"SymmetricMode": True}}
    return splu(sp.csc_array(A), "MMD_AT_PLUS_A", **options)


def form_and_logdet(
    name: str, A: Any, *, plain: bool = True, target: str = "≤ 3, plus 10 ms"
) -> None:
    """The other side is the quickest of plain steps and splu, in two modes."""
    u, rounds = (
        np.random.default_rng(1).standard_normal(A.shape[0]),
        3 if A.shape[0] < 20_000 else 1,
    )
    solvers = [lambda: symmetric_lu(A).solve(u + 0 * A.data[0]) @ u]
    if A.shape[0] < 500_000:
        solvers.append(lambda: splu(sp.csc_array(A)).solve(u + 0 * A.data[0]) @ u)
    ours = [lambda: qe.quadform(A, u, workers=1), lambda: qe.logdet(A, rng=0, workers=1)]
    times, results = timed(ours + solvers, rounds)
    if not plain:
        for call, time, result in zip(("quadform", "logdet"), times, results, strict=False):
            report(described(f"{call}, {name}, against splu", result), time, times[3], target)
            report("the same, against its symmetric mode", time, times[2])
        return
    # Plain steps that have not finished by the time that splu has cannot be the quicker.
    limit = 100 + int(2 * min(times[2:]) / (1e-9 * A.nnz))
    steps = [
        lambda: qe.quadform(A, u, maxiter=min(limit, 3000 + limit // 4), **PLAIN),
        lambda: qe.logdet(A, rng=0, **PLAIN),
    ]
    with warnings.catch_warnings(action="ignore"):
        others, finished = timed(steps, rounds)
    for i, call in enumerate(("quadform", "logdet")):
        stepping = others[i] if finished[i].converged else np.inf
        other = "plain Lanczos" if stepping < min(times[2:]) else "splu"
        case = described(f"{call}, {name}, against {other}", results[i])
        report(case, times[i], min(stepping, *times[2:]), target, cost=True)


def sparse() -> None:
    for name in COLLECTED_DEFINITE:
        if (A := real_matrix(name)) is not None:
            form_and_logdet(name, 1.0 * A)
    for m in (100, 316):
        form_and_logdet(f"2-D grid, n = {m * m:,}", rough_grid(m, 2))


def grids() -> None:
    form_and_logdet("2-D grid, n = 10⁶", rough_grid(1000, 2))
    for m, target in ((30, "≥ 40"), (40, "≥ 150")):
        form_and_logdet(f"3-D grid, n = {m**3:,}", rough_grid(m, 3), plain=False, target=target)


def cholesky(K: Any) -> Any:
    return sl.cholesky(K.T, lower=True, check_finite=False)


def kernels() -> None:
    """Each row is the worst of both kernels, both dimensions and three noises."""
    for n in (1000, 4000):
        worst: dict[str, tuple[float, float, float, str]] = {}
        for kind, dimensions, noise in (
            (k, d, s)
            for k in ("Gaussian", "Matérn")
            for d in (2, 6)
            for s in (1e-1, 1e-3, 1e-6)[:: 1 + (n > 2000)]
        ):
            K, new = kernel(kind, n, dimensions, noise, 500)
            calls = [
                lambda K=K: qe.logdet(K, rng=0),
                lambda K=K: np.log(cholesky(K).diagonal()).sum(),
                lambda K=K, new=new: qe.quadform(K, new),
                lambda K=K, new=new: (
                    sl.solve_triangular(cholesky(K), new, lower=True, check_finite=False) ** 2
                ).sum(axis=0),
            ]
            times, results = timed(calls, 3 if n < 2000 else 1)
            for i, job in ((0, "logdet"), (2, "500 forms")):
                case = described(
                    f"{job}, n = {n:,}: {kind}, {dimensions}-D, noise {noise:g}", results[i]
                )
                row = times[i] / times[i + 1] + 100 * ("MISSED" in case), *times[i : i + 2], case
                worst[job] = max(worst.get(job, row), row)
        for _, ours, theirs, case in worst.values():
            report(case, ours, theirs, "≤ 2", cost=True)


def large() -> None:
    theirs = 0.0
    for kind, dimensions in ((k, d) for d in (2, 6) for k in ("Gaussian", "Matérn")):
        K = kernel(kind, 20_000, dimensions, 1e-2)[0]
        theirs = (
            theirs or race(lambda K=K: cholesky(K), seconds=0, least=1)[0]
        )  # It is the same for all.
        (ours,), (result,) = timed([lambda K=K: qe.logdet(K, rtol=1e-3, rng=0)], 1)
        case = described(f"logdet to 1e-3, n = 20,000: {kind}, {dimensions}-D", result)
        report(case, ours, theirs, "≥ 5" if dimensions == 2 else "≥ 0.67")
        del K


def diagonal() -> None:
    for name, A in (("s1rmq4m1", real_matrix("s1rmq4m1")), ("a 300² grid", rough_grid(300, 2))):
        if A is not None:
            calls = [lambda A=A: qe.diagonal(A, workers=1), lambda A=A: symmetric_lu(A)]
            times, results = timed([*calls, lambda A=A: splu(sp.csc_array(A))], 2)
            report(
                described(f"diagonal of the inverse, {name}", results[0]),
                times[0],
                min(times[1:]),
                "≤ 6",
                cost=True,
            )
    B = np.random.default_rng(0).standard_normal((3000, 1000))
    calls = [lambda: qe.diagonal(qe.gram(B), shift=1.0), lambda: sl.inv(B.T @ B + np.eye(1000))]
    times, results = timed(calls, 2)
    report(
        described("variances, gram of 3,000 × 1,000, against a dense inverse", results[0]),
        *times,
        cost=True,
    )


def logabsdet() -> None:
    starts, neighbours = Delaunay(
        np.random.default_rng(0).random((10_000, 2))
    ).vertex_neighbor_vertices
    W = sp.csr_array((np.repeat(1 / np.diff(starts), np.diff(starts)), neighbours, starts))
    for rho in (0.5, 0.9):
        B = sp.csr_array(sp.eye_array(10_000) - rho * W).sorted_indices()
        calls = [
            lambda B=B: qe.traces.logabsdet(B, rng=0, workers=1),
            lambda B=B: np.log(abs(splu(sp.csc_array(B)).U.diagonal())).sum(),
        ]
        times, results = timed(calls, 3)
        report(
            described(f"logabsdet(I − {rho}·W), planar, n = 10⁴", results[0]),
            *times,
            "≤ 2",
            cost=True,
        )


def as_int32(A: Any) -> Any:
    return sp.csr_matrix((A.data, A.indices.astype(np.int32), A.indptr.astype(np.int32)))


def products() -> None:
    import pyamg

    A, u = qe.gallery.poisson(200), np.random.default_rng(1).standard_normal(40_000)
    rough = rough_grid(100, 2)
    for name, matrix, vector, multigrid in (
        ("matrix-free, Poisson", A, u, False),
        ("matrix-free, rough grid", rough, u[:10_000], False),
        ("multigrid M, Poisson", A, u, True),
        ("multigrid M, rough grid", rough, u[:10_000], True),
    ):
        M: LinearOperator | str = "auto"
        if multigrid:
            M = pyamg.ruge_stuben_solver(as_int32(matrix)).aspreconditioner()
        operator = qe.Operator(matrix if multigrid else aslinearoperator(matrix))
        plain, first, second = (
            qe.quadform(operator, vector, M=M, certify=certify).matvecs
            for certify in (False, True, True)
        )
        ratios = f"{first / plain:.2f}×, then {second / plain:.2f}×"
        print(f"| products, {name} | {first}, then {second} | {plain} | {ratios} | ≤ 3, then ≤ 1 |")


if __name__ == "__main__":
    parts = sparse, grids, kernels, large, diagonal, logabsdet, products
    for part in parts:
        if part.__name__ in sys.argv[1:] or len(sys.argv) == 1:
            part()
