"""The optional progress bar."""

from collections.abc import Callable, Iterator
from contextlib import contextmanager
from typing import Any

from quadest._kernels.runtime.machine import Control

__all__ = ["progress_bar", "step_counter"]


def _bar(description: str, unit: str, total: int | None = None) -> Any:
    try:
        from tqdm.auto import tqdm
    except ImportError:
        raise ImportError("progress=True needs tqdm; run `pip install tqdm`") from None
    return tqdm(desc=description, unit=unit, total=total)


@contextmanager
def progress_bar(
    enabled: bool, description: str, *, unit: str, total: int | None = None
) -> Iterator[Callable[[int], object]]:
    """Yield a function that advances a tqdm bar by a count, or does nothing if not ``enabled``."""
    if not enabled:
        yield lambda count: None
        return
    with _bar(description, unit, total) as bar:
        yield bar.update


def step_counter(enabled: bool, description: str) -> Control:
    """Return the control of a call's runs, which counts their steps on a bar if ``enabled``."""
    return Control(_bar(description, "step") if enabled else None)
