"""The Riccati solver beside solve_ivp, its memory at order 4,000, and its perturbation bounds."""

import time
import tracemalloc
from typing import Any

import numpy as np
from harness import duration, race, report
from scipy.integrate import solve_ivp

import quadest as qe
from quadest.extras import riccati


def transport(n: int) -> tuple[riccati.LowRank, ...]:
    """A, D, S and Q of neutron transport, with c = α = 1/2."""
    rule = qe.quadrature.legendre(n).gauss()
    nodes, e = (rule.nodes + 1) / 2, np.ones(n)
    q = rule.weights / (4 * nodes)
    A = riccati.LowRank(-e, q, diagonal=4 / (3 * nodes))
    D = riccati.LowRank(-q, e, diagonal=4 / nodes)
    return A, D, riccati.LowRank(q, q), riccati.LowRank(e, e)


def integrate(matrices: Any, X0: Any, t: float, **options: Any) -> Any:
    A, D, S, Q = matrices

    def slope(_: float, x: Any) -> Any:
        X = x.reshape(Q.shape)
        return ((X @ S - A) @ X - X @ D + Q).ravel()

    return solve_ivp(slope, (0, t), X0.ravel(), t_eval=[t], **options).y.reshape(Q.shape)


def compare_speed() -> None:
    matrices = [M.toarray() for M in transport(30)]
    for method, target in ("RK45", "≥ 50×"), ("RK23", ""), ("LSODA", ""), ("BDF", ""):

        def theirs(method: str = method) -> Any:
            return integrate(matrices, np.zeros((30, 30)), 2, method=method, rtol=1e-8, atol=1e-10)

        assert np.allclose(riccati.solve(*matrices, 2).X, theirs(), rtol=0, atol=1e-6)
        times = race(lambda: [riccati.solve(*matrices, 2) for _ in range(5)], theirs, least=2)
        report(
            f"transport, n = 30, against `solve_ivp` by {method}", times[0] / 5, times[1], target
        )


def large_problem(n: int = 4000) -> None:
    problem = transport(n)
    start = time.perf_counter()
    solution = riccati.solve(*problem, 2)
    seconds = time.perf_counter() - start
    tracemalloc.start()
    riccati.solve(*problem, 2)
    peak = tracemalloc.get_traced_memory()[1]
    tracemalloc.stop()
    size = np.linalg.norm(solution.factors.left, 2)
    assert solution.converged and abs(size - 497.7552) < 1e-4 and peak < 8 * n * n
    print(f"\n{solution}: {duration(seconds)}, ‖X‖ = {size:.4f}")
    print(f"peak memory {peak / 1e6:.0f} MB; one n × n array has {8 * n * n / 1e6:.0f} MB\n")


def compare_bounds(problems: int = 200) -> None:
    """The true change comes from solve_ivp. A problem with a pole is drawn again."""
    for t in 0.2, 1.0:
        rng, ratios = np.random.default_rng(0), []
        while len(ratios) < problems:
            m, n = rng.integers(1, 9, 2)
            shapes = (m, m), (n, n), (n, m), (m, n), (m, n)
            data = [rng.standard_normal(s) / np.sqrt(m + n) for s in shapes]
            size = 10 ** rng.uniform(-7, -3)
            changes = [size * rng.standard_normal(s) for s in shapes]
            try:
                solution = riccati.solve(*data[:4], t, X0=data[4])
            except riccati.BlowUpError:
                continue
            *moved, X0 = map(np.add, data, changes)
            X = integrate(moved, X0, t, method="DOP853", rtol=1e-13, atol=1e-13)
            names = "dA", "dD", "dS", "dQ", "dX0"
            b = solution.sensitivity(**dict(zip(names, changes, strict=True)))
            ratios.append([b.first, b.refined, b.second] / np.linalg.norm(X - solution.X, 2))
        for name, column in zip(("first", "refined", "second"), np.transpose(ratios), strict=True):
            print(
                f"t = {t}, {name} over the true change: least {column.min():.3f} (target ≥ 1), "
                f"median {np.median(column):.2f}; its condition fails in {np.isinf(column).sum()}"
            )
        assert np.min(ratios) >= 1


if __name__ == "__main__":
    compare_speed()
    large_problem()
    compare_bounds()
