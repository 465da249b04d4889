"""The threading policy: how many threads a call has, and whether they share products or tasks."""

import os
from collections.abc import Iterator
from concurrent.futures import ThreadPoolExecutor
from contextlib import ExitStack, contextmanager
from typing import Any

from quadest._kernels.runtime.machine import Control
from quadest._util.checks import as_integer
from quadest._util.executors import Pool, check_executor, distribute
from quadest._util.thread_limits import thread_limit

__all__ = ["resolve_workers", "task_pool", "task_threads", "workers_beside"]

# Beyond this many rows, threads within each product beat a thread for each task.
_SMALL = 100_000
# Nanoseconds of products, for all vectors and one step, that repay starting threads.
_WORTH_THREADS = 200_000
_MAX_WORKERS = 256


def resolve_workers(workers: int | None) -> int:
    """Return the number of threads that a call may use."""
    if workers is not None:
        return min(as_integer(workers, "workers", minimum=1), _MAX_WORKERS)
    affinity = getattr(os, "sched_getaffinity", None)
    cores = len(affinity(0)) if affinity else os.cpu_count() or 1
    limit = os.environ.get("OMP_NUM_THREADS", "").partition(",")[0].strip()
    if limit.isdecimal() and int(limit) > 0:
        cores = min(cores, int(limit))
    return min(cores, thread_limit(), _MAX_WORKERS)


def workers_beside(executor: Any, workers: int | None) -> int:
    """Check the executor. Its workers already fill the cores, so by default each has one thread."""
    check_executor(executor)
    return resolve_workers(1 if executor is not None and workers is None else workers)


def task_threads(workers: int, tasks: int, work: float, rows: int) -> int:
    """Return the threads to share some tasks; 1 leaves the workers to share each product.

    ``work`` is the nanoseconds of one step of all tasks, and a product touches ``rows`` rows.
    """
    return max(1, min(workers, tasks)) if rows <= _SMALL and work >= _WORTH_THREADS else 1


@contextmanager
def task_pool(payload: Any, control: Control, executor: Any, threads: int = 1) -> Iterator[Pool]:
    """Yield a pool on the executor, or else on threads. An exception ends the running tasks."""
    with ExitStack() as stack:
        if executor is None and threads > 1:
            executor = stack.enter_context(ThreadPoolExecutor(threads))
        try:
            yield stack.enter_context(distribute(executor, payload))
        except BaseException:
            control.cancelled = True
            raise
