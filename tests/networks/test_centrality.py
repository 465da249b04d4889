import math
import pickle
from concurrent.futures import ThreadPoolExecutor

import mpmath
import networkx as nx
import numpy as np
import pytest
import scipy.sparse as sp
from hypothesis import given
from hypothesis import strategies as st
from reference import GRAPHS, extended, real_facts, real_matrix

import quadest as qe
from quadest import networks


def exp_columns(A, columns, beta=1.0):
    """Columns of exp(βA) in long double. No term is negative, so every entry is accurate."""
    A = sp.csr_array(A, dtype=np.longdouble) * beta
    term = np.zeros((A.shape[0], len(columns)), np.longdouble)
    term[columns, np.arange(len(columns))] = 1
    total, order = term.copy(), 0
    while (term > 1e-20 * total).any():
        order += 1
        term = A @ term / order
        total += term
    return total


def exp_diagonal(A, rows, beta=1.0):
    return (exp_columns(A, rows, beta / 2) ** 2).sum(axis=0)


def assert_encloses(result, truth, rtol=1e-6, slack=0.0):
    assert np.all(result.lower <= truth * (1 + slack))
    assert np.all(truth * (1 - slack) <= result.upper)
    assert np.all(result.upper - result.lower <= np.maximum(1.001 * rtol * truth, 1e-280))
    assert np.all(result.converged)


@pytest.mark.parametrize("name", ["airfoil:graph", "karate", "minnesota"])
def test_centralities_and_rankings_agree_with_eigh(name):
    A = real_matrix(name)[:900, :900]
    eigenvalues, Q = np.linalg.eigh(A.toarray())
    truths = {
        "subgraph": Q**2 @ np.exp(eigenvalues),
        "resolvent": Q**2 @ (1 / (1 - 0.85 * eigenvalues / eigenvalues[-1])),
    }
    for centrality, truth in truths.items():
        assert_encloses(getattr(networks, f"{centrality}_centrality")(A), truth, slack=1e-13)
        top = networks.top_nodes(A, 10, centrality=centrality)
        assert top.certified and top.nodes == np.argsort(-truth)[:10].tolist()
        assert_encloses(top.bounds, truth[top.nodes], slack=1e-13)
    assert_encloses(networks.estrada_index(A), np.exp(eigenvalues).sum(), slack=1e-13)


