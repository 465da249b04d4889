"""The Perron root and vector."""

import math
from collections.abc import Hashable, Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np
import scipy.sparse as sp
from scipy.linalg import eigh_tridiagonal

from quadest._engine.collatz_wielandt import components_of, rounded_up
from quadest._engine.stopping import Status, Stopping, as_stopping, pace
from quadest._linear.sparse import Sparse
from quadest._processes.arnoldi import Arnoldi
from quadest._processes.basis import lanczos_sum
from quadest._processes.lanczos import lanczos_setup, start
from quadest._util.checks import as_choice, as_integer, require_memory
from quadest._util.floats import EPS, Array, length, unit_scale
from quadest._util.parallel import resolve_workers
from quadest._util.pickles import HasStatus
from quadest.networks._graph import Graph, as_graph
from quadest.networks._results import ByNode

__all__ = ["Perron", "perron", "perron_of", "root_ceiling"]

_METHODS = ("auto", "lanczos", "two_pass", "restarted", "arnoldi")
_RESTART, _LONGEST_CYCLE = 30, 500


@dataclass(frozen=True, eq=False, repr=False, kw_only=True)
class Perron(ByNode, HasStatus):
    """The largest eigenvalue and its eigenvector; also a dictionary from each node to its entry.

    Attributes
    ----------
    root : float
    vector : ndarray
        Nonnegative, of unit 2-norm, in the order of ``nodes``.
    nodes : sequence
    residual : float
        ‖Ax − root·x‖₂, from a product of its own. In an undirected graph, an eigenvalue lies
        within this distance of ``root``.
    converged : bool
        ``residual <= rtol * root``; in a directed graph, also that ``root`` is proved to that
        relative error.
    status : {"converged", "maxiter", "rounding"}
    iterations, matvecs : int
    method : str
    """

    root: float
    vector: Array
    nodes: Sequence[Hashable]
    residual: float
    converged: bool
    status: str
    iterations: int
    matvecs: int
    method: str

    def _entries(self) -> Array:
        return self.vector

    def __repr__(self) -> str:
        return (
            f"Perron(root={self.root:.10g}, residual={self.residual:.2g}, method={self.method!r}, "
            f"iterations={self.iterations}, {'' if self.converged else 'not '}converged)"
        )


def _lanczos_cycle(
    graph: Graph, x: Array, steps: int, rtol: float, workers: int, store: bool
) -> tuple[Array, int]:
    """Return the Ritz vector of the largest Ritz value, and the steps taken."""
    assert graph.enclosure is not None
    setup = lanczos_setup(graph.A, graph.enclosure)
    basis = setup.basis(reorthogonalize=False) if store else None
    process = setup.process(1, workers, basis)
    start(process, x[:, None])
    # Look often: soon after it converges, a Ritz value acquires a spurious copy.
    for limit in Stopping(rtol, 0.0, steps).looks(pace(12)):
        running = process.advance(limit)
        alpha, beta, _ = process.coefficients(0)
        k = len(alpha)
        root, y = alpha, np.ones((1, 1))
        if k > 1:
            root, y = eigh_tridiagonal(alpha, beta[:-1], select="i", select_range=(k - 1, k - 1))
        if not running or beta[-1] * abs(y[-1, 0]) <= rtol * root[0]:
            break
    if basis is not None:
        return basis.vectors @ y[:, 0], k
    start(process, x[:, None])
    return lanczos_sum(process, np.pad(y, ((0, 1), (0, 0))))[:, 0], k  # All k steps again.


def _arnoldi_cycle(A: Sparse, x: Array, steps: int, rtol: float, workers: int) -> tuple[Array, int]:
    """Return the Ritz vector of the rightmost Ritz value, and the steps taken.

    In a periodic graph other eigenvalues have the Perron root's modulus, but none its real part.
    """
    require_memory(8.0 * steps * len(x), f"an Arnoldi basis of {steps} vectors", "lower restart")
    process = Arnoldi(A, 0.0, x, workers)
    for limit in Stopping(rtol, 0.0, steps).looks(pace(2)):
        process.advance(limit)
        H = process.hessenberg()
        H *= unit_scale(abs(H).max())
        roots, vectors = np.linalg.eig(H[:-1])
        best = roots.real.argmax()
        y = vectors[:, best]
        if process.ended or H[-1, -1] * abs(y[-1]) <= rtol * roots[best].real:
            break
    basis = process.basis()[:, :-1]
    return np.hypot(basis @ y.real, basis @ y.imag), process.k


