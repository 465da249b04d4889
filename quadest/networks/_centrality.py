"""Centralities that count closed walks, and their sum."""

import math
from collections.abc import Hashable, Iterable
from typing import Any

import numpy as np

from quadest._engine.integrand import rate_of
from quadest._engine.stopping import Status
from quadest._engine.table import bounds_from, table_of, warn_unconverged
from quadest._util.progress import progress_bar
from quadest.networks._graph import Graph, as_graph
from quadest.networks._perron import perron_of
from quadest.networks._requests import WalkCount, WalkOptions, exponential, resolvent
from quadest.networks._results import NodeBounds, ScaledBounds

__all__ = ["estrada_index", "resolvent_centrality", "subgraph_centrality"]


def _centrality(
    graph: Graph, walks: WalkCount, nodes: Iterable[Any] | None, progress: bool
) -> NodeBounds:
    rows, labels = np.arange(len(graph.nodes)), graph.nodes
    if nodes is not None:
        rows = graph.rows_of(nodes, "nodes")
        labels = [graph.nodes[row] for row in rows.tolist()]
    with (
        progress_bar(progress, "centrality", unit="node", total=len(rows)) as advance,
        walks.forms() as forms,
    ):
        return walks.result(forms, forms.run(rows, advance=advance), labels)


def subgraph_centrality(
    G: Any,
    *,
    nodes: Iterable[Any] | None = None,
    beta: float = 1.0,
    scaled: bool = False,
    weight: Hashable | None = None,
    rtol: float = 1e-6,
    atol: float = 0.0,
    maxiter: int | None = None,
    workers: int | None = None,
    executor: Any = None,
    progress: bool = False,
) -> NodeBounds:
    """Bound exp(βA)ᵢᵢ: the closed walks at each node, those of length k weighted by βᵏ/k!.

    Parameters
    ----------
    G : networkx.Graph, sparse matrix or array_like
        Undirected, with nonnegative weights. The nodes of a matrix are its row numbers. Isolated
        nodes, self-loops and parallel edges are allowed.
    nodes : iterable, optional
        The nodes that are wanted; all by default.
    beta : float
        Positive. Small values favour a node's own degree, and large ones its Perron entry.
    scaled : bool
        Bound exp(β(A − ρI))ᵢᵢ instead, where ρ is the Perron root. It cannot overflow, and the
        result's ``log_scale`` is βρ. A value below 10⁻²⁸⁰ is not resolved further.
    weight : str, optional
        The edge attribute of a NetworkX graph that holds the weights; by default all are one.
    rtol, atol, maxiter, workers, executor, progress
        As for `quadest.diagonal`.

    Returns
    -------
    NodeBounds

    Raises
    ------
    OverflowError
        If a value exceeds double precision, as happens near βρ = 710 unless ``scaled``.

    See Also
    --------
    top_nodes : far cheaper, if only the most central nodes matter.

    References
    ----------
    Golub and Meurant, *Matrices, Moments and Quadrature with Applications*, section 11.4.

    Examples
    --------
    >>> import networkx as nx, quadest as qe
    >>> c = qe.networks.subgraph_centrality(nx.path_graph("abc"))
    >>> {node: round(value, 4) for node, value in c.items()}
    {'a': 1.5891, 'b': 2.1782, 'c': 1.5891}
    """
    graph, options = as_graph(G, weight), WalkOptions(rtol, atol, maxiter, workers, executor)
    walks = exponential(graph, "subgraph centrality", beta, scaled, options)
    return _centrality(graph, walks, nodes, progress)


def resolvent_centrality(
    G: Any,
    *,
    nodes: Iterable[Any] | None = None,
    alpha: float | None = None,
    weight: Hashable | None = None,
    rtol: float = 1e-6,
    atol: float = 0.0,
    maxiter: int | None = None,
    workers: int | None = None,
    executor: Any = None,
    progress: bool = False,
) -> NodeBounds:
    """Bound ((I − αA)⁻¹)ᵢᵢ: the closed walks at each node, those of length k weighted by αᵏ.

    Parameters
    ----------
    G, nodes, weight, rtol, atol, maxiter, workers, executor, progress
        As for `subgraph_centrality`.
    alpha : float, optional
        Between 0 and 1/ρ, where ρ is the Perron root; 0.85/ρ by default. That αρ < 1 is proved,
        not assumed.

    Returns
    -------
    NodeBounds
        Its ``spectrum`` encloses the eigenvalues of −αA.

    References
    ----------
    Golub and Meurant, *Matrices, Moments and Quadrature with Applications*, section 11.4.

    Examples
    --------
    >>> import quadest as qe
    >>> qe.networks.resolvent_centrality([[0, 1], [1, 0]], alpha=0.5).value.round(6).tolist()
    [1.333333, 1.333333]
    """
    graph, options = as_graph(G, weight), WalkOptions(rtol, atol, maxiter, workers, executor)
    return _centrality(
        graph, resolvent(graph, "resolvent centrality", alpha, options), nodes, progress
    )


def estrada_index(
    G: Any,
    *,
    beta: float = 1.0,
    scaled: bool = False,
    weight: Hashable | None = None,
    rtol: float = 1e-6,
    atol: float = 0.0,
    maxiter: int | None = None,
    workers: int | None = None,
    executor: Any = None,
    progress: bool = False,
) -> ScaledBounds:
    """Bound tr exp(βA), by adding up the bounds of all nodes. Nothing is sampled.

    Parameters
    ----------
    G, beta, scaled, weight, maxiter, workers, executor, progress
        As for `subgraph_centrality`.
    rtol, atol : float
        The tolerance of the sum. Nodes that contribute little to it stop early.

    Returns
    -------
    ScaledBounds
        The logarithm of the index is ``log_scale + log(value)``.

    See Also
    --------
    quadest.trace : a confidence interval, far cheaper on a large graph with hubs.

    References
    ----------
    Golub and Meurant, *Matrices, Moments and Quadrature with Applications*, section 11.4.

    Examples
    --------
    >>> import networkx as nx, quadest as qe
    >>> round(qe.networks.estrada_index(nx.karate_club_graph()).value, 2)
    1041.25
    """
    graph, options = as_graph(G, weight), WalkOptions(rtol, atol, maxiter, workers, executor)
    walks = exponential(graph, "the Estrada index", beta, scaled, options)
    request, n = walks.request, len(graph.nodes)
    with (
        progress_bar(progress, "Estrada index", unit="node", total=n) as advance,
        walks.forms() as forms,
    ):
        least = 1.0  # The largest eigenvalue's term alone.
        if not scaled:
            found = perron_of(graph, request.workers, rtol=1e-3)
            least = math.exp(rate_of(request.f) * found.root)
            forms.matvecs += found.matvecs
        rtol = 0.45 * request.stop.rtol
        atol = max(rtol * least, 0.45 * request.stop.atol) / n
        rows = forms.run(np.arange(n), advance=advance, rtol=rtol, atol=atol)[:, 0]
        lower, upper, value = (
            math.fsum(rows[name].tolist()) for name in ("lower", "upper", "value")
        )
        lower, upper = math.nextafter(lower, -math.inf), math.nextafter(upper, math.inf)
        ended = (rows["status"] != Status.RUNNING).all()
        status = request.stop.judge(upper - lower, value, ended=ended)
        table = table_of(lower, upper, [[value]], upper - lower, rows["steps"].max(), status)
        bounds = bounds_from(forms.request, table, (), forms.matvecs)
    warn_unconverged(request, table)
    return ScaledBounds(**vars(bounds), log_scale=walks.log_scale)
