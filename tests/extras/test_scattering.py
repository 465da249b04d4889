"""Chiral scattering, against the field equations, Rayleigh's limit and known objects."""

import pickle

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from numpy.testing import assert_allclose

import quadest as qe
from quadest.extras.scattering import Surface, ellipsoid, reciprocity_gap, simulate
from quadest.extras.scattering._medium import Medium
from quadest.extras.scattering._surface import tangents

MEDIUM = {"k": 3.0, "beta": 0.05}
SURFACE = ellipsoid(2.0, order=16)
AXES = np.array([1, 0.8, 0.8])
OPTIONS = {"impedance": 1.5, "sources": 40, "noise": 0.01, "rtol": 1e-3, **MEDIUM}
SMALL = {"k": 1.0, "beta": -0.3, "sources": 2}


@pytest.fixture(scope="module")
def ball():
    return simulate(1.0, SURFACE, **OPTIONS)


@pytest.fixture(scope="module")
def gap(ball):
    return reciprocity_gap(SURFACE, ball.E, ball.curl, **MEDIUM)


def cartesian(points):
    return np.broadcast_to(np.eye(3), (len(points), 3, 3))


def by_definition(medium, first, second):
    """The gaps of fields given as parts of shape (2, 3p, count)."""
    (E, CE), (W, CW) = (
        [M.T.reshape(M.shape[1], -1, 3) for M in (plus + minus, medium.kappa * (plus - minus))]
        for plus, minus in (first, second)
    )
    normals = SURFACE.normals * SURFACE.weights[:, None]
    one, other = (np.cross(normals, F).reshape(len(F), -1) for F in (E, W))
    return one @ CW.reshape(len(W), -1).T - CE.reshape(len(E), -1) @ other.T


@settings(max_examples=10)
@given(st.floats(0.3, 3), st.floats(-0.8, 0.8), st.integers(0, 2**32))
def test_each_part_is_a_multiple_of_its_curl(k, chirality, seed):
    medium, (x, q) = Medium(k, chirality / k), np.random.default_rng(seed).normal(size=(2, 3))
    points = 2 * x / np.linalg.norm(x) + 1e-5 * np.vstack([np.zeros(3), np.eye(3), -np.eye(3)])
    dipole = medium.dipoles(points, cartesian(points), np.zeros((1, 3)), q[None, None])
    for parts in dipole, medium.plane_waves(points, cartesian(points), 3)[..., :1]:
        for E, gamma in zip(
            parts.reshape(2, 7, 3), np.multiply(medium.gammas, [1, -1]), strict=True
        ):
            curl = np.cross(np.eye(3), (E[1:4] - E[4:]) / 2e-5).sum(axis=0)
            assert np.linalg.norm(curl - gamma * E[0]) < 1e-6 * np.linalg.norm(curl)


def test_gap_of_plane_waves_and_dipoles():
    medium, x, z = Medium(**MEDIUM), SURFACE.points, np.array([[0.1, -0.2, 0.3]])
    waves = medium.plane_waves(x, cartesian(x), 5)
    dipoles = medium.dipoles(x, cartesian(x), z, cartesian(z))
    assert abs(by_definition(medium, waves, waves)).max() < 1e-10
    at_z = medium.plane_waves(z, cartesian(z), 5).sum(axis=0)
    assert_allclose(by_definition(medium, waves, dipoles), -at_z.T, atol=1e-10)


@pytest.mark.parametrize("impedance", [0.7, np.inf])
def test_simulated_fields_meet_the_boundary_condition(impedance):
    shape = {"semi_axes": [0.6, 0.65, 0.7], "center": [3, 0, -1]}
    boundary = ellipsoid(**shape, order=5)
    sources = {"sources": [[6, 1, 0]]}
    data = simulate(surface=boundary, impedance=impedance, rtol=1e-3, **shape, **SMALL | sources)
    normals, square = boundary.normals, 1 / (1 - 0.3**2)
    tangential = np.cross(np.cross(normals, data.E), normals)
    misfit = (
        tangential
        - np.cross(normals, data.curl + 0.3 * square * data.E) / (1j * square) / impedance
    )
    assert data.converged and np.linalg.norm(misfit) < 2e-3 * np.linalg.norm(data.E)


def test_small_conductor_scatters_as_rayleigh_found():
    # Far from its source and without chirality, a ball of radius a has the moments 4πa³E and
    # −2πa³H. Near it the electric one adds a³(3n(n·E) − E)/r³, which on the ball triples n·E.
    surface = ellipsoid(1.0, order=4)
    data = simulate(
        1.0, surface, k=1e-3, beta=0, impedance=np.inf, sources=[[0, 0, 1e7]], rtol=1e-3
    )
    normal = abs((data.E * surface.normals).sum(axis=2)) * 4e7 * np.pi
    expected = 3 * abs(tangents(np.array([[0.0, 0, 1]]))[0] @ surface.normals.T)
    assert_allclose(normal, expected, atol=0.01)


def test_impedance_within_one_percent_at_one_percent_noise(gap):
    assert_allclose(gap.noise, 0.01, rtol=0.1)
    assert_allclose(gap.impedance(ellipsoid(1.0, order=10)), 1.5, rtol=0.01)
    assert_allclose(gap.impedance(ellipsoid(1.0, order=10), point=[0.1, 0, 0.1]), 1.5, rtol=0.01)


