"""Each script of docs/examples gives what it claims, by an answer that does not use quadest."""

import re
import runpy
import sys
from pathlib import Path
from types import SimpleNamespace

import networkx
import numpy as np
import pytest
import scipy.io
import scipy.linalg
from matplotlib import pyplot
from numpy.testing import assert_allclose
from scipy.stats import multivariate_normal

import quadest as qe

EXAMPLES = Path(__file__).resolve().parents[2] / "docs/examples"

pytestmark = pytest.mark.filterwarnings("ignore:.*non-interactive:UserWarning")


@pytest.fixture
def run(request, monkeypatch, tmp_path):
    """Run the script that the test is named after, and return its variables."""
    script = str(EXAMPLES / f"{request.node.originalname.removeprefix('test_')}.py")

    def variables(*arguments):
        monkeypatch.setattr(sys, "argv", [script, *arguments])
        return SimpleNamespace(**runpy.run_path(script, run_name="__main__"))

    monkeypatch.chdir(tmp_path)
    yield variables
    pyplot.close("all")


def distance(x, truth):
    return np.linalg.norm(x - truth) / np.linalg.norm(truth)


def test_every_script_has_a_test():
    assert {f"test_{path.stem}" for path in EXAMPLES.glob("*.py")} <= set(globals())


@pytest.mark.parametrize(("side", "dim"), [(300, 2), (20, 1)])
def test_quickstart(run, capsys, side, dim):
    scipy.io.mmwrite("matrix.mtx", qe.gallery.poisson(20, 1))
    run(*["matrix.mtx"] * (dim == 1))
    printed = re.findall(r"(\S+) <= u' (\w+)\(A\) u <= (\S+)", capsys.readouterr().out)
    angles = np.pi * np.arange(1, side + 1) / (side + 1)
    values = 4 * np.sin(angles / 2) ** 2
    weights = 2 / (side + 1) * np.sin(np.outer(angles, np.arange(1, side + 1))).sum(axis=1) ** 2
    if dim == 2:
        values, weights = np.add.outer(values, values), np.outer(weights, weights)
    truths = {"inv": (weights / values).sum(), "log": (weights * np.log(values)).sum()}
    assert [name for _, name, _ in printed] == list(truths)
    for lower, name, upper in printed:
        assert_allclose([float(lower), float(upper)], truths[name], rtol=1e-6)


def test_matrix_market(run):
    A = run().parse("%%MatrixMarket matrix array real symmetric\n2 2\n4.0D+02\n-1\n3\n")
    assert (A @ np.eye(2)).tolist() == [[400, -1], [-1, 3]]


def test_convergence(run):
    e = run()
    assert e.r.lower <= np.linalg.solve(e.A.toarray(), e.u)[434] <= e.r.upper < e.r.lower + 1e-8


def test_autoregression(run):
    e = run()
    assert e.lower[-1] <= e.exact <= e.upper[-1] and (e.upper - e.lower <= 40).all()


def test_honeycomb(run):
    e = run()
    assert e.t.lower <= e.exact == 924 <= e.t.upper < 1.6 * e.t.lower


def test_gaussian_process(run):
    e = run()
    K = e.matern(e.x, e.x, e.variance, e.length)[0] + e.noise * np.eye(len(e.x))
    assert -e.fit.fun == pytest.approx(multivariate_normal.logpdf(e.y, cov=K), rel=1e-8)
    assert e.noise**0.5 == pytest.approx(0.2, rel=0.15)
    X = np.linalg.solve(K, e.k)
    assert_allclose(e.mean, X.T @ e.y, atol=1e-4)
    assert_allclose(e.spread**2 / 4, e.variance - (e.k * X).sum(axis=0), rtol=1e-5)


def test_deblurring(run):
    e = run()
    for rule in "auto", "discrepancy":
        assert distance(e.images[rule], e.sharp) < 0.7 * distance(e.b, e.sharp)
    misfit = np.linalg.norm(e.A @ e.images["discrepancy"] - e.b)
    assert misfit == pytest.approx(e.noise_norm, rel=1e-2)


def test_total_variation(run):
    blurred, smooth, sharp = run().errors.values()
    assert sharp < 0.8 * smooth < 0.8 * 0.7 * blurred


def test_ridge_regression(run):
    ours, on_a_grid, default = (score.mean() for score in run().scores.values())
    assert 1 - ours < 1.05 * (1 - on_a_grid) < 0.7 * (1 - default)  # The squared errors.


def test_heat_equation(run):
    """With k blocks, the order in the time step is 2k − 1."""
    e = run()
    assert np.linalg.norm(e.L, 2) * e.time / 8 > 6  # Three times the limit of Euler's method.
    for blocks, accuracy in (2, 1e-5), (3, 1e-8):
        _, coarse, fine = e.errors[blocks]
        assert fine < accuracy and np.log2(coarse / fine) == pytest.approx(2 * blocks - 1, abs=0.4)


def test_moment_estimates(run):
    e = run()
    for name, G in e.graphs().items():
        G = G.toarray()
        exact = np.linalg.inv(np.eye(900) - 0.85 / np.linalg.eigvalsh(G)[-1] * G).diagonal()
        errors = dict(zip(e.names, e.mean_errors[name], strict=True))
        # Without self-loops the plainest estimate is 1, and 500 of the 900 nodes are compared.
        assert errors["h1"] < errors["proj k=0"] == pytest.approx(np.mean(1 - 1 / exact), rel=0.03)
    for (_, noise), ((mu, error), (_, by_exact_gcv)) in e.choices.items():
        assert mu == 1e-12
        assert noise < 1e-2 or error > 2 * by_exact_gcv


def test_central_nodes(run):
    e = run()
    truths = scipy.linalg.expm(networkx.to_numpy_array(e.G, weight=None)).diagonal()
    truths = dict(zip(e.G, truths, strict=True))
    assert_allclose([truths[node] for node in e.top.nodes], sorted(truths.values())[:-9:-1])
    assert e.top.separated and e.top.ties == [["Bahorel", "Joly"]]
    assert e.top.matvecs < e.everyone.matvecs / 2


def test_solver_error(run):
    e = run()
    assert e.relative_error(e.by_error.x) < 1e-4 < e.relative_error(e.by_residual) / 10
