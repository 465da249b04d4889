"""Operators in single precision, with a wrong adjoint, or linear only over the reals."""

import numpy as np
import pytest
import scipy.sparse as sp
import scipy.sparse.linalg as sla

import quadest as qe


@pytest.mark.parametrize("n", [100, 10**5, 2 * 10**6])
@pytest.mark.parametrize(("dtype", "mistake"), [("f", 0.3), ("f", 0.02), ("d", 0.02)])
def test_a_wrong_adjoint_is_refused(n, dtype, mistake):
    """What two random vectors see of a mismatch shrinks like 1/√n."""
    d = np.linspace(0.05, 1, n)
    wrong = lambda v: d * v + mistake * np.roll(v, 1)  # noqa: E731
    with pytest.raises(ValueError, match="adjoint"):
        qe.TikhonovPath(sla.LinearOperator((n, n), d.__mul__, wrong, dtype=dtype), d)
    with pytest.raises(ValueError, match="symmetric"):
        qe.Operator(sla.LinearOperator((n, n), wrong, dtype=dtype))


@pytest.mark.parametrize("dtype", ["f", "F"])
@pytest.mark.parametrize("scale", [1e-100, 1, 1e100])
def test_single_precision_operators_get_single_precision(dtype, scale):
    n, seen = 10**5, set()
    d, u = np.linspace(1, 2, n, dtype="f"), np.random.default_rng(0).standard_normal(n)

    def multiply(v):
        seen.add(v.dtype.char)
        return d * v

    A = sla.LinearOperator((n, n), multiply, multiply, dtype=dtype)
    r = qe.quadform(A, scale * u, spectrum=(1, 2), rtol=1e-4)
    assert r.converged and r.lower <= scale**2 * (u**2 / d).sum() <= r.upper
    x = qe.tikhonov(A, scale * u, 1.0, rtol=1e-4).x
    np.testing.assert_allclose(x / scale, d * u / (d * d + 1), atol=1e-3)
    assert seen == {dtype}


def test_a_preconditioner_that_takes_only_single_precision():
    A, b = sp.csc_array(qe.gallery.poisson(20)).astype("f"), np.ones(400, "f")
    s = qe.solvers.cg(A, b, M=sla.LinearOperator(A.shape, sla.splu(A).solve, dtype="f"), rtol=1e-3)
    assert s.converged and s.iterations <= 5


def test_a_real_model_with_complex_data():
    """PyLops marks such operators with clinear=False."""
    pylops, rng = pytest.importorskip("pylops"), np.random.default_rng(0)
    F, x = pylops.signalprocessing.FFT(64, real=True), rng.standard_normal(64)
    np.testing.assert_allclose(qe.tikhonov(F, F @ x, 0.01).x, x / 1.01, atol=1e-5)
    A = pylops.Diagonal(np.linspace(1, 3, 33), dtype=complex) @ F
    columns = np.column_stack([A @ e for e in np.eye(64)])
    b = columns @ x + 0.01 * (rng.standard_normal(33) + 1j * rng.standard_normal(33))
    real, data = np.vstack([columns.real, columns.imag]), np.append(b.real, b.imag)
    calls = [
        lambda A, b: qe.tikhonov(A, b, 0.1, L=qe.regularization.Difference(64), x0=x).x,
        lambda A, b: qe.tikhonov(A, b, "gcv", method="svd").x,
        lambda A, b: qe.solvers.backward_error(A, b, x, rtol=1e-8).value,
        lambda A, b: qe.solvers.total_least_squares(A, b, rng=0).x,
        lambda A, b: qe.krylov.golub_kahan(A, b, 5).diagonal,
        lambda A, b: qe.quadform(qe.gram(A), x, shift=1.0).value,
    ]
    for call in calls:
        result = call(A, b)
        assert np.isrealobj(result)
        np.testing.assert_allclose(result, call(real, data), rtol=1e-4, atol=1e-6)
    assert qe.quadform(F.H @ F, x).value == pytest.approx(x @ x)
