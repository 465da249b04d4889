"""Timing and reporting that every benchmark shares."""

import os
import time
from collections.abc import Callable
from pathlib import Path
from typing import Any

import numpy as np
import scipy.io
import scipy.sparse as sp
from threadpoolctl import threadpool_limits


def race(
    *calls: Callable[[], Any], threads: int = 1, seconds: float = 2.0, least: int = 3
) -> list[float]:
    """Return the best time of each call.

    They run in turns, so that all meet the same load, and none finds the caches as it left them.
    """
    best = [float("inf")] * len(calls)
    with threadpool_limits(threads):
        rounds, start = 0, time.perf_counter()
        while rounds < least or time.perf_counter() - start < seconds:
            for i, call in enumerate(calls):
                before = time.perf_counter()
                call()
                best[i] = min(best[i], time.perf_counter() - before)
            rounds += 1
    return best


def duration(seconds: float) -> str:
    """Format a time with three digits."""
    unit, factor = ("s", 1) if seconds >= 1 else ("ms", 1e3) if seconds >= 1e-3 else ("µs", 1e6)
    return f"{seconds * factor:.3g} {unit}"


def report(case: str, ours: float, theirs: float, target: str = "", *, cost: bool = False) -> None:
    """Print a table row: their time over ours, or ours over theirs if the target is a ``cost``."""
    ratio = f"costs {ours / theirs:.2f}×" if cost else f"{theirs / ours:.2f}× faster"
    print(f"| {case} | {duration(ours)} | {duration(theirs)} | {ratio} | {target} |", flush=True)


def with_varying_coefficients(A: Any) -> Any:
    """Scale a stencil so that no two rows are equal, and none can share its storage."""
    D = sp.diags_array(np.random.default_rng(1).uniform(0.9, 1.1, A.shape[0]))
    scaled = D @ A @ D
    return sp.csr_array(scaled + scaled.T)


def real_matrix(name: str) -> Any:
    """Read a matrix from the folder that QUADEST_MATRICES names, or return None if it is unset."""
    folder = os.environ.get("QUADEST_MATRICES")
    if not folder:
        print(f"| {name} | skipped: QUADEST_MATRICES is not set | | | |")
        return None
    return sp.csr_array(scipy.io.mmread(Path(folder) / f"{name}.mtx.gz"))
