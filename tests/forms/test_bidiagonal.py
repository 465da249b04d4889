import mpmath
import numpy as np
import pytest

from quadest._engine.bidiagonal import damped_iterate, rules
from quadest._kernels.rules import bidiagonal
from quadest._linear.operator import as_linear
from quadest._processes.golub_kahan import Bidiagonalization


def exact_rule(entries, mu, order):
    """e₁ᵀ(mu (LLᵀ + mu)⁻¹)ᵖe₁ for the lower bidiagonal L of these entries."""
    L = mpmath.zeros(len(entries) // 2 + 1)
    for j, entry in enumerate(entries):
        L[(j + 1) // 2, j // 2] = entry
    H = mu * (L * L.T + mu * mpmath.eye(L.rows)) ** -1
    return [(H**p)[0, 0] for p in range(order + 1)]


@pytest.mark.parametrize("count", [1, 2, 11, 12])
@pytest.mark.parametrize("order", [1, 2, 4, 7])
def test_rules_have_small_relative_error(count, order):
    entries = np.logspace(0, -9, 12)[:count] * np.random.default_rng(0).uniform(0.3, 1, count)
    mu = np.array([1e-20, 1e-16, 1e-7, 1e6])
    plain, weighted = (rules(entries[None], mu, order, weighted=w)[:, 0] for w in (False, True))
    odd, even = entries[: (count + 1) // 2 * 2 - 1], entries[: count // 2 * 2]
    with mpmath.workdps(150):
        for i, shift in enumerate(mu):
            gauss, radau = (exact_rule(part, mpmath.mpf(shift), order) for part in (odd, even))
            np.testing.assert_allclose(plain[..., i], np.float64([gauss, radau])[:, 1:], rtol=1e-14)
            # Radau for the measure, times t, is Gauss for the weighted one.
            np.testing.assert_allclose(weighted[0, :, i], np.float64(-np.diff(radau)), rtol=1e-14)


def test_rules_enclose_the_forms_at_every_step():
    sigma, mu = np.logspace(0, -2, 40), np.logspace(-6, 1, 37)
    run = Bidiagonalization(*as_linear(np.diag(sigma)), np.ones((40, 1)), memory=1e9)
    h = mu / (sigma[:, None] ** 2 + mu)
    exact = np.array([(h**p).mean(axis=0) for p in range(5)])
    for count in range(1, 82):
        run.advance(count)
        for weighted, forms in ((False, exact[1:]), (True, -np.diff(exact, axis=0))):
            lower, upper = rules(run.factors(), mu * run.scale**2, 4, weighted=weighted)[:, 0]
            assert (lower <= forms * (1 + 1e-11)).all() and (forms <= upper * (1 + 1e-11)).all()
    np.testing.assert_allclose(lower, upper, rtol=1e-12)


@pytest.mark.parametrize("rtol", [1e-1, 1e-4, 1e-9])
def test_iterate_meets_its_error_bound(rtol):
    sigma, mu = np.linspace(1e-3, 1, 500), 1e-2
    run = Bidiagonalization(*as_linear(np.diag(sigma)), np.ones((500, 1)), memory=1e9)
    run.advance(301)
    iterate = damped_iterate(run, mu * run.scale**2, rtol)
    y = iterate.coordinates()
    exact = sigma / (sigma**2 + mu) / np.sqrt(500) / run.scale
    error = np.linalg.norm(y @ run.basis()[: y.size] - exact)
    assert iterate.converged and iterate.norm == pytest.approx(np.linalg.norm(y))
    assert iterate.error / 5 <= error <= iterate.error <= rtol * iterate.norm


def test_kernels_refuse_misshapen_arguments():
    with pytest.raises(ValueError):
        bidiagonal.rules(np.ones((1, 2)), np.ones(3), np.ones(2), 1, False)
    with pytest.raises(ValueError):
        bidiagonal.damped_steps(np.ones(0), 1.0, 0.0, 1.0, 0.0)
