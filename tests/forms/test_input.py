"""Ordinary forms of input give the right answer; bad ones give a clear error."""

import copy
import types

import numpy as np
import pytest
import scipy.sparse as sp
from hypothesis import given, settings
from hypothesis import strategies as st
from scipy.sparse.linalg import LinearOperator, aslinearoperator

import quadest as qe

T = np.array([[2, 1, 0], [1, 3, 1], [0, 1, 2]])
u = np.array([1, 0, 1])  # T⁻¹u = (3, -2, 3) / 4


def read_only(array):
    array = np.array(array, dtype=float)
    array.flags.writeable = False
    return array


def unaligned(array):
    buffer = np.zeros(8 * array.size + 1, np.uint8)[1:].view(float).reshape(array.shape)
    buffer[...] = array
    return buffer


def wide_indices(A):
    A = sp.csr_array(A)
    A.indices, A.indptr = A.indices.astype(np.int64), A.indptr.astype(np.int64)
    return A


def overwriting(x):
    x[:] = T @ x
    return x


ARRAYS = [
    np.ndarray.tolist, np.array, read_only, unaligned,
    *[lambda x, t=t: x.astype(t) for t in ("u1", "f2", "f4", ">f8", "g", "c8", "O")],
    lambda x: np.asfortranarray(x, float),
    lambda x: np.repeat(1.0 * x, 2, axis=-1)[..., ::2],
    lambda x: np.flip(np.flip(1.0 * x).copy()),
]  # fmt: skip
MATRICES = [
    *ARRAYS, wide_indices, aslinearoperator, qe.Operator,
    lambda A: sp.csr_matrix(A).todense(),
    *[getattr(sp, f"{name}_{kind}") for kind in ("array", "matrix")
      for name in ("csr", "csc", "coo", "bsr", "dia", "dok", "lil")],
    lambda A: sp.csr_array(([1, 1, 1, 1, 3, 1, 2, 1], [1, 0, 0, 2, 1, 0, 2, 1], [0, 3, 6, 8])),
    lambda A: sp.coo_array((np.ones(11, bool), np.repeat(np.nonzero(A), A[A > 0], axis=1))),
    lambda A: types.SimpleNamespace(shape=(3, 3), matvec=lambda x: list(A @ x)),
    lambda A: types.SimpleNamespace(shape=(3, 3), matvec=overwriting),
    lambda A: pytest.importorskip("pylops").MatrixMult(1.0 * A),
]  # fmt: skip


def assert_is(r, truth):
    assert np.all((r.lower <= truth) & (truth <= r.upper))
    assert np.all(r.upper - r.lower <= 1e-12 * abs(truth))


@pytest.mark.parametrize("make", MATRICES)
def test_forms_of_a_matrix(make):
    A = make(T)
    before = copy.deepcopy(A)
    assert_is(qe.quadform(A, u, rtol=1e-12), 1.5)
    assert_is(qe.quadform(A, np.outer(u, [1, 1j, -1]), rtol=1e-12), 1.5)
    for name in ("data", "indices") if getattr(A, "format", "") == "csr" else ():
        np.testing.assert_array_equal(getattr(A, name), getattr(before, name))


@pytest.mark.parametrize("make", [*ARRAYS, lambda x: x.astype(bool)])
def test_forms_of_a_vector(make):
    vector = make(u)
    assert_is(qe.quadform(T, vector, rtol=1e-12), 1.5)
    np.testing.assert_array_equal(vector, u)


@pytest.mark.parametrize("storage", [np.array, sp.csr_array, aslinearoperator])
def test_degenerate_problems(storage):
    assert_is(qe.quadform(storage(T), [0, 0, 0], "log"), 0)
    assert_is(qe.quadform(storage(np.array([[4.0]])), [2], "sqrt"), 8)
    assert_is(qe.quadform(storage(T), [1, 0, -1]), 1)
    assert_is(qe.quadform(storage(np.eye(50, dtype=bool)), np.arange(50)), 40425)
    assert_is(qe.quadform(storage(4 * np.eye(50)), np.arange(50), "invsqrt"), 40425 / 2)
    assert_is(qe.quadform(storage(np.zeros((3, 3))), u, shift=4), 0.5)
    assert_is(qe.quadform(storage(np.zeros((3, 3))), u, "exp"), 2)


@pytest.mark.parametrize("storage", [np.array, np.asfortranarray, sp.csr_array])
@pytest.mark.parametrize("phase", [1, 1j])
def test_asymmetry_of_rounding_size_is_accepted(storage, phase):
    assert_is(qe.quadform(storage(T + 1e-14 * phase * np.eye(3, k=1)), u, rtol=1e-12), 1.5)


