"""Centralities as requests for entries of a matrix function."""

from collections.abc import Hashable, Iterator, Sequence
from contextlib import contextmanager
from typing import Any, NamedTuple

import numpy as np
import scipy.sparse as sp

from quadest import functions
from quadest._engine.request import Request, make_request
from quadest._engine.table import bounds_from, warn_unconverged
from quadest._engine.unit_vectors import UnitForms, unit_forms
from quadest._util.checks import as_real
from quadest._util.floats import EPS, Array
from quadest._util.parallel import workers_beside
from quadest.networks._graph import Graph
from quadest.networks._perron import perron_of, root_ceiling
from quadest.networks._results import NodeBounds

__all__ = ["NEGLIGIBLE", "WalkCount", "WalkOptions", "exponential", "resolvent"]

#: A value that is known to be below this counts as converged: it is about to underflow.
NEGLIGIBLE = 1e-280
# The default alpha of the resolvent, times the Perron root.
_DAMPING = 0.85


class WalkOptions(NamedTuple):
    """The caller's options that every centrality shares, not yet checked."""

    rtol: float
    atol: float
    maxiter: int | None
    workers: int | None
    executor: Any

    def threads(self) -> int:
        return workers_beside(self.executor, self.workers)

    def request(self, A: Any, f: Any, shift: float, spectrum: Any) -> Request:
        limits: Any = {"rtol": self.rtol, "atol": self.atol, "maxiter": self.maxiter}
        request = make_request(
            A, f, shift=shift, spectrum=spectrum, workers=self.threads(), **limits
        )
        return request.until(atol=max(request.stop.atol, NEGLIGIBLE))


class WalkCount(NamedTuple):
    """A weighted count of walks: exp(log_scale) times the matrix function of a request."""

    request: Request
    executor: Any
    log_scale: float
    matvecs: int

    @contextmanager
    def forms(self) -> Iterator[UnitForms]:
        """Yield the runner, and give an overflow within the block its remedy."""
        try:
            with unit_forms(self.request, self.executor) as forms:
                forms.matvecs += self.matvecs
                yield forms
        except OverflowError:
            raise OverflowError(
                "exp(beta·A) is too large for double precision; pass scaled=True, or a smaller beta"
            ) from None

    def result(self, forms: UnitForms, table: Array, nodes: Sequence[Hashable]) -> NodeBounds:
        """Return the bounds in a table, and warn of those that miss the tolerance."""
        table["lower"] = np.maximum(table["lower"], 0)  # No walk has a negative weight.
        width = table["upper"] - table["lower"]
        table["error"] = np.where(np.isfinite(width), width, table["error"])
        bounds = bounds_from(forms.request, table, (len(table),), forms.matvecs)
        warn_unconverged(self.request, table)
        return NodeBounds(**vars(bounds), nodes=nodes, log_scale=self.log_scale)


def exponential(
    graph: Graph, purpose: str, beta: float, scaled: bool, options: WalkOptions
) -> WalkCount:
    """Return exp(βA), or exp(β(A − ρI)) if it is to be scaled."""
    A, beta = graph.undirected(purpose), as_real(beta, "beta", above=0)
    root, spectrum, matvecs = 0.0, None, 0
    if scaled:
        found = perron_of(graph, options.threads())
        ceiling, matvecs = root_ceiling(graph, found)
        root, spectrum, matvecs = found.root, (-ceiling, ceiling), matvecs + found.matvecs
    request = options.request(A, functions.exp(beta), -root, spectrum)
    return WalkCount(request, options.executor, beta * root, matvecs)


def resolvent(graph: Graph, purpose: str, alpha: float | None, options: WalkOptions) -> WalkCount:
    """Return (I − αA)⁻¹."""
    ceiling, matvecs = graph.undirected(purpose).spectrum[1], 0
    alpha = None if alpha is None else as_real(alpha, "alpha", above=0)
    if alpha is None or alpha * ceiling > 0.5:
        found = perron_of(graph, options.threads())
        ceiling, matvecs = root_ceiling(graph, found)
        matvecs += found.matvecs
        alpha = alpha or _DAMPING / (found.root or 1)
        if alpha * ceiling >= 1 - 64 * EPS:
            raise ValueError(
                f"alpha must be less than 1/ρ = {1 / found.root:.8g}, where ρ is the Perron root "
                f"of G, but is {alpha:.8g}; lower it, or leave it out"
            )
    reach = alpha * ceiling * (1 + 4 * EPS)
    matrix = sp.csr_array(graph.A.matrix() * -alpha)
    request = options.request(matrix, "inv", 1.0, (-reach, reach))
    # The rounding errors of a clique's equal terms add up along its rows.
    norm = max(request.enclosure.norm, reach * int(np.diff(matrix.indptr).max()) / 16)
    request = request._replace(enclosure=request.enclosure._replace(norm=norm))
    return WalkCount(request, options.executor, 0.0, matvecs)
