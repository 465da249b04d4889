"""Total-variation deblurring by `lplq`, beside PyLops' split Bregman method, and its memory."""

import resource
import time
from typing import Any

import numpy as np
import pylops
from harness import duration, race, report
from pylops.optimization.sparsity import splitbregman
from threadpoolctl import threadpool_limits

from quadest import gallery
from quadest.regularization import Difference, lplq


class _Ended(Exception):
    pass


def deblur(name: str, image: Any) -> None:
    problem = gallery.blur(image)
    A, b, L = problem.A, gallery.add_noise(problem.b, 0.01, rng=0)[0], Difference(problem.x_shape)
    operator = pylops.aslinearoperator(A)
    slopes = [pylops.FirstDerivative(problem.x_shape, axis, kind="forward") for axis in (0, 1)]

    def error(x: Any) -> float:
        return float(np.linalg.norm(x.ravel() - problem.x) / np.linalg.norm(problem.x))

    chosen = lplq(A, b, L=L)
    mu = chosen.mu
    goal = 1.01 * max(error(chosen.x), error(lplq(A, b, mu, L=L).x))
    steps = next(
        k for k in range(4, 1000, 4) if error(lplq(A, b, mu, L=L, rtol=0, maxiter=k).x) <= goal
    )

    def theirs(threshold: float, inner: int, outer: int, callback: Any = None) -> Any:
        # Its penalty has the weight threshold² / mu.
        options = {"epsRL1s": 2 * [threshold], "mu": threshold**2 / mu, "tol": 0, "iter_lim": inner}
        return splitbregman(
            operator, b, slopes, niter_outer=outer, niter_inner=1, callback=callback, **options
        )

    # Its settings are the quickest to come within 1% of our error, and it is stopped just there.
    best: tuple[float, Any] = 15.0, None
    for settings in ((t, inner) for t in (0.3, 0.1, 1.0, 0.03) for inner in (5, 10, 3, 20)):
        start, errors = time.perf_counter(), []

        def watch(
            x: Any, start: float = start, errors: Any = errors, limit: float = best[0]
        ) -> None:
            errors.append(error(x))
            if errors[-1] <= goal or time.perf_counter() - start > limit:
                raise _Ended

        try:
            theirs(*settings, 10_000, watch)
        except _Ended:
            if errors[-1] <= goal:
                best = min(best, (time.perf_counter() - start, (*settings, len(errors))))
    stopped, fixed, automatic, other = race(
        lambda: lplq(A, b, mu, L=L, rtol=0, maxiter=steps, workers=1),
        lambda: lplq(A, b, mu, L=L, workers=1),
        lambda: lplq(A, b, L=L, workers=1),
        lambda: theirs(*best[1]),
    )
    case = f"256² {name}, both stopped at the error {goal:.4f}; `splitbregman` with {best[1]}"
    report(case, stopped, other, "≥ 2")
    report("the same, but `lplq` stops by its own test", fixed, other, "≥ 2")
    report("the same, with the choice of mu; that one solve", automatic, other, "≥ 1")


def memory() -> None:
    problem, start = gallery.blur(1024), time.perf_counter()
    s = lplq(problem.A, gallery.add_noise(problem.b, 0.01, rng=0)[0], L=Difference((1024, 1024)))
    seconds, peak = time.perf_counter() - start, resource.getrusage(resource.RUSAGE_SELF).ru_maxrss
    print(f"| 1024², {s.iterations} steps | {duration(seconds)} | | {peak / 1e6:.2f} GB | ≤ 2 GB |")


if __name__ == "__main__":
    import skimage.data

    with threadpool_limits(1):
        deblur("shapes", 256)
        deblur("photograph", skimage.data.camera()[::2, ::2] / 255)
        memory()
