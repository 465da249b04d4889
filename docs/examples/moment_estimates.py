"""Examples 4 and 5 of Mitrouli, Polychronou, Roupa and Turek, "Estimating the Quadratic Form
xᵀA⁻ᵐx for Symmetric Matrices".

Usage: python moment_estimates.py [adjacency.mtx ...]

Without arguments it reads the graphs karate, minnesota and ca-GrQc of the SuiteSparse Matrix
Collection from the folder that QUADEST_MATRICES names, or else takes a square grid.
"""

import os
import sys
from pathlib import Path
from typing import Any

import numpy as np
import scipy.io
import scipy.sparse as sp
from scipy.sparse.linalg import eigsh, splu

from quadest import gallery
from quadest.moments import EstimatedGcv, Moments


def graphs() -> dict[str, Any]:
    paths = [Path(argument) for argument in sys.argv[1:]]
    if not paths and (folder := os.environ.get("QUADEST_MATRICES")):
        paths = [Path(folder) / f"{name}.mtx.gz" for name in ["karate", "minnesota", "ca-GrQc"]]
    if not paths:
        return {"grid": 4 * sp.eye_array(900) - gallery.poisson(30)}
    return {p.name.split(".")[0]: sp.csr_array(scipy.io.mmread(p), dtype=float) for p in paths}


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


print("Resolvent centrality: mean relative error")
names = ["min k=0", "min k=1", "h2", "proj k=0", "proj k=1", "h1"]
print(f"{'':12}" + "".join(f"{name:>10}" for name in names))
for name, G in graphs().items():
    print(f"{name:12}" + "".join(f"{error:10.1e}" for error in resolvent_errors(G)))

print("\nTikhonov regularization: the chosen mu and the error of its solution")
print(f"{'':12}{'noise':>7}{'estimated GCV':>20}{'exact GCV':>20}")
for problem, small in [
    (gallery.shaw(200), 1e-7),
    (gallery.tomography(10, rays=10), 1e-5),
    (gallery.baart(100), 1e-7),
]:
    for noise in (small, 1e-2):
        cells = "".join(f"{mu:10.1e}{error:10.3g}" for mu, error in gcv_choices(problem, noise))
        print(f"{problem.name:12}{noise:7.0e}{cells}")
print("The estimate picks the grid's lower end, which suits only nearly exact data.")
