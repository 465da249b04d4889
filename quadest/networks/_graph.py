"""From a NetworkX graph or an adjacency matrix to a checked sparse matrix and its nodes."""

import itertools
import sys
from collections.abc import Hashable, Iterable, Mapping, Sequence
from typing import Any, NamedTuple

import numpy as np
import scipy.sparse as sp

from quadest._linear.base import Enclosure, Stored
from quadest._linear.operator import Operator, as_linear, checked_operator, storage_for
from quadest._linear.sparse import Sparse
from quadest._util.errors import warn
from quadest._util.floats import Array

__all__ = ["Graph", "as_graph", "ends_of"]


class Graph(NamedTuple):
    """Entry (i, j) of ``A`` is the weight of the edge from node i to node j.

    ``enclosure`` is None if the graph is directed.
    """

    A: Sparse
    enclosure: Enclosure | None
    nodes: Sequence[Hashable]

    def undirected(self, purpose: str) -> Operator:
        """Return the adjacency matrix, which this purpose needs to be symmetric."""
        if self.enclosure is None:
            matrix = self.A.matrix()
            skew = (matrix - matrix.T).tocoo()
            worst = skew.data.argmax()
            i, j = int(skew.row[worst]), int(skew.col[worst])
            raise ValueError(
                f"{purpose} needs an undirected graph, but G is directed: the edge from "
                f"{self.nodes[i]!r} to {self.nodes[j]!r} has weight {matrix[i, j]:g}, and the one "
                f"back {matrix[j, i]:g}; pass G.to_undirected(), or the symmetric matrix G + G.T"
            )
        return checked_operator(self.A, self.enclosure)

    def rows_of(self, nodes: Iterable[Any], name: str) -> Array:
        """Return the row of each of these nodes."""
        rows = {node: row for row, node in enumerate(self.nodes)}
        if isinstance(nodes, str) or not isinstance(nodes, Iterable):
            raise TypeError(f"{name} must be a collection of nodes, but is {nodes!r}; pass a list")
        nodes = list(nodes)
        for node in nodes:
            if not isinstance(node, Hashable) or node not in rows:
                raise ValueError(f"{name} holds {node!r}, which is not a node of G")
        return np.array([rows[node] for node in nodes], np.intp)


def ends_of(pairs: Iterable[Any], G: Any) -> list[Any]:
    """Return u₀, v₀, u₁, v₁, …, without the keys and data that NetworkX appends to an edge."""
    is_view = type(pairs).__module__.startswith("networkx.")
    keys = int(hasattr(G, "is_multigraph") and G.is_multigraph())
    ends = []
    try:
        for u, v, *rest in pairs:
            if rest and not is_view and len(rest) > keys + isinstance(rest[-1], Mapping):
                raise ValueError
            ends += [u, v]
    except (TypeError, ValueError):
        raise ValueError("pairs must hold pairs of nodes, as in [(u, v)]") from None
    return ends


def _report_unused(G: Any, weight: Hashable) -> None:
    """Warn if no edge has this attribute, which is then likely to be misspelt."""
    names: set[Hashable] = set()
    for *_, attributes in G.edges(data=True):
        if weight in attributes:
            return
        names.update(attributes)
    known = ", ".join(sorted(map(repr, names))[:8])
    warn(
        f"no edge of G has the attribute weight={weight!r}, so each counts as one; "
        + (f"the edges have {known}" if known else "they have no attributes, so omit weight"),
        UserWarning,
    )


def _from_networkx(G: Any, weight: Hashable | None) -> tuple[Any, list[Hashable]]:
    """Several times as fast as NetworkX's own conversion, which would cost more than the bounds."""
    if not len(G):
        raise ValueError("G has no nodes")
    adjacency = dict(G.adjacency())
    rows = {node: row for row, node in enumerate(adjacency)}
    starts = np.append(0, np.cumsum(list(map(len, adjacency.values()))))
    targets = map(rows.__getitem__, itertools.chain.from_iterable(adjacency.values()))
    columns = np.fromiter(targets, np.int32, starts[-1])
    edges = (edge for neighbours in adjacency.values() for edge in neighbours.values())
    weights: Any
    try:
        if G.is_multigraph():
            weights = [sum(float(edge.get(weight, 1)) for edge in keys.values()) for keys in edges]
        elif weight is None:
            weights = np.ones(len(columns))
        else:
            weights = [float(edge.get(weight, 1)) for edge in edges]
    except (TypeError, ValueError) as error:
        raise TypeError(f"weight={weight!r} must name real numbers on the edges: {error}") from None
    if weight is not None and len(columns):
        _report_unused(G, weight)
    shape = len(rows), len(rows)
    return sp.csr_array((np.asarray(weights, float), columns, starts), shape), list(rows)


def as_graph(G: Any, weight: Hashable | None) -> Graph:
    """Check a graph. The nodes of a matrix are its row numbers."""
    networkx, nodes = sys.modules.get("networkx"), None
    if networkx is not None and isinstance(G, networkx.Graph):
        G, nodes = _from_networkx(G, weight)
    elif weight is not None:
        raise ValueError("weight names an attribute of a NetworkX graph; a matrix holds its own")
    if isinstance(G, Operator) and isinstance(linear := as_linear(G)[0], Stored):
        G = linear.matrix()
    readable = sp.issparse(G) or isinstance(G, list | tuple) or hasattr(G, "__array__")
    A = storage_for(G, "G") if readable else None
    if not isinstance(A, Stored):
        raise TypeError(
            "G must be a NetworkX graph, or an adjacency matrix as a sparse matrix or an array, "
            f"but is of type {type(G).__name__}"
        )
    if A.shape[0] != A.shape[1]:
        raise ValueError(
            f"G must be a square adjacency matrix, but has shape {A.shape}; "
            "for a bipartite graph with biadjacency matrix B, pass [[0, B], [B.T, 0]]"
        )
    if A.is_complex:
        raise TypeError("G must have real weights, but is complex; quadest.diagonal accepts that")
    if not isinstance(A, Sparse):
        source_eps, A = A.source_eps, Sparse(sp.csr_array(A.matrix()), "G")
        A.source_eps = source_eps
    weights = A.matrix().data
    with np.errstate(over="ignore", invalid="ignore"):
        if not np.isfinite(weights.sum()):
            raise ValueError("G must have finite weights with a finite sum; mend or scale them")
    if weights.min(initial=0) < 0:
        raise ValueError(
            f"G must have no negative weights, but has {weights.min():g}; "
            "quadest.diagonal and quadest.entries accept any signs"
        )
    try:
        enclosure = A.require_hermitian()
    except ValueError:  # All that is left for it to find is asymmetry.
        enclosure = None
    return Graph(A, enclosure, nodes or range(A.shape[0]))
