"""The gallery and two real least squares problems, against formulas on a dense SVD."""

import functools

import numpy as np
import pytest
from reference import real_matrix
from scipy.optimize import brentq, minimize_scalar

import quadest as qe
from quadest import gallery

PROBLEMS = {
    "shaw": lambda: gallery.shaw(96),
    "baart": lambda: gallery.baart(96),
    "phillips": lambda: gallery.phillips(96),
    "inverse_laplace": lambda: gallery.inverse_laplace(96),
    "gravity": lambda: gallery.gravity(96),
    "deriv2": lambda: gallery.deriv2(96),
    "von_matt": lambda: gallery.von_matt(130, 70),
    "blur": lambda: gallery.blur(11, sigma=1.2),
    "tomography": lambda: gallery.tomography(10),
}
LEVELS = [1e-1, 1e-2, 1e-3, 1e-4]


class Exact:
    def __init__(self, A):
        self.A, self.matrix = A, A @ np.eye(A.shape[1])
        self.U, self.sigma, self.Vh = np.linalg.svd(self.matrix, full_matrices=False)

    def filter(self, mu):
        return np.asarray(mu)[..., None] / (self.sigma**2 + np.asarray(mu)[..., None])

    def misfit(self, b, mu, p=2):
        beta = self.U.T @ b
        outside = np.linalg.norm(b - self.U @ beta) if len(b) > len(beta) else 0
        return np.sqrt(self.filter(mu) ** p @ beta**2 + outside**2)

    def x(self, b, mu):
        return (self.sigma / (self.sigma**2 + np.asarray(mu)[..., None]) * (self.U.T @ b)) @ self.Vh

    def gcv(self, b, mu, weight=1, gamma=1):
        H, m = 1 - self.filter(mu), len(b)
        plain = self.misfit(b, mu) ** 2 / m / (1 - weight * H.sum(-1) / m) ** 2
        return plain * (gamma + (1 - gamma) * (H**2).sum(-1) / m)

    def curvature(self, b, mu, h=1e-3):
        stencil = np.multiply.outer(np.exp([-h, 0, h]), mu)
        points = np.log([self.misfit(b, stencil), np.linalg.norm(self.x(b, stencil), axis=-1)])
        (r1, x1), (r2, x2) = (points[:, 2] - points[:, 0]) / 2, np.diff(points, 2, axis=1)[:, 0]
        return (r1 * x2 - r2 * x1) / (r1**2 + x1**2) ** 1.5


@functools.cache
def factored(name):
    if name in PROBLEMS:
        A, b, x = PROBLEMS[name]()
        return Exact(A), b, x
    A = real_matrix(name)
    return Exact(A), real_matrix(f"{name}_b").ravel(), None


def noisy(name, level, seed=0):
    exact, clean, x = factored(name)
    b, noise_norm = gallery.add_noise(clean, level, rng=seed)
    if x is None:  # The real data have a residual of their own.
        noise_norm = np.hypot(noise_norm, exact.misfit(clean, 0.0))
    return exact, b, noise_norm


def distance(x, y):
    return np.linalg.norm(x - y) / np.linalg.norm(y)


CASES = [(name, level) for name in PROBLEMS for level in LEVELS]
REAL = [("illc1033", 0), ("illc1033", 1e-3), ("well1850", 0), ("well1850", 1e-2)]
REAL += [("recirc_flow:tall", 0), ("recirc_flow:tall", 1e-2)]


@pytest.mark.parametrize(("name", "level"), CASES + REAL)
@pytest.mark.parametrize("memory", [2**29, 0])
def test_norms_lie_inside_their_bounds(name, level, memory):
    exact, b, _ = noisy(name, level)
    mu = exact.sigma[0] ** 2 * np.logspace(-16, 4, 61)
    truths = exact.misfit(b, mu), np.linalg.norm(exact.x(b, mu), axis=1)
    path = qe.TikhonovPath(exact.A, b, memory=memory)
    # Changing A by δ moves the residual by up to δ‖b‖/√mu, and x by up to δ‖b‖/mu, on each side.
    delta = 4 * np.finfo(float).eps * max(np.linalg.norm(exact.sigma), 4 * exact.sigma[0])
    floors = 4 * delta * np.linalg.norm(b) / np.array([np.sqrt(mu), mu])
    methods, relative = (path.residual_norm, path.solution_norm), mu / exact.sigma[0] ** 2
    for steps in (1, 2, 5, 12, 40, 800):
        for method, true, floor in zip(methods, truths, floors, strict=True):
            r = method(mu, rtol=0, maxiter=steps)
            assert (r.lower <= true).all() and (true <= r.upper).all()
            if steps == 800:
                # A basis ends the Krylov space. Without one, only Chebyshev's rate is sure.
                rate = 0 if memory else 4 * np.exp(-4 * steps * np.sqrt(relative)) / relative**2
                assert (r.error <= floor + (rate + 1e-11) * true).all()
                # So five digits need mu ≥ 1e-10‖A‖² for the floor, or 1e-3‖A‖² for that rate.
                assert (r.error <= 1e-5 * true)[relative > (0.9e-10 if memory else 0.9e-3)].all()


