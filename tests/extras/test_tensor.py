"""The cosine product and its decompositions, against dense LAPACK on each slice."""

import pickle

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from scipy.fft import dct, idct
from scipy.spatial.distance import cdist

import quadest as qe
from quadest.extras import tensor
from quadest.extras.tensor import product, transpose

METHODS = pytest.mark.parametrize("method", ["auto", "gram", "golub_kahan"])
SIZES, PHASES = st.integers(1, 7), st.sampled_from([0, 1j])


def random(*shape, phase=0, seed=0):
    a, b = np.random.default_rng([seed, *shape]).standard_normal((2, *shape))
    return a + phase * b


def slices(X):
    return dct(X, norm="ortho").transpose(2, 0, 1)


def singular_values(X):
    return np.linalg.svd(slices(X), compute_uv=False).T


def with_values(values, m, p=2):
    """A tensor whose slices all have these singular values."""
    n = len(values)
    U, V = np.linalg.qr(random(p, m, n))[0], np.linalg.qr(random(p, n, n, seed=1))[0]
    return idct((U * values @ V).transpose(1, 2, 0), norm="ortho")


def assert_orthonormal(Q):
    np.testing.assert_allclose(product(transpose(Q), Q), tensor.identity(*Q.shape[1:]), atol=1e-12)


def test_the_product_of_two_tubes():
    expected = [18.734722, 17.320508, 15.906295]
    np.testing.assert_allclose(product([[[1, 2, 3]]], [[[4, 5, 6]]])[0, 0], expected, atol=1e-6)


@given(SIZES, SIZES, st.sampled_from([1, 2, 5, 130]), PHASES)
def test_the_algebra(m, n, p, phase):
    A, B = random(m, n, p, phase=phase), random(n, 3, p, phase=phase, seed=1)
    AB = product(A, B)
    np.testing.assert_allclose(slices(AB), slices(A) @ slices(B), atol=1e-12)
    np.testing.assert_allclose(transpose(AB), product(transpose(B), transpose(A)), atol=1e-12)
    np.testing.assert_allclose(product(tensor.identity(m, p), A), A, atol=1e-12)
    Q, R = tensor.qr(A)
    assert_orthonormal(Q)
    np.testing.assert_allclose(product(Q, R), A, atol=1e-12)
    assert not np.tril(R.transpose(2, 0, 1), -1).any()
    assert (slices(R).diagonal(axis1=1, axis2=2).real > 0).all()


@METHODS
@pytest.mark.parametrize("shape", [(70, 45, 3), (20, 50, 2), (5, 5, 1)])
@pytest.mark.parametrize("phase", [0, 1j])
def test_the_svd_is_the_best_approximation(shape, phase, method):
    X = random(*shape, phase=phase)
    s, truth = tensor.svd(X, 5, method=method), singular_values(X)
    assert s.converged and s.method == method.replace("auto", "gram")
    np.testing.assert_allclose(s.singular_values, truth[:5], rtol=1e-12)
    assert np.linalg.norm(X - s.toarray()) == pytest.approx(np.linalg.norm(truth[5:]), abs=1e-11)
    np.testing.assert_allclose(product(product(s.U, s.S), transpose(s.V)), s.toarray(), atol=1e-12)
    assert_orthonormal(s.U)
    assert_orthonormal(s.V)
    np.testing.assert_allclose(s.U, tensor.svd(X, 5).U, atol=1e-7)


@pytest.mark.parametrize("method", ["auto", "golub_kahan"])
@pytest.mark.parametrize(
    "values",
    [
        np.r_[5, 5, 5, 4, 4, np.linspace(3.9, 1, 75)],
        np.r_[1.001, 1.001, 1.001, 1, 1, 1, np.full(74, 0.1)],
        np.ones(30),
        np.zeros(30),
        np.r_[2, 1, np.zeros(28)],
        10.0 ** -np.arange(0, 60, 2),
    ],
    ids=["repeated", "few distinct", "equal", "zero", "low rank", "graded"],
)
def test_awkward_singular_values(values, method):
    s = tensor.svd(with_values(values, 90), 6, method=method)
    np.testing.assert_allclose(s.singular_values, np.c_[values, values][:6], atol=1e-10, rtol=0)
    assert_orthonormal(s.U)
    assert_orthonormal(s.V)


@METHODS
@pytest.mark.parametrize("scale", [1e-300, 1e300])
def test_extreme_scales(scale, method):
    X = random(12, 9, 2)
    s = tensor.svd(scale * X, 3, method=method)
    np.testing.assert_allclose(s.singular_values / scale, singular_values(X)[:3], rtol=1e-12)
    assert tensor.pca(scale * X, 3, method=method).nearest(scale * X).tolist() == list(range(12))


def test_golub_kahan_stops_early_and_reports_true_residuals():
    X = with_values(1 / np.arange(1, 121), 150)
    loose, tight = (tensor.svd(X, 4, method="golub_kahan", rtol=rtol) for rtol in (1e-3, 1e-12))
    assert loose.iterations < tight.iterations < 40
    errors = slices(product(transpose(X), loose.U) - product(loose.V, loose.S))
    np.testing.assert_allclose(loose.residuals, np.linalg.norm(errors, axis=1).T, atol=1e-14)


def test_a_missed_tolerance_warns():
    X = random(60, 50, 2)
    with pytest.warns(qe.ConvergenceWarning, match="maxiter=6 was reached"):
        assert tensor.svd(X, 5, method="golub_kahan", maxiter=6).status == "maxiter"
    assert tensor.svd(X, 5, method="golub_kahan", rtol=0, maxiter=6).iterations == 6
    with pytest.warns(qe.ConvergenceWarning, match="rounding errors allow no better"):
        assert not tensor.pca(X, 5, rtol=1e-30).converged
    graded = with_values(10.0 ** -np.arange(20), 30)
    with pytest.warns(qe.ConvergenceWarning, match="from a Gram matrix"):
        assert tensor.svd(graded, 10, method="gram").status == "rounding"
    assert tensor.svd(graded, 10).method == "golub_kahan"


