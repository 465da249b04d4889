"""The library's own exceptions and warnings."""

import os
import sys
import warnings

__all__ = ["NULLSPACE_HINT", "ConvergenceWarning", "NotHermitian", "SpectrumError", "warn"]

NULLSPACE_HINT = (
    '. If A is singular by design, pass quadest.Operator(A, nullspace=…), with "components" for a '
    "graph Laplacian"
)
_PACKAGE = os.path.dirname(os.path.dirname(__file__)) + os.sep


class SpectrumError(ValueError):
    """The spectrum of A leaves the domain of f, or contradicts the given ``spectrum``."""

    __module__ = "quadest"


class NotHermitian(ValueError):
    """A matrix that must be Hermitian is not. The call may add which other one takes it."""


class ConvergenceWarning(RuntimeWarning):
    """A result is less accurate or less certain than was asked; the message says why."""

    __module__ = "quadest"


def warn(message: str, category: type[Warning] = ConvergenceWarning) -> None:
    """Issue a warning that points at the nearest caller outside the package."""
    level, frame = 1, sys._getframe()
    while frame.f_back is not None and frame.f_code.co_filename.startswith(_PACKAGE):
        level, frame = level + 1, frame.f_back
    warnings.warn(message, category, stacklevel=level)
