"""Input from pandas, sparse and NetworkX; threadpoolctl's limits; plots and progress bars."""

import os
import subprocess
import sys

import numpy as np
import pytest
import scipy.sparse as sp

import quadest as qe

N = 12
u = np.cos(np.arange(N))
SQUARE = np.diag(3 + np.arange(N) / 4) + np.eye(N, k=1) + np.eye(N, k=-1)
WIDE = np.eye(N - 1, N) - 2 * np.eye(N - 1, N, 1)
ROLES = {
    "A": lambda as_: qe.quadform(as_(SQUARE), u).value,
    "complex A": lambda as_: (
        qe.quadform(as_(SQUARE + 1j * np.eye(N, k=2) - 1j * np.eye(N, k=-2)), u).value
    ),
    "M": lambda as_: qe.quadform(np.diag(1.0 + np.arange(N)), u, M=as_(SQUARE)).value,
    "L": lambda as_: qe.tikhonov(np.eye(N), u, 1.0, L=as_(WIDE)).x,
    "B": lambda as_: qe.gram(as_(WIDE)) @ u,
    "G": lambda as_: qe.networks.subgraph_centrality(as_(SQUARE)).value,
    "u": lambda as_: qe.quadform(SQUARE, as_(WIDE.T)).value,
    "secular": lambda as_: qe.secular.constrained_minimum(as_(SQUARE), u).value,
}


@pytest.fixture
def pd():
    return pytest.importorskip("pandas")


@pytest.fixture
def nx():
    return pytest.importorskip("networkx")


@pytest.fixture(params=["frame", "coo", "dok", "gcxs by rows", "gcxs by columns"])
def container(request):
    """Return a function that stores a SciPy sparse array in another library's container."""
    if request.param == "frame":
        pd = pytest.importorskip("pandas")
        return lambda A: pd.DataFrame.sparse.from_spmatrix(A).fillna(0)
    sparse = pytest.importorskip("sparse")
    return {
        "coo": sparse.COO.from_scipy_sparse,
        "dok": sparse.DOK.from_scipy_sparse,
        "gcxs by rows": lambda A: sparse.GCXS.from_scipy_sparse(A.tocsr()),
        "gcxs by columns": lambda A: sparse.GCXS.from_scipy_sparse(A.tocsc()),
    }[request.param]


@pytest.mark.parametrize("role", ROLES)
def test_a_sparse_container_serves_in_every_role(container, role):
    found = ROLES[role](lambda A: container(sp.coo_array(A)))
    np.testing.assert_allclose(found, ROLES[role](sp.csr_array), rtol=1e-12)


def test_a_sparse_container_is_never_made_dense(container, monkeypatch):
    A = container(qe.gallery.poisson(10))
    monkeypatch.setattr(type(A), "__array__", lambda *_, **__: pytest.fail("densified"))
    assert "sparse" in repr(qe.Operator(A))


def test_a_sparse_data_frame_stays_sparse(pd):
    frame = pd.DataFrame(qe.gallery.poisson(10).toarray()).astype(pd.SparseDtype(float, 0.0))
    assert "sparse" in repr(qe.Operator(frame))


def test_each_column_of_a_frame_has_its_own_fill_value(pd):
    kinds = [pd.SparseDtype(float, 0.0), pd.SparseDtype(float, 1.0), float, pd.SparseDtype(float)]
    frame = pd.DataFrame(SQUARE).astype(dict(enumerate(3 * kinds)))
    np.testing.assert_array_equal(qe.Operator(frame) @ np.eye(N), SQUARE)


def test_a_frame_filled_with_nan_names_the_remedy(pd):
    frame = pd.DataFrame(np.where(SQUARE, SQUARE, np.nan)).astype(pd.SparseDtype(float))
    with pytest.raises(ValueError, match=r"fill value.*A\.fillna\(0\)"):
        qe.Operator(frame)
    np.testing.assert_array_equal(qe.Operator(frame.fillna(0)) @ np.eye(N), SQUARE)


def test_the_fill_value_of_a_sparse_array_is_an_entry():
    sparse = pytest.importorskip("sparse")
    A = sparse.COO.from_numpy(SQUARE + 1, fill_value=1.0)
    np.testing.assert_array_equal(qe.Operator(A) @ np.eye(N), SQUARE + 1)
    huge = sparse.COO(np.zeros((2, 1), int), np.ones(1), (10**7, 10**7), fill_value=1.0)
    with pytest.raises(MemoryError, match="dense copy of A"):
        qe.Operator(huge)
    broken = sparse.GCXS.from_scipy_sparse(sp.csr_array(SQUARE))
    broken.indices[3] = N
    with pytest.raises(ValueError, match="malformed"):
        qe.Operator(broken)


class Wrapped:
    def __init__(self, array):
        self.array = array

    def __array__(self, dtype=None, copy=None):
        return self.array


