"""A message speaks of what the caller passed, and its remedy works."""

import numpy as np
import pytest
import scipy.sparse as sp
import scipy.sparse.linalg as sla

import quadest as qe

A, u = qe.gallery.poisson(12), np.ones(144)
D = sp.diags_array(np.geomspace(1, 100, 144))
CALLS = {
    "quadform": lambda A, **options: qe.quadform(A, u, **options),
    "diagonal": lambda A, **options: qe.diagonal(A, indices=[70], **options),
    "bilinear": lambda A, **options: qe.bilinear(A, u, D @ u, **options),
    "cg": lambda A, **options: qe.solvers.cg(A, u, **options),
    "error_bounds": lambda A, **options: qe.solvers.error_bounds(A, u, 0 * u, **options),
    "spectrum_bounds": lambda A, **options: qe.spectrum_bounds(A, rng=0, **options),
    "trace": lambda A, **options: qe.trace(A, rng=0, **options),
    "logdet": lambda A, **options: qe.logdet(A, rng=0, **options),
}


@pytest.mark.parametrize("name", list(CALLS)[:6])
def test_jacobi_is_advised_only_where_it_changes_something(name):
    for matrix, helps in ((A, False), (D @ A @ D, True), (sla.aslinearoperator(D @ A @ D), False)):
        with pytest.warns(qe.ConvergenceWarning) as caught:
            CALLS[name](matrix, maxiter=2, M=None)
        assert ("jacobi" in str(caught[0].message)) == helps


@pytest.mark.parametrize("name", [name for name in CALLS if name != "spectrum_bounds"])
@pytest.mark.parametrize("matrix", [A - sp.eye_array(144), D @ (A - sp.eye_array(144)) @ D, -A])
def test_an_error_names_no_argument_that_was_not_passed(name, matrix):
    with pytest.raises(qe.SpectrumError) as caught:
        CALLS[name](matrix)
    assert not {"shift", "shift·I", "M", "MA", "M(A"} & set(str(caught.value).split())
    with pytest.raises(qe.SpectrumError, match="shift"):
        CALLS[name](matrix, shift=1e-3)


def test_the_recipe_for_a_symmetric_incomplete_factor_works():
    matrix = sp.csc_array(qe.gallery.poisson(40))
    b, plain = np.ones(1600), sla.spilu(matrix, drop_tol=1e-2)
    with pytest.raises(ValueError, match=r"M must be symmetric.*spilu.*SymmetricMode"):
        qe.solvers.cg(matrix, b, M=sla.LinearOperator(matrix.shape, plain.solve))
    options = {"diag_pivot_thresh": 0, "permc_spec": "MMD_AT_PLUS_A"}
    ilu = sla.spilu(matrix, drop_tol=1e-2, options={"SymmetricMode": True}, **options)
    M = sla.LinearOperator(matrix.shape, lambda r: (ilu.solve(r) + ilu.solve(r, "H")) / 2)
    assert qe.solvers.cg(matrix, b, M=M).iterations < qe.solvers.cg(matrix, b).iterations / 2


def test_the_logdet_of_a_nonsymmetric_matrix_names_the_right_call():
    with pytest.raises(ValueError, match="logabsdet"):
        qe.logdet(np.triu(np.ones((4, 4))))


def test_a_column_as_the_right_side_of_cg():
    A = qe.gallery.poisson(5)
    np.testing.assert_allclose(A @ qe.solvers.cg(A, np.ones((25, 1))).x.ravel(), 1, rtol=1e-4)


def test_a_failure_probability_below_the_limit():
    with pytest.raises(ValueError, match="failure_probability must be at least 1e-300"):
        qe.spectrum_bounds(A, failure_probability=5e-324)
    assert qe.spectrum_bounds(A, failure_probability=1e-300, rng=0)[0] > 0.05
