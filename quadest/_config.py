"""A report of the run-time configuration."""

import platform
import sys

import numpy as np
import scipy

from quadest._kernels.runtime import machine
from quadest._util.parallel import resolve_workers

__all__ = ["show_config"]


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
    print(f"quadest {sys.modules['quadest'].__version__}")
    print(f"Python {platform.python_version()}, NumPy {np.__version__}, SciPy {scipy.__version__}")
    print(f"platform: {platform.system()} {platform.machine()}")
    print(f"instruction set: {machine.SELECTED} (available: {', '.join(machine.AVAILABLE)})")
    print(f"default workers: {resolve_workers(None)}")