@pytest.mark.parametrize(("phase", "start_phase"), [(0, 0), (1j, 0), (0, 1j)])
def test_the_global_process(phase, start_phase):
    A, start = random(8, 5, 3, phase=phase), random(5, 2, 3, phase=start_phase)
    g = tensor.global_golub_kahan(A, start, 6)
    assert (g.iterations, g.status) == (6, "maxiter")
    np.testing.assert_allclose(g.V[0], start / np.linalg.norm(start))
    images = [product(A, V) for V in g.V]
    np.testing.assert_allclose(images, np.tensordot(g.toarray().T, g.U, 1), atol=1e-12)
    for basis in g.U.reshape(6, -1), g.V.reshape(6, -1):
        np.testing.assert_allclose(basis.conj() @ basis.T, np.eye(6), atol=1e-12)
    whole = tensor.global_golub_kahan(A, start[:, :1], 10**9).toarray()
    np.testing.assert_allclose(np.linalg.svd(whole)[1][::-1], np.sort(singular_values(A), None))


def test_the_global_process_ends_with_its_space():
    g = tensor.global_golub_kahan(np.zeros((3, 2, 2)), np.ones((2, 1, 2)), 4)
    assert g.status == "exhausted" and g.toarray().tolist() == [[0]] and not g.U.any()


def test_one_channel_is_ordinary_pca():
    data = random(40, 12) * np.arange(1, 13) + 5
    model = tensor.pca(data, 3)
    U, values, _ = np.linalg.svd(data - data.mean(axis=0))
    np.testing.assert_allclose(abs(model.features[:, :, 0]), abs(U[:, :3]) * values[:3], atol=1e-10)
    assert model.explained == pytest.approx((values[:3] ** 2).sum() / (values**2).sum())


@pytest.mark.parametrize("phase", [0, 1j])
def test_all_components_keep_all_distances(phase):
    images, others = random(30, 3, 2, 3, phase=phase), random(9, 3, 2, 3, phase=phase)
    model = tensor.pca(images, 6)
    distances = cdist(others.reshape(9, -1).view(float), images.reshape(30, -1).view(float))
    differences = model.transform(others)[:, None] - model.features
    np.testing.assert_allclose(np.linalg.norm(differences, axis=(2, 3)), distances)
    assert model.nearest(others).tolist() == distances.argmin(axis=1).tolist()
    assert model.nearest(others[4]) == distances[4].argmin()
    assert model.transform(others[4]).shape == (6, 3) and model.nearest(others[:0]).shape == (0,)


def test_an_outlier_does_not_blur_the_neighbours():
    images = random(20, 4)
    images[0] = 1e11
    assert tensor.pca(images, 4).nearest(images).tolist() == list(range(20))


def test_bytes_and_identical_images():
    images = np.random.default_rng(0).integers(256, size=(9, 4, 4, 3), dtype=np.uint8)
    assert tensor.pca(images, 4).nearest(images).tolist() == list(range(9))
    model = tensor.pca(np.ones((3, 5, 2)), 2)
    assert model.converged and model.explained == 1 and not model.features.any()


def test_results_repeat_and_pickle_and_inputs_are_kept():
    X = random(9, 7, 1)
    X.flags.writeable = False
    for call in (
        lambda: tensor.svd(X, 2, method="golub_kahan"),
        lambda: tensor.pca(X, 2),
        lambda: tensor.global_golub_kahan(X, X[:7], 2),
    ):
        result = call()
        assert pickle.dumps(result) == pickle.dumps(call())
        assert repr(pickle.loads(pickle.dumps(result))) == repr(result)


X = np.ones((4, 3, 2))


@pytest.mark.parametrize(
    ("call", "error", "message"),
    [
        (lambda: product(X, X), ValueError, r"B must have shape \(3, s, 2\)"),
        (lambda: product(1e200 * X, 1e200 * X[:3]), OverflowError, "scale the data"),
        (lambda: tensor.qr(X[0]), ValueError, r"pass A\[:, :, None\]"),
        (lambda: transpose(X[:0]), ValueError, "none empty"),
        (lambda: tensor.identity(0, 2), ValueError, "n must be at least 1"),
        (lambda: tensor.svd(np.nan * X, 1), ValueError, "X must be finite"),
        (lambda: tensor.svd(X, 4), ValueError, "rank must be at most 3"),
        (lambda: tensor.svd(X, 0), ValueError, "rank must be at least 1"),
        (lambda: tensor.svd(X, 1.5), TypeError, "rank must be an integer"),
        (lambda: tensor.svd(X, 2, maxiter=1), ValueError, "maxiter must be at least 2"),
        (lambda: tensor.svd(X, 2, method="qr"), ValueError, "method='qr' is unknown"),
        (lambda: tensor.svd(1e308 * X, 1), OverflowError, "scale the data"),
        (lambda: tensor.global_golub_kahan(X, 0 * X[:3], 2), ValueError, "V must not be zero"),
        (lambda: tensor.global_golub_kahan(X, X, 2), ValueError, "V must have shape"),
        (lambda: tensor.pca(X, 4), ValueError, r"at most 3 .* images\[..., None\]"),
        (lambda: tensor.pca([1, 2], 1), ValueError, "images must have shape"),
        (lambda: tensor.pca(X, 1).nearest(X[:, :2]), ValueError, r"the shape \(3, 2\)"),
    ],
)
def test_bad_input(call, error, message):
    with pytest.raises(error, match=message):
        call()
