"""How near a rule comes to the best possible error, over seeded runs on five families of problems.

Usage: study_regularization.py [seeds] [rule ...]. For each family it prints the error over the
least that any mu gives: with the default method, and with iteration beside the SVD.
"""

import sys
import warnings
from collections.abc import Callable, Iterator
from typing import Any, NamedTuple

import numpy as np
import scipy.sparse as sp
from sklearn import datasets

import quadest as qe
from quadest import gallery
from quadest.regularization import Difference


class Run(NamedTuple):
    """``errors`` takes solutions as columns, and their intercepts."""

    name: str
    A: Any
    b: Any
    errors: Callable[[Any, Any], Any]
    options: dict[str, Any]
    noise_norm: float | None = None


def noisy(name: str, A: Any, x: Any, level: float, rng: Any, **options: Any) -> Run:
    b, noise_norm = gallery.add_noise(A @ x, level, rng=rng)
    return Run(name, A, b, lambda X, _: np.linalg.norm(X - x[:, None], axis=0), options, noise_norm)


def integral_equations(rng: Any, n: int = 200) -> Iterator[Run]:
    makers = gallery.shaw, gallery.baart, gallery.phillips, gallery.inverse_laplace
    makers += gallery.gravity, gallery.deriv2, lambda n: gallery.von_matt(2 * n, n)
    for problem in (make(n) for make in makers):
        for level in (1e-1, 1e-2, 1e-3, 1e-4):
            yield noisy(problem.name, problem.A, problem.x, level, rng)


def simulated_regression(rng: Any) -> Iterator[Run]:
    for m, n in ((400, 100), (200, 200), (100, 400)):
        for decay in (0.0, 1.0):
            for ratio in (0.5, 2, 8, 30):
                X = rng.standard_normal((m, n)) * np.arange(1.0, n + 1) ** -decay
                yield noisy(f"{m}×{n}, decay {decay}", X, rng.standard_normal(n), ratio**-0.5, rng)


def real_regression(rng: Any) -> Iterator[Run]:
    """The error is that of predictions on held-out rows. Features are standardized."""
    for name in ("diabetes", "wine", "breast_cancer", "digits", "iris"):
        X, y = getattr(datasets, f"load_{name}")(return_X_y=True)
        X = (X - X.mean(axis=0)) / np.maximum(X.std(axis=0), 1e-9)
        for share in (0.15, 0.5):
            train, test = np.split(rng.permutation(len(y)), [int(share * len(y))])

            def errors(W: Any, c: Any, X: Any = X[test], y: Any = y[test]) -> Any:
                return np.linalg.norm(X @ W + c - y[:, None], axis=0)

            yield Run(name, X[train], y[train], errors, {"intercept": True})


def smoothing(rng: Any, n: int = 300) -> Iterator[Run]:
    t = np.arange(n) / n
    signals = {
        "seasons": 3 * np.sin(2 * np.pi * t) + np.sin(2 * np.pi * np.arange(n) / 12),
        "peaks": sum(
            np.exp(-(((t - c) / w) ** 2)) for c, w in ((0.2, 0.1), (0.5, 0.01), (0.8, 0.03))
        ),
        "steps": np.floor(5 * t) % 3,
        "gaps": np.sin(15 * t),
    }
    for name, x in signals.items():
        A = sp.diags_array(1.0 * (rng.random(n) < (0.4 if name == "gaps" else 1)), format="csr")
        for order in (1, 2, 3):
            for level in (0.05, 0.3):
                run = noisy(
                    f"{name}, order {order}", A, x, level, rng, L=Difference(n, order=order)
                )
                yield run._replace(
                    b=run.b * A.diagonal(), noise_norm=None if name == "gaps" else run.noise_norm
                )


def images(rng: Any, side: int = 24) -> Iterator[Run]:
    import skimage.data
    from skimage.transform import resize

    pictures = [
        resize(picture(), (side, side)) for picture in (skimage.data.camera, skimage.data.coins)
    ]
    gradient, n = {"L": Difference((side, side))}, side * side
    for picture in pictures:
        mask = sp.eye_array(n, format="csr")[np.flatnonzero(rng.random(n) < 0.5)]
        blur, rays = gallery.blur(picture, sigma=1.0).A, gallery.tomography(picture).A
        for name, A, options in (
            ("denoising", sp.eye_array(n, format="csr"), gradient),
            ("inpainting", mask, gradient),
            ("deblurring", blur, rng.choice([{}, gradient])),
            ("tomography", rays, rng.choice([{}, gradient])),
        ):
            level = rng.choice([0.03, 0.1, 0.2] if name == "denoising" else [0.003, 0.02, 0.1])
            yield noisy(name, A, picture.ravel(), level, rng, **options)


FAMILIES = integral_equations, simulated_regression, real_regression, smoothing, images


def ratios(run: Run, rule: str, rng: Any) -> tuple[float, float] | None:
    """Return the default call's error over the least, and iteration's over the SVD's."""
    options = dict(run.options)
    if rule in ("discrepancy", "gfrerer_raus"):
        if run.noise_norm is None:
            return None
        options["noise_norm"] = run.noise_norm
    path = qe.TikhonovPath(run.A, run.b, method="svd", **run.options)
    low, high = path.mu_range
    every = path.solve(np.geomspace(low, high, 8 * round(np.log10(high / low))))
    with warnings.catch_warnings(action="ignore", category=qe.ConvergenceWarning):
        solutions = [path.solve(path.choose(rule, options.get("noise_norm")))]
        solutions += [
            qe.tikhonov(run.A, run.b, rule, method=m, rng=rng, **options)
            for m in ("auto", "golub_kahan")
        ]
    exact, default, iterated = (run.errors(s.x[:, None], s.intercept).item() for s in solutions)
    return default / run.errors(every.x, every.intercept).min(), max(iterated, default) / exact


def study(family: Callable[[Any], Iterator[Run]], rule: str, seeds: range) -> Any:
    """Return the two ratios of each run, as columns."""
    generators = (np.random.default_rng([seed, *family.__name__.encode()]) for seed in seeds)
    found = (ratios(run, rule, rng) for rng in generators for run in family(rng))
    return np.array([pair for pair in found if pair]).reshape(-1, 2)


def main(seeds: int = 6, rules: tuple[str, ...] = ("auto",)) -> None:
    print("| rule | family | runs | median | 90th percentile | above 3 | worst | near the SVD |")
    for rule, family in ((rule, family) for rule in rules for family in FAMILIES):
        errors, beside = study(family, rule, range(seeds)).T
        if errors.size:
            print(
                f"| `{rule}` | {family.__name__.replace('_', ' ')} | {errors.size} "
                f"| {np.median(errors):.2f} | {np.quantile(errors, 0.9):.2f} "
                f"| {np.mean(errors > 3):.1%} | {errors.max():.3g} "
                f"| {np.mean(beside <= 1.2):.1%} |",
                flush=True,
            )


if __name__ == "__main__":
    main(int(sys.argv[1]) if sys.argv[1:] else 6, tuple(sys.argv[2:]) or ("auto",))
