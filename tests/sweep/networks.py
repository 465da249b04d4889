"""Centralities, rankings and Perron roots."""

from fractions import Fraction

import numpy as np

from quadest import networks
from sweep.claims import Claim, case, claims_of, limits, pick, stored
from sweep.exact import has_positive_minors, integers, mp, number, order, rational, solve


def graph(rng, usual=40):
    """Random graphs, cliques, stars and paths, perhaps weighted and loosely joined."""
    n = order(rng, usual)
    star = np.zeros((n, n))
    star[0] = 1
    A = pick(
        rng,
        rng.random((n, n)) < 2 / n,
        rng.random((n, n)) < 0.5,
        np.ones((n, n)),
        star,
        np.eye(n, k=1),
    )
    A = np.triu(A, pick(rng, 1, 1, 0)) * pick(rng, 1.0, 1.0, 10 ** rng.uniform(-3, 0, (n, n)))
    A[: n // 2, n // 2 :] *= pick(rng, 1, 1, 0, 1e-9, 1e-17)
    return A + np.triu(A, 1).T


def exponential(A, beta, columns):
    """Columns of exp(βA), from Taylor's series in fixed point with 1,200 bits."""
    (entries, below), (above, under) = integers(A), beta.as_integer_ratio()
    term = np.eye(len(A), dtype=int)[:, columns].astype(object) << 1200
    total, k = term, 0
    while term.any() and (k < len(A) or ((term << 140) > total).any()):
        k += 1
        term = entries @ term * above // (below * under * k)
        total = total + term
    return np.vectorize(lambda entry: mp.ldexp(entry, -1200), otypes=[object])(total)


def walk_options(rng):
    return {"beta": pick(rng, 1.0, 1.0, 2.0**-6, 2.0), "scaled": rng.random() < 0.3}


def scale_of(result):
    return mp.exp(-mp.mpf(result.log_scale))


@case("subgraph_centrality")
def subgraph_centrality(rng):
    A, options = graph(rng, 20), walk_options(rng) | limits(rng)
    r, i = networks.subgraph_centrality(stored(rng, A), **options), rng.integers(len(A))
    truth = exponential(A, options["beta"], [i])[i, 0] * scale_of(r)
    yield Claim(*r.interval(i), truth, r[i])


@case("communicability")
def communicability(rng):
    A, options = graph(rng, 20), walk_options(rng) | limits(rng)
    i, *others = rng.integers(len(A), size=4).tolist()
    r = networks.communicability(stored(rng, A), [(i, j) for j in others], **options)
    yield from claims_of(r, exponential(A, options["beta"], [i])[others, 0] * scale_of(r), options)


@case("estrada_index", "top_nodes")
def estrada_index_and_ranking(rng):
    A, options = graph(rng, 8), walk_options(rng) | limits(rng)
    n = len(A)
    diagonal = exponential(A, options["beta"], np.arange(n)).diagonal()
    r = networks.estrada_index(stored(rng, A), **options)
    yield from claims_of(r, mp.fsum(diagonal) * scale_of(r), options)
    top = networks.top_nodes(stored(rng, A), int(rng.integers(1, n + 1)), **options)
    yield from claims_of(top.bounds, diagonal[top.nodes] * scale_of(top.bounds), options)
    rest = max(np.delete(diagonal, top.nodes), default=0)
    yield Claim(holds=not top.separated or min(diagonal[top.nodes]) > rest)
    yield Claim(holds=not top.certified or all(np.diff(diagonal[top.nodes]) < 0))


@case("resolvent_centrality")
def resolvent_centrality(rng):
    A, options = graph(rng, 12), limits(rng)
    alpha = pick(rng, 0.1, 0.85, 1 - 1e-6) / (np.linalg.eigvalsh(A)[-1] or 1)
    r, identity = (
        networks.resolvent_centrality(stored(rng, A), alpha=alpha, **options),
        np.eye(len(A), dtype=int),
    )
    i = rng.integers(len(A))
    column = solve(identity - Fraction(alpha) * rational(A), identity[i].astype(object))
    yield Claim(*r.interval(i), number(column[i]), r[i])


@case("perron")
def perron(rng):
    """A converged root is right: tI − A is an M-matrix exactly for t above it."""
    A, rtol = graph(rng, 16), 10.0 ** -rng.integers(3, 13)
    n, method = len(A), pick(rng, "auto", "lanczos", "restarted", "arnoldi")
    if rng.random() < 0.6:
        cycle = np.roll(np.eye(n), 1, axis=1) * 10 ** -rng.uniform(0, pick(rng, 1, 12), n)
        A, method = np.triu(A) + 10 ** -rng.uniform(0, 8) * np.tril(A, -1) + cycle, "auto"
    p = networks.perron(stored(rng, A), method=method, left=rng.random() < 0.5, rtol=rtol)
    if p.converged and p.root:
        below, above = (
            has_positive_minors(Fraction(t) * np.eye(n, dtype=int) - rational(A))
            for t in (p.root * (1 - 10 * rtol), p.root * (1 + 10 * rtol))
        )
        if np.array_equal(A, A.T):  # There the residual stands for the error, as an estimate.
            yield Claim(truth=float(below or not above), value=0.0, tolerance=0.0)
        else:
            yield Claim(
                p.root * (1 - rtol), p.root * (1 + rtol), None, p.root, holds=above and not below
            )
