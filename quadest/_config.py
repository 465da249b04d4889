"""The run-time configuration: instruction set and threads."""

import os
import platform

import numpy as np
import scipy

from quadest._checks import as_integer
from quadest._kernels import runtime

__all__ = ["resolve_workers", "show_config"]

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
    return min(cores, _MAX_WORKERS)


def show_config() -> None:
    """Print the versions, the instruction set in use and the default number of threads.

    The environment variable ``QUADEST_SIMD`` (``baseline``, ``avx2`` or ``avx512``), read at
    import, overrides the instruction set. ``OMP_NUM_THREADS`` limits the default threads.

    Examples
    --------
    >>> import quadest as qe
    >>> qe.show_config()  # doctest: +ELLIPSIS
    quadest ...
    """
    from importlib.metadata import version

    print(f"quadest {version('quadest')}")
    print(f"Python {platform.python_version()}, NumPy {np.__version__}, SciPy {scipy.__version__}")
    print(f"platform: {platform.system()} {platform.machine()}")
    print(f"instruction set: {runtime.SELECTED} (available: {', '.join(runtime.AVAILABLE)})")
    print(f"default workers: {resolve_workers(None)}")
