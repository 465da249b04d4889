"""The limit that threadpoolctl puts on our threads. It is used only if the caller imported it.

A registered controller hears of every later limit. A limit that was set before the registration
has to be found.
"""

import gc
import os
import sys
import types
import weakref
from collections.abc import Callable
from typing import Any

__all__ = ["thread_limit"]

_CORES = os.cpu_count() or 1
_limit = _CORES
_registered = False
# Each returns a limit from before the registration, or None once that has been lifted.
_earlier: list[Callable[[], int | None]] = []


def thread_limit() -> int:
    """Return the most threads that threadpoolctl allows at present."""
    if not _registered and "threadpoolctl" in sys.modules:
        _register(sys.modules["threadpoolctl"])
    limit = _limit
    for earlier in tuple(_earlier):
        if (value := earlier()) is None:
            _earlier[:] = [other for other in _earlier if other is not earlier]
        elif value < limit:
            limit = value
    return limit


def _register(threadpoolctl: Any) -> None:
    global _registered
    # Before 3.2 it lacks the first, and while another thread imports it, the second.
    if not (hasattr(threadpoolctl, "register") and hasattr(threadpoolctl, "ThreadpoolController")):
        return
    _registered = True

    class Controller(threadpoolctl.LibController):
        user_api = internal_api = "quadest"
        # The shared library by which threadpoolctl knows that quadest is loaded.
        filename_prefixes, check_symbols = ("machine.",), ("PyInit_machine",)

        def get_num_threads(self) -> int:
            return _limit

        def set_num_threads(self, num_threads: int) -> None:
            global _limit
            _limit = num_threads if num_threads > 0 else _CORES

        def get_version(self) -> str:
            return str(sys.modules["quadest"].__version__)

    blocks = _open_blocks(threadpoolctl)
    _earlier.extend(filter(None, map(_limit_of_block, blocks)))
    if not blocks:
        _earlier.extend(_limits_of_blas(threadpoolctl))
    threadpoolctl.register(Controller)


def _open_blocks(threadpoolctl: Any) -> list[Any]:
    """Return the bound ``__exit__`` methods, which a ``with`` statement holds until it ends."""
    referrers = gc.get_referrers(threadpoolctl.threadpool_limits.__exit__)
    return [method for method in referrers if type(method) is types.MethodType]


def _limit_of_block(method: Any) -> Callable[[], int | None] | None:
    """Follow a block that limits all libraries, and not just BLAS or OpenMP."""
    limits, alive = getattr(method.__self__, "_limits", None) or {}, weakref.ref(method)
    if not (limits.get("blas") and limits.get("openmp")):
        return None
    limit = max(limits["blas"], limits["openmp"], 1)
    return lambda: limit if alive() else None


def _limits_of_blas(threadpoolctl: Any) -> list[Callable[[], int | None]]:
    """Outside a block, the only trace of a limit is a BLAS on one thread for no other reason."""
    if any(k.endswith("_NUM_THREADS") and v.strip() == "1" for k, v in os.environ.items()):
        return []
    libraries = threadpoolctl.ThreadpoolController().select(user_api="blas").lib_controllers
    threaded = [
        library
        for library in libraries
        if getattr(library, "threading_layer", None) in ("pthreads", "openmp", "intel", "gnu")
    ]
    if not threaded or any(library.num_threads > 1 for library in threaded):
        return []
    return [lambda: 1 if threaded[0].num_threads == 1 else None]
