"""
What a few products can tell
============================

Examples 4 and 5 of Mitrouli, Polychronou, Roupa and Turek, *Estimating the Quadratic Form xᵀA⁻ᵐx
for Symmetric Matrices*: resolvent centralities, which go well, and GCV, which does not.

Pass Matrix Market files of adjacency matrices to try them in place of the grid and the small world.
"""

import sys
from pathlib import Path
from typing import Any

import networkx
import numpy as np
import scipy.io
import scipy.sparse as sp
from matplotlib import pyplot
from scipy.sparse.linalg import eigsh, splu

from quadest import gallery
from quadest.moments import EstimatedGcv, Moments


def graphs() -> dict[str, Any]:
    if paths := [Path(argument) for argument in sys.argv[1:]]:
        return {p.name.split(".")[0]: sp.csr_array(scipy.io.mmread(p), dtype=float) for p in paths}
    world = networkx.newman_watts_strogatz_graph(900, 4, 0.2, seed=0)
    return {
        "grid": 4 * sp.eye_array(900) - gallery.poisson(30),
        "small world": networkx.to_scipy_sparse_array(world, dtype=float),
    }


def resolvent_errors(G: Any) -> list[float]:
    """Return mean relative errors on the diagonal of (I − aG)⁻¹, for a = 0.85 / λmax."""
    n = G.shape[0]
    radius = eigsh(G, 1, which="LA", v0=np.ones(n))[0][0]
    A = sp.csc_array(sp.eye_array(n) - 0.85 / radius * G)
    c = Moments.diagonal(A)
    estimates = [c.minimization(1), c.minimization(1, k=1), c.heuristic(1, 1, 1)]
    estimates += [c.projection(1), c.projection(1, k=1), c.heuristic(1)]

    # Exact values are the expensive part, so at most 500 nodes are compared.
    nodes = np.random.default_rng(0).permutation(n)[:500]
    X = sp.eye_array(n, format="csc")[:, nodes].toarray()
    exact = (X * splu(A, permc_spec="MMD_AT_PLUS_A").solve(X)).sum(axis=0)
    return [np.mean(np.abs(estimate[nodes] / exact - 1)) for estimate in estimates]


def gcv_choices(problem: gallery.Problem, noise: float) -> list[tuple[float, float]]:
    """Return mu and the error of the solution, by estimated and by exact GCV."""
    A, b, x = problem
    b, _ = gallery.add_noise(b, noise, rng=0)
    mu = np.logspace(-12, 1, 100)

    U, s, Vt = np.linalg.svd(A.toarray() if sp.issparse(A) else A)
    data, inverse = U.T @ b, 1 / (s**2 + mu[:, None])
    exact = ((data * inverse) ** 2).sum(axis=1) / inverse.sum(axis=1) ** 2
    errors = np.linalg.norm((s * data * inverse) @ Vt - x, axis=1)
    return [(mu[i], errors[i]) for i in (EstimatedGcv(A, b)(mu).argmin(), exact.argmin())]


names = ["min k=0", "min k=1", "h2", "proj k=0", "proj k=1", "h1"]
mean_errors = {name: resolvent_errors(G) for name, G in graphs().items()}
figure, ax = pyplot.subplots(figsize=(6, 3.4), layout="constrained")
for name, row in mean_errors.items():
    ax.semilogy(names, row, "o", label=name)
ax.set(title="Resolvent centrality", xlabel="estimate", ylabel="mean relative error")
ax.legend()

choices = {}
print("Tikhonov regularization: the chosen mu and the error of its solution")
print(f"{'':12}{'noise':>7}{'estimated GCV':>20}{'exact GCV':>20}")
for problem, small in [
    (gallery.shaw(200), 1e-7),
    (gallery.tomography(10, rays=10), 1e-5),
    (gallery.baart(100), 1e-7),
]:
    for noise in (small, 1e-2):
        pairs = choices[problem.name, noise] = gcv_choices(problem, noise)
        cells = "".join(f"{mu:10.1e}{error:10.3g}" for mu, error in pairs)
        print(f"{problem.name:12}{noise:7.0e}{cells}")
print("The estimate picks the grid's lower end, which suits only nearly exact data.")
pyplot.show()
