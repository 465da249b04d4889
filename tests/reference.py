"""Independent answers: printed tables, real matrices, and solves in extended precision."""

import functools
import json
import os
from pathlib import Path

import numpy as np
import pytest
import scipy.io
import scipy.sparse as sp
from scipy.sparse.linalg import splu

PUBLISHED = json.loads((Path(__file__).parent / "published.json").read_text())
COLLECTED_DEFINITE = [
    "bcsstk01", "nos4", "494_bus", "1138_bus", "bcsstk14", "gr_30_30", "s1rmq4m1", "mhd1280b",
]  # fmt: skip
# Each list below begins with what `shipped` makes, which needs no QUADEST_MATRICES.
POSITIVE_DEFINITE = ["airfoil", "bar", "helmholtz_2D:gram", *COLLECTED_DEFINITE]
GRAPHS = ["airfoil:graph", "karate", "ca-GrQc", "minnesota", "as-22july06"]
NONSYMMETRIC = ["recirc_flow", "helmholtz_2D", "jpwh_991", "young1c"]
LEAST_SQUARES = ["recirc_flow:tall", "illc1033", "well1850"]
_SHIPPED = ("airfoil", "bar", "knot", "helmholtz_2D", "recirc_flow")


def published(*methods):
    """The printed tables of these methods, as pytest parameters."""
    return [pytest.param(r, id=r["source"]) for r in PUBLISHED if r["method"] in methods]


def assert_column(record, column, computed):
    """Compare with a printed column, skipping its blanks."""
    printed = np.array(record["columns"][column], dtype=float)
    given = ~np.isnan(printed)
    np.testing.assert_allclose(
        np.asarray(computed)[given], printed[given], rtol=record["rtol"], atol=record["atol"]
    )


def matrix_folder():
    if not os.environ.get("QUADEST_MATRICES"):
        pytest.skip("QUADEST_MATRICES is not set")
    return Path(os.environ["QUADEST_MATRICES"])


def shipped(name):
    """One of PyAMG's finite-element matrices, up to order 600, or what is named after a colon."""
    import pyamg

    source, _, part = name.partition(":")
    A = sp.csr_array(pyamg.gallery.load_example(source)["A"])[:600, :600]
    if part == "graph":
        return sp.csr_array(1.0 * (A - sp.diags_array(A.diagonal()) != 0))
    if part == "gram":
        gram = A[:, :200].conj().T @ A[:, :200]
        return sp.csr_array(gram + gram.conj().T)
    if part.startswith("tall"):
        tall, (m, n) = A[:, :150], (A.shape[0], 150)
        return tall if part == "tall" else tall @ np.ones(n) + 1e-4 * np.cos(np.arange(m) ** 2)
    return A


@functools.cache
def real_matrix(name):
    """A CSR array, or a dense one for a right-hand side. It is shared: do not modify it."""
    if name.startswith(_SHIPPED):
        return shipped(name)
    matrix = scipy.io.mmread(matrix_folder() / f"{name}.mtx.gz")
    return sp.csr_array(matrix) if sp.issparse(matrix) else matrix


@functools.cache
def real_facts(name):
    """The reference values of a real matrix: extreme eigenvalues, log-determinant and so on."""
    if not name.startswith(_SHIPPED):
        index = json.loads((matrix_folder() / "index.json").read_text())
        return next(entry["reference"] for entry in index if entry["name"] == name)
    A = real_matrix(name).toarray()
    logarithm = np.linalg.slogdet(A)[1]
    if name in NONSYMMETRIC:
        return {"log_abs_det": logarithm}
    values = np.linalg.eigvalsh(A)
    return {
        "lambda_min": values[0],
        "lambda_max": values[-1],
        "logdet": logarithm,
        "trace_inv": (1 / values).sum(),
        "log_estrada": np.logaddexp.reduce(values),
    }


def extended(x):
    return x.astype(np.clongdouble if np.iscomplexobj(x) else np.longdouble)


def refined_solve(A, b, shift=0.0):
    """(A + shift I)⁻¹ b in long double, by iterative refinement of a sparse LU solve."""
    A = sp.csr_array(A)
    dtype = np.result_type(A.dtype, complex if np.iscomplexobj(b) else float)
    lu = splu(sp.csc_array(A + shift * sp.eye_array(A.shape[0]), dtype=dtype))
    wide, b = extended(A), extended(b)
    x = extended(np.zeros(b.shape, dtype))
    for _ in range(6):
        x += lu.solve((b - wide @ x - shift * x).astype(dtype))
    return x


def with_spectrum(eigenvalues, rng, *, complex_=False):
    """A dense Hermitian matrix with these eigenvalues, up to rounding, and its eigenvectors."""
    n = len(eigenvalues)
    G = rng.standard_normal((n, n)) + (1j * rng.standard_normal((n, n)) if complex_ else 0)
    Q = np.linalg.qr(G)[0]
    A = (Q * eigenvalues) @ Q.conj().T
    return (A + A.conj().T) / 2, Q
