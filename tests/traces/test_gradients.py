"""Derivatives of log-determinants and of likelihoods, against dense inverses."""

from itertools import product

import numpy as np
import pytest
import scipy.sparse as sp
from problems import dense_loglikelihood, gaussian_process, rough_grid
from scipy.optimize import minimize
from scipy.sparse.linalg import aslinearoperator

import quadest as qe

MODEL, Y = gaussian_process(400, 0)
THETA = np.log([1.2, 0.15, 0.02])


@pytest.mark.parametrize(
    ("M", "stored"),
    [(None, True), *product(["auto", "low_rank", "sparse_inverse", "factor"], [True, False])],
)
def test_the_likelihood_and_its_gradient(M, stored):
    K, derivatives = MODEL(THETA)
    value, gradient = dense_loglikelihood(K, Y, derivatives)
    derivatives = derivatives if stored else [aslinearoperator(B) for B in derivatives]
    t = qe.traces.loglikelihood(K, Y, derivatives=derivatives, M=M, confidence=0.99)
    g = t.gradient
    assert t.converged and t.certified and t.lower <= value <= t.upper
    assert g.certified.all() and (abs(g.value - gradient) <= g.error / 2 + 1e-9).all()
    assert (g.error < (1e-6 if t.method == "factor" else 0.2) * abs(gradient)).all()


def test_the_preconditioners_own_term_cuts_the_variance():
    K, derivatives = MODEL(THETA)
    stored, free = (
        qe.logdet(K, derivatives=some, M="sparse_inverse", probes=32, rng=0).gradient.stderr
        for some in (derivatives, list(map(aslinearoperator, derivatives)))
    )
    assert (stored < free / 2).all()


@pytest.mark.parametrize("options", [{}, {"M": "factor"}, {"method": "hutch++", "rtol": 0.03}])
def test_sparse_derivatives_within_the_pattern_and_beyond_it(options):
    A = rough_grid(20, 2)
    far = sp.eye_array(400, k=170) + sp.eye_array(400, k=-170)
    t = qe.logdet(A, shift=0.5, derivatives=[A, "shift", far], rng=0, **options)
    inverse = np.linalg.inv(A.toarray() + 0.5 * np.eye(400))
    exact = [np.trace(B @ inverse) for B in (A, np.eye(400), far)]
    assert (abs(t.gradient.value - exact) <= t.gradient.error / 2 + 1e-11).all()
    assert (t.gradient.error[:2] < 0.1 * np.array(exact[:2])).all()
    assert qe.logdet(A).gradient is None


@pytest.mark.parametrize("M", ["auto", "sparse_inverse"])
def test_an_optimizer_converges(M):
    def loss(theta):
        K, derivatives = MODEL(theta)
        t = qe.traces.loglikelihood(K, Y, derivatives=derivatives, M=M)
        return -t.value, -t.gradient.value

    def exact(theta):
        K, derivatives = MODEL(theta)
        value, gradient = dense_loglikelihood(K, Y, derivatives)
        return -value, -gradient

    ours, best = (minimize(f, THETA, jac=True, method="L-BFGS-B") for f in (loss, exact))
    assert ours.success and exact(ours.x)[0] <= best.fun + 0.5


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"derivatives": [np.eye(3)]}, r"derivatives\[0\] must have A's shape"),
        ({"derivatives": ["shift", np.tri(4)]}, r"derivatives\[1\] must be symmetric"),
        ({"derivatives": ["noise"]}, 'a matrix or "shift"'),
        ({"derivatives": np.eye(4)}, r"pass \[B\]"),
        ({"derivatives": ["shift"], "shift": [1, 2]}, "scalar shift"),
        ({"y": np.ones(4) * 1j}, "real A and y"),
    ],
)
def test_bad_input(options, message):
    with pytest.raises((ValueError, TypeError), match=message):
        qe.traces.loglikelihood(np.eye(4), **{"y": np.ones(4)} | options)
