"""The most central nodes, with a proof of their order."""

from collections.abc import Callable, Hashable
from dataclasses import dataclass
from typing import Any

import numpy as np

from quadest._engine.stopping import Status
from quadest._engine.unit_vectors import UnitForms
from quadest._util.checks import as_choice, as_integer
from quadest._util.floats import Array
from quadest._util.pickles import HasStatus
from quadest._util.progress import progress_bar
from quadest.networks._graph import as_graph
from quadest.networks._requests import WalkOptions, exponential, resolvent
from quadest.networks._results import NodeBounds

__all__ = ["Ranking", "top_nodes"]


@dataclass(frozen=True, eq=False, repr=False, kw_only=True)
class Ranking(HasStatus):
    """The k most central nodes.

    Attributes
    ----------
    nodes : list
        The most central first. Nodes that tie stand in the graph's order.
    bounds : NodeBounds
        Their centralities, in that order.
    certified : bool
        The bounds prove that these are the top k, in this order: there are no ties.
    separated : bool
        The bounds prove at least that these are the top k, in some order.
    ties : list of list
        Each group of nodes that the bounds cannot order, even when they are as narrow as rounding
        or ``maxiter`` allows. The last may reach beyond the top k. Between groups, and against
        all other nodes, the order is proved.
    status : str
        ``"converged"`` if certified; otherwise ``"rounding"`` or ``"maxiter"``, which left a tie.
    matvecs : int
    """

    nodes: list[Hashable]
    bounds: NodeBounds
    certified: bool
    separated: bool
    ties: list[list[Hashable]]
    status: str
    matvecs: int

    def __repr__(self) -> str:
        shown = ", ".join(map(repr, self.nodes[:10])) + ", …" * (len(self.nodes) > 10)
        state = "certified" if self.certified else f"{len(self.ties)} tied group(s)"
        return f"Ranking([{shown}], {state})"


def _narrow(forms: UnitForms, k: int, advance: Callable[[int], object]) -> tuple[Array, Array]:
    """Return a table of all nodes, and those that may be among the top k, which are finished."""
    n, maxiter = forms.request.A.shape[0], forms.request.stop.maxiter
    table = forms.run(np.arange(n), advance=advance, maxiter=1)
    lower, upper, taken, status = (
        table[name][:, 0] for name in ("lower", "upper", "steps", "status")
    )

    def unfinished() -> tuple[Array, Array]:
        contenders = np.flatnonzero(upper >= np.partition(lower, n - k)[n - k])
        return contenders, contenders[
            (status[contenders] == Status.RUNNING) & (taken[contenders] < maxiter)
        ]

    steps = 1
    while len(rows := unfinished()[1]):
        # Early lower bounds are poor, so the likely leaders go all the way and set the bar.
        leaders = rows[np.argsort(-upper[rows], kind="stable")[: max(k, 8)]]
        table[leaders] = forms.run(leaders, advance=advance)
        rows, steps = unfinished()[1], min(2 * steps, maxiter)
        table[rows] = forms.run(rows, advance=advance, maxiter=steps)
    return table, unfinished()[0]


def _groups(table: Array, rows: Array, k: int) -> list[Array]:
    """Split the rows, best first, wherever the bounds separate them, until k are covered."""
    rows = rows[np.argsort(-table["value"][rows, 0], kind="stable")]
    least_above = np.minimum.accumulate(table["lower"][rows, 0])[:-1]
    most_below = np.maximum.accumulate(table["upper"][rows[::-1], 0])[::-1][1:]
    cuts = np.flatnonzero(least_above > most_below) + 1
    return [np.sort(group) for group in np.split(rows, cuts)[: np.searchsorted(cuts, k) + 1]]


def top_nodes(
    G: Any,
    k: int,
    *,
    centrality: str = "subgraph",
    beta: float = 1.0,
    scaled: bool = False,
    alpha: float | None = None,
    weight: Hashable | None = None,
    rtol: float = 1e-6,
    maxiter: int | None = None,
    workers: int | None = None,
    executor: Any = None,
    progress: bool = False,
) -> Ranking:
    """Return the k most central nodes, and prove their order from bounds.

    One Lanczos step bounds every node. A node is out once its upper bound is below k lower
    bounds, and only those still in contention get more steps, twice as many in each round. Where
    intervals overlap at the tolerance, they are narrowed to the level of rounding; what overlaps
    then is reported as a tie, and does not warn.

    Parameters
    ----------
    G, weight, maxiter, workers, executor, progress
        As for `subgraph_centrality`.
    k : int
        From 1 to the number of nodes.
    centrality : {"subgraph", "resolvent"}
    beta, scaled
        For ``"subgraph"``, as in `subgraph_centrality`.
    alpha : float, optional
        For ``"resolvent"``, as in `resolvent_centrality`.
    rtol : float
        The accuracy of the centralities that are returned. The ranking does not depend on it.

    Returns
    -------
    Ranking

    References
    ----------
    Golub and Meurant, *Matrices, Moments and Quadrature with Applications*, section 11.4.

    Examples
    --------
    >>> import networkx as nx, quadest as qe
    >>> qe.networks.top_nodes(nx.karate_club_graph(), 3)
    Ranking([33, 0, 32], certified)
    >>> qe.networks.top_nodes(nx.path_graph(5), 2).ties
    [[1, 3]]
    """
    graph, options = as_graph(G, weight), WalkOptions(rtol, 0.0, maxiter, workers, executor)
    k = as_integer(k, "k", minimum=1)
    if k > len(graph.nodes):
        raise ValueError(f"k must be at most the number of nodes, {len(graph.nodes)}, but is {k}")
    if as_choice(centrality, "centrality", ("subgraph", "resolvent")) == "subgraph":
        if alpha is not None:
            raise ValueError('alpha applies only to centrality="resolvent"; use beta here')
        walks = exponential(graph, "subgraph centrality", beta, scaled, options)
    else:
        if beta != 1 or scaled:
            raise ValueError('beta and scaled apply only to centrality="subgraph"; use alpha here')
        walks = resolvent(graph, "resolvent centrality", alpha, options)
    with progress_bar(progress, "ranking", unit="run") as advance, walks.forms() as forms:
        table, contenders = _narrow(forms, k, advance)
        groups = _groups(table, contenders, k)
        if close := [group for group in groups if len(group) > 1]:
            rows = np.concatenate(close)
            met = table["status"][rows, 0] == Status.CONVERGED
            table[rows] = forms.run(rows, advance=advance, rtol=0.0)
            table["status"][rows[met], 0] = Status.CONVERGED
            groups = _groups(table, contenders, k)
        ranked = np.concatenate(groups)
        nodes = [graph.nodes[row] for row in ranked[:k].tolist()]
        bounds = walks.result(forms, table[ranked[:k]], list(nodes))
    ties = [[graph.nodes[row] for row in group.tolist()] for group in groups if len(group) > 1]
    cut_short = table["steps"][ranked].max() >= forms.request.stop.maxiter
    return Ranking(
        nodes=nodes,
        bounds=bounds,
        certified=not ties,
        separated=len(ranked) == k,
        ties=ties,
        status="converged" if not ties else "maxiter" if cut_short else "rounding",
        matvecs=bounds.matvecs,
    )