@pytest.mark.parametrize(("name", "level"), CASES + REAL[1::2])
@pytest.mark.parametrize(("rule", "p"), [("discrepancy", 2), ("gfrerer_raus", 3)])
def test_roots_are_enclosed_and_x_is_accurate(name, level, rule, p):
    exact, b, noise_norm = noisy(name, level)
    s = qe.tikhonov(exact.A, b, rule, noise_norm=noise_norm, safety=1.01)
    root = np.exp(brentq(lambda t: exact.misfit(b, np.exp(t), p) - 1.01 * noise_norm, -60, 20))
    low, high = s.choice.interval
    assert low <= root <= high <= 1.001 * low and low <= s.mu <= high
    assert distance(s.x, exact.x(b, s.mu)) <= 1e-6 and s.converged
    assert s.residual_norm == pytest.approx(np.linalg.norm(exact.A @ s.x - b), rel=1e-9)
    assert s.solution_norm == pytest.approx(np.linalg.norm(s.x))


def least_dip(function, mu):
    values = function(mu)
    dips = 1 + np.flatnonzero(values[1:-1] < np.minimum(values[:-2], values[2:]))
    i = dips[values[dips].argmin()]
    ends = np.log(mu[[i - 1, i + 1]])
    return np.exp(minimize_scalar(lambda t: function(np.exp(t)), bounds=ends).x)


@pytest.mark.parametrize("name", PROBLEMS)
@pytest.mark.parametrize("method", ["golub_kahan", "svd"])
def test_minima_agree_with_their_definitions(name, method):
    exact, b, _ = noisy(name, 3e-2)

    def norm(mu):
        return np.linalg.norm(exact.x(b, mu), axis=-1)

    definitions = [
        ("robust_gcv", {}, lambda mu: exact.gcv(b, mu, gamma=0.1)),
        ("robust_gcv", {"gamma": 0.3}, lambda mu: exact.gcv(b, mu, gamma=0.3)),
        ("gcv", {}, lambda mu: exact.gcv(b, mu)),
        ("gcv", {"weight": 1.2}, lambda mu: exact.gcv(b, mu, weight=1.2)),
        ("lcurve", {}, lambda mu: -exact.curvature(b, mu)),
        ("lcurve", {"corner": "rotation"}, lambda mu: exact.misfit(b, mu) * norm(mu)),
        ("error_estimate", {}, lambda mu: exact.misfit(b, mu) ** 2 / (mu * norm(mu))),
        (
            "quasi_optimality",
            {},
            lambda mu: np.linalg.norm(exact.x(b, mu * 1.0001) - exact.x(b, mu), axis=-1) / 1e-4,
        ),
    ]
    path = qe.TikhonovPath(exact.matrix, b, method=method, probes=len(b))
    for rule, options, function in definitions:
        expected = least_dip(function, exact.sigma[0] ** 2 * np.logspace(-7, 0, 150))
        assert path.choose(rule, **options).mu == pytest.approx(expected, rel=0.01), (rule, options)
        r = path.criterion(rule, expected, **options)
        assert abs(r.value) == pytest.approx(abs(function(expected)), rel=1e-3)


def test_choices_to_a_tight_tolerance():
    exact, b, noise_norm = noisy("deriv2", 1e-2)
    path = qe.TikhonovPath(exact.A, b, probes=len(b))
    low, high = path.choose("discrepancy", noise_norm, rtol=1e-9).interval
    assert exact.misfit(b, low) < noise_norm < exact.misfit(b, high) and high < low * (1 + 1e-9)
    mu = path.choose("gcv", rtol=1e-6).mu
    assert exact.gcv(b, mu * np.array([1 - 2e-5, 1, 1 + 2e-5])).argmin() == 1