HOLDERS = {
    "frame": lambda G, pd: pd.DataFrame(G),
    "sparse frame": lambda G, pd: pd.DataFrame(G).astype(pd.SparseDtype(G.dtype, 0)),
    "nullable frame": lambda G, pd: pd.DataFrame(G).astype(G.dtype.name.capitalize()),
    "mixed frame": lambda G, pd: pd.DataFrame(G).astype({0: float}),
    "__array__": lambda G, pd: Wrapped(G),
    "rows": lambda G, pd: list(G),
}


@pytest.mark.parametrize("holder", HOLDERS)
def test_a_single_precision_gram_matrix_in_a_container(holder, pd):
    rng, ones = np.random.default_rng(0), np.ones(36)
    X = rng.random((200, 36)).astype("f")
    G = (X.T * rng.random(200).astype("f")) @ X
    G[0, 1] = np.nextafter(G[1, 0], np.float32(0))
    for call in (
        lambda A: qe.quadform(A, ones, shift=10.0).value,
        lambda A: qe.networks.subgraph_centrality(A, beta=1e-3).value,
        lambda A: qe.secular.constrained_minimum(A, ones).value,
    ):
        np.testing.assert_allclose(call(HOLDERS[holder](G, pd)), call(G), rtol=1e-12)
    with pytest.raises(ValueError, match="symmetric"):
        qe.Operator(HOLDERS[holder](G.astype(float), pd))


def test_the_edges_of_a_multigraph_as_pairs(nx):
    G = nx.MultiGraph([(0, 1), (0, 1)])
    for pairs in G.edges, list(G.edges), list(G.edges(keys=True, data=True)), G.edges(data="w"):
        assert qe.networks.communicability(G, pairs).value == pytest.approx([np.sinh(2)] * 2)


def test_edges_with_data_are_pairs_but_three_nodes_are_not(nx):
    G = nx.path_graph(2)
    assert qe.networks.communicability(G, list(G.edges(data=True)))[0, 1] == pytest.approx(
        np.sinh(1)
    )
    with pytest.raises(ValueError, match="pairs of nodes"):
        qe.networks.communicability(G, [(0, 1, 1)])


@pytest.mark.parametrize("kind", ["Graph", "MultiGraph"])
@pytest.mark.parametrize(
    ("name", "arguments"),
    [
        ("subgraph_centrality", ()),
        ("resolvent_centrality", ()),
        ("estrada_index", ()),
        ("perron", ()),
        ("top_nodes", (1,)),
        ("communicability", ([(0, 1)],)),
    ],
)
def test_a_weight_that_no_edge_has_is_reported(nx, kind, name, arguments):
    G = getattr(nx, kind)([(0, 1), (1, 2, {"weight": 2})])
    call = getattr(qe.networks, name)
    with pytest.warns(UserWarning, match="'wieght'.*have 'weight'") as caught:
        call(G, *arguments, weight="wieght")
    assert [warning.filename for warning in caught] == [__file__]
    call(G, *arguments, weight="weight")  # One edge is enough; a warning would be an error.


def run_fresh(code, **variables):
    environment = {k: v for k, v in os.environ.items() if not k.endswith("_NUM_THREADS")}
    command = [sys.executable, "-c", code]
    return subprocess.check_output(command, env=environment | variables, text=True).split()


def test_no_optional_library_is_imported():
    code = """
import sys, quadest as qe
qe.quadform([[2.0]], [1.0]), qe.networks.perron([[1.0]])
print(*{"pandas", "sparse", "threadpoolctl", "networkx", "distributed"} & sys.modules.keys())
"""
    assert run_fresh(code) == []


LIMITS = """
import scipy.linalg
from threadpoolctl import threadpool_limits
def show():
    from quadest._util.parallel import resolve_workers
    print(resolve_workers(None), resolve_workers(3))
{first}
show()
with threadpool_limits(1):
    show()
with threadpool_limits(1, user_api="blas"):
    show()
"""
BLOCK = "with threadpool_limits(1) as kept: show()"


@pytest.mark.parametrize(
    ("first", "variables"),
    [
        pytest.param(BLOCK, {}, marks=pytest.mark.extras),
        (BLOCK, {"OPENBLAS_NUM_THREADS": "1"}),
        ("limits = threadpool_limits(1); show(); limits.restore_original_limits()", {}),
    ],
)
def test_threadpoolctl_limits_the_default_workers(first, variables):
    pytest.importorskip("threadpoolctl")
    cores = len(os.sched_getaffinity(0)) if sys.platform == "linux" else 0
    if cores < 2:
        pytest.skip("needs two cores, and the BLAS of Linux wheels")
    shown = [int(word) for word in run_fresh(LIMITS.format(first=first), **variables)]
    assert shown == [1, 3, min(cores, 256), 3] * 2


@pytest.mark.extras
def test_progress_bars_reach_their_totals(capsys):
    pytest.importorskip("tqdm")
    qe.moments.Moments.diagonal(SQUARE, progress=True).heuristic(2)
    assert f"{N}/{N}" in capsys.readouterr().err
    r = qe.quadform(SQUARE, u, progress=True)
    assert f"{r.iterations}step" in capsys.readouterr().err
