"""The most steps of a process whose length the order of the matrix does not bound."""

from quadest._util.checks import require_at_most

__all__ = ["require_steps"]


def require_steps(steps: int, *, compiled: bool) -> None:
    """On the smallest matrix, a compiled step takes a microsecond and any other a hundred."""
    remedy = "take fewer, or pass reorthogonalize=True to stop where the Krylov space ends"
    require_at_most(steps, 10**8 if compiled else 10**7, "steps", remedy)
