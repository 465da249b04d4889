"""Subgraph centrality against NetworkX, and a proven ranking against bounding every node."""

import time
from typing import Any

import networkx as nx
import numpy as np
from harness import race, real_matrix, report
from scipy.sparse.linalg import eigsh

from quadest import networks


def all_centralities(name: str, A: Any) -> None:
    """Both sides start from the same NetworkX graph."""
    G = nx.from_scipy_sparse_array(A)
    ours, theirs = networks.subgraph_centrality(G), nx.subgraph_centrality(G)
    np.testing.assert_allclose(ours.value, [theirs[node] for node in ours], rtol=1e-6)
    for threads in (1, 2):
        times = race(
            lambda threads=threads: networks.subgraph_centrality(G, rtol=1e-6, workers=threads),
            lambda: nx.subgraph_centrality(G),
            threads=threads,
        )
        case = f"all subgraph centralities of {name}, {threads} thread(s), against NetworkX"
        report(case, *times, "≥ 100×")


def ranking(name: str, A: Any, k: int) -> None:
    """Bounding all nodes takes so long that it is timed only once."""
    before = time.perf_counter()
    everything = networks.subgraph_centrality(A, workers=1)
    theirs = time.perf_counter() - before
    top = networks.top_nodes(A, k)
    assert top.certified and top.nodes == np.argsort(-everything.value)[:k].tolist()
    (ours,) = race(lambda: networks.top_nodes(A, k, workers=1))
    report(f"proven top {k} of {name}, against bounding all nodes", ours, theirs, "≥ 20×")


def perron(name: str, A: Any) -> None:
    A, ones = A.astype(float), np.ones(A.shape[0])
    times = race(
        lambda: networks.perron(A, workers=1), lambda: eigsh(A, 1, which="LA", v0=ones, tol=1e-10)
    )
    report(f"Perron vector of {name}, against eigsh", *times)


def main(roads: str = "minnesota", hubs: str = "as-22july06", k: int = 10) -> None:
    if (A := real_matrix(roads)) is not None:
        all_centralities(roads, A)
    if (A := real_matrix(hubs)) is not None:
        ranking(hubs, A, k)
        perron(hubs, A)


if __name__ == "__main__":
    main()