@pytest.mark.parametrize("name", GRAPHS)
def test_the_least_central_nodes_of_real_graphs_are_resolved_too(name):
    A = real_matrix(name)
    order = np.argsort(networks.perron(A).vector)
    rows = np.append(order[np.geomspace(1, len(order), 7).astype(int) - 1], order[len(order) // 5])
    truth = exp_diagonal(A, rows)
    for rtol in (1e-6, 1e-10):
        assert_encloses(networks.subgraph_centrality(A, nodes=rows, rtol=rtol), truth, rtol)


def test_a_graph_with_a_dense_core_and_many_components():
    A = real_matrix("ca-GrQc")
    top = networks.top_nodes(A, 10)
    rows = np.union1d(np.arange(0, A.shape[0], 12), np.argsort(-networks.perron(A).vector)[:50])
    result = networks.subgraph_centrality(A, nodes=rows)
    assert result.converged.all() and result.value.min() < 2
    np.testing.assert_allclose(top.bounds.value, np.sort(result.value)[:-11:-1], rtol=1e-6)
    assert top.matvecs < 2 * A.shape[0]


@pytest.mark.parametrize("name", ["knot:graph", "minnesota"])
def test_the_estrada_index_of_real_graphs(name):
    index = networks.estrada_index(real_matrix(name))
    assert_encloses(index, math.exp(real_facts(name)["log_estrada"]))


def test_the_top_of_the_internet_graph():
    A = real_matrix("as-22july06")
    top, perron = networks.top_nodes(A, 10), networks.perron(A)
    # All eigenvalues but the first add only 1e-8 to the Estrada index.
    assert top.certified and top.nodes == np.argsort(-perron.vector)[:10].tolist()
    assert_encloses(top.bounds, np.exp(perron.root) * perron.vector[top.nodes] ** 2, slack=1e-5)
    assert top.bounds.lower[-1] <= exp_diagonal(A, top.nodes[-1:]) <= top.bounds.upper[-1]
    assert top.matvecs < 1.2 * A.shape[0]


@pytest.mark.parametrize("clique", [30, 120, 400])
def test_a_tail_far_from_a_clique_and_a_small_component(clique):
    A = np.diag(np.ones(clique + 59), 1)
    A[:clique, :clique] = np.triu(np.ones(clique), 1)
    small = np.triu(np.random.default_rng(0).random((4, 4)))
    A = sp.csr_array(sp.block_diag([sp.coo_array(A + A.T), small + small.T]))
    # Walks from the tail see the clique's inner nodes as one, with a loop.
    lumped = extended(A[clique - 2 :, clique - 2 :].toarray())
    lumped[0, 0] = clique - 2
    lumped[0, 1] = lumped[1, 0] = np.sqrt(np.longdouble(clique - 1))
    rows = np.arange(1, 66)
    result = networks.subgraph_centrality(A, nodes=rows + clique - 2, rtol=1e-9)
    assert_encloses(result, exp_diagonal(lumped, rows), rtol=1e-9)
    alpha = 1 / clique
    with pytest.warns(qe.ConvergenceWarning, match="rounding"):
        result = networks.resolvent_centrality(A, nodes=rows + clique - 2, alpha=alpha, rtol=0)
    truth = np.eye(66) + alpha * lumped
    power = alpha * lumped
    for _ in range(16):  # (I + P)(I + P²)(I + P⁴)… = (I − P)⁻¹
        power = power @ power
        truth = truth + truth @ power
    assert np.all((result.lower <= truth.diagonal()[1:]) & (truth.diagonal()[1:] <= result.upper))
    assert np.all(result.error < 1e-9)


@given(seed=st.integers(0, 2**32), n=st.integers(2, 40), spread=st.sampled_from([0.0, 1.0, 4.0]))
def test_the_allowance_covers_rounding_on_graded_weights(seed, n, spread):
    rng = np.random.default_rng(seed)
    tree = np.maximum(np.arange(n) - rng.integers(1, 4, n), 0)
    A = sp.csr_array((np.exp(spread * rng.standard_normal(n)), (np.arange(n), tree)), (n, n))
    A = (A + A.T) * (rng.uniform(1, 60) / A.max())
    truth = exp_columns(A, np.arange(n))
    with pytest.warns(qe.ConvergenceWarning, match="rounding"):
        result = networks.subgraph_centrality(A, rtol=0)
    assert np.all((result.lower <= truth.diagonal()) & (truth.diagonal() <= result.upper))
    assert np.all(result.error <= 1e-11 * result.value)
    with pytest.warns(qe.ConvergenceWarning, match="rounding"):
        row = qe.entries(A, n // 2, np.arange(n), "exp", rtol=0)
    assert np.all((row.lower <= truth[n // 2]) & (truth[n // 2] <= row.upper))
    assert_encloses(networks.communicability(A, [(0, v) for v in range(n)]), truth[0])


def test_networkx_graphs_are_keyed_by_node():
    G = nx.relabel_nodes(nx.karate_club_graph(), lambda node: ("member", node))
    G.add_node("alone")
    result = pickle.loads(pickle.dumps(networks.subgraph_centrality(G)))
    assert list(result) == list(G) and result["alone"] == pytest.approx(1, rel=1e-14)
    assert dict(result) == pytest.approx(nx.subgraph_centrality(G), rel=1e-6)
    assert result.interval(("member", 3)) == (result.lower[3], result.upper[3])
    np.testing.assert_array_equal(np.asarray(result), result.value)
    assert repr(result) == "NodeBounds(shape=(35,), 35/35 converged, 35/35 certified)"
    assert list(networks.resolvent_centrality(G, nodes=["alone"])) == ["alone"]
    assert len(networks.subgraph_centrality(G, nodes=[])) == 0
    truth = nx.communicability_exp(G)
    walks = networks.communicability(G, G.edges)
    assert dict(walks) == pytest.approx({(u, v): truth[u][v] for u, v in G.edges}, rel=1e-6)
    assert networks.communicability(G, [("alone", ("member", 0))]).upper == 0
    assert len(networks.communicability(G, [])) == 0


@pytest.mark.parametrize("kind", [nx.Graph, nx.MultiGraph, nx.MultiDiGraph])
@pytest.mark.parametrize("weight", [None, "cost"])
def test_weights_loops_and_parallel_edges(kind, weight):
    G = nx.MultiGraph([(0, 1), (0, 1), (2, 2), (1, 2), (3, 2)])
    G.add_edge(3, 0, cost=2.5)
    G = G.to_directed() if kind is nx.MultiDiGraph else kind(G)
    A = nx.to_numpy_array(G, weight=weight)
    result = networks.subgraph_centrality(G, weight=weight, beta=0.7)
    assert_encloses(result, exp_diagonal(A, range(4), 0.7))
    result = networks.resolvent_centrality(G, weight=weight, alpha=0.1)
    assert_encloses(result, np.linalg.inv(np.eye(4) - 0.1 * A).diagonal(), slack=1e-15)


@pytest.mark.parametrize("weight", [100.0, 3000.0, 1e6])
def test_the_scaled_form_where_exp_overflows(weight):
    A = weight * nx.to_numpy_array(nx.complete_bipartite_graph(4, 25))
    A = sp.block_diag([A, sp.coo_array((1, 1))])
    for call in (networks.subgraph_centrality, networks.estrada_index):
        with pytest.raises(OverflowError, match="scaled=True"):
            call(A)
    result = networks.subgraph_centrality(A, scaled=True)
    assert result.log_scale == pytest.approx(10 * weight) and "log_scale" in repr(result)
    factor = math.exp(10 * weight - result.log_scale)
    assert_encloses(result, factor * np.repeat([1 / 8, 1 / 50, 0], [4, 25, 1]))
    assert_encloses(networks.estrada_index(A, scaled=True), factor)
    assert_encloses(networks.communicability(A, [(0, 4)], scaled=True), factor / 20)
    assert networks.top_nodes(A, 4, scaled=True).ties == [[0, 1, 2, 3]]


def test_the_scaled_form_far_from_the_core():
    A = nx.to_scipy_sparse_array(nx.lollipop_graph(12, 25), dtype=float) * 100
    rows = np.arange(10, 37, 2)
    result = networks.subgraph_centrality(A, nodes=rows, scaled=True)
    truth = exp_columns(A, rows) * np.exp(-np.longdouble(result.log_scale))
    assert_encloses(result, truth[rows].diagonal())
    assert_encloses(
        networks.communicability(A, [(36, v) for v in rows], scaled=True), truth[rows, -1]
    )


@pytest.mark.parametrize(("name", "least"), [("knot:graph", 1e-3), ("minnesota", 1e-100)])
def test_communicability_across_real_graphs(name, least):
    A = real_matrix(name)
    targets = np.arange(0, A.shape[0], 97)
    truth = exp_columns(A, [0])[targets, 0]
    assert truth[truth > 0].min() < least
    assert_encloses(networks.communicability(A, [(v, 0) for v in targets]), truth)


def test_alpha_close_to_the_limit():
    A, root = real_matrix("minnesota"), real_facts("minnesota")["lambda_max"]
    alpha, rows = 0.9999 / root, [0, 1000, int(networks.perron(A).vector.argmax())]
    factors = sp.linalg.splu(sp.csc_array(sp.eye(A.shape[0]) - alpha * A))
    truth = factors.solve(np.eye(A.shape[0])[:, rows])[rows].diagonal()
    assert_encloses(networks.resolvent_centrality(A, nodes=rows, alpha=alpha), truth, slack=1e-12)
    with pytest.raises(ValueError, match=r"alpha must be less than 1/ρ = 0\.3093"):
        networks.resolvent_centrality(A, alpha=1.0001 / root)


def test_ties_are_reported():
    top = networks.top_nodes(nx.path_graph("abcde"), 2)
    assert (top.nodes, top.ties) == (["c", "b"], [["b", "d"]])
    assert not top.certified and not top.separated and "1 tied" in repr(top)
    top = pickle.loads(pickle.dumps(networks.top_nodes(nx.path_graph("abcde"), 3)))
    assert top.separated and not top.certified and top.bounds.converged.all()
    assert networks.top_nodes(nx.cycle_graph(30), 1).ties == [list(range(30))]
    assert networks.top_nodes(nx.empty_graph(3), 3, centrality="resolvent").ties == [[0, 1, 2]]


def test_a_difference_below_the_tolerance_is_still_proved():
    A = nx.to_numpy_array(nx.cycle_graph(30))
    A[7, 7] = 1e-9
    top = networks.top_nodes(A, 1, rtol=1e-2)
    assert top.certified and top.nodes == [7]


def test_too_few_steps_prove_less():
    with pytest.warns(qe.ConvergenceWarning, match="maxiter=1"):
        top = networks.top_nodes(nx.karate_club_graph(), 3, maxiter=1)
    assert not top.certified and {0, 32, 33} <= set(top.ties[0])
    with pytest.warns(qe.ConvergenceWarning, match="maxiter=2"):
        index = networks.estrada_index(nx.karate_club_graph(), maxiter=2)
    assert 100 < index.lower < 1041.24 < index.upper < 1e5


@given(
    seed=st.integers(0, 2**32),
    n=st.integers(1, 9),
    dtype=st.sampled_from([bool, int, np.float32, float]),
    storage=st.sampled_from([np.ndarray.tolist, np.asfortranarray, sp.coo_matrix, qe.Operator]),
    scale=st.sampled_from([1, 1e-100, 1e100]),
)
def test_any_input_form(seed, n, dtype, storage, scale):
    rng = np.random.default_rng(seed)
    B = np.triu(rng.random((n, n)) < 0.3)
    B = B | B.T
    A, options = storage(B.astype(dtype) if scale == 1 else B * scale), {"beta": 1 / scale}
    with mpmath.workdps(30):
        truth = np.array(mpmath.expm(mpmath.matrix(B.astype(int).tolist())).tolist(), float)
    assert_encloses(networks.subgraph_centrality(A, **options), truth.diagonal())
    assert_encloses(networks.estrada_index(A, **options), truth.trace())
    assert_encloses(networks.communicability(A, [(0, v) for v in range(n)], **options), truth[0])
    k = int(rng.integers(1, n + 1))
    top = networks.top_nodes(A, k, **options)
    ordered = np.sort(truth.diagonal())[::-1]
    np.testing.assert_allclose(truth.diagonal()[top.nodes], ordered[:k], rtol=1e-12)
    assert top.certified == bool((-np.diff(ordered[: k + 1]) > 1e-12).all())
    root = np.linalg.eigvalsh(B)[-1]
    assert networks.perron(A).root == pytest.approx(root * scale, rel=1e-12, abs=0)
    truth = np.linalg.inv(np.eye(n) - 0.85 / (root or 1) * B).diagonal()
    assert_encloses(networks.resolvent_centrality(A), truth, slack=1e-14)


def test_an_executor_and_a_progress_bar_change_nothing(capsys):
    G = nx.barabasi_albert_graph(800, 2, seed=0)
    with ThreadPoolExecutor(2) as executor:
        shared = networks.subgraph_centrality(G, executor=executor, progress=True)
        top = networks.top_nodes(G, 5, executor=executor, progress=True)
    np.testing.assert_array_equal(shared.upper, networks.subgraph_centrality(G, workers=1).upper)
    assert top.nodes == sorted(shared, key=shared.get, reverse=True)[:5]
    assert "800/800" in capsys.readouterr().err


@pytest.mark.parametrize(
    "call",
    [
        networks.subgraph_centrality,
        networks.resolvent_centrality,
        networks.estrada_index,
        lambda G: networks.communicability(G, []),
        lambda G: networks.top_nodes(G, 1),
        lambda G: networks.perron(G, method="lanczos"),
    ],
)
@pytest.mark.parametrize(
    ("G", "error", "message"),
    [
        (nx.DiGraph([("a", "b")]), ValueError, "undirected graph.* from 'a' to 'b'"),
        ([[0, 1], [2, 0]], ValueError, "undirected graph.* from 1 to 0 has weight 2"),
        (nx.Graph(), ValueError, "no nodes"),
        ([[0, -1], [-1, 0]], ValueError, "negative"),
        ([[np.nan]], ValueError, "finite"),
        ([[1j]], TypeError, "real weights"),
        (np.ones((2, 3)), ValueError, "square"),
        ({0: [1]}, TypeError, "NetworkX graph"),
    ],
)
def test_bad_graphs(call, G, error, message):
    with pytest.raises(error, match=message):
        call(G)


@pytest.mark.parametrize(
    ("call", "message"),
    [
        (lambda G: networks.subgraph_centrality(G, nodes=[9]), "9, which is not a node"),
        (lambda G: networks.subgraph_centrality(G, nodes=1), "collection of nodes"),
        (lambda G: networks.subgraph_centrality(G, beta=0), "beta must be greater"),
        (lambda G: networks.subgraph_centrality(G, weight="colour"), "real numbers"),
        (lambda G: networks.subgraph_centrality([[1]], weight="cost"), "a matrix holds"),
        (lambda G: networks.resolvent_centrality(G, alpha=-1), "alpha must be greater"),
        (lambda G: networks.resolvent_centrality(G, alpha=1), "alpha must be less"),
        (lambda G: networks.communicability(G, (0, 1)), "pairs of nodes"),
        (lambda G: networks.top_nodes(G, 3), "at most the number of nodes"),
        (lambda G: networks.top_nodes(G, 0), "k must be at least"),
        (lambda G: networks.top_nodes(G, 1, centrality="degree"), "unknown"),
        (lambda G: networks.top_nodes(G, 1, alpha=0.1), "alpha applies only"),
        (lambda G: networks.top_nodes(G, 1, centrality="resolvent", beta=2), "apply only"),
    ],
)
def test_bad_options(call, message):
    with pytest.raises((TypeError, ValueError), match=message):
        call(nx.Graph([(0, 1, {"colour": "red"})]))
