"""Pickles of earlier releases keep loading. Format 1 is that of commit 14cdc00."""

import pickle
import runpy
import subprocess
import sys
from pathlib import Path

import numpy as np
import pytest

import quadest as qe

HERE = Path(__file__).parent
STORED = pickle.loads((HERE / "format_1_everything.pickle").read_bytes())
MAKE = runpy.run_path(str(HERE / "make.py"))
FRESH = MAKE["everything"]()
RESULTS = [name for name in STORED if name not in ("sparse", "dense", "gram", "function")]


@pytest.mark.parametrize("path", sorted(HERE.glob("*.pickle")), ids=lambda path: path.name)
def test_a_fresh_process_loads_and_prints_them(path):
    code = f"import pickle; print(pickle.load(open({str(path)!r}, 'rb')))"
    printed = subprocess.check_output([sys.executable, "-c", code], text=True)
    assert ("Operator" if "layouts" in path.name else "Bounds(") in printed


@pytest.mark.parametrize("name", RESULTS)
def test_an_old_result_has_every_field_of_a_new_one(name):
    old, new = STORED[name], FRESH[name]
    assert type(old) is type(new) and all(hasattr(old, field) for field in vars(new))
    for field in ("value", "x", "root", "diagonal"):
        if hasattr(new, field) and name not in ("bounds", "block"):
            np.testing.assert_allclose(getattr(old, field), getattr(new, field), 1e-2, 1e-12)
    converged = np.asarray(getattr(old, "converged", False))
    assert np.array_equal(np.asarray(old.status) == "converged", converged)
    assert np.array_equal(pickle.loads(pickle.dumps(new)).status, new.status)


def test_the_status_of_an_old_miss_is_unknown():
    assert STORED["bounds"].status.tolist() == ["unknown", "converged"]


def test_old_operators_and_functions_still_compute():
    A, u = qe.gallery.poisson(3).toarray(), np.arange(9.0)
    for name, matrix in (("sparse", A), ("dense", A), ("gram", A @ A)):
        r = qe.quadform(STORED[name], u, STORED["function"], shift=1.0)
        assert r.value == pytest.approx(u @ np.linalg.solve(matrix + np.eye(9), u), rel=1e-6)


@pytest.mark.parametrize("name", MAKE["patterns"]())
@pytest.mark.parametrize("M", [None, "jacobi", "factor"])
def test_old_layouts_still_compute(name, M):
    square, gram = pickle.loads((HERE / "format_1_layouts.pickle").read_bytes())[name]
    A = MAKE["patterns"]()[name].toarray()
    for operator, matrix in (square, A), (gram, A[:, :30].conj().T @ A[:, :30]):
        for u in np.cos(np.arange(len(matrix))), np.exp(1j * np.arange(len(matrix))):
            np.testing.assert_allclose(operator @ u, matrix @ u, rtol=1e-12)
            r = qe.quadform(operator, u, M=M, rtol=1e-10)
            assert r.value == pytest.approx(u.conj() @ np.linalg.solve(matrix, u), rel=1e-10)
