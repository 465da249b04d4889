"""The optional progress bar."""

from collections.abc import Callable, Iterator
from contextlib import contextmanager

from quadest._kernels.runtime.machine import Control

__all__ = ["progress_bar", "step_counter"]


@contextmanager
def progress_bar(
    enabled: bool, description: str, *, unit: str, total: int | None = None
) -> Iterator[Callable[[int], object]]:
    """Yield a function that advances a tqdm bar by a count, or does nothing if not ``enabled``."""
    if not enabled:
        yield lambda count: None
        return
    try:
        from tqdm.auto import tqdm
    except ImportError:
        raise ImportError("progress=True needs tqdm; run `pip install tqdm`") from None
    with tqdm(desc=description, unit=unit, total=total) as bar:
        yield bar.update


@contextmanager
def step_counter(enabled: bool, description: str) -> Iterator[Control]:
    """Yield the control of a call's runs, which counts their steps on a bar if ``enabled``."""
    if not enabled:
        yield Control()
        return
    with progress_bar(True, description, unit="step") as advance:
        yield Control(advance)
