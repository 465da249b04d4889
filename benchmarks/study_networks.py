"""Subgraph centralities against dense eigenvalues, and against a series in extended precision."""

import warnings
from typing import Any

import numpy as np
import scipy.sparse as sp
from harness import real_matrix
from scipy.sparse.csgraph import connected_components

from quadest import ConvergenceWarning, networks

GRAPHS = ("karate", "minnesota", "ca-GrQc", "as-22july06")


def series(A: Any, rows: Any) -> Any:
    """Return ‖exp(A/2)eᵢ‖² in long double, from terms that are all nonnegative."""
    half = sp.csr_array(A, dtype=np.longdouble) / 2
    term = np.zeros((A.shape[0], len(rows)), np.longdouble)
    term[rows, np.arange(len(rows))] = 1
    total, order = term.copy(), 0
    while (term > 1e-20 * total).any():
        order += 1
        term = half @ term / order
        total += term
    return (total**2).sum(axis=0)


def rounding(name: str, A: Any, count: int) -> None:
    """Run to the level of rounding, on nodes from the least central to the most."""
    order = np.argsort(networks.perron(A).vector)
    rows = order[np.unique(np.geomspace(1, len(order), count).round().astype(int)) - 1]
    with warnings.catch_warnings(action="ignore", category=ConvergenceWarning):
        result = networks.subgraph_centrality(A, nodes=rows, rtol=0)
    truth = series(A, rows)
    inside = np.count_nonzero((result.lower <= truth) & (truth <= result.upper))
    error, width = float(abs(result.value / truth - 1).max()), (result.error / result.value).max()
    print(f"{name}: {inside} of {len(rows)} inside; error {error:.1e}, width {width:.1e}")


def against_eigh(name: str, A: Any, k: int) -> None:
    # Each component is decomposed alone, so that a dense core's errors stay out of the others.
    count, labels = connected_components(A)
    eigenvalues, Q = np.empty(A.shape[0]), np.zeros(A.shape)
    for rows in (np.flatnonzero(labels == label) for label in range(count)):
        eigenvalues[rows], Q[np.ix_(rows, rows)] = np.linalg.eigh(A[rows][:, rows].toarray())
    for centrality, f in (
        ("subgraph", np.exp(eigenvalues)),
        ("resolvent", 1 / (1 - 0.85 * eigenvalues / eigenvalues.max())),
    ):
        truth = Q**2 @ f
        result = getattr(networks, f"{centrality}_centrality")(A)
        top = networks.top_nodes(A, k, centrality=centrality)
        same = np.allclose(truth[top.nodes], np.sort(truth)[::-1][:k], rtol=1e-12, atol=0)
        difference = abs(result.value / truth - 1).max()
        print(
            f"{name}, {centrality}: differs from eigh by {difference:.1e}; "
            f"{top!r} {'agrees' if same else 'DISAGREES'}"
        )


def main(names: tuple[str, ...] = GRAPHS, count: int = 40, largest: int = 6000) -> None:
    for name in names:
        if (A := real_matrix(name)) is not None:
            rounding(name, A, count)
            if A.shape[0] <= largest:
                against_eigh(name, A, 10)


if __name__ == "__main__":
    main()
