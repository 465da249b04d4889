"""Pseudospectra against dense SVDs, closed forms, and Katsouleas, Panagakou and Psarrakos."""

import pickle

import numpy as np
import pytest
import scipy.linalg
import scipy.sparse as sp
from hypothesis import given, settings
from hypothesis import strategies as st
from scipy.sparse.linalg import aslinearoperator

import quadest as qe
from quadest.extras.pseudospectra import descend, grid, sketch

SPRINGS = [  # The article's application 6.
    np.array([[2, -1, 0], [-1, 3, 0], [0, 0, 10]]),
    np.array([[0, 0, 0], [0, 3, -1], [0, -1, 6]]),
    np.diag([1, 2, 5]),
]
ROTATION = np.array([[0, -1], [4, 0]])
STORAGES = pytest.mark.parametrize("storage", [np.array, sp.csr_array])


def grcar(n):
    return sum(np.eye(n, k=k) for k in range(4)) - np.eye(n, k=-1)


def random_matrix(n, seed, phase=1j):
    a, b = np.random.default_rng(seed).standard_normal((2, n, n))
    return a + phase * b


def least(A, z):
    """The least singular value of a matrix's zI − A, or of a list's polynomial."""
    terms = A if isinstance(A, list) else [-A, np.eye(len(A))]
    stack = sum(np.asarray(z)[..., None, None] ** j * term for j, term in enumerate(terms))
    return np.linalg.svd(stack, compute_uv=False)[..., -1]


def points(g):
    return g.real + 1j * g.imag[:, None]


def quadratic_eigenvalues(A0, A1, A2):
    eye, zero = np.eye(len(A0)), np.zeros_like(A0)
    return scipy.linalg.eigvals(
        np.block([[zero, eye], [-A0, -A1]]), scipy.linalg.block_diag(eye, A2)
    )


def distance(z, eigenvalues):
    return abs(np.asarray(z)[..., None] - eigenvalues).min(axis=-1)


@STORAGES
@pytest.mark.parametrize("A", [grcar(40), random_matrix(21, 0), np.array([[3.0]])], ids=len)
def test_the_grid_agrees_with_an_svd_at_each_point(A, storage):
    g = grid(storage(A), np.linspace(-1, 2.9, 4), [*np.linspace(-3.3, 3.3, 4), 0.2])
    assert g.converged and g.status == "converged" and g.values.shape == (5, 4)
    np.testing.assert_allclose(g.values, least(A, points(g)), rtol=1e-5)


def test_a_grid_of_several_blocks_against_a_closed_form():
    A = scipy.linalg.block_diag([[0, 3], [0, 0]], 50 * np.eye(126))
    g = grid(A, np.linspace(0.1, 2, 37), np.linspace(0.1, 2, 30), rtol=1e-10)
    np.testing.assert_allclose(g.values, np.hypot(1.5, abs(points(g))) - 1.5, rtol=1e-9)


@STORAGES
@pytest.mark.parametrize("scale", [1e-300, 1e300])
def test_scaling_the_matrix_scales_everything(scale, storage):
    A, axis = grcar(8), np.array([-1.0, 2.0])
    g = grid(storage(scale * A), scale * axis, scale * axis)
    np.testing.assert_allclose(g.values / scale, least(A, axis + 1j * axis[:, None]), rtol=1e-5)
    d = descend(storage(scale * A), scale * (3 + 1j))
    assert distance(d.eigenvalues / scale, np.linalg.eigvals(A)) < 1e-11
    assert d.radii[0][0] / scale == pytest.approx(least(A, 3 + 1j), rel=2e-3)


@STORAGES
def test_eigenvalues_on_the_grid_and_values_that_underflow(storage):
    values = grid(storage(np.eye(120, k=1)), [0, 1e-3, 0.5, 1e200], 0).values[0]
    np.testing.assert_allclose(values, [0, 0, 0.75 * 0.5**120, 1e200], rtol=1e-5, atol=1e-16)
    assert grid(storage(np.zeros((3, 3))), [0, 3], [0, 4]).values.round(12).tolist() == [
        [0, 3],
        [4, 5],
    ]


def test_a_normal_matrix_takes_no_steps():
    g = grid(np.roll(np.eye(30), 1, axis=0), [0, 0.3, 2], [0.1, 1])
    assert not g.iterations.any()
    roots = np.exp(2j * np.pi * np.arange(30) / 30)
    np.testing.assert_allclose(g.values, distance(points(g), roots), rtol=1e-12)
    assert distance(roots, g.eigenvalues).max() < 1e-13


@STORAGES
def test_the_grid_of_a_weighted_polynomial(storage):
    g = grid([storage(A) for A in SPRINGS], [-1, 0.5], [-1, 1, 2], weights=[1, 0, 3])
    z = points(g)
    np.testing.assert_allclose(g.values, least(SPRINGS, z) / (1 + 3 * abs(z) ** 2), rtol=1e-5)


