"""How near the mu of `lplq` comes to the best, over seeded runs on four families of problems.

Usage: study_lplq.py [seeds] [first seed]. The error is divided by the least that `lplq` has for any
mu, and compared with the least that `tikhonov` has for any mu, with L or without.
"""

import sys
import warnings
from collections.abc import Iterator
from typing import Any

import numpy as np
import scipy.sparse as sp
from scipy.linalg import toeplitz

import quadest as qe
from quadest import gallery
from quadest.regularization import Difference, lplq

Run = tuple[Any, Any, Any, dict[str, Any]]


def blur_matrix(n: int, width: float) -> Any:
    taps = np.exp(-0.5 * (np.arange(n) / width) ** 2)
    return toeplitz(taps / (2 * taps.sum() - 1))


def blocks(rng: Any, n: int) -> Any:
    return np.cumsum(rng.standard_normal(n) * np.isin(range(n), rng.choice(n, 8)))


def noisy(A: Any, x: Any, level: float, rng: Any, **options: Any) -> Run:
    return A, gallery.add_noise(A @ x, level, rng=rng)[0], x, options


def blocky_signals(rng: Any) -> Iterator[Run]:
    for n in (150, 600):
        L = Difference(n)
        yield noisy(sp.eye_array(n), blocks(rng, n), rng.choice([0.05, 0.2]), rng, L=L)
        yield noisy(blur_matrix(n, n / 100), blocks(rng, n), rng.choice([0.003, 0.03]), rng, L=L)


def phantoms(rng: Any) -> Iterator[Run]:
    for problem in gallery.blur(40, sigma=rng.uniform(1, 2)), gallery.tomography(32):
        for options in {}, {"isotropic": True, "nonnegative": True}:
            level, L = rng.choice([0.003, 0.01, 0.05]), Difference(problem.x_shape)
            yield noisy(problem.A, problem.x, level, rng, L=L, **options)


def sparse_spikes(rng: Any) -> Iterator[Run]:
    for n in (150, 400):
        x = rng.standard_normal(n) * np.isin(range(n), rng.choice(n, n // 25))
        yield noisy(rng.standard_normal((n // 2, n)), x, rng.choice([0.01, 0.1]), rng)
        yield noisy(blur_matrix(n, 1.5), x, rng.choice([0.01, 0.05]), rng)


def impulse_noise(rng: Any) -> Iterator[Run]:
    image = gallery.blur(40, sigma=1.0)
    for A, x, L in (
        (image.A, image.x, Difference(image.x_shape)),
        (sp.eye_array(1600), image.x, Difference(image.x_shape)),
        (blur_matrix(150, 2.0), blocks(rng, 150), Difference(150)),
        (rng.standard_normal((120, 150)), np.diff(blocks(rng, 151)), None),
    ):
        b = gallery.add_noise(A @ x, 0.01, rng=rng)[0]
        b = np.where(rng.random(len(b)) < 0.1, rng.uniform(b.min(), b.max(), len(b)), b)
        yield A, b, x, {"p": 1, "L": L}


FAMILIES = blocky_signals, phantoms, sparse_spikes, impulse_noise


def ratios(A: Any, b: Any, x: Any, options: dict[str, Any], rng: Any) -> list[float]:
    """Return the error of each rule over the least, and that of the default over Tikhonov's."""
    chosen = lplq(A, b, rng=rng, **options)
    matched = lplq(A, b, noise_norm=np.linalg.norm(b - A @ x), **options)
    known = {0: np.linalg.norm(chosen.x - x)}
    for direction in (1, -1):  # Each way, until the error has risen, or stood still for a decade.
        k = gained = 0
        while known[k] <= 1.15 * min(known.values()) and abs(k - gained) < 5:
            k += direction
            with warnings.catch_warnings(action="ignore"):
                s = lplq(A, b, chosen.mu * 10 ** (k / 5), maxiter=2000, **options)
            error = np.linalg.norm(s.x - x)
            gained, known[k] = k if error < 0.995 * min(known.values()) else gained, error
    smooth = np.inf
    for L in {None, options.get("L")}:
        path = qe.TikhonovPath(A, b, L=L, method="svd")
        X = path.solve(np.geomspace(*path.mu_range, 100)).x
        smooth = min(smooth, np.linalg.norm(X - x[:, None], axis=0).min())
    errors = known[0], np.linalg.norm(matched.x - x)
    return [*(error / min(known.values()) for error in errors), known[0] / smooth]


def row(name: str, found: Any) -> str:
    spread = [f"{np.median(r):.2f} | {np.quantile(r, 0.9):.2f} | {r.max():.2f}" for r in found.T]
    return f"| {name} | {len(found)} | {spread[0]} | {np.mean(found[:, 2] < 1):.0%} | {spread[1]} |"


def main(seeds: int = 8, first: int = 0) -> None:
    print("| family | runs | median | 90th | worst | beats Tikhonov | discrepancy: the same |")
    warnings.simplefilter("default", qe.ConvergenceWarning)
    every = []
    for family in FAMILIES:
        generators = (
            np.random.default_rng([first + seed, *family.__name__.encode()])
            for seed in range(seeds)
        )
        every.append(np.array([ratios(*run, rng) for rng in generators for run in family(rng)]))
        print(row(family.__name__.replace("_", " "), every[-1]), flush=True)
    print(row("all", np.vstack(every)))


if __name__ == "__main__":
    main(*map(int, sys.argv[1:]))
