import pickle

import numpy as np
import pytest
from scipy.sparse.linalg import aslinearoperator

import quadest as qe
from quadest.moments import EstimatedGcv, Moments

A = qe.gallery.poisson(5)
X = np.random.default_rng(0).standard_normal((25, 11))
STORAGES = pytest.mark.parametrize("A", [A, A.toarray(), qe.Operator(A), aslinearoperator(A)])


def copied(value):
    return pickle.loads(pickle.dumps(value))


@STORAGES
@pytest.mark.parametrize(
    "make",
    [
        lambda A: Moments(A, X[:, 0] + 1j * X[:, 1]),
        lambda A: Moments(A, X, shift=[0, 1]),
        lambda A: Moments.gram(A, X, 1.0),
        Moments.diagonal,
    ],
)
def test_an_unpickled_object_goes_on_with_the_same_values(A, make):
    c = make(A)
    for m in 1, 3, 2, 5:
        np.testing.assert_array_equal(copied(c).heuristic(m), c.heuristic(m))


def test_repeated_products_are_counted():
    x = np.ones(25)
    c = Moments(A, x)
    c.heuristic(2)
    x[:] = X[:, 0]  # The caller's vector is the caller's to change.
    twin = copied(copied(c))
    assert (twin.projection(4), twin.matvecs) == (c.projection(4), 2)
    assert (twin.heuristic(3), twin.matvecs) == (c.heuristic(3), 2 + 3)
    assert (twin.heuristic(4), twin.matvecs) == (c.heuristic(4), 2 + 4) and c.matvecs == 4


@STORAGES
def test_estimated_gcv(A):
    gcv = EstimatedGcv(A, X[:, 0])
    twin = copied(gcv)
    assert twin([0.1, 7.0]).tolist() == gcv([0.1, 7.0]).tolist() and twin.matvecs == gcv.matvecs