def test_too_few_steps_warn_and_give_values_from_above():
    with pytest.warns(qe.ConvergenceWarning, match="maxiter=2 was reached"):
        g = grid(grcar(30), [4, 5], 1, maxiter=2)
    assert g.status == "maxiter" and (g.values > least(grcar(30), points(g))).all()
    assert not grid(grcar(30), [4, 5], 1, rtol=0, maxiter=2).converged


def test_newton_finds_the_printed_eigenvalues_within_14_evaluations():
    d = descend(SPRINGS, 5 * np.exp(1j * np.linspace(0.1, np.pi - 0.1, 20)), rtol=0, atol=1e-12)
    assert d.converged.all() and d.iterations.max() <= 14
    assert distance(d.eigenvalues, quadratic_eigenvalues(*SPRINGS)).max() < 1e-11
    printed = np.array([-0.08 + 1.45j, -0.75 + 0.86j, -0.51 + 1.25j])
    np.testing.assert_allclose(descend(SPRINGS, printed).eigenvalues, printed, atol=0.0071)


def test_the_gradient_step_has_the_ratio_of_the_condition_number():
    path = descend([[1, 10], [0, -1]], 3 + 1j, step="gradient", atol=1e-8).paths[0]
    assert abs(path[-1] - 1) / abs(path[-2] - 1) == pytest.approx(1 - 26**-0.5, rel=1e-5)


def test_the_gradient_step_is_normal_to_a_weighted_level_curve():
    def level(z):
        return least(SPRINGS, z) / (1 + 2 * abs(z) + 3 * abs(z) ** 2)

    z, h = 1 + 2j, 1e-6
    g = level(z + h) - level(z - h) + 1j * (level(z + 1j * h) - level(z - 1j * h))
    d = descend(SPRINGS, z, weights=[1, 2, 3], step="gradient", rtol=0, maxiter=2)
    assert d.paths[0][1] == pytest.approx(z - level(z) * g / abs(g), abs=1e-7)
    np.testing.assert_allclose(d.levels[0], level(d.paths[0]))


def test_only_newton_leaves_the_real_axis():
    with pytest.warns(qe.ConvergenceWarning, match="maxiter=200 was reached"):
        d = descend(ROTATION, 3, step="gradient", maxiter=200)
    assert sorted(d.paths[0][-2:].real) == pytest.approx([-0.5275, 0.5275], abs=1e-4)
    d = descend(ROTATION, [3, 0, -1e6])  # Zero is a saddle point.
    assert distance(d.eigenvalues, np.array([2j, -2j])).max() < 1e-11
    assert all((np.diff(levels) < 0).all() for levels in d.levels)


def test_paths_that_cannot_finish_say_why():
    with pytest.warns(qe.ConvergenceWarning, match="rounding errors allow no better"):
        assert descend(random_matrix(6, 1), 1j, rtol=1e-30).status == "rounding"
    with pytest.warns(qe.ConvergenceWarning, match="no step leads further down"):
        assert descend([np.diag([0, 0.1]), np.diag([1, 0])], 50).status == "breakdown"


@STORAGES
def test_a_start_on_an_eigenvalue_stays_there(storage):
    d = descend(storage(np.diag([1.0, 2.0])), 2)
    assert (d.eigenvalues, d.iterations, d.backward_error, d.radii[0][0]) == (2, 1, 0, 0)


def test_a_polynomial_without_a_constant_term_has_the_eigenvalue_zero():
    assert descend([[[0]], [[0]], [[1]]], 1 + 1j).eigenvalues == 0


@settings(max_examples=15)
@given(st.integers(1, 7), st.integers(0, 10**6), st.sampled_from([0, 1j]))
def test_discs_of_a_quadratic_hold_no_eigenvalue(n, seed, phase):
    P = [random_matrix(n, seed + j, phase) * 10.0 ** (seed % 3 * j) for j in range(3)]
    eigenvalues, d = quadratic_eigenvalues(*P), descend(P, [0, 3j])
    assert distance(d.eigenvalues, eigenvalues).max() < 1e-8 * abs(eigenvalues).max()
    for path, radii in zip(d.paths, d.radii, strict=True):
        assert radii[0] > 0 and (radii[:2] <= distance(path[:2], eigenvalues) * (1 + 1e-9)).all()


def test_the_disc_of_a_polynomial_can_touch_an_eigenvalue():
    radius = descend([[[-8]], [[0]], [[0]], [[1]]], 0.5).radii[0][0]
    assert 1.5 - 1e-12 < radius < 1.5


@STORAGES
def test_the_radii_of_a_matrix_are_just_below_the_least_singular_value(storage):
    A = grcar(60)
    d = descend(storage(A), [4 + 4j, 30])
    for path, radii in zip(d.paths, d.radii, strict=True):
        s = least(A, path)
        assert (radii <= s).all() and (radii > 0.89 * s)[s > 1e-5].all()


def test_a_dense_row_gives_up_the_discs_but_not_the_eigenvalue():
    A = sp.lil_array(sp.diags_array(np.arange(4000.0)))
    A[0, 1:] = 1e-3
    d = descend(A, 7.1)
    assert d.eigenvalues == pytest.approx(7) and not d.radii[0].any()


