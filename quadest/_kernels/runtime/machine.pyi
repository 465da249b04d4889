from collections.abc import Callable

AVAILABLE: tuple[str, ...]
SELECTED: str

class Control:
    cancelled: bool
    def __init__(self, on_steps: Callable[[int], object] | None = None) -> None: ...
    def count(self, steps: int) -> int: ...
