"""ℓp–ℓq regularization against other solvers, and the records of Choudalakis et al."""

import pickle

import numpy as np
import pylops
import pytest
import scipy.sparse as sp
from hypothesis import given, settings
from hypothesis import strategies as st
from numpy.testing import assert_allclose
from scipy.optimize import minimize, nnls
from sklearn.linear_model import Lasso
from sweep.claims import matrix_free
from sweep.sparse_solutions import least_absolute

import quadest as qe
from quadest import gallery
from quadest.regularization import Difference, lplq, select_variables

POWERS = st.sampled_from([0.3, 0.8, 1, 1.5, 2])


def regression(m, n, seed=0, noise=0.1):
    rng = np.random.default_rng(seed)
    A = rng.standard_normal((m, n)) + rng.standard_normal((m, 1))
    x = np.zeros(n)
    x[rng.choice(n, min(n, 5), replace=False)] = rng.uniform(1, 3, min(n, 5)) * (-1) ** np.arange(
        min(n, 5)
    )
    return A, A @ x + noise * rng.standard_normal(m), x


def error(s, x):
    return np.linalg.norm(s.x - x) / np.linalg.norm(x)


@pytest.mark.parametrize("storage", [np.array, sp.csr_array, matrix_free])
@pytest.mark.parametrize("shape", [(40, 20), (30, 80), (60, 1500)])
@pytest.mark.parametrize("nonnegative", [False, True])
def test_the_lasso_is_that_of_scikit_learn(storage, shape, nonnegative):
    A, b, _ = regression(*shape)
    w = np.linspace(0, 2, len(b))
    other = Lasso(2 / w.sum(), positive=nonnegative, tol=1e-12, max_iter=10**5).fit(A, b + 7, w)
    s = lplq(storage(A), b + 7, 2.0, weights=w, intercept=True, nonnegative=nonnegative)
    assert_allclose(s.x, other.coef_, atol=1e-6)
    assert s.intercept == pytest.approx(other.intercept_, abs=1e-6)
    assert ((s.x != 0) == (other.coef_ != 0)).all()
    assert s.converged and s.bounds.certified and s.bounds.error <= 1e-8 * s.objective


@pytest.mark.parametrize("n", [60, 300])
@pytest.mark.parametrize("order", [0, 1, 2])
def test_nonnegative_tikhonov_is_nnls(n, order):
    A, b, _ = gallery.phillips(n)
    b, D = gallery.add_noise(b, 0.05, rng=0)[0], np.diff(np.eye(n), order, axis=0)
    x, residual = nnls(np.r_[A, 0.1 * D], np.r_[b, np.zeros(len(D))], maxiter=50 * n)
    s = lplq(A, b, 0.01, q=2, L=Difference(n, order=order) if order else None, nonnegative=True)
    assert error(s, x) < 1e-4 and s.x.min() == 0
    assert s.bounds.lower <= residual**2 / 2 <= s.bounds.upper <= (1 + 2e-8) * s.bounds.lower


def test_without_a_penalty_it_is_a_plain_fit():
    A, b, _ = regression(30, 10)
    assert_allclose(lplq(A, b, 0, nonnegative=True).x, nnls(A, b)[0], atol=1e-8)
    median = lplq(np.ones((5, 1)), [1, 2, 3, 50, 900], 0, p=1)
    assert median.x == pytest.approx([3], abs=1e-4) and median.bounds is None


@pytest.mark.parametrize("mu", [0.5, "auto"])
def test_squares_are_tikhonov(mu):
    A, b, _ = regression(30, 20)
    options = {"L": Difference(20), "intercept": True, "rng": 0}
    assert_allclose(lplq(A, b, mu, q=2, **options).x, qe.tikhonov(A, b, mu, **options).x)


