"""The error of every iterate, from the scalars of conjugate gradients."""

from dataclasses import dataclass
from typing import Any

import numpy as np

from quadest._util.floats import Array

__all__ = ["ErrorHistory", "history_of"]


@dataclass(frozen=True, eq=False, repr=False, kw_only=True)
class ErrorHistory:
    """What the rules say of the error of each iterate, before any allowance for rounding.

    Entry j belongs to the iterate after j steps, from j = 0 to the one returned. Step i lowers
    the squared energy norm of the error by Δᵢ = γᵢ⟨rᵢ, Mrᵢ⟩, so with a delay d that of iterate j
    is Δⱼ + … + Δⱼ₊d₋₁ plus that of iterate j + d, for which each rule has its own value.

    Attributes
    ----------
    delay : ndarray of int
        The d of each entry. It shrinks to zero at the end, where no later steps exist.
    gauss : ndarray
        A lower bound on the energy norm.
    radau_min, radau_max : ndarray or None
        An upper and a lower bound, with a node at the lower and at the upper end of the spectrum;
        None if that end is unknown.
    lobatto : ndarray or None
        An upper bound, with both nodes.
    anti_gauss : ndarray
        An estimate that needs no end of the spectrum and is usually too large. It is infinite
        where the rule has a node at or below zero.
    euclidean : ndarray or None
        An estimate from below of the Euclidean norm, from all later steps; None with ``M``.
    floor : float
        The part of the final bound that is due to rounding. Entries below it describe the
        recurrences, and not the iterates.
    """

    delay: Array
    gauss: Array
    radau_min: Array | None
    radau_max: Array | None
    lobatto: Array | None
    anti_gauss: Array
    euclidean: Array | None
    floor: float

    def __repr__(self) -> str:
        return f"ErrorHistory({len(self.gauss) - 1} steps)"


def _tails(terms: Array) -> Array:
    return np.cumsum(terms[::-1])[::-1]


def _squares(rows: Array, delay: int | None) -> dict[str, Array]:
    """Return the delay and the six squared errors for one run, from `Tracker.history`."""
    length, rho, least, chosen, *rules = rows.T
    k = len(rows) - 1
    index = np.arange(k + 1)
    wanted = np.where(chosen > 0, chosen, k).astype(int) if delay is None else min(delay, k)
    end = np.minimum(index + wanted, k)
    # Summed from the small end, a difference of tails loses no more than its first term's digits.
    gains = length * rho
    tails = _tails(gains)
    gauss = np.maximum(tails - tails[end], gains)
    # The anti-Gauss rule doubles the last squared off-diagonal entry of the Jacobi matrix.
    last = np.maximum(end - 1, 0)
    with np.errstate(all="ignore"):
        pivots = 1 / length
        pivots[1:] -= rho[1:] / rho[:-1] / length[:-1]
        surplus = np.where(pivots > 0, 2 * rho / pivots - gains, np.inf)
        anti_gauss = np.where((end > index) & (last > 0), gauss + surplus[last], np.inf)
        # Hestenes and Stiefel: ‖e_j‖² − ‖e_j+1‖² = (‖e_j‖²_A + ‖e_j+1‖²_A) ‖p_j‖² / ⟨p_j, A p_j⟩.
        drops = (tails[:-1] + tails[1:]) * (rho[:-1] / least[:-1]) * length[:-1]
    euclidean = _tails(np.append(drops, 0.0))
    radau_min, radau_max, lobatto = (gauss + rule[end] for rule in rules)
    return {
        "delay": end - index, "gauss": gauss, "radau_min": radau_min, "radau_max": radau_max,
        "lobatto": lobatto, "anti_gauss": anti_gauss, "euclidean": euclidean,
    }  # fmt: skip


def history_of(
    runs: list[Array], delay: int | None, unit: float, euclidean_unit: float | None, floor: float
) -> ErrorHistory:
    """Join the runs of one solve, each of which starts from the last iterate of the one before."""
    *earlier, last = (_squares(rows, delay) for rows in runs)
    fields: dict[str, Any] = {}
    for name in last:
        joined = np.concatenate([*(part[name][:-1] for part in earlier), last[name]])
        factor = euclidean_unit if name == "euclidean" else unit
        if name == "delay":
            fields[name] = joined
        else:
            fields[name] = (
                None if factor is None or np.isnan(joined).any() else factor * np.sqrt(joined)
            )
    return ErrorHistory(**fields, floor=unit * floor)
