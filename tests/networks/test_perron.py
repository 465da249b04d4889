import pickle

import networkx as nx
import numpy as np
import pytest
import scipy.sparse as sp
from hypothesis import given
from hypothesis import strategies as st
from reference import GRAPHS, real_facts, real_matrix

import quadest as qe
from quadest.networks import perron

METHODS = ["lanczos", "two_pass", "restarted", "arnoldi"]


def dense_perron(A):
    roots, vectors = np.linalg.eig(A)
    return roots.real.max(), abs(vectors[:, roots.real.argmax()])


@pytest.mark.parametrize("method", METHODS)
@pytest.mark.parametrize("name", GRAPHS)
def test_real_graphs(name, method):
    A = real_matrix(name)
    result = perron(A, method=method)
    assert result.converged and result.method == method and result.vector.min() >= 0
    assert result.root == pytest.approx(real_facts(name)["lambda_max"], rel=1e-12)
    assert np.linalg.norm(result.vector) == pytest.approx(1)
    assert np.linalg.norm(A @ result.vector - result.root * result.vector) <= 1e-10 * result.root


@pytest.mark.parametrize("method", METHODS)
def test_a_path_is_bipartite_and_has_a_sine_for_its_vector(method):
    result = perron(nx.path_graph(101), method=method)
    assert result.root == pytest.approx(2 * np.cos(np.pi / 102), rel=1e-13)
    sine = np.sin(np.pi * np.arange(1, 102) / 102) / np.sqrt(51)
    np.testing.assert_allclose(result.vector, sine, atol=1e-7)


def test_two_passes_give_the_vector_of_a_stored_basis():
    G = nx.barabasi_albert_graph(500, 3, seed=1)
    stored, twice = perron(G, method="lanczos"), perron(G)
    np.testing.assert_allclose(twice.vector, stored.vector, atol=1e-15)
    assert twice.matvecs == 2 * stored.iterations + 1 == 2 * stored.matvecs - 1


@given(seed=st.integers(0, 2**32), n=st.integers(3, 60), scale=st.sampled_from([1, 1e100, 1e-100]))
def test_directed_graphs(seed, n, scale):
    rng = np.random.default_rng(seed)
    A = np.roll(np.eye(n), 1, axis=1) + rng.random((n, n)) * (rng.random((n, n)) < 2 / n)
    for left in (False, True):
        root, vector = dense_perron(A.T if left else A)
        result = perron(sp.csr_array(A * scale), left=left)
        assert result.method == "arnoldi" and result.root / scale == pytest.approx(root, rel=1e-8)
        np.testing.assert_allclose(result.vector, vector, atol=1e-7)


def test_a_weighted_cycle_has_all_its_eigenvalues_on_one_circle():
    weights = np.random.default_rng(0).uniform(0.8, 1.25, 150)
    result = perron(np.roll(np.diag(weights), 1, axis=1))
    assert result.root == pytest.approx(np.exp(np.log(weights).mean()), rel=1e-9)


def test_agrees_with_networkx_and_is_keyed_by_node():
    G = nx.DiGraph([("a", "b"), ("b", "c"), ("c", "a"), ("a", "c"), ("c", "d"), ("d", "a")])
    result = pickle.loads(pickle.dumps(perron(G, left=True)))
    assert dict(result) == pytest.approx(nx.eigenvector_centrality(G, tol=1e-12, max_iter=999))
    assert "\n" not in repr(result)


@pytest.mark.parametrize("method", METHODS)
def test_degenerate_graphs(method):
    assert perron(nx.empty_graph(4), method=method).vector.tolist() == [0.5] * 4
    assert perron([[3]], method=method).root == 3
    result = perron(nx.disjoint_union(nx.path_graph(9), nx.complete_graph(4)), method=method)
    np.testing.assert_allclose(result.vector, [0] * 9 + [0.5] * 4, atol=1e-9)


@pytest.mark.parametrize("method", METHODS)
def test_a_missed_tolerance_warns(method):
    G = nx.karate_club_graph()
    with pytest.warns(qe.ConvergenceWarning, match="larger maxiter"):
        assert not perron(G, method=method, maxiter=3).converged
    with pytest.warns(qe.ConvergenceWarning, match="rounding"):
        assert perron(G, method=method, rtol=1e-20).residual < 1e-13
    assert perron(G, method=method, rtol=0, maxiter=3).iterations == 3


def test_bad_input():
    with pytest.raises(ValueError, match="3 strongly connected components"):
        perron(nx.path_graph(3, nx.DiGraph))
    with pytest.raises(ValueError, match="method='power' is unknown"):
        perron([[1]], method="power")
    with pytest.raises(ValueError, match="restart does not apply"):
        perron([[1]], restart=5)