@pytest.mark.parametrize(("n", "rtol"), [(40, 2e-6), (300, 2e-3)])
@pytest.mark.parametrize("nonnegative", [False, True])
def test_absolute_values_are_a_linear_program(n, rtol, nonnegative):
    rng = np.random.default_rng(n)
    A, L = sp.diags_array([0.2, 0.6, 0.2], offsets=[-1, 0, 1], shape=(n, n)), Difference(n)
    b = np.repeat(rng.standard_normal(10), n // 10) + 0.1 * rng.standard_cauchy(n)
    s = lplq(A, b, 1.5, p=1, L=L, nonnegative=nonnegative)
    least = least_absolute(A.toarray(), b, L @ np.eye(n), 1.5, nonnegative)
    assert s.converged and s.objective == pytest.approx(least, rel=rtol)
    assert s.objective == pytest.approx(abs(A @ s.x - b).sum() + 1.5 * abs(L @ s.x).sum())


@pytest.mark.parametrize(("p", "q"), [(1.5, 1.3), (1.2, 2), (2, 1.5)])
@pytest.mark.parametrize("n", [12, 1100])
def test_smooth_powers_with_weights_and_an_intercept(p, q, n):
    A, b, _ = regression(25, n, noise=1.0)
    w = np.linspace(0.1, 3, 25)

    def objective(z):
        x, r = z[1:], A @ z[1:] + z[0] - b
        pull = w * np.sign(r) * abs(r) ** (p - 1)
        gradient = np.r_[pull.sum(), A.T @ pull + 9 * np.sign(x) * abs(x) ** (q - 1)]
        return w @ abs(r) ** p / p + 9 * (abs(x) ** q).sum() / q, gradient

    s = lplq(A, b, 9.0, p=p, q=q, weights=w, intercept=True, rtol=1e-5)
    assert s.objective == pytest.approx(objective(np.r_[s.intercept, s.x])[0])
    other = minimize(objective, np.r_[s.intercept, s.x], jac=True, method="L-BFGS-B")
    assert s.objective == pytest.approx(other.fun, rel=1e-4)


@pytest.mark.parametrize("side", [8, 20])
def test_isotropic_total_variation_meets_its_dual(side):
    b = np.random.default_rng(0).random((side, side))
    b[2:6, 3:7] += 2

    def gradient(x):
        return np.array([np.diff(x, axis=0, append=x[-1:]), np.diff(x, axis=1, append=x[:, -1:])])

    y = np.zeros((2, side, side))
    for _ in range(3000):  # Projected gradient steps on the dual problem.
        x = b + np.diff(y[0], axis=0, prepend=0) + np.diff(y[1], axis=1, prepend=0)
        y += gradient(x) / 4.1
        y /= np.maximum(np.hypot(*y) / 0.2, 1)
    L = Difference((side, side))
    s = lplq(sp.eye_array(side**2), b.ravel(), 0.2, L=L, isotropic=True, rtol=1e-6)
    assert_allclose(s.x, x.ravel(), atol=3e-3)


def test_the_complex_lasso_shrinks_moduli():
    F, x = np.fft.fft(np.eye(8)) / 8**0.5, np.array([3j, 0.5, 0, -2 + 2j, 0.1j, 0, 0, 1.5])
    s = lplq(F, F @ x, 1.0)
    assert_allclose(s.x, x * np.maximum(1 - 1 / np.maximum(abs(x), 0.1), 0), atol=1e-4)
    assert np.count_nonzero(s.x) == 3 and s.bounds.error <= 1e-8 * s.objective


def test_a_pylops_operator_keeps_its_shapes_and_a_real_model():
    x = np.zeros((6, 8))
    x[2:4, 3:6] = 1
    F = pylops.signalprocessing.FFT2D((6, 8), real=True)
    s = lplq(F, F @ x, 1e-4, p=1.5, L=Difference((6, 8)), nonnegative=True)
    assert s.x.shape == (6, 8) and s.x.dtype == float and error(s, x) < 1e-3


@settings(max_examples=25)
@given(POWERS, POWERS, st.sampled_from([9, 270]), st.booleans(), st.booleans(), st.integers(0, 99))
def test_the_smoothed_objective_never_rises(p, q, n, rough, nonnegative, seed):
    A, b, _ = regression(12, n, seed)
    values, limits = [], {"rtol": 0, "maxiter": 30} if min(p, q) < 2 else {}
    s = lplq(
        A, b, 0.5, p=p, q=q, L=Difference(n) if rough else None, nonnegative=nonnegative,
        intercept=seed % 2, callback=lambda s: values.append(s.smoothed_objective), **limits,
    )  # fmt: skip
    assert values and (np.diff(values) <= 1e-11 * values[0]).all()
    assert s.objective <= s.smoothed_objective and (s.x.min() >= 0 or not nonnegative)


@pytest.mark.parametrize(("p", "q", "n"), [(2, 1, 30), (1, 1, 30), (2, 0.5, 30), (2, 1, 300)])
@pytest.mark.parametrize(("a", "c"), [(3.0, 1 / 7), (1e-60, 1e40)])
def test_scaling_changes_nothing(p, q, n, a, c):
    A, b, _ = regression(40, n)
    L = None
    if n > 100:
        A, L = sp.eye_array(n), Difference(n)
        b = np.repeat(b[:6], 50) + np.random.default_rng(0).standard_normal(n)
    s, scaled = (lplq(A * f, b * g, p=p, q=q, L=L) for f, g in ((1, 1), (a, c)))
    assert scaled.mu == pytest.approx(s.mu * c ** (p - q) * a**q, rel=1e-3)
    assert error(s, scaled.x * a / c) < 1e-3


def test_total_variation_beats_tikhonov_with_either_rule():
    A, clean, x = gallery.tomography(24)
    (b, noise_norm), L = gallery.add_noise(clean, 0.02, rng=0), Difference((24, 24))
    smooth = qe.tikhonov(A, b, np.logspace(-2, 2, 9), method="svd").x
    least = np.linalg.norm(smooth - x[:, None], axis=0).min() / np.linalg.norm(x)
    chosen, matched = lplq(A, b, L=L), lplq(A, b, L=L, noise_norm=noise_norm)
    assert max(error(chosen, x), error(matched, x)) < 0.7 * least
    assert matched.residual_norm == pytest.approx(noise_norm, rel=3.01e-3)
    assert (chosen.choice.rule, matched.choice.rule) == ("cross_validation", "discrepancy")
    assert pickle.loads(pickle.dumps(chosen)).mu == chosen.mu


def test_outliers_do_not_matter_to_the_power_one():
    A, b, x = regression(60, 30, noise=0.01)
    b[::10] += 50
    assert error(lplq(A, b, p=1), x) < 0.02 < 0.5 < error(lplq(A, b, 20.0), x)


def test_runs_that_end_early_say_so():
    A, b, _ = regression(30, 80)

    def stop(s):
        assert s.status == "running"
        raise StopIteration

    s = lplq(A, b, 0.1, callback=stop)
    assert (s.status, s.iterations, s.converged) == ("stopped", 1, False)
    with pytest.warns(qe.ConvergenceWarning, match="maxiter=1"):
        cut = lplq(A, b, 0.1, maxiter=1)
    assert cut.bounds.lower <= lplq(A, b, 0.1).objective <= cut.bounds.upper
    with pytest.warns(qe.ConvergenceWarning, match="say nothing of each other"):
        assert lplq(np.eye(30), b).status == "edge"
    assert not lplq(A, 0 * b).x.any()


@pytest.mark.extras
def test_progress(capsys):
    lplq(*regression(20, 10)[:2], progress=True)
    assert "mu=" in capsys.readouterr().err


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"p": 0}, r"p must lie in \(0, 2\]"),
        ({"q": 2.5}, r"q must lie in \(0, 2\]"),
        ({"mu": -1}, "mu must be at least 0"),
        ({"mu": "gcv"}, "unknown"),
        ({"mu": "discrepancy"}, "needs noise_norm"),
        ({"mu": 1, "noise_norm": 1}, "no effect"),
        ({"noise_norm": 1e3}, "above the greatest"),
        ({"noise_norm": 1e-3}, "below the least"),
        ({"b": np.ones(8) * 1j, "nonnegative": True}, "needs real"),
        ({"b": np.ones((8, 2))}, "one vector"),
        ({"isotropic": True}, "needs a Difference"),
        ({"start": np.ones(2)}, "start must have"),
    ],
)
def test_bad_input(options, message):
    A, b, _ = regression(8, 3, noise=1.0)
    with pytest.raises(ValueError, match=message):
        lplq(A, **{"b": b} | options)