@pytest.mark.parametrize("step", ["newton", "gradient"])
def test_the_sketch_of_a_normal_matrix_is_circles(step):
    eigenvalues = np.array([0, 4, 2 + 3j])
    s = sketch(np.diag(eigenvalues), [0.5, 3], step=step)
    assert [len(curves) for curves in s.curves] == [3, 1]
    for level, curves in zip(s.levels, s.curves, strict=True):
        np.testing.assert_allclose(distance(np.concatenate(curves), eigenvalues), level, rtol=0.01)
    for z in s.curves[0]:
        area = (z[:-1].conj() * z[1:]).imag.sum() / 2
        assert z[0] == z[-1] and abs(area) == pytest.approx(np.pi / 4, rel=0.1)


def test_the_sketch_of_a_polynomial():
    s = sketch(SPRINGS, 0.02)
    z = np.concatenate(s.curves[0])
    assert len(s.curves[0]) == 6 and min(map(len, s.curves[0])) > 6
    np.testing.assert_allclose(least(SPRINGS, z) / (1 + abs(z) + abs(z) ** 2), 0.02, rtol=0.01)
    with pytest.warns(qe.ConvergenceWarning, match="no path of sketch crosses the level 9"):
        assert sketch(SPRINGS, 9).curves == ((),)


def test_results_repeat_and_pickle_and_inputs_are_kept():
    A = sp.csc_array(grcar(6) + 0j)
    for call in lambda: grid(A, [0, 1], 1), lambda: descend(A, 1), lambda: sketch(ROTATION, 0.1):
        result = call()
        assert pickle.dumps(result) == pickle.dumps(call())
        assert repr(pickle.loads(pickle.dumps(result))) == repr(result)
    assert np.array_equal(A.toarray(), grcar(6))


@pytest.mark.parametrize(
    ("call", "error", "message"),
    [
        (lambda: grid(np.ones((2, 3)), 0, 0), ValueError, "A must be a square matrix"),
        (lambda: grid([], 0, 0), ValueError, "A must be a square matrix"),
        (lambda: grid([[np.nan]], 0, 0), ValueError, "A must be finite"),
        (lambda: grid(sp.csr_array([[np.nan]]), 0, 0), ValueError, "finite"),
        (lambda: descend([ROTATION, sp.csr_array(ROTATION * np.nan)], 0), ValueError, "finite"),
        (lambda: grid(aslinearoperator(ROTATION), 0, 0), TypeError, "products alone"),
        (lambda: grid(ROTATION, np.ones((2, 2)), 0), ValueError, "real must be one-dimensional"),
        (lambda: grid(ROTATION, 0, [1j]), TypeError, "imag must be real"),
        (lambda: grid(ROTATION, 0, 0, rtol=-1), ValueError, "rtol must be at least 0"),
        (lambda: descend([np.eye(2), np.eye(3)], 0), ValueError, "must have one shape"),
        (lambda: descend([np.eye(2)], 0), ValueError, "constant"),
        (lambda: descend(ROTATION, np.nan), ValueError, "z0 must be finite"),
        (lambda: descend(ROTATION, []), ValueError, "z0 must be a number"),
        (lambda: descend(SPRINGS, 1e200), OverflowError, "z0"),
        (lambda: descend(ROTATION, 0, step="secant"), ValueError, "step='secant' is unknown"),
        (lambda: descend(SPRINGS, 0, weights=[1, 1]), ValueError, r"shape \(3,\)"),
        (lambda: descend(SPRINGS, 0, weights=[1, -1, 1]), ValueError, "must not be negative"),
        (lambda: sketch(ROTATION, [0, 1]), ValueError, "levels must be"),
        (lambda: qe.plot.pseudospectra(ROTATION), TypeError, "has ndarray"),
        (lambda: qe.plot.pseudospectra(grid(ROTATION, 0, [0, 1])), ValueError, "two or more"),
        (lambda: qe.plot.pseudospectra(descend(ROTATION, 1j), levels=-1), ValueError, "positive"),
    ],
)
def test_bad_input(call, error, message):
    with pytest.raises(error, match=message):
        call()


@pytest.mark.extras
def test_the_picture_holds_the_contours_paths_and_discs():
    from matplotlib.figure import Figure

    axis = np.linspace(2, -2, 30)
    g, d = grid([[0]], axis, axis), descend([[0]], [1, 2j])
    ax = Figure().subplots()
    assert qe.plot.pseudospectra(g, d, sketch([[0]], 1), levels=1.5, discs=True, ax=ax) is ax
    vertices = ax.collections[0].get_paths()[0].vertices
    np.testing.assert_allclose(np.hypot(*vertices.T), 1.5, rtol=0.01)
    assert [disc.radius for disc in ax.patches[:1]] == pytest.approx([1])
    labels = {text.get_text() for text in ax.get_legend().get_texts()}
    assert labels == {"ε = 1.5", "eigenvalues", "paths", "ends", "no eigenvalue", "ε = 1, sketched"}