def free(matvec, n=3):
    return types.SimpleNamespace(shape=(n, n), matvec=matvec)


def after(calls, result):
    count = iter(range(10**6))
    return free(lambda x: T @ x if next(count) < calls else result())


def damaged(kind, attribute, change):
    A = sp.csr_array(1.0 * T).tobsr((1, 1)).asformat(kind)
    if isinstance(change, tuple):
        getattr(A, attribute)[change[0]] = change[1]
    else:
        setattr(A, attribute, change)
    return A


INDEFINITE = np.array([[1.0, 2, 0], [2, 1, 3], [0, 3, 1]])
BAD = [
    ({"A": np.ones((3, 2))}, ValueError, "A must be square.*gram"),
    ({"A": np.ones(3)}, ValueError, "two-dimensional"),
    ({"A": np.ones((0, 0))}, ValueError, "nonempty"),
    ({"A": [[1, 2], [3]]}, ValueError, "rectangular"),
    ({"A": "T"}, TypeError, "A must be an array"),
    ({"A": np.full((3, 3), "a")}, TypeError, "numbers"),
    ({"A": np.ma.masked_equal(T, 3)}, ValueError, "masked"),
    ({"A": np.full((3, 3), 1e308)}, ValueError, "overflows"),
    *[
        ({"A": storage(np.where(entry == T, bad, T))}, ValueError, "NaN or infinit")
        for storage in (np.array, sp.csr_array, lambda A: free(lambda x: np.full(3, A.sum())))
        for entry in (0, 3)
        for bad in (np.nan, -np.inf, complex(1, np.nan))
    ],
    *[
        ({"A": storage(B)}, ValueError, "A must be symmetric")
        for storage in (np.array, sp.csr_array, aslinearoperator)
        for B in (np.triu(T), np.tril(T), T + np.eye(3, k=2) / 1e6, T + 1j * T, T + 1j * np.eye(3))
    ],
    ({"A": after(3, lambda: np.full(3, np.nan))}, ValueError, "matvec returned NaN"),
    ({"A": after(3, lambda: np.ones(3) * 1j)}, TypeError, "complex values after real"),
    ({"A": after(3, lambda: 1 / 0)}, ZeroDivisionError, "division"),
    ({"A": free(lambda x: x[:2])}, ValueError, r"returned shape \(2,\)"),
    ({"A": free(lambda x: None)}, TypeError, "matvec must hold numbers"),
    *[
        ({"A": damaged(*damage)}, ValueError, "malformed")
        for kind in ("csr", "csc", "bsr")
        for damage in [
            (kind, "indices", (2, 10**9)),
            (kind, "indices", (2, -1)),
            (kind, "indptr", (1, 100)),
            (kind, "indptr", (-1, 100)),
            (kind, "indptr", (0, 1)),
            (kind, "indptr", np.array([0, 2])),
            (kind, "indices", np.ones(7)),
            (kind, "indices", np.full(7, 2**32)),
        ]
    ],
    ({"A": damaged("coo", "row", (0, 99))}, ValueError, "malformed"),
    ({"A": damaged("coo", "data", np.ones(2))}, ValueError, "malformed"),
    ({"A": damaged("dia", "offsets", np.arange(9))}, ValueError, "malformed"),
    ({"A": damaged("lil", "rows", (0, [0, 1, 2]))}, ValueError, "malformed"),
    ({"A": damaged("lil", "rows", (0, [0, 77]))}, ValueError, "malformed"),
    ({"u": [1, 2]}, ValueError, r"u must have shape \(3,\)"),
    ({"u": np.ones((2, 3))}, ValueError, "transpose"),
    ({"u": [1, np.nan, 0]}, ValueError, r"u\[1\] is nan"),
    ({"u": [1e200, 0, 0]}, OverflowError, "scale u"),
    ({"f": "inverse"}, ValueError, "f='inverse' is unknown"),
    ({"f": 2}, TypeError, "f must be"),
    ({"f": qe.functions.exp}, TypeError, "call it"),
    ({"f": lambda t: 1j * t}, TypeError, "one real number"),
    ({"f": lambda t: np.log(t - 3)}, qe.SpectrumError, "f is NaN"),
    ({"f": "exp", "shift": 1000}, OverflowError, "overflows"),
    ({"shift": np.inf}, ValueError, "shift must be finite"),
    ({"shift": 1j, "f": "log"}, ValueError, "a complex shift applies only"),
    ({"shift": [[1]]}, ValueError, "one-dimensional"),
    ({"shift": -2.5}, qe.SpectrumError, "not positive definite"),
    ({"shift": -10}, qe.SpectrumError, "needs the spectrum"),
    *[({"A": INDEFINITE, "f": f}, qe.SpectrumError, "not pos") for f in ("inv", "log", "sqrt")],
    ({"A": INDEFINITE, "M": "jacobi"}, qe.SpectrumError, "not positive definite"),
    ({"A": np.diag([0.0, 1, 2])}, qe.SpectrumError, "singular"),
    ({"spectrum": (1.5, None)}, qe.SpectrumError, r"spectrum\[0\]=1.5 is wrong"),
    ({"spectrum": (None, 3.5)}, qe.SpectrumError, r"spectrum\[1\]=3.5 is wrong"),
    ({"spectrum": (7, 8)}, qe.SpectrumError, "is wrong"),
    ({"spectrum": (2, 1)}, ValueError, "a <= b"),
    ({"spectrum": (np.nan, 1)}, ValueError, "finite"),
    ({"spectrum": 3}, ValueError, "pair"),
    ({"rtol": -1}, ValueError, "rtol must be at least 0"),
    ({"atol": "1"}, TypeError, "atol must be a real"),
    ({"maxiter": 0}, ValueError, "maxiter must be at least 1"),
    ({"maxiter": 2.5}, TypeError, "maxiter must be an integer"),
    ({"workers": 0}, ValueError, "workers"),
    ({"callback": 3}, TypeError, "callable"),
    ({"callback": lambda bounds: {}["key"]}, KeyError, "key"),
    ({"M": "ilu"}, ValueError, "M='ilu' is unknown"),
    ({"M": "jacobi", "f": "log"}, ValueError, "M applies only"),
    ({"M": "jacobi", "shift": [1]}, ValueError, "M applies only"),
    ({"M": "jacobi", "A": aslinearoperator(T)}, ValueError, "needs the entries"),
    ({"M": "jacobi", "A": -T}, qe.SpectrumError, "diagonal entry"),
    ({"M": np.eye(2)}, ValueError, "shape of A"),
    ({"M": -np.eye(3)}, ValueError, "M must be positive definite"),
    ({"M": INDEFINITE}, ValueError, "M must be positive definite"),
    ({"M": free(lambda x: 0 * x)}, ValueError, "M must be positive definite"),
    ({"M": np.triu(T)}, ValueError, "M must be symmetric"),
    ({"tol": 1}, TypeError, "tol"),
]  # fmt: skip