def test_the_williams_data():
    X, y = gallery.williams()
    ones = np.c_[np.ones(14), X]
    lower, upper = lplq(ones, y, 200).bounds.interval
    assert lower == pytest.approx(39284.56308, abs=1e-5) == upper
    for mu in (1000, 2000, 5000):
        assert np.flatnonzero(lplq(ones, y, mu, q=0.1).x).tolist() == [0, 14]
    assert select_variables(X, y).selected.tolist() == [13]
    assert (select_variables(X, y, method="forward", count=5).selected + 1).tolist() == [
        14,
        12,
        19,
        4,
        10,
    ]
    svd = select_variables(X, y, method="svd")
    assert sorted(svd.selected + 1) == sorted([14, 16, 2, 22, 8, 6, 15])
    assert (svd.intercept, svd.coefficients[13]) == pytest.approx((102.7857, -36.0341), abs=5e-5)


@pytest.mark.parametrize(
    ("X", "effects", "overlap"),
    [(gallery.williams()[0], {0: 8, 11: 5}, 7.9209), (gallery.circulant_design(), {0: 10}, 6.4)],
)
def test_the_designs_give_no_false_or_missed_factor(X, effects, overlap):
    assert not X.sum(axis=0).any()
    assert ((X.T @ X)[np.triu_indices(X.shape[1], 1)] ** 2).mean() == pytest.approx(
        overlap, abs=1e-4
    )
    ones, rng, active = np.c_[np.ones(len(X)), X], np.random.default_rng(0), list(effects)
    for _ in range(4):
        y = X[:, active] @ list(effects.values()) + rng.standard_normal(len(X))
        s = lplq(
            ones, y, 5, q=0.1, smoothing=1e-4, start=np.linalg.pinv(ones) @ y, rtol=0, maxiter=150
        )
        assert np.flatnonzero(abs(s.x[1:]) > 0.01).tolist() == active
        assert select_variables(X, y, method="forward").selected.tolist() == active
    assert select_variables(X, y).selected.tolist() == active
    kept = np.flatnonzero(lplq(X, y, 5.0, q=0.1, intercept=True).x)
    assert set(select_variables(X, y, mu=5.0).selected) == set(kept) >= set(active)


def test_selection_finds_nothing_in_noise_and_refuses_bad_input():
    X, rng = gallery.williams()[0], np.random.default_rng(0)
    found = [select_variables(X, rng.standard_normal(14), method="forward") for _ in range(200)]
    assert np.mean([len(s.selected) > 0 for s in found]) <= 0.1
    assert select_variables(X, np.full(14, 3.0)).intercept == 3
    with pytest.raises(ValueError, match="one row for each entry"):
        select_variables(X, np.ones(13))
    with pytest.raises(ValueError, match="count must be at most 13"):
        select_variables(X, X[:, 0], count=14)
