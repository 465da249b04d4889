"""The differential Riccati equation: its perturbation bounds, and converged projections."""

import numpy as np
import scipy.linalg

from quadest.extras import riccati
from sweep.claims import Claim, case, pick, stored


def by_exponential(A, D, S, Q, X0, t):
    """X(t) from the linear system, which is accurate while t‖H‖ is small."""
    pair = scipy.linalg.expm(t * np.block([[D, -S], [Q, -A]])) @ np.vstack([np.eye(len(D)), X0])
    return np.linalg.solve(pair[: len(D)].T, pair[len(D) :].T).T


def drawn(rng, m, n, imaginary):
    """A, D, S, Q and X0, each of norm one. X then has no pole before t = 1/2."""
    shapes = (m, m), (n, n), (n, m), (m, n), (m, n)
    matrices = [rng.standard_normal(s) + imaginary * rng.standard_normal(s) for s in shapes]
    return [M / np.linalg.norm(M, 2) for M in matrices]


@case("RiccatiSolution.sensitivity")
def riccati_sensitivity(rng):
    shape, t = (*rng.integers(1, 5, 2), pick(rng, 0, 1j)), rng.uniform(0, 0.4)
    data = [M * pick(rng, 1, 1, 0.1, 0) for M in drawn(rng, *shape)]
    changes = [M * pick(rng, 0, 1e-2, 1e-4, 1e-6) for M in drawn(rng, *shape)]
    moved = by_exponential(*map(np.add, data, changes), t) - by_exponential(*data, t)
    names = "dA", "dD", "dS", "dQ", "dX0"
    solution = riccati.solve(*data[:4], t, X0=data[4])
    bounds = solution.sensitivity(**dict(zip(names, changes, strict=True)))
    for bound in bounds.first, bounds.refined, bounds.second:  # 1e-14 is the truth's own error.
        yield Claim(0.0, bound + 1e-14, np.linalg.norm(moved, 2))


@case("solve")
def riccati_projection(rng):
    (m, n), t = rng.integers(2, 16, 2), rng.uniform(0.05, 0.4)
    A, D, S, Q, _ = drawn(rng, m, n, pick(rng, 0, 1j))
    f, g, rtol = Q[:, 0], Q[0], 10.0 ** -rng.integers(2, 10)
    matrices = (stored(rng, M) for M in (A, D, S))
    solution = riccati.solve(*matrices, (f, g), t, method="krylov", rtol=rtol)
    truth = by_exponential(A, D, S, np.outer(f, g), 0 * Q, t)
    if solution.converged:
        error, size = (np.linalg.norm(M, 2) for M in (solution.X - truth, truth))
        yield Claim(truth=error, value=0.0, tolerance=rtol * size)
