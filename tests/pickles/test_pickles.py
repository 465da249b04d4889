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
FRESH = runpy.run_path(str(HERE / "make.py"))["everything"]()
RESULTS = [name for name in STORED if name not in ("sparse", "dense", "gram", "function")]


@pytest.mark.parametrize("path", sorted(HERE.glob("*.pickle")), ids=lambda path: path.name)
def test_a_fresh_process_loads_and_prints_them(path):
    code = f"import pickle; print(pickle.load(open({str(path)!r}, 'rb')))"
    assert "Bounds(" in subprocess.check_output([sys.executable, "-c", code], text=True)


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