def test_exact_data_off_the_origin_in_other_units():
    medium, center = {"k": 1e3, "beta": -4e-4}, np.array([5e-3, 0, 1e-3])
    surface = ellipsoid([1.5e-3, 1.6e-3, 1.7e-3], center=center, order=14)
    data = simulate(6e-4, surface, impedance=0.3, center=center, sources=60, **medium)
    gap = reciprocity_gap(surface, 1e-40j * data.E, 1e-40j * data.curl, directions=80, **medium)
    assert_allclose(gap.impedance(ellipsoid(6e-4, center=center, order=8)), 0.3, rtol=1e-5)


def test_level_from_a_ball_finds_a_spheroid(gap):
    rays = ellipsoid(1.0, order=4).points
    level = np.median(gap.indicator(rays))
    data = simulate(AXES, SURFACE, **OPTIONS)
    spheroid = reciprocity_gap(SURFACE, data.E, data.curl, noise=0.01, **MEDIUM)
    inside, outside = spheroid.indicator([0.85 * rays * AXES, 1.15 * rays * AXES])
    assert inside.max() < level < outside.min()
    long, short = spheroid.indicator([[0.9, 0, 0], [0, 0.9, 0]])  # Equally far from the centre.
    assert long < level < short
    assert_allclose(spheroid.impedance(ellipsoid(AXES, order=10)), 1.5, rtol=0.01)


def test_indicator_is_the_norm_of_tikhonov_solutions(ball):
    medium, x, z = Medium(**MEDIUM), SURFACE.points, np.array([[0.5, 0.2, -0.6]])
    E, curl = (F[:30].reshape(30, -1).T for F in (ball.E, ball.curl))
    difference = (curl - medium.beta * medium.k * medium.kappa * E) / medium.kappa
    parts, waves = (
        [(E + difference) / 2, (E - difference) / 2],
        medium.plane_waves(x, cartesian(x), 20),
    )
    R = np.hstack(
        [by_definition(medium, parts, waves * np.eye(2)[i, :, None, None]) for i in (0, 1)]
    )
    right = by_definition(medium, parts, medium.dipoles(x, cartesian(x), z, cartesian(z)))
    g = [qe.TikhonovPath(R, b, method="svd").solve(1e-4).x for b in right.T]
    gap = reciprocity_gap(SURFACE, ball.E[:30], ball.curl[:30], mu=1e-4, directions=20, **MEDIUM)
    assert_allclose(gap.indicator(z[0]), np.linalg.norm(g), rtol=1e-10)


def test_indicator_outside_the_surface_and_after_pickling(gap):
    points = [[0, 0, 0], SURFACE.points[3], [0, 2.5, 0]]
    values = pickle.loads(pickle.dumps(gap)).indicator(points)
    assert values.tolist() == [gap.indicator(points)[0], np.inf, np.inf] and values[0] < 1
    assert gap.indicator(np.empty((0, 3))).shape == (0,)


def test_spheroid_has_its_area_and_volume():
    surface, e = ellipsoid(AXES, center=[1, 2, 3]), 0.6
    assert_allclose(surface.weights.sum(), 2 * np.pi * (0.64 + 0.8 * np.arcsin(e) / e), rtol=1e-12)
    volume = surface.weights @ (surface.points * surface.normals).sum(axis=1) / 3
    assert_allclose(volume, 4 * np.pi * 0.64 / 3, rtol=1e-12)


def test_warnings(ball):
    with pytest.warns(qe.ConvergenceWarning, match="fit the boundary condition only"):
        data = simulate(1, ellipsoid(2, order=3), impedance=1, rtol=1e-12, maxiter=1, **SMALL)
    assert (data.converged, data.status) == (False, "maxiter")
    noise = np.random.default_rng(0).standard_normal((2, 10, *ball.E.shape[1:]))
    with pytest.warns(RuntimeWarning, match="no object stands out"):
        reciprocity_gap(SURFACE, *noise, directions=20, **MEDIUM)


@pytest.mark.parametrize(
    ("change", "message"),
    [
        ({"k": 0}, "k must be greater"),
        ({"beta": 0.5}, "less than 1"),
        ({"impedance": -1}, "impedance must be at least"),
        ({"noise": np.nan}, "noise must be finite"),
        ({"semi_axes": [1, 2]}, "semi_axes"),
        ({"semi_axes": 2.5}, "outside the object"),
        ({"sources": [[0, 0, 1.5]]}, "outside the surface"),
        ({"k": 100, "beta": 0}, "lower k"),
    ],
)
def test_bad_simulations(change, message):
    with pytest.raises(ValueError, match=message):
        simulate(**{"semi_axes": 1, "surface": SURFACE, **OPTIONS} | change)


def test_other_bad_input(ball, gap):
    x, normals, weights = SURFACE.points, SURFACE.normals, SURFACE.weights
    for call, message in [
        (lambda: reciprocity_gap(SURFACE, ball.E, ball.curl[1:], **MEDIUM), "but curl has"),
        (lambda: reciprocity_gap(SURFACE, ball.E * np.nan, ball.curl, **MEDIUM), "E must be fin"),
        (lambda: reciprocity_gap(SURFACE, 0 * ball.E, ball.curl, **MEDIUM), "norm of E"),
        (lambda: gap.indicator([1, 2]), "points must have shape"),
        (lambda: gap.impedance(ellipsoid(1), point=[0, 0, 1.2]), "inside boundary"),
        (lambda: gap.impedance(ellipsoid(3)), "inside the surface"),
        (lambda: Surface(x, -normals, weights), "outward"),
        (lambda: Surface(x[:99], normals[:99], weights[:99]), "not closed"),
        (lambda: Surface(x, normals, weights[1:]), "must have shapes"),
    ]:
        with pytest.raises(ValueError, match=message):
            call()
    with pytest.raises(TypeError, match="must be a Surface"):
        gap.impedance(1.0)
