"""The optional progress bar."""

from collections.abc import Iterator
from contextlib import contextmanager
from typing import Any

from quadest._kernels.runtime.machine import Control

__all__ = ["Progress", "progress_bar", "step_counter"]


def _bar(description: str, unit: str, total: int | None = None) -> Any:
    try:
        from tqdm.auto import tqdm
    except ImportError:
        raise ImportError("progress=True needs tqdm; run `pip install tqdm`") from None
    return tqdm(desc=description, unit=unit, total=total)


class Progress:
    """Advances a tqdm bar by a count when it is called. Without a bar it does nothing."""

    def __init__(self, bar: Any = None) -> None:
        self.bar = bar

    def __call__(self, count: int) -> None:
        if self.bar is not None:
            self.bar.update(count)

    def show(self, **values: float) -> None:
        """Put these numbers beside the bar."""
        if self.bar is not None:
            self.bar.set_postfix({name: f"{x:.3g}" for name, x in values.items()}, refresh=False)


@contextmanager
def progress_bar(
    enabled: bool, description: str, *, unit: str, total: int | None = None
) -> Iterator[Progress]:
    """Yield a bar, which is only shown if ``enabled``."""
    if not enabled:
        yield Progress()
        return
    with _bar(description, unit, total) as bar:
        yield Progress(bar)


def step_counter(enabled: bool, description: str) -> Control:
    """Return the control of a call's runs, which counts their steps on a bar if ``enabled``."""
    return Control(_bar(description, "step") if enabled else None)
