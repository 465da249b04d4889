"""How near each rule comes to the best possible error, over seeded runs on the gallery."""

import warnings
from collections.abc import Iterator
from typing import Any

import numpy as np

import quadest as qe
from quadest import gallery

NOISE_LEVELS = 1e-1, 1e-2, 1e-3, 1e-4
RULES = (
    "robust_gcv", "gcv", "discrepancy", "gfrerer_raus", "lcurve", "quasi_optimality",
    "error_estimate",
)  # fmt: skip


def problems(n: int) -> Iterator[Any]:
    for make in gallery.shaw, gallery.baart, gallery.phillips, gallery.inverse_laplace:
        yield make(n)
    yield from (gallery.gravity(n), gallery.deriv2(n), gallery.von_matt(2 * n, n))
    yield from (gallery.blur(16, sigma=1.5), gallery.tomography(16))


def error_ratios(rule: str, n: int, seeds: int) -> Iterator[tuple[str, float]]:
    """Yield, for each run, the error divided by the least over all mu, which an SVD gives."""
    for number, problem in enumerate(problems(n)):
        A, clean, x = problem
        U, sigma, Vh = np.linalg.svd(A @ np.eye(x.size), full_matrices=False)
        filters = sigma / (sigma**2 + sigma[0] ** 2 * np.logspace(-18, 2, 801)[:, None])
        for level, seed in np.ndindex(len(NOISE_LEVELS), seeds):
            rng = np.random.default_rng([number, level, seed])
            b, noise_norm = gallery.add_noise(clean, NOISE_LEVELS[level], rng=rng)
            best = np.linalg.norm(filters * (U.T @ b) - Vh @ x, axis=1).min()
            known = noise_norm if rule in ("discrepancy", "gfrerer_raus") else None
            with warnings.catch_warnings(action="ignore", category=qe.ConvergenceWarning):
                solution = qe.tikhonov(A, b, rule, noise_norm=known, rng=rng)
            yield problem.name, float(np.linalg.norm(solution.x - x) / best)


def main(n: int = 200, seeds: int = 12, rules: tuple[str, ...] = RULES) -> None:
    print("| rule | runs | median | 90th percentile | above 5 | worst |\n" + "|---" * 6 + "|")
    for rule in rules:
        ratios = np.array([ratio for _, ratio in error_ratios(rule, n, seeds)])
        print(
            f"| `{rule}` | {ratios.size} | {np.median(ratios):.2f} | {np.quantile(ratios, 0.9):.2f}"
            f" | {np.mean(ratios > 5):.1%} | {ratios.max():.3g} |",
            flush=True,
        )


if __name__ == "__main__":
    main()
