AVAILABLE: tuple[str, ...]
SELECTED: str
