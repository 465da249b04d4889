"""Forms of BᴴB, which the Golub–Kahan process gives without squaring the condition number."""

from quadest._checks import Array
from quadest.forms._batch import Batch
from quadest.forms._request import Request

__all__ = ["batch_for"]


def batch_for(request: Request, columns: Array, *, history: bool = False) -> Batch:
    """Return the runner that suits the matrix: every call for forms gets its `Batch` here."""
    return Batch(request, columns, history=history)
