"""How often the 95% interval of `trace` covers the truth, with adaptive stopping on."""

import json
import os
import sys
from collections.abc import Iterator
from typing import Any

import numpy as np
import scipy.sparse as sp
from harness import real_matrix

import quadest as qe

POSITIVE_DEFINITE = "nos4 494_bus 1138_bus gr_30_30 bcsstk14 mhd1280b s1rmq4m1".split()  # noqa: SIM905
Case = tuple[str, Any, Any, float, dict[str, Any]]


def poisson_eigenvalues(side: int, dim: int) -> Any:
    line = 4 * np.sin(np.arange(1, side + 1) * np.pi / (2 * side + 2)) ** 2
    return sum(np.ix_(*[line] * dim)).ravel()


def generated() -> Iterator[Case]:
    plane, cube = qe.gallery.poisson(40), qe.gallery.poisson(14, dim=3)
    values, step = poisson_eigenvalues(40, 2), qe.functions.fermi(2.0, 0.2, weighted=True)
    yield "2-D Poisson, inv", plane, "inv", (1 / values).sum(), {}
    plain = {"method": "hutchinson", "rtol": 0.1}
    yield "the same, Hutchinson, rtol=0.1", plane, "inv", (1 / values).sum(), plain
    yield "2-D Poisson, log", plane, "log", np.log(values).sum(), {}
    yield "2-D Poisson, eigenvalue sum, rtol=0.1", plane, step, step(values).sum(), {"rtol": 0.1}
    yield "3-D Poisson, sqrt", cube, "sqrt", np.sqrt(poisson_eigenvalues(14, 3)).sum(), {}
    F5 = qe.gallery.f5(30)
    yield "F5, log", F5, "log", np.linalg.slogdet(F5.toarray())[1], {}
    spike = sp.block_diag([np.full((40, 40), 0.25), sp.csr_array((960, 960))]) + sp.eye_array(1000)
    yield "one dominant eigenvalue", spike, qe.functions.power(1), 1010.0, {}
    points = np.sort(np.random.default_rng(0).random(400))
    kernel = np.exp(-(np.subtract.outer(points, points) ** 2) / 0.02) + 0.01 * np.eye(400)
    yield "dense Gaussian kernel, log", kernel, "log", np.linalg.slogdet(kernel)[1], {}


def real() -> Iterator[Case]:

    with open(os.path.join(os.environ["QUADEST_MATRICES"], "index.json")) as file:
        facts = {entry["name"]: entry["reference"] for entry in json.load(file)}
    for name in POSITIVE_DEFINITE:
        A = real_matrix(name)
        yield f"{name}, log", A, "log", facts[name]["logdet"], {}
        if name != "s1rmq4m1":
            yield f"{name}, inv, rtol=0.03", A, "inv", facts[name]["trace_inv"], {"rtol": 0.03}
    for name in "ca-GrQc", "minnesota":
        yield f"{name}, exp", real_matrix(name), "exp", np.exp(facts[name]["log_estrada"]), {}
    for name in "jpwh_991", "young1c":
        yield (
            f"gram({name}), log",
            qe.gram(real_matrix(name)),
            "log",
            2 * facts[name]["log_abs_det"],
            {},
        )


def study(case: Case, runs: int) -> tuple[int, int]:
    """Print a row; return the runs that sampled, and how many of them covered the truth."""
    name, A, f, truth, options = case
    A, rtol = qe.Operator(A), options.get("rtol", 1e-2)
    results = [qe.trace(A, f, M=None, rng=seed, workers=1, **options) for seed in range(runs)]
    assert all(t.converged and t.upper - t.lower <= rtol * abs(t.value) for t in results)
    assert all(t.lower <= truth <= t.upper for t in results if t.method == "unit")
    covered = [t.lower <= truth <= t.upper for t in results if t.method != "unit"]
    methods = ", ".join(sorted({t.method for t in results}))
    products = np.median([t.matvecs for t in results])
    print(f"| {name} | {sum(covered)}/{len(covered)} | {methods} | {products:,.0f} |", flush=True)
    return len(covered), sum(covered)


def large_poisson(side: int = 300) -> None:
    truth = (1 / poisson_eigenvalues(side, 2)).sum()
    t = qe.trace(qe.gallery.poisson(side), M=None, rng=0)
    print(f"2-D Poisson, n = {side**2:,}: truth {truth:.0f}, {t}, {t.matvecs:,} products")
    assert t.converged and t.lower <= truth <= t.upper


def main(runs: int = 30, side: int = 300) -> None:
    """Runs that end with unit vectors must all cover, and are left out of the count."""
    print("| case | covered | method | median products |\n|---|---|---|---|")
    cases = [*generated(), *(real() if os.environ.get("QUADEST_MATRICES") else ())]
    sampled, covered = np.sum([study(case, runs) for case in cases], axis=0)
    print(f"| all | {covered}/{sampled} = {covered / sampled:.1%} | | |")
    large_poisson(side)


if __name__ == "__main__":
    main(*map(int, sys.argv[1:]))
