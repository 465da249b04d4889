import mpmath
import numpy as np
import pytest
import scipy.sparse as sp
from hypothesis import given
from hypothesis import strategies as st
from reference import real_matrix
from scipy.sparse.linalg import aslinearoperator

import quadest as qe
from quadest.functions import power

STORAGES = [np.asarray, np.asfortranarray, sp.csr_array, aslinearoperator]


def exact(B, u, m, shifts):
    _, sigma, Vh = np.linalg.svd(B)
    t = np.pad(sigma, (0, len(Vh) - sigma.size)) ** 2
    return (np.abs(Vh @ u) ** 2).T @ (t[:, None] + shifts) ** -float(m)


@pytest.mark.parametrize("m", [1, 2, 4, 8])
@pytest.mark.parametrize("reorthogonalize", [False, True])
def test_accurate_down_to_the_square_of_rounding(m, reorthogonalize):
    B = qe.gallery.shaw(16).A[:, :12]
    u = np.random.default_rng(0).standard_normal(12)
    shifts = np.linalg.norm(B, 2) ** 2 * np.array([1e-16, 1e-12, 1e-4, 1e4])
    r = qe.quadform(
        qe.gram(B), u, power(-m), shift=shifts, rtol=1e-5, reorthogonalize=reorthogonalize
    )
    with mpmath.workdps(80):
        K, v = mpmath.matrix(B).T * mpmath.matrix(B), mpmath.matrix(u)
        true = [
            float((v.T * ((K + s * mpmath.eye(12)) ** -1) ** m * v)[0]) for s in shifts.tolist()
        ]
    assert (r.lower <= true).all() and (true <= r.upper).all()
    assert (r.error <= 1e-5 * r.value).all()


@given(
    st.tuples(st.integers(1, 25), st.integers(1, 25), st.integers(0, 11)),
    st.sampled_from(STORAGES),
    st.tuples(st.booleans(), st.booleans()),
    st.sampled_from([1.0, 1e50, 1e-50]),
    st.integers(1, 3),
)
def test_batches_of_any_kind(sizes, storage, is_complex, scale, m):
    rows, n, p = sizes
    rng = np.random.default_rng(sizes)
    B = rng.standard_normal((rows, n)) * (np.exp(1j * rng.random(n)) if is_complex[0] else 1)
    u = rng.standard_normal((n, p)) * (np.exp(1j * rng.random((n, 1))) if is_complex[1] else 1)
    u[:, 2:3] = 0
    shifts = np.array([1e-3, 10.0, 0.1])
    r = qe.quadform(qe.gram(storage(B * scale)), u * scale**m, power(-m), shift=shifts * scale**2)
    true = exact(B, u, m, shifts)
    assert (r.lower <= true).all() and (true <= r.upper).all()
    assert (r.error <= 1e-6 * true).all() and r.certified.all()


def test_history_and_callback_agree_with_lanczos():
    rng = np.random.default_rng(1)
    B, u = rng.standard_normal((90, 40)), rng.standard_normal((40, 3))
    a, b = np.linalg.eigvalsh(B.T @ B)[[0, -1]]
    seen = []
    options = dict(shift=[0.5, 2], spectrum=(a, b), rtol=0, maxiter=8, history=True)
    ours = qe.quadform(qe.gram(B), u, power(-2), callback=seen.append, **options)
    theirs = qe.quadform(B.T @ B, u, power(-2), **options)
    for rule in ("gauss", "radau_min", "radau_max", "lobatto"):
        np.testing.assert_allclose(
            getattr(ours.history, rule), getattr(theirs.history, rule), rtol=1e-9
        )
    np.testing.assert_allclose([ours.lower, ours.upper], [theirs.lower, theirs.upper], rtol=1e-9)
    assert [bounds.iterations.max() for bounds in seen] == list(range(1, 9))
    assert ours.matvecs == theirs.matvecs == 24


def test_stopping():
    B, u = np.diag(np.linspace(1, 2, 50)), np.ones(50)

    def stop(bounds):
        if bounds.iterations == 3:
            raise StopIteration

    assert qe.quadform(qe.gram(B), u, shift=1e-9, callback=stop).iterations == 3
    with pytest.warns(qe.ConvergenceWarning, match="maxiter=2"):
        assert not qe.quadform(qe.gram(B), u, shift=1e-9, maxiter=2).converged
    with pytest.warns(qe.ConvergenceWarning, match="rounding"):
        assert qe.quadform(qe.gram(B), u, shift=1.0, rtol=1e-17).iterations < 50
    r = qe.quadform(qe.gram(B), np.eye(50)[0], shift=1.0, history=True)
    assert r.iterations == 1 and r.history.gauss == pytest.approx([0.5])


@pytest.mark.parametrize("spectrum", [(1.5, None), (None, 3.5)])
def test_wrong_spectrum_is_disproved(spectrum):
    with pytest.raises(qe.SpectrumError, match="is wrong"):
        qe.quadform(
            qe.gram(np.diag(np.linspace(1, 2, 50))), np.ones(50), shift=1, spectrum=spectrum
        )


@pytest.mark.parametrize(
    ("m", "options"),
    [(1, dict(shift=0.0)), (1, dict(shift=0.5, M=np.eye(30))), (70, dict(shift=0.5))],
)
def test_what_the_factor_cannot_do_goes_by_lanczos(m, options):
    B = np.diag(np.linspace(1, 2, 30)) + 0.01
    r = qe.quadform(qe.gram(B), np.ones(30), power(-m), **options)
    true = exact(B, np.ones(30), m, np.array([options["shift"]]))[0]
    assert r.lower <= true <= r.upper and r.value == pytest.approx(true, rel=1e-5)


@pytest.mark.parametrize("name", ["recirc_flow:tall", "illc1033"])
def test_real_factors(name):
    B = real_matrix(name)
    u, shifts = np.ones(B.shape[1]), np.logspace(-16, 0, 9)
    r = qe.quadform(qe.gram(B), u, shift=shifts, rtol=1e-8, M=None)
    true = exact(B.toarray(), u, 1, shifts)
    assert (r.lower <= true).all() and (true <= r.upper).all() and r.converged.all()