def perron_of(
    graph: Graph,
    workers: int,
    method: str = "two_pass",
    rtol: float = 1e-10,
    maxiter: int | None = None,
    restart: int | None = None,
) -> Perron:
    """Run cycles, each from the moduli of the last Ritz vector, until the residual is small."""
    n = graph.A.shape[0]
    maxiter = as_stopping(rtol, 0.0, maxiter, n).maxiter
    cycle = (restart or _RESTART) if method in ("restarted", "arnoldi") else maxiter
    x, iterations, matvecs, before = np.ones(n), 0, 0, math.inf
    target = max(rtol / 2, EPS)
    while True:
        steps = min(cycle, maxiter - iterations)
        if method == "arnoldi":
            x, k = _arnoldi_cycle(graph.A, x, min(steps, n), target, workers)
        else:
            x, k = _lanczos_cycle(graph, x, steps, target, workers, method != "two_pass")
        iterations, matvecs = iterations + k, matvecs + k * (1 + (method == "two_pass")) + 1
        x = abs(x) / np.linalg.norm(x)
        product = graph.A.apply(x, workers=workers)
        root = float(x @ product)
        scale = unit_scale(product.max())
        residual = float(np.linalg.norm((product - root * x) * scale)) / scale
        converged = residual <= rtol * root
        slow = residual > before / 2
        if converged or iterations >= maxiter or (slow and residual < 1e3 * EPS * root):
            break
        if slow and restart is None and method == "arnoldi":
            cycle = min(2 * cycle, _LONGEST_CYCLE)
        before = residual
    return Perron(
        root=root,
        vector=x,
        nodes=graph.nodes,
        residual=residual,
        converged=converged,
        status="converged"
        if converged
        else "maxiter"
        if residual > 1e3 * EPS * root
        else "rounding",
        iterations=iterations,
        matvecs=matvecs,
        method=method,
    )


def _directed_perron(graph: Graph, workers: int, stop: Stopping, restart: int | None) -> Perron:
    """Run Arnoldi on D⁻¹AD, where the diagonal D is the vector so far, until its rows sum alike.

    The root lies between the least and the greatest row sum (Collatz and Wielandt), whereas a
    small residual proves nothing far from normality. That needs each entry of the vector to a
    small relative error, which the scaling gives; D is kept as mantissas and exponents.
    """
    matrix, n = graph.A.matrix(), graph.A.shape[0]
    rows, columns = np.repeat(np.arange(n), np.diff(matrix.indptr)), matrix.indices
    rounding = (int(np.diff(matrix.indptr).max()) + 4) * EPS
    (mantissas, exponents), cycle = np.frexp(np.ones(n)), restart or _RESTART
    iterations, matvecs, before, stalls = 0, 1, math.inf, 0
    while True:
        entries = matrix.data * (mantissas[columns] / mantissas[rows])
        entries = np.ldexp(entries, exponents[columns] - exponents[rows])
        scaled = Sparse(sp.csr_array((entries, columns, matrix.indptr), matrix.shape), "G")
        sums, matvecs = scaled.apply(np.ones(n), workers=workers), matvecs + 1
        low, high = float(sums.min()), float(sums.max())
        spread = high - low + 2 * rounding * high
        stalls = stalls + 1 if spread > before / 2 else 0
        stuck = spread <= 8 * rounding * high or (stalls > 2 and spread < 1e4 * rounding * high)
        if spread <= stop.rtol * low or stuck or iterations >= stop.maxiter:
            break
        if stalls and restart is None:
            cycle = min(2 * cycle, _LONGEST_CYCLE)
        steps = min(cycle, stop.maxiter - iterations, n)
        y, k = _arnoldi_cycle(
            scaled, np.ones(n), steps, max(stop.rtol / 16 / math.sqrt(n), EPS), workers
        )
        # Entries below the error of the others are not known; they are found in later cycles.
        y = np.maximum(y, 1e-12 * y.max())
        y = y + scaled.apply(y, workers=workers) / high  # This is accurate entry by entry.
        mantissas, gained = np.frexp(mantissas * y)
        exponents = exponents + gained
        iterations, matvecs, before = iterations + k, matvecs + k + 1, min(before, spread)
    x = np.ldexp(mantissas, exponents - exponents.max())
    x /= length(x)
    product = graph.A.apply(x, workers=workers)
    root = min(max(float(x @ product), low), high)
    converged = spread <= stop.rtol * low or high == 0
    return Perron(
        root=root,
        vector=x,
        nodes=graph.nodes,
        residual=length(product - root * x),
        converged=converged,
        status="converged" if converged else "rounding" if stuck else "maxiter",
        iterations=iterations,
        matvecs=matvecs,
        method="arnoldi",
    )