@pytest.mark.parametrize("name", ["shaw", "deriv2", "blur"])
def test_ribbons_of_curvature_and_gcv(name):
    exact, b, _ = noisy(name, 1e-2)
    mu = exact.sigma[0] ** 2 * np.logspace(-8, 0, 40)
    kappa, gcv = exact.curvature(b, mu), exact.gcv(b, mu, gamma=0.1)
    path = qe.TikhonovPath(exact.matrix, b, probes=len(b))
    for steps in (1, 3, 8, 30, 130):
        r = path.curvature(mu, rtol=0, atol=0, maxiter=steps)
        slack = 1e-4 * (1 + np.abs(kappa))  # of the finite differences
        assert (r.lower <= kappa + slack).all() and (kappa - slack <= r.upper).all()
        g = path.criterion("robust_gcv", mu, rtol=0, maxiter=steps)
        assert (g.lower <= gcv).all() and (gcv <= g.upper).all()
    assert (r.error <= slack).all() and (g.error <= 1e-7 * gcv).all()


@pytest.mark.parametrize("name", ["shaw", "phillips"])
def test_standstill_of_the_l_curve(name):
    exact, b, _ = noisy(name, 1e-3)
    choice = qe.TikhonovPath(exact.A, b).choose("lcurve", corner="differences")
    low, high = choice.interval
    assert low < qe.TikhonovPath(exact.A, b).choose("lcurve").mu < high == choice.mu
    mu = np.array([[low / 1.34, low], [low, low * 1.3], [high / 1.3, high], [high, high * 1.34]])
    norms = np.log10([exact.misfit(b, mu), np.linalg.norm(exact.x(b, mu), axis=-1)])
    assert (np.abs(np.diff(norms)).max(axis=0).ravel() < 0.01).tolist() == [0, 1, 1, 0]


@pytest.mark.parametrize("name", ["shaw", "deriv2", "tomography"])
@pytest.mark.parametrize("rule", ["robust_gcv", "discrepancy", "lcurve", "quasi_optimality"])
def test_choice_is_invariant_under_scaling(name, rule):
    exact, b, noise_norm = noisy(name, 3e-2)
    results = []
    for s, t in [(1, 1), (3e100, 7e-100), (1e-100, 1e100), (0.37, 1e-30)]:
        known = t * noise_norm if rule == "discrepancy" else None
        solution = qe.tikhonov(exact.A * s, b * t, rule, noise_norm=known, rng=0)
        results.append((solution.mu / s**2, solution.x * s / t))
    for mu, x in results[1:]:
        assert mu == pytest.approx(results[0][0], rel=1e-3 if known else 1e-6)
        assert distance(x, results[0][1]) < 1e-3


@pytest.mark.filterwarnings("ignore:.*lower edge")  # The small blur hardly needs regularizing.
def test_robust_gcv_comes_close_to_the_best_error():
    ratios = []
    for name, level in CASES:
        exact, clean, x = factored(name)
        mu = exact.sigma[0] ** 2 * np.logspace(-16, 1, 341)[:, None]
        inverses = exact.sigma / (exact.sigma**2 + mu)
        for seed in range(12):
            rng = np.random.default_rng([len(ratios), seed])
            b, _ = gallery.add_noise(clean, level, rng=rng)
            best = np.linalg.norm(inverses * (exact.U.T @ b) - exact.Vh @ x, axis=1).min()
            error = np.linalg.norm(qe.tikhonov(exact.matrix, b, "robust_gcv", rng=rng).x - x)
            ratios.append(error / best)
    assert len(ratios) >= 400
    assert np.median(ratios) <= 1.1 and np.mean(np.array(ratios) > 5) <= 0.01


@pytest.mark.parametrize("name", ["illc1033", "well1850"])
def test_real_least_squares(name):
    exact, b, _ = factored(name)
    assert distance(qe.tikhonov(exact.A, b, 0).x, exact.x(b, 0.0)) < 1e-9
    s = qe.tikhonov(exact.A, b, "robust_gcv", rng=0)
    assert distance(s.x, exact.x(b, s.mu)) <= 1e-6
    best = exact.gcv(b, np.logspace(-14, 0, 300), gamma=0.1).min()
    assert exact.gcv(b, s.mu, gamma=0.1) <= 1.01 * best


@pytest.mark.parametrize("vectors", [0, 10, 10**6])
@pytest.mark.parametrize("name", ["phillips", "blur", "tomography"])
def test_any_memory_gives_the_same_answer(name, vectors):
    exact, b, _ = noisy(name, 1e-2)
    options = {"method": "golub_kahan", "rng": 0}
    s = qe.tikhonov(exact.A, b, memory=8 * vectors * exact.A.shape[1], **options)
    assert s.mu == pytest.approx(qe.tikhonov(exact.A, b, **options).mu, rel=0.06)
    assert distance(s.x, exact.x(b, s.mu)) * np.linalg.norm(s.x) <= s.error + 1e-11
    assert s.error <= 1.001e-6 * s.solution_norm
