"""How often counts and gradients are covered, and how well a Gaussian process is fitted.

Usage: study_spectra.py [runs] [counts | gradients | fits ...]
"""

import sys
from collections.abc import Iterator
from pathlib import Path
from typing import Any

import numpy as np
import scipy.sparse as sp
from scipy.fft import dct, idct
from scipy.optimize import minimize
from scipy.sparse.linalg import LinearOperator, aslinearoperator

import quadest as qe

sys.path.append(str(Path(__file__).resolve().parent.parent / "tests"))
from problems import dense_loglikelihood, gaussian_process, rough_grid


def with_eigenvalues(values: Any) -> Any:
    """A matrix whose eigenvectors are cosines, so that the probes scatter as much as they can."""

    def multiply(X: Any) -> Any:
        return idct((values * dct(X, axis=0, norm="ortho").T).T, axis=0, norm="ortho")

    return LinearOperator(2 * values.shape, multiply, matmat=multiply, dtype=float)


def spectra(rng: Any) -> Iterator[tuple[str, Any, Any]]:
    bulk, normal = rng.uniform(-1, 1, 900), rng.standard_normal(100)
    yield "a narrow peak", np.r_[bulk, 0.3 + 1e-4 * normal], [(0.29, 0.31), (0.3, 1), (-0.5, 0.2)]
    yield (
        "a gap",
        np.r_[bulk + 1.5 * np.sign(bulk), 3 + normal / 9],
        [(-0.4, 0.4), (-3, 0), (0.6, 2.7)],
    )
    yield (
        "multiple eigenvalues",
        np.round(np.r_[bulk, normal] * 3),
        [(-0.5, 0.5), (1, 2), (2.5, 99)],
    )
    hessian = np.r_[np.r_[bulk, normal[:96]] ** 3 / 100, 5, 9, 30, 200]
    yield "a bulk with outliers", hessian, [(1, 300), (100, 300), (-1, 0)]


def counts(runs: int) -> None:
    for name, values, intervals in spectra(np.random.default_rng(0)):
        A, (a, b) = (
            qe.Operator(with_eigenvalues(np.random.default_rng(1).permutation(values))),
            np.transpose(intervals),
        )
        truth = ((a[:, None] <= values) & (values <= b[:, None])).sum(axis=1)
        found = [qe.spectral_density(A, steps=50, rng=seed).count(a, b) for seed in range(runs)]
        least = np.mean([(t.lower <= truth) & (truth <= t.upper) for t in found], axis=0).min()
        print(f"| counts, {name} | {runs} | {least:.1%} |", flush=True)


def gradients(runs: int) -> None:
    model, y = gaussian_process(300, 0)
    smooth, z = gaussian_process(300, 1, smooth=True)
    theta, grid = np.log([1.2, 0.15, 0.02]), rough_grid(17, 2)
    spike = np.outer(y, y) / (y @ y)
    for name, (K, derivatives), data, M in (
        ("Matérn, sparse inverse", model(theta), y, "sparse_inverse"),
        ("Gaussian, low rank", smooth(theta), z, "low_rank"),
        (
            "matrix-free and of rank one",
            (model(theta)[0], [aslinearoperator(spike), spike]),
            y,
            "low_rank",
        ),
        ("rough grid, Jacobi", (grid, [grid, sp.eye_array(289)]), y[:289], "jacobi"),
    ):
        dense = [B @ np.eye(len(data)) for B in (K, *derivatives)]
        truth = dense_loglikelihood(dense[0], data, dense[1:])[1]
        options = {"derivatives": derivatives, "M": M, "probes": 32, "atol": 1e9}
        A = qe.Operator(K)
        found = [
            qe.traces.loglikelihood(A, data, rng=seed, **options).gradient for seed in range(runs)
        ]
        least = np.mean([(t.lower <= truth) & (truth <= t.upper) for t in found], axis=0).min()
        print(f"| gradients, {name} | {runs} | {least:.1%} |", flush=True)


def fit(model: Any, y: Any, M: Any) -> tuple[bool, float]:
    """Return whether L-BFGS-B says it has converged, and the log-likelihood that it has lost."""

    def ours(theta: Any) -> Any:
        K, derivatives = model(theta)
        t = qe.traces.loglikelihood(K, y, derivatives=derivatives, M=M)
        return -t.value, -t.gradient.value

    def dense(theta: Any) -> Any:
        K, derivatives = model(theta)
        return tuple(-part for part in dense_loglikelihood(K, y, derivatives))

    options = {"x0": np.log([0.5, 0.5, 0.1]), "jac": True, "bounds": 3 * [(-9, 4)]}
    found, best = (minimize(loss, method="L-BFGS-B", **options) for loss in (ours, dense))
    return found.success, dense(found.x)[0] - best.fun


def fits(runs: int) -> None:
    for M, smooth in (
        ("auto", False),
        ("sparse_inverse", False),
        ("low_rank", True),
        ("low_rank", False),
    ):
        seeds = range(max(runs // 30, 1))
        done, lost = np.transpose([fit(*gaussian_process(700, seed, smooth), M) for seed in seeds])
        name = f"{'Gaussian' if smooth else 'Matérn'}, M={M!r}"
        print(f"| fits, {name} | {len(done)} | {done.mean():.0%} | {lost.max():.2g} |", flush=True)


if __name__ == "__main__":
    for part in (counts, gradients, fits):
        if part.__name__ in sys.argv[2:] or len(sys.argv) <= 2:
            part(int(sys.argv[1]) if sys.argv[1:] else 300)