def root_ceiling(graph: Graph, found: Perron) -> tuple[float, int]:
    """Return a proven upper bound just above an undirected graph's root, and the products spent.

    For b above the root, x = (I − A/b)⁻¹1 is positive and Ax < bx, even if the solve leaves half
    of the right-hand side. Collatz and Wielandt's bound max (Ax)ᵢ/xᵢ is then below b.
    """
    from scipy.sparse.linalg import LinearOperator, cg

    assert graph.enclosure is not None
    A, n, known = graph.A, graph.A.shape[0], graph.enclosure.high
    b, products = found.root * (1 + 1e-8) + found.residual, 1
    if known <= b:
        return known, 0
    matrix = A.matrix()

    def apply(x: Array) -> Array:
        nonlocal products
        products += 1
        return np.asarray(x - matrix @ x / b)

    x = cg(LinearOperator((n, n), apply, dtype=float), np.ones(n), rtol=0, atol=0.5)[0]
    if not x.min() > 0:
        return known, products
    ratio = float((matrix @ x / x).max())
    return min(known, rounded_up(ratio, ratio, n)), products


def perron(
    G: Any,
    *,
    method: str = "auto",
    left: bool = False,
    weight: Hashable | None = None,
    rtol: float = 1e-10,
    maxiter: int | None = None,
    restart: int | None = None,
    workers: int | None = None,
) -> Perron:
    """Return the Perron root ρ and the nonnegative vector x with Ax = ρx: eigenvector centrality.

    Every method starts from the vector of ones, and takes the rightmost Ritz value. So it
    converges on bipartite and periodic graphs too, where the power method does not. In an
    undirected graph that is not connected, the vector lives on the components with the largest
    root.

    Parameters
    ----------
    G : networkx.Graph, sparse matrix or array_like
        With nonnegative weights; entry (i, j) of a matrix is the edge from i to j. A directed
        graph must be strongly connected.
    method : {"auto", "lanczos", "two_pass", "restarted", "arnoldi"}
        ``"lanczos"`` stores its basis. ``"two_pass"`` stores a few vectors and makes each product
        twice. ``"restarted"`` stores ``restart`` vectors. Only ``"arnoldi"``, which restarts too,
        takes a directed graph. ``"auto"`` is that for a directed graph, else ``"two_pass"``.
    left : bool
        Solve Aᵀx = ρx instead, so that a node counts by its incoming edges, as in NetworkX's
        ``eigenvector_centrality``.
    weight : str, optional
        The edge attribute of a NetworkX graph that holds the weights; by default all are one.
    rtol : float
        Stop once ‖Ax − ρx‖₂ ≤ rtol·ρ. The error of x is about that residual over the gap to the
        next eigenvalue. In a directed graph that proves nothing, so there all (Ax)ᵢ/xᵢ, which
        enclose ρ (Collatz and Wielandt), must agree to ``rtol``.
    maxiter : int, optional
        The most steps in all; 20n + 1000 by default.
    restart : int, optional
        The steps between restarts; 30 by default, which Arnoldi doubles whenever it stalls.
    workers : int, optional
        Threads for the products.

    Returns
    -------
    Perron

    References
    ----------
    Concas, Reichel, Rodriguez and Zhang, *Iterative Methods for the Computation of the Perron
    Vector of Adjacency Matrices*.

    Examples
    --------
    >>> import quadest as qe
    >>> p = qe.networks.perron([[0, 1, 0], [1, 0, 1], [0, 1, 0]])
    >>> round(p.root, 6), p.vector.round(6).tolist()
    (1.414214, [0.5, 0.707107, 0.5])
    """
    method = as_choice(method, "method", _METHODS)
    restart = None if restart is None else as_integer(restart, "restart", minimum=2)
    graph = as_graph(G, weight)
    stop = as_stopping(rtol, 0.0, maxiter, len(graph.nodes))
    if method == "auto":
        method = "two_pass" if graph.enclosure else "arnoldi"
    if restart is not None and method not in ("restarted", "arnoldi"):
        raise ValueError(f'restart does not apply to method={method!r}; pass method="restarted"')
    if method != "arnoldi":
        graph.undirected(f'method={method!r}, unlike "arnoldi",')
    if graph.enclosure is None:
        count = components_of(graph.A.matrix())[0]
        if count > 1:
            raise ValueError(
                f"G is directed and has {count} strongly connected components, so its Perron "
                "vector need not be unique or well conditioned; pass one component"
            )
        if left:
            graph = graph._replace(A=Sparse(graph.A.matrix().T, "G"))
        result = _directed_perron(graph, resolve_workers(workers), stop, restart)
    else:
        result = perron_of(
            graph, resolve_workers(workers), method, stop.rtol, stop.maxiter, restart
        )
    if not result.converged:
        longer = "more steps between restarts" * (result.status == "maxiter")
        stop.warn(
            "the Perron vector",
            f"residual {result.residual:.2g} on a root of {result.root:.6g} after "
            f"{result.iterations} steps",
            stop.explain(getattr(Status, result.status.upper()), longer, tolerances="rtol"),
        )
    return result
