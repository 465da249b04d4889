"""A small `Operator` keeps its last run. That must show in nothing but the time."""

import pickle
from concurrent.futures import ThreadPoolExecutor
from unittest import mock

import numpy as np
import pytest
import scipy.sparse as sp
from problems import diffusion

import quadest as qe
from quadest._engine.request import make_request

A = diffusion((12, 13), "random", np.random.default_rng(0), 4)
U = np.random.default_rng(1).standard_normal((12, 156))
OPTIONS = [
    {"rtol": 0, "maxiter": 9},
    {"M": None},
    {"M": None, "f": "log", "shift": 0.5, "rtol": 1e-10},
    {"f": qe.functions.exp(-0.3), "spectrum": (1.0, 40.0)},
    {"f": qe.functions.power(-2)},
]


@pytest.mark.parametrize("options", OPTIONS)
@pytest.mark.parametrize("factor", [1, 1 + 2j])
def test_a_loop_is_planned_once_and_gives_what_new_operators_give(options, factor):
    operator, vectors = qe.Operator(A), factor * U * np.geomspace(1e-100, 1e100, 12)[:, None]
    with mock.patch("quadest.forms._quadform.make_request", wraps=make_request) as planned:
        results = [qe.quadform(operator, u, **options) for u in vectors]
    assert planned.call_count == 1
    assert [vars(r) for r in results] == [
        vars(qe.quadform(qe.Operator(A), u, **options)) for u in vectors
    ]


def test_other_options_and_changed_arrays_are_noticed():
    operator, shift = qe.Operator(A), np.array(1.0)
    for value in (1.0, 1.0, 50.0):
        shift[...] = value
        truth = U[0] @ np.linalg.solve(A.toarray() + value * np.eye(156), U[0])
        for given in (shift, shift, value):
            r = qe.quadform(operator, U[0], shift=given, M=None)
            assert r.lower <= truth <= r.upper < truth * (1 + 2e-6)


def test_every_vector_is_checked():
    operator = qe.Operator(A)
    for bad, words in (np.full(156, np.nan), "finite|NaN"), (np.ones(155), "156"):
        for _ in range(2):
            qe.quadform(operator, U[0], M=None)
        with pytest.raises(ValueError, match=words):
            qe.quadform(operator, bad, M=None)
    assert [qe.quadform(operator, 0 * U[0], M=None).upper for _ in range(3)] == [0, 0, 0]


def test_every_miss_warns():
    operator = qe.Operator(A)
    with pytest.warns(qe.ConvergenceWarning) as caught:
        statuses = [qe.quadform(operator, u, maxiter=2, M=None).status for u in U[:3]]
    assert statuses == 3 * ["maxiter"] and len(caught) == 3


def test_a_hard_vector_after_an_easy_one_gets_its_preconditioner():
    hard = diffusion((400,), "random", np.random.default_rng(0), 2**30)
    matrix, x = sp.block_diag([[[2.0]], hard], format="csr"), np.arange(401.0) ** 2
    operator = qe.Operator(matrix)
    assert qe.quadform(operator, np.eye(401)[0]).value == pytest.approx(0.5)
    r = qe.quadform(operator, matrix @ x, rtol=1e-10)
    assert r.converged and r.value == pytest.approx(x @ matrix @ x, rel=1e-10)


def test_threads_and_pickles_share_nothing():
    operator = qe.Operator(A)
    size = len(pickle.dumps(operator))

    def form(u):
        return qe.quadform(operator, u, rtol=0, maxiter=60).value

    with ThreadPoolExecutor(6) as pool:
        assert list(pool.map(form, 30 * list(U))) == 30 * list(map(form, U))
    assert len(pickle.dumps(operator)) == size
