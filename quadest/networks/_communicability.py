"""Walks between two nodes."""

import math
from collections.abc import Hashable, Iterable
from typing import Any

import numpy as np

from quadest._engine.entries import Places, bound_entries
from quadest._engine.integrand import rate_of
from quadest._engine.request import Request
from quadest._engine.stopping import Status
from quadest._engine.table import table_of
from quadest._util.floats import EPS, Array
from quadest._util.progress import progress_bar
from quadest.networks._graph import as_graph, ends_of
from quadest.networks._requests import WalkOptions, exponential
from quadest.networks._results import NodeBounds

__all__ = ["communicability"]

_WIDTH = 8


def _count_walks(
    request: Request, matrix: Any, sources: Array, targets: Array
) -> tuple[Array, int]:
    """Return a table of entries from Taylor's series of a few columns, and the products spent.

    No term is negative, so even the least entry has a small relative error. A partial sum is a
    lower bound, and the norm of the rest falls at least geometrically.
    """
    beta, shift = rate_of(request.f), request.shifts.item()
    norm = beta * request.spectrum[1]
    columns, lanes = np.unique(sources, return_inverse=True)
    term = np.zeros((matrix.shape[0], len(columns)))
    term[columns, np.arange(len(columns))] = 1
    # Each column is term · 2^bits · factor, which starts as exp(β·shift).
    bits = np.full(len(columns), round(beta * shift / math.log(2)))
    factor = math.exp(beta * shift - bits[0] * math.log(2))
    step_rounding = (int(np.diff(matrix.indptr).max()) + 4) * EPS
    underflow = math.exp(min(norm + beta * shift - 690, 700))
    value, tail = np.zeros(len(targets)), np.full(len(targets), math.inf)
    for order in range(1, request.stop.maxiter + 1):
        value += np.ldexp(factor * term[targets, lanes], bits[lanes].astype(np.int32))
        sizes = np.sqrt(np.einsum("ij,ij->j", term, term))
        rounding = (order * step_rounding + 4 * EPS * abs(beta * shift)) * value + underflow
        if order > norm:
            tail = np.ldexp(2 * factor * sizes * norm / (order - norm), bits.astype(np.int32))[
                lanes
            ]
            tolerance = request.stop.tolerance(value)
            if (tail <= np.maximum(tolerance / 2 - rounding, rounding / 8)).all():
                break
        exponents = np.frexp(sizes)[1]
        bits += exponents
        term = request.A.apply(term, workers=request.workers) * np.ldexp(beta / order, -exponents)
    lower, upper = value - rounding, value + rounding + tail
    status = request.stop.judge(upper - lower, value, ended=~(tail > rounding))
    return table_of(lower, upper, value, upper - lower, order, status), order * len(columns)


def communicability(
    G: Any,
    pairs: Iterable[tuple[Any, Any]],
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
) -> NodeBounds:
    """Bound exp(βA)ᵤᵥ: the walks from u to v, those of length k weighted by βᵏ/k!.

    Each pair is bounded as in `quadest.entries`. Nodes that are far apart have a value below the
    rounding errors of that method; their walks are then counted by length, in a series of
    nonnegative terms with a bound on its tail, in the calling process. Between components the
    value is exactly zero.

    Parameters
    ----------
    G, beta, scaled, weight, rtol, atol, maxiter, workers, executor, progress
        As for `subgraph_centrality`.
    pairs : iterable of (u, v)
        For example ``G.edges``, or ``[(u, v) for v in G]``. An edge's key and data are ignored.

    Returns
    -------
    NodeBounds
        Keyed by pair: ``result[u, v]``.

    References
    ----------
    Golub and Meurant, *Matrices, Moments and Quadrature with Applications*, section 11.4.

    Examples
    --------
    >>> import networkx as nx, quadest as qe
    >>> c = qe.networks.communicability(nx.path_graph(40), [(0, 1), (0, 39)])
    >>> print(f"{c[0, 1]:.4f} {c[0, 39]:.4e}")
    1.3779 5.0204e-47
    """
    graph, options = as_graph(G, weight), WalkOptions(rtol, atol, maxiter, workers, executor)
    rows = graph.rows_of(ends_of(pairs, G), "pairs").reshape(-1, 2)
    labels = [(graph.nodes[i], graph.nodes[j]) for i, j in rows.tolist()]
    walks = exponential(graph, "communicability", beta, scaled, options)
    with (
        progress_bar(progress, "communicability", unit="form") as advance,
        walks.forms() as forms,
    ):
        table = bound_entries(forms, Places(forms.request, rows[:, 0], rows[:, 1]), advance)
        request = forms.request
        missed = np.flatnonzero(table["status"][:, 0] != Status.CONVERGED)
        # The series needs more than βρ terms.
        if (
            not request.stop.fixed
            and rate_of(request.f) * request.spectrum[1] < request.stop.maxiter
        ):
            sources, targets = min(
                rows[missed].T, rows[missed].T[::-1], key=lambda ends: len(np.unique(ends[0]))
            )
            groups = np.unique(sources, return_inverse=True)[1] // _WIDTH
            for group in np.unique(groups):
                which = groups == group
                with np.errstate(over="ignore", invalid="ignore"):
                    counted, products = _count_walks(
                        request, graph.A.matrix(), sources[which], targets[which]
                    )
                better = counted["error"] < table["error"][missed[which], 0]
                table[missed[which][better], 0] = counted[better]
                forms.matvecs += products
                advance(len(counted))
        return walks.result(forms, table, labels)
