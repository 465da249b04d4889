import pickle

import mpmath
import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from numpy.testing import assert_allclose, assert_array_equal
from scipy.integrate import dblquad, quad
from scipy.linalg import norm, svdvals
from scipy.signal import convolve2d
from scipy.special import roots_laguerre

from quadest import gallery

PROBLEMS = [
    gallery.shaw, gallery.baart, gallery.phillips, gallery.inverse_laplace, gallery.gravity,
    gallery.deriv2, gallery.blur, gallery.tomography,
    lambda n: gallery.von_matt(2 * n, n), lambda n: gallery.von_matt(n, n + 3),
]  # fmt: skip


def midpoints(start, stop, n):
    return start + (np.arange(n) + 0.5) * (stop - start) / n


def dense(A):
    return A @ np.eye(A.shape[1])


@pytest.mark.parametrize("build", PROBLEMS)
@pytest.mark.parametrize("n", [1, 2, 7])
def test_data_adjoint_and_pickling(build, n):
    problem = pickle.loads(pickle.dumps(build(n)))
    A, b, x = problem
    assert b.shape + x.shape == A.shape
    assert (np.prod(problem.b_shape), np.prod(problem.x_shape)) == A.shape
    assert_allclose(dense(A) @ x, b, atol=1e-14 * norm(b))
    assert_allclose(dense(A.T), dense(A).T, atol=1e-15)
    assert_allclose(A.T @ (1j * b), 1j * dense(A).T @ b, atol=1e-14 * norm(b))
    if hasattr(A, "rmatvec"):
        assert_allclose(A.rmatvec(b), dense(A).T @ b, atol=1e-15)
    assert "\n" not in repr(problem)


def test_singular_values_printed_by_golub_and_meurant():
    assert svdvals(gallery.baart(100).A)[0] == pytest.approx(3.2286, abs=5e-5)
    assert svdvals(gallery.inverse_laplace(100).A)[0] == pytest.approx(2.3749, abs=5e-5)
    assert_allclose(svdvals(gallery.phillips(200).A)[[0, -1]], [5.8029, 1.3725e-7], rtol=4e-5)


def phillips_data(s):
    s = np.abs(s)
    return (6 - s) * (1 + np.cos(s * np.pi / 3) / 2) + 9 / (2 * np.pi) * np.sin(s * np.pi / 3)


@pytest.mark.parametrize(
    ("build", "start", "stop", "g"),
    [
        (gallery.baart, 0, np.pi / 2, lambda s: 2 * np.sinh(s) / s),
        (gallery.phillips, -6, 6, phillips_data),
        (gallery.deriv2, 0, 1, lambda s: (s**3 - s) / 6),
    ],
)
@pytest.mark.parametrize("n", [50, 401])
def test_galerkin_data_converge_to_the_analytic_right_side(build, start, stop, g, n):
    expected = np.sqrt((stop - start) / n) * g(midpoints(start, stop, n))
    assert norm(build(n).b - expected) < 10 / n**2 * norm(expected)


