"""Threads, forks, interrupts, memory and the instruction sets."""

import gc
import multiprocessing
import os
import subprocess
import sys
import sysconfig
import tracemalloc
from concurrent.futures import ThreadPoolExecutor
from pathlib import Path

import numpy as np
import pytest
import scipy.sparse as sp
from scipy.sparse.linalg import aslinearoperator

import quadest as qe
from quadest._kernels.runtime import machine
from quadest._util.parallel import resolve_workers


def irregular(n):
    """A diagonally dominant matrix with a band, scattered entries and a hub."""
    rng = np.random.default_rng(0)
    rows = np.r_[rng.integers(0, n // 2, n), np.zeros(n // 9, int), np.arange(n - 1)]
    columns = np.r_[rng.integers(0, n // 2, n), rng.integers(0, n // 2, n // 9), np.arange(1, n)]
    B = sp.csr_array((rng.random(len(rows)), (rows, columns)), shape=(n, n))
    return sp.csr_array(B + B.T + sp.diags_array((B + B.T).sum(axis=1) + 0.5))


def fields(r):
    return np.array([r.lower, r.upper, r.value, r.iterations])


@pytest.mark.parametrize(("n", "p"), [(110_000, 1), (110_000, 9), (5000, 43)])
@pytest.mark.parametrize(("f", "M"), [("inv", "jacobi"), ("log", None)])
def test_results_do_not_depend_on_workers(n, p, f, M):
    A, U = qe.Operator(irregular(n)), np.random.default_rng(1).standard_normal((n, p))
    one, *others = (
        fields(qe.quadform(A, U, f, M=M, rtol=0, maxiter=8, workers=w)) for w in (1, 2, 5)
    )
    for other in others:
        np.testing.assert_array_equal(other, one)


def threaded_form(seed, A):
    u = np.random.default_rng(seed).standard_normal(A.shape[0])
    return qe.quadform(A, u, rtol=0, maxiter=20, workers=2).value


def test_threads_share_an_operator():
    A = qe.Operator(irregular(40_000))
    with ThreadPoolExecutor(8) as pool:
        together = list(pool.map(threaded_form, range(24), 24 * [A]))
    assert together == [threaded_form(seed, A) for seed in range(24)]


@pytest.mark.filterwarnings("ignore:.*fork.*:DeprecationWarning")
def test_a_forked_pool_works_after_a_threaded_call():
    A = qe.Operator(irregular(40_000))
    u = np.ones(40_000)
    options = {"rtol": 0, "maxiter": 20, "workers": 2}
    expected = qe.quadform(A, u, **options).value
    with multiprocessing.get_context("fork").Pool(2) as pool:
        jobs = [pool.apply_async(qe.quadform, (A, u), options) for _ in range(4)]
        assert [job.get(60).value for job in jobs] == 4 * [expected]


def test_default_workers_honour_the_environment(monkeypatch):
    monkeypatch.setenv("OMP_NUM_THREADS", "1")
    assert (resolve_workers(None), resolve_workers(3)) == (1, 3)


def peak_bytes(call):
    call()  # Imports and caches are not work memory.
    tracemalloc.start()
    try:
        call()
        return tracemalloc.get_traced_memory()[1]
    finally:
        tracemalloc.stop()


@pytest.mark.parametrize("n", [20_000, 200_000])
def test_work_memory_is_four_vectors_and_one_copy(n):
    A, u = irregular(n), np.ones(n)
    A.sum_duplicates()  # Older SciPy leaves it unsorted, and sorting takes a copy of its own.
    copy = A.data.nbytes + A.indices.nbytes + A.indptr.nbytes
    vectors = 4 * 8 * n + 25 * (n // 512) + 40_000  # A chunk of rows has three partial sums.

    def peak(matrix, **options):
        return peak_bytes(lambda: qe.quadform(matrix, u, rtol=0, maxiter=100, **options))

    assert peak(qe.Operator(A)) < 0.55 * vectors
    assert peak(qe.Operator(A), M="jacobi") < vectors
    assert peak(aslinearoperator(A)) < vectors
    assert peak(A) < vectors + copy


def test_memory_does_not_grow_over_many_calls():
    A, u = sp.csr_array(np.diag([1.0, 2, 3])), np.ones(3)
    operator = qe.Operator(A)

    def blocks_after(rounds):
        for _ in range(rounds):
            qe.quadform(A, u, "log", history=True)
            for _ in range(49):
                qe.quadform(operator, u)
        gc.collect()
        return sys.getallocatedblocks()

    before = blocks_after(20)
    assert blocks_after(400) - before < 200


def test_a_request_beyond_memory_is_refused_with_its_size():
    with pytest.raises(MemoryError, match="GiB"):
        qe.quadform([[1.0]], np.ones((1, 10**6)), shift=np.arange(1e6))


def python(code, *, cwd=None, **environment):
    return subprocess.run(
        [sys.executable, "-c", code],
        env=os.environ | environment,
        cwd=cwd,
        capture_output=True,
        text=True,
        check=False,
    )


@pytest.mark.parametrize("name", machine.AVAILABLE)
def test_the_instruction_set_can_be_chosen(name):
    output = python("import quadest; quadest.show_config()", QUADEST_SIMD=name).stdout
    assert f"instruction set: {name} " in output


def test_an_unknown_instruction_set_is_an_error():
    assert "QUADEST_SIMD='mmx' is not" in python("import quadest", QUADEST_SIMD="mmx").stderr


def test_importing_the_source_folder_says_what_is_wrong(tmp_path):
    source = Path(qe.__file__).parent
    for file in [source / "__init__.py", source / "_kernels" / "__init__.py"]:
        target = tmp_path / "quadest" / file.relative_to(source)
        target.parent.mkdir(exist_ok=True)
        target.write_bytes(file.read_bytes())
    assert "source folder" in python("import quadest", cwd=tmp_path, PYTHONSAFEPATH="").stderr


def test_a_scipy_with_64_bit_blas_is_refused():
    code = """
import ctypes, scipy.linalg.cython_blas as blas
new, signature = ctypes.pythonapi.PyCapsule_New, b"d (int64_t *, d *, int64_t *, d *, int64_t *)"
new.restype, new.argtypes = ctypes.py_object, [ctypes.c_void_p, ctypes.c_char_p, ctypes.c_void_p]
blas.__pyx_capi__["ddot"] = new(1, signature, None)
from quadest import quadform
"""
    assert "ImportError: quadest needs a SciPy whose BLAS takes 32-bit" in python(code).stderr


@pytest.mark.skipif(not sysconfig.get_config_var("Py_GIL_DISABLED"), reason="Python has a GIL")
def test_no_kernel_turns_the_gil_on():
    code = (
        "import pkgutil, quadest, sys\n"
        "for m in pkgutil.walk_packages(quadest._kernels.__path__, 'quadest._kernels.'):\n"
        "    __import__(m.name)\n"
        "print(sys._is_gil_enabled())"
    )
    assert python(code).stdout.strip() == "False"
