"""Properties over prescribed spectra, scales and storage formats."""

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from problems import FUNCTIONS, SPECTRA, STORAGES, VECTORS, functions, problem, random_case

import quadest as qe

pytestmark = [
    pytest.mark.filterwarnings("ignore::quadest.ConvergenceWarning"),
    pytest.mark.skipif(np.finfo(np.longdouble).eps > 1e-18, reason="needs extended precision"),
]


def problems(digits=12, exponent=0):
    return st.builds(
        problem,
        st.integers(0, 2**32).map(np.random.default_rng),
        spectrum=st.sampled_from(SPECTRA),
        vector=st.sampled_from(VECTORS),
        condition=st.floats(0, digits).map(lambda digits: 10**digits),
        blocks=st.lists(st.sampled_from([1, 2, 8, 32]), min_size=1, max_size=3),
        complex_=st.booleans(),
        scales=st.tuples(*2 * [st.integers(-exponent, exponent)]),
    )


storages = st.sampled_from(list(STORAGES.values()))


@settings(max_examples=600)
@given(st.integers(0, 2**32))
def test_the_interval_contains_the_truth(seed):
    A, u, options, truth = random_case(seed)
    r = qe.quadform(A, u, **options)
    assert r.lower <= truth <= r.upper
    assert r.lower <= r.value <= r.upper
    assert r.certified == bool(np.isfinite([r.lower, r.upper]).all())
    if r.certified:
        assert r.error == r.upper - r.lower
    # After a few steps every f here has Gauss's side, and the other one too given both ends,
    # unless the lower end is within the allowance of a singularity.
    (a, b), shift = options["spectrum"] or (None, None), options["shift"]
    if options["maxiter"] > 2:
        assert np.isfinite([r.lower, r.upper]).any()
        assert r.certified or b is None or a + shift < 1e-12 * b
    assert not r.converged or r.error <= options["rtol"] * abs(r.value)


@settings(max_examples=200)
@given(problems(digits=4), storages, st.sampled_from(["power(-1)", "power(-0.5)", "exp(1)"]))
def test_a_reachable_tolerance_is_reached(case, storage, name):
    f, exact = functions(1.0)[name]
    r = qe.quadform(storage(case.A), case.u, f, spectrum=case.spectrum, rtol=1e-8)
    assert r.converged
    assert r.lower <= case.form(exact) <= r.upper <= r.lower + 1e-8 * r.value


@given(problems(), storages, st.integers(-332, 332), st.integers(-160, 160), st.booleans())
def test_powers_of_two_change_only_the_scale(case, storage, i, j, reorthogonalize):
    def run(a, b):
        return qe.quadform(
            storage(a * case.A),
            b * case.u,
            spectrum=np.multiply(a, case.spectrum),
            maxiter=100,
            M=None,
            reorthogonalize=reorthogonalize,
        )

    plain, scaled = run(1.0, 1.0), run(2.0**i, 2.0**j)
    assert scaled.iterations == plain.iterations
    np.testing.assert_allclose(
        np.ldexp([scaled.lower, scaled.upper], i - 2 * j), [plain.lower, plain.upper], rtol=1e-13
    )


@given(problems(exponent=100), storages, st.sampled_from(["jacobi", "diagonal", "dense", "free"]))
def test_preconditioned_intervals_contain_the_truth(case, storage, kind):
    n, a = len(case.u), case.spectrum[0]
    rough = np.linalg.inv(case.A + 1e-3 * case.spectrum[1] * np.eye(n))
    rough = (rough + rough.conj().T) / 2
    if kind in ("jacobi", "diagonal"):
        rough = np.diag(1 / (case.A.diagonal().real + a))
    M = {"jacobi": "jacobi", "free": STORAGES["matrix-free"](rough)}.get(kind, rough)
    A = case.A if kind == "jacobi" else storage(case.A)
    spectrum = qe.spectrum_bounds(case.A + a * np.eye(n), M=M, rng=0)
    r = qe.quadform(A, case.u, shift=a, M=M, spectrum=spectrum, rtol=1e-14)
    truth = case.form(lambda t: 1 / t, a)
    assert r.lower <= truth <= r.upper
    if case.spectrum[1] / a < 1e9:
        assert r.error <= 1e-12 * case.spectrum[1] / a * truth


@given(problems(digits=3), storages, st.sampled_from(FUNCTIONS[:3] + FUNCTIONS[-2:]))
def test_each_vector_and_shift_of_a_batch_has_its_own_bounds(case, storage, name):
    f, exact = functions(1.0)[name]
    factors = np.array([1, 0, -(2.0**-200), 2.0**200, *range(2, 9)])
    shifts = np.array([2.0, 0, 1e3, 2, 5e-4])
    r = qe.quadform(
        storage(case.A), np.outer(case.u, factors), f, shift=shifts, spectrum=case.spectrum,
        rtol=1e-7,
    )  # fmt: skip
    truth = np.outer(factors**2, [case.form(exact, shift) for shift in shifts])
    assert r.value.shape == r.iterations.shape == truth.shape
    assert np.all((r.lower <= truth) & (truth <= r.upper))
    assert np.all(r.error <= 1e-7 * abs(r.value) + 1e-10 * factors[:, None] ** 2)


@given(problems(exponent=200), storages)
def test_spectrum_bounds_enclose(case, storage):
    a, b = qe.spectrum_bounds(storage(case.A), rng=1)
    least, greatest = case.spectrum
    slack = 1e-15 * greatest  # Gershgorin's ends are rounded.
    assert a <= least + slack
    assert greatest - slack <= b <= 1.02 * greatest
    if greatest < 1e5 * least:
        assert a >= 0.499 * least


@pytest.mark.parametrize("storage", ["dense", "csr"])
@pytest.mark.parametrize("m", [137, 400, 1500])
def test_rounding_errors_that_add_up_along_a_row_are_allowed_for(storage, m):
    """In a complete graph every term of a row is the same, so its errors do not cancel."""
    K, sizes = np.ones((m, m)) - np.eye(m), np.array([0.1, 0.3, 0.7, 1.1])
    U, mass = np.ones((m, 1)) * sizes, m * sizes.astype(np.longdouble) ** 2
    for A, shift in ((-K, m - 1 + 2.0**-10), ((m - 1) * np.eye(m) - K, 2.0**-10)):
        A = qe.Operator(STORAGES[storage](A))
        for columns in (slice(None), *range(4)):
            r = qe.quadform(A, U[:, columns], shift=shift, rtol=0)
            assert np.all((r.lower <= 1024 * mass[columns]) & (1024 * mass[columns] <= r.upper))
            assert np.all(r.error < 1e-6 * r.value)