@pytest.mark.parametrize("n", [1, 3, 70])
def test_galerkin_entries_are_double_integrals(n):
    for i, j in [(0, 0), (n // 2, n // 3), (n - 1, 0)]:
        h = np.pi / n
        cell = j * h, (j + 1) * h, i * h / 2, (i + 1) * h / 2
        integral = dblquad(lambda s, t: np.exp(s * np.cos(t)), *cell)[0]
        assert gallery.baart(n).A[i, j] == pytest.approx(integral * np.sqrt(2) / h, rel=1e-13)
    below_kink = dblquad(lambda s, t: s * (t - 1), 0, 1 / n, 0, lambda t: t)[0]
    assert gallery.deriv2(n).A[0, 0] == pytest.approx(2 * n * below_kink, rel=1e-12)


def test_shaw_and_gravity_approximate_their_integrals():
    def shaw(t, s):
        u = np.pi * (np.sin(s) + np.sin(t))
        f = 2 * np.exp(-6 * (t - 0.8) ** 2) + np.exp(-2 * (t + 0.5) ** 2)
        return ((np.cos(s) + np.cos(t)) * np.sin(u) / u) ** 2 * f

    def gravity(t, s):
        return 0.5 * (0.25 + (s - t) ** 2) ** -1.5 * (np.sin(np.pi * t) + np.sin(2 * np.pi * t) / 2)

    for problem, integrand, ends in [
        (gallery.shaw(400), shaw, (-np.pi / 2, np.pi / 2)),
        (gallery.gravity(400, depth=0.5), gravity, (0, 1)),
    ]:
        expected = [quad(integrand, *ends, args=(s,))[0] for s in midpoints(*ends, 400)[::57]]
        assert_allclose(problem.b[::57], expected, rtol=3e-5)


def test_inverse_laplace_is_gauss_laguerre_quadrature():
    t, w = roots_laguerre(40)
    s = np.arange(1, 41) / 4
    assert_allclose(gallery.inverse_laplace(40).A, w * np.exp(np.outer(1 - s, t)), 1e-10, 1e-250)
    # At this order most weights underflow, though their products with exp(t) do not.
    A, b, _ = gallery.inverse_laplace(500)
    assert_allclose(b, 1 / (np.arange(1, 501) / 50 + 0.5), rtol=1e-10)
    t = mpmath.findroot(lambda t: mpmath.laguerre(500, 0, t) / mpmath.laguerre(499, 0, t), 1955)
    entry = t / (501 * mpmath.laguerre(501, 0, t)) ** 2 * mpmath.exp(0.98 * t)
    assert np.abs(A[0] / float(entry) - 1).min() < 1e-9


@given(st.integers(1, 12), st.integers(1, 12))
def test_von_matt_has_the_prescribed_singular_values(m, n):
    i = np.arange(1, min(m, n) + 1)
    assert_allclose(svdvals(dense(gallery.von_matt(m, n).A)), np.exp(-i / 5), rtol=1e-13)
    assert_allclose(svdvals(dense(gallery.von_matt(m, n, singular_values=i).A)), i[::-1], 1e-13)


@st.composite
def arrays(draw, largest):
    """Two-dimensional input in the forms that users have."""
    shape = draw(st.integers(1, largest)), draw(st.integers(1, largest))
    a = np.random.default_rng(draw(st.integers(0, 99))).uniform(1, 9, shape)
    forms = [a, a.astype(int), a > 0, a.astype("f4"), a * (1 + 2j), a.T, a[::-2], a * 1e100]
    a = draw(st.sampled_from([*forms, a * 1e-100]))
    a.flags.writeable = False
    return a.tolist() if draw(st.booleans()) else a


@given(arrays(80), st.floats(0.1, 3))
def test_blur_is_a_convolution(image, sigma):
    i = np.arange(-np.ceil(4 * sigma), np.ceil(4 * sigma) + 1)
    spread = np.exp(-np.add.outer(i**2, i**2) / (2 * sigma**2))
    problem = gallery.blur(image, sigma=sigma)
    expected = convolve2d(image, spread / spread.sum(), mode="same")
    assert_allclose(problem.b.reshape(problem.b_shape), expected, rtol=1e-13)
    assert not np.shares_memory(problem.x, image)


@given(arrays(6), st.floats(0.01, 1.56), st.integers(-4, 4), st.integers(1, 9))
def test_tomography_entries_are_chords_of_pixels(image, angle, quadrant, rays):
    angle += quadrant * np.pi / 2
    height, width = np.shape(image)
    y, x = np.mgrid[:height, :width].reshape(2, -1)
    centres = (x - (width - 1) / 2) * np.cos(angle) + ((height - 1) / 2 - y) * np.sin(angle)
    distance = np.abs(np.arange(rays)[:, None] - (rays - 1) / 2 - centres)
    # The projection of a unit square is a trapezoid.
    c, s = abs(np.cos(angle)), abs(np.sin(angle))
    expected = np.clip(((c + s) / 2 - distance) / (c * s), 0, 1 / max(c, s))
    A, b, _ = gallery.tomography(image, angles=[angle], rays=rays)
    assert_allclose(A.toarray(), expected, atol=1e-12)
    assert_allclose(b, expected @ np.ravel(image), atol=1e-11 * np.abs(image).max())


def test_tomography_along_the_grid_and_through_corners():
    problem = gallery.tomography(32)
    image, sinogram = problem.x.reshape(32, 32), problem.b.reshape(problem.b_shape)
    assert problem.A.has_canonical_format and problem.A.indices.dtype == np.int32
    assert (image.min(), image.max()) == (0, 1)
    assert_allclose(sinogram[0, 7:-7], image.sum(axis=0))
    assert_allclose(sinogram[16, 7:-7], image.sum(axis=1)[::-1])
    diagonal = gallery.tomography(9, angles=[np.pi / 4], rays=1).A
    assert diagonal.nnz == 9
    assert_allclose(diagonal.toarray().reshape(9, 9), np.sqrt(2) * np.eye(9))
    on_edges = gallery.tomography([[1, 2], [3, 4]], angles=2, rays=3)
    assert_array_equal(on_edges.b, [4, 6, 0, 0, 7, 3])


@given(arrays(9), st.floats(1e-4, 10))
def test_noise_has_the_stated_norm(b, level):
    noisy, noise_norm = gallery.add_noise(b, level, rng=1)
    assert noise_norm == pytest.approx(level * norm(np.ravel(b).astype(complex)), rel=1e-14, abs=0)
    assert norm(np.ravel(noisy - b)) == pytest.approx(noise_norm, rel=1e-10, abs=0)
    assert_array_equal(noisy, gallery.add_noise(b, level, rng=1)[0])
    assert_array_equal(gallery.add_noise(b, 0)[0], b)


@pytest.mark.parametrize(
    ("call", "error", "message"),
    [
        (lambda: gallery.shaw(0), ValueError, "n must be at least 1"),
        (lambda: gallery.baart(10**7), MemoryError, "smaller n"),
        (lambda: gallery.gravity(5, depth=0), ValueError, "depth must be"),
        (lambda: gallery.von_matt(3, 2, singular_values=[1]), ValueError, "2 nonnegative"),
        (lambda: gallery.blur(np.ones((4, 4, 3))), ValueError, "one colour channel"),
        (lambda: gallery.blur(4.5), TypeError, "image must be an integer"),
        (lambda: gallery.blur([[np.nan]]), ValueError, "image must be finite"),
        (lambda: gallery.blur(4, sigma=0), ValueError, "sigma must be"),
        (lambda: gallery.blur(10**7), MemoryError, "fewer pixels"),
        (lambda: gallery.tomography(4, angles=[]), ValueError, "number of angles"),
        (lambda: gallery.tomography(4, angles=10**13), MemoryError, "fewer pixels, angles"),
        (lambda: gallery.tomography(4, rays=0), ValueError, "rays must be at least 1"),
        (lambda: gallery.add_noise([1.0], -1), ValueError, "level must be at least 0"),
        (lambda: gallery.add_noise([], 1), ValueError, "b must not be empty"),
        (lambda: gallery.add_noise([1e300], 1e10), OverflowError, "scale b down"),
    ],
)
def test_bad_input(call, error, message):
    with pytest.raises(error, match=message):
        call()
