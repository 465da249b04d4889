"""Bounds and solutions from the entries of a Golub–Kahan factor.

Everything here is in the units of a `Bidiagonalization`: the matrix is ``scale``·A, so a shift
is ``scale``²·mu, and the starting vector has norm one. For a lower run from b, with H the
matrix mu(AAᴴ + mu)⁻¹, the forms are numbers between 0 and 1:

    Pₚ = bᴴHᵖb = muᵖ·bᴴ(AAᴴ + mu)⁻ᵖb,        Qₚ = Pₚ₋₁ − Pₚ = muᵖ⁻¹·bᴴA(AᴴA + mu)⁻ᵖAᴴb.

So P₂ = ‖b − Ax‖² and Q₂ = mu‖x‖² at the damped least squares solution x. For an upper run,
A and Aᴴ change places.
"""

from typing import Any, NamedTuple

import numpy as np

from quadest._kernels.rules import bidiagonal
from quadest._processes.golub_kahan import Bidiagonalization
from quadest._util.floats import Array

__all__ = ["Iterate", "allowances", "damped_iterate", "perturbation", "rules", "unseen_damping"]

# The computed factor belongs to a matrix within this many eps·norm of A.
_BACKWARD_ERROR = 4.0


def rules(factors: Array, mu: Array, order: int, *, weighted: bool = False) -> Array:
    """Return the Gauss (lower) and Radau (upper) values of P₁ … P_order, or of Qₚ if ``weighted``.

    ``factors`` has a row for each lane, and ``mu`` is positive, contiguous and one-dimensional.
    The result has shape (2, lanes, order, len(mu)), and no allowance for rounding.
    """
    return bidiagonal.rules(factors, mu, mu, order, weighted)


def perturbation(run: Bidiagonalization) -> float:
    """Return the size of the change in A that stands for the rounding errors of a run."""
    return _BACKWARD_ERROR * run.A.eps * run.norm


def unseen_damping(run: Bidiagonalization, count: int, lanes: Array | slice) -> Any:
    """Return 1 for each of the lanes that rounding has ended before it spanned its space, else 0.

    The entry that was dropped may have led to a singular value of any size.
    """
    if not any((ended := run.ended[lanes]).tolist()):
        return 0.0
    entries = np.count_nonzero(run.factors(count)[lanes], axis=1)
    short = entries < min(count, 2 * run.A.shape[not run.lower] - 1)
    return (short & ended)[:, None] * 1.0


def allowances(
    values: Array,
    mu: Array,
    power: int,
    delta: float,
    count: int,
    *,
    weighted: bool = False,
    unseen: Any = 0.0,
) -> Array:
    """Return how far rounding may move each rule of form ``power``, as (2, lanes, len(mu)).

    ``values`` come from `rules` on ``count`` entries. The allowance is the first-order change
    under a perturbation of A of norm ``delta``, by Cauchy–Schwarz in terms of the forms up to
    order 2·power, plus the rounding of the recurrence. The forms decrease with their order, so
    the last one that is at hand can stand in for the rest.

    The second-order change raises the upper side. It matters where the rules give no weight to a
    singular value at which the forms are large. ``unseen`` is the largest mu/(σ² + mu) at such a
    σ, for each lane.
    """
    unseen = np.array(unseen, ndmin=2)
    return bidiagonal.allowances(values, mu, power, delta, count, weighted, unseen)


class Iterate(NamedTuple):
    """The k-th conjugate gradient iterate for (AᴴA + mu)x = Aᴴb, in terms of v₁ … vₖ.

    xₖ = xₖ₋₁ + lengthsₖ·pₖ, where pₖ = vₖ − multipliersₖ₋₁·pₖ₋₁.
    """

    lengths: Array
    multipliers: Array
    converged: bool
    error: float  # bounds ‖x − xₖ‖ in exact arithmetic; infinite for mu = 0
    norm: float  # ‖xₖ‖

    def coordinates(self) -> Array:
        """Return the y with xₖ = y @ basis[:k]."""
        return bidiagonal.coordinates(self.lengths, self.multipliers)


def damped_iterate(
    run: Bidiagonalization, mu: float, rtol: float, count: int | None = None
) -> Iterate:
    """Return the first iterate of lane 0 of a lower run that has converged, or else the last.

    An iterate has converged if its error is at most ``rtol`` times its norm, or if it is exact
    for a matrix within rounding of A. The run must have at least one entry.
    """
    factor = run.factors(count)[0]
    return Iterate(
        *bidiagonal.damped_steps(factor, mu, rtol, run.norm, _BACKWARD_ERROR * run.A.eps)
    )
