"""The optional progress bar."""

from collections.abc import Callable, Iterator
from contextlib import contextmanager

__all__ = ["progress_bar"]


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
