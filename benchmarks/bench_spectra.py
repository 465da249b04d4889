"""Green's functions, spectral densities and likelihoods, beside what a user would write instead."""

import sys
from pathlib import Path
from typing import Any

import numpy as np
import scipy.sparse as sp
from harness import race, report
from scipy.linalg import eigh_tridiagonal

import quadest as qe

sys.path.append(str(Path(__file__).resolve().parent.parent / "tests"))
from problems import dense_loglikelihood, gaussian_process


def hamiltonian(side: int) -> Any:
    """Hopping on a square lattice, with random energies on the sites."""
    disorder = np.random.default_rng(0).uniform(-5, -3, side * side)
    return sp.csr_array(qe.gallery.poisson(side) + sp.diags_array(disorder))


def shifts() -> None:
    H, u = hamiltonian(316), np.random.default_rng(1).standard_normal(316**2)
    every = -(np.linspace(-5, 5, 1000) + 0.05j)
    hardest = every[qe.quadform(H, u, shift=every).iterations.argmax()]
    times = race(*(lambda s=s: qe.quadform(H, u, shift=s, workers=1) for s in (every, hardest)))
    report("1,000 complex shifts, n = 10⁵; the hardest one", *times, "≤ 1.3", cost=True)


def plain_density(H: Any, grid: Any, width: float) -> Any:
    rng, n, total = np.random.default_rng(0), H.shape[0], 0.0
    for _ in range(32):
        v, before, alpha, beta = rng.choice([-1.0, 1.0], n) / n**0.5, np.zeros(n), [], [0.0]
        for _ in range(100):
            w = H @ v
            w -= beta[-1] * before
            alpha.append(w @ v)
            w -= alpha[-1] * v
            beta.append(np.linalg.norm(w))
            w /= beta[-1]
            before, v = v, w
        nodes, vectors = eigh_tridiagonal(alpha, beta[1:-1])
        total += np.exp(-0.5 * ((grid[:, None] - nodes) / width) ** 2) @ vectors[0] ** 2
    return total / (32 * width * (2 * np.pi) ** 0.5)


def density() -> None:
    H, grid = hamiltonian(1000), np.linspace(-5, 5, 1000)
    times = race(
        lambda: qe.spectral_density(H, rng=0, workers=1)(grid, 0.1),
        lambda: plain_density(H, grid, 0.1),
        seconds=0, least=1,
    )  # fmt: skip
    report("density, n = 10⁶, 32 probes of 100 steps; a NumPy loop", *times, "≥ 4")


def likelihood() -> None:
    model, y = gaussian_process(10_000, 0)
    K, derivatives = model(np.log([1.0, 0.2, 0.01]))
    found: list[Any] = []
    times = race(
        lambda: found.append(qe.traces.loglikelihood(K, y, derivatives=derivatives, workers=1)),
        lambda: found.append(dense_loglikelihood(K, y, derivatives)),
        seconds=0, least=1,
    )  # fmt: skip
    t, (value, gradient) = found
    covered = (t.lower <= value <= t.upper) + (
        2 * abs(t.gradient.value - gradient) <= t.gradient.error
    ).sum()
    case = (
        f"log-likelihood and 3 derivatives, n = 10,000 ({t.preconditioner}, {covered} of 4 covered)"
    )
    report(case + "; dense Cholesky", *times, "≥ 3")


if __name__ == "__main__":
    for part in (shifts, density, likelihood):
        if part.__name__ in sys.argv[1:] or len(sys.argv) == 1:
            part()
