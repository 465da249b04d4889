"""Choosing mu and solving, beside an SVD, RidgeCV, lsqr and banded solves."""

import multiprocessing
import resource
import sys
import time
from typing import Any

import numpy as np
import scipy.linalg
from harness import duration, race, report
from scipy.sparse.linalg import lsqr
from sklearn.linear_model import RidgeCV

import quadest as qe
from quadest import gallery


def shaw(n: int, threads: int) -> None:
    A, clean, _ = gallery.shaw(n)
    b, _ = gallery.add_noise(clean, 0.01, rng=0)
    alphas = np.logspace(-8, 1, 28)  # three to a decade
    ours, svd, ridge = race(
        lambda: qe.tikhonov(A, b, rng=0, workers=threads),
        lambda: qe.tikhonov(A, b, method="svd", workers=threads),
        lambda: RidgeCV(alphas, fit_intercept=False).fit(A, b),
        threads=threads,
    )
    report(f"shaw, n = {n:,}, default rule; against the SVD route", ours, svd, "≥ 25× faster")
    report(f"the same; against `RidgeCV` on {alphas.size} alphas", ours, ridge, "≥ 25× faster")


def lsqr_solve(A: Any, b: Any, mu: float, steps: int) -> Any:
    return lsqr(A, b, damp=np.sqrt(mu), atol=0, btol=0, conlim=0, iter_lim=steps)[0]


def steps_to_match(A: Any, b: Any, solution: Any) -> int:
    """Return the most steps of lsqr that still leave it less accurate than this solution."""
    exact = qe.tikhonov(A, b, solution.mu, rtol=1e-12).x
    error = np.linalg.norm(solution.x - exact)
    low, high = 1, 4 * solution.iterations
    while high - low > 1:
        middle = (low + high) // 2
        behind = np.linalg.norm(lsqr_solve(A, b, solution.mu, middle) - exact) > error
        low, high = (middle, high) if behind else (low, middle)
    return low


def tomography(side: int, threads: int) -> None:
    A, clean, _ = gallery.tomography(side)
    b, noise_norm = gallery.add_noise(clean, 0.01, rng=0)

    def discrepancy() -> Any:
        return qe.tikhonov(A, b, "discrepancy", noise_norm=noise_norm, workers=threads)

    def default() -> Any:
        return qe.tikhonov(A, b, rng=0, workers=threads)

    first, second = ((s.mu, steps_to_match(A, b, s)) for s in (discrepancy(), default()))
    times = race(
        discrepancy,
        default,
        lambda: lsqr_solve(A, b, *first),
        lambda: lsqr_solve(A, b, *second),
        threads=threads,
    )
    case = f"tomography, {side}² unknowns, discrepancy; against one `lsqr` solve at that mu"
    report(case, times[0], times[2], "costs ≤ 1×", cost=True)
    report("the same, default rule; against that solve", times[1], times[2], "≤ 3×", cost=True)
    report("the same; against a solve at its own mu", times[1], times[3], "≤ 3×", cost=True)


def deblur(side: int, rule: str, threads: int) -> None:
    """Print one row; the process must be fresh for its peak memory to mean anything."""
    problem = gallery.blur(side)
    b, noise_norm = gallery.add_noise(problem.b, 0.01, rng=0)
    known = noise_norm if rule == "discrepancy" else None
    start = time.perf_counter()
    s = qe.tikhonov(problem.A, b, rule, noise_norm=known, rng=0, workers=threads, progress=True)
    seconds = time.perf_counter() - start
    peak = resource.getrusage(resource.RUSAGE_SELF).ru_maxrss
    peak *= 1 if sys.platform == "darwin" else 1024
    print(
        f"| {side} × {side} deblurring, {rule} | {duration(seconds)} | | "
        f"{peak / 1e9:.2f} GB, {s.matvecs:,} products | under 2 GB |",
        flush=True,
    )


def many_mu(count: int, steps: int) -> None:
    A, clean, _ = gallery.deriv2(3 * steps)
    b, _ = gallery.add_noise(clean, 1e-3, rng=0)
    mu = np.geomspace(1e-14, 1e-2, count)
    path = qe.TikhonovPath(A, b)
    assert (path.residual_norm(mu, rtol=0, maxiter=steps).iterations == steps).all()
    factor = qe.krylov.golub_kahan(A, b, steps, reorthogonalize=True)
    alpha, beta, first = factor.diagonal, factor.offdiagonal, np.eye(steps)[0]
    band = np.array([alpha**2 + beta**2, np.append(alpha[1:] * beta[:-1], 0)])
    shifted = [band + np.array([[shift], [0]]) for shift in np.geomspace(1e-14, 1e-2, 20)]
    residual, solution, banded = race(
        lambda: path.residual_norm(mu, rtol=0, maxiter=steps),
        lambda: path.solution_norm(mu, rtol=0, maxiter=steps),
        lambda: [scipy.linalg.solveh_banded(matrix, first, lower=True) for matrix in shifted],
    )
    case = f"residual norms for {count:,} mu, {steps} steps; against 20 `solveh_banded`"
    report(case, residual, banded, "costs < 1×", cost=True)
    report("the same, solution norms", solution, banded, "costs < 1×", cost=True)


def main(
    n: int = 2000, side: int = 128, image: int = 1024, count: int = 1000, threads: int = 1
) -> None:
    # On Linux a child starts with its parent's peak memory, so these come first.
    for rule in ("discrepancy", "auto"):
        child = multiprocessing.get_context("spawn").Process(
            target=deblur, args=(image, rule, threads)
        )
        child.start()
        child.join()
        if child.exitcode:
            raise RuntimeError(f"deblurring ended with exit code {child.exitcode}")
    shaw(n, threads)
    tomography(side, threads)
    many_mu(count, 100)


if __name__ == "__main__":
    main()
