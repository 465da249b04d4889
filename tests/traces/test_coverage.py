"""The share of seeded runs whose 95% interval covers the trace, with adaptive stopping."""

import numpy as np
import pytest
import scipy.sparse as sp
from reference import real_facts, real_matrix

import quadest as qe
from quadest.traces._statistics import probes_for, quantile


def coverage(A, f, truth, runs, rtol, **options):
    A, covered = qe.Operator(A), 0
    for seed in range(runs):
        t = qe.trace(A, f, rtol=rtol, rng=seed, workers=1, M=None, **options)
        assert t.converged and t.upper - t.lower <= rtol * abs(t.value)
        covered += t.lower <= truth <= t.upper
    return covered / runs


@pytest.mark.parametrize(("size", "rtol"), [(3, 0.03), (40, 0.025)])
def test_one_dominant_eigenvalue_is_the_worst_case(size, rtol):
    # The probes scatter as χ²₁, or more coarsely, and one step leaves no quadrature error.
    A = sp.block_diag([np.full((size, size), 10 / size), sp.csr_array((400 - size, 400 - size))])
    identity = qe.functions.power(1)
    share = coverage(A + sp.eye_array(400), identity, 410, 400, rtol, method="hutchinson")
    assert 0.93 <= share <= 0.995


def test_with_deflation_and_quadrature_error():
    A = qe.gallery.poisson(30)
    assert coverage(A, "inv", 512.6442, 60, 0.03) >= 0.93


@pytest.mark.parametrize("name", ["airfoil", "gr_30_30", "494_bus"])
def test_real_matrices(name):
    assert coverage(real_matrix(name), "log", real_facts(name)["logdet"], 60, 0.03) >= 0.93


@pytest.mark.parametrize("probes", [4, 16, 64])
@pytest.mark.parametrize("risk", [0.2, 0.05, 0.01])
def test_the_quantile_fits_chi_squared(probes, risk):
    x = np.random.default_rng(0).standard_normal((20_000, probes)) ** 2
    t = abs(x.mean(axis=1) - 1) / x.std(axis=1, ddof=1) * np.sqrt(probes)
    assert 0.3 * risk < (t > quantile(probes, risk, False)).mean() < 1.2 * risk


@pytest.mark.parametrize("ratio", [1, 3, 100])
def test_the_planned_probes_give_the_planned_width(ratio):
    probes = probes_for(ratio, 0.05)
    assert 2 * quantile(probes, 0.05, True) / np.sqrt(probes) == pytest.approx(1 / ratio, rel=0.03)
