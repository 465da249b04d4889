"""What the two methods for total least squares share.

Both work on scale·A, of norm about one, and on a b of norm one. With t = σ², both solve

    bᴴb − bᴴA(AᴴA − t)⁻¹Aᴴb = weight·t,

where weight = 1/γ² in these units, for the root below the least squared singular value of A.
"""

from typing import NamedTuple

import numpy as np

from quadest._util.floats import Array

__all__ = ["ROUNDING", "Fit", "no_solution"]

# Singular values that differ by this many times eps‖A‖ cannot be told apart.
ROUNDING = 16


class Fit(NamedTuple):
    """A solution, with σ between ``lower`` and ``upper``."""

    x: Array
    sigma: float
    lower: float
    upper: float
    least: float  # the least singular value of A; if not converged, a value above it
    norm: float  # about its greatest
    unique: bool
    converged: bool = True
    iterations: int = 0
    matvecs: int = 0


def no_solution(least: float) -> np.linalg.LinAlgError:
    """Return the error for a problem whose infimum, at most ``least``, is not attained."""
    return np.linalg.LinAlgError(
        "the total least squares problem has no solution, to working precision: the correction "
        f"nears the least singular value of A ({least:.3g} or less) only as x grows without bound, "
        "since b has nothing along its singular vector; remove dependent columns, lower gamma, or "
        "regularize with quadest.tikhonov"
    )