@pytest.mark.parametrize(("arguments", "error", "message"), BAD)
def test_bad_input(arguments, error, message):
    with pytest.raises(error, match=message):
        qe.quadform(**({"A": T, "u": [1, 0, 0]} | arguments))


@pytest.mark.parametrize(
    ("call", "error", "message"),
    [
        (lambda: qe.Function(3), TypeError, "callable"),
        (lambda: qe.Function(abs, signs=(2, 1)), ValueError, "signs"),
        (lambda: qe.Function(abs, domain=(1, 1)), ValueError, "domain"),
        (lambda: qe.functions.fermi(0, 0), ValueError, "kappa"),
        (lambda: qe.functions.power(np.nan), ValueError, "p must be finite"),
        (lambda: qe.spectrum_bounds(T, failure_probability=1), ValueError, "less than 1"),
        (lambda: qe.gram(free(abs)), TypeError, "no rmatvec"),
        (lambda: qe.gram(LinearOperator((3, 3), T.__matmul__)), TypeError, "no rmatvec"),
        (lambda: qe.gram(LinearOperator((3, 3), np.cumsum, np.cumsum)), ValueError, "adjoint"),
    ],
)
def test_bad_input_of_the_other_calls(call, error, message):
    with pytest.raises(error, match=message):
        call()


@settings(max_examples=300)
@given(
    st.sampled_from(["csr", "csc", "bsr"]),
    st.lists(st.tuples(st.booleans(), st.integers(0, 6), st.integers(-2, 9)), max_size=3),
)
def test_damaged_indices_give_the_answer_or_an_error(storage, damages):
    A = sp.csr_array(1.0 * T).tobsr((1, 1)).asformat(storage)
    for in_indptr, position, value in damages:
        array = A.indptr if in_indptr else A.indices
        array[position % len(array)] = value
    try:
        r = qe.quadform(A, u, "exp", rtol=1e-12)
    except ValueError as error:
        assert "malformed" in str(error) or "symmetric" in str(error)
    else:
        values, Q = np.linalg.eigh(A @ np.eye(3))
        assert r.value == pytest.approx(np.exp(values) @ (u @ Q) ** 2, rel=1e-11)
