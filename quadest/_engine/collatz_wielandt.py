"""Tight ends of the spectrum for exp(t·A), where Gershgorin's are useless beside a hub."""

import math
from typing import Any, NamedTuple

import numpy as np
import scipy.sparse as sp

from quadest._engine.integrand import rate_of
from quadest._engine.request import Request
from quadest._linear.base import Stored
from quadest._util.floats import EPS, Array

__all__ = ["Ceilings", "ceilings_for", "components_of", "rounded_up"]

# An end that is loose by this many times 1/|t| costs less than the products to tighten it.
_SLACK = 2.0
_MOST_PRODUCTS = 200
# Components share an end unless that would loosen it by this many times 1/|t|.
_SHARED = 16.0


class Ceilings(NamedTuple):
    """Upper bounds on the eigenvalues of sign(t)·A.

    Attributes
    ----------
    levels : ndarray
        In ascending order.
    classes : ndarray or None
        For each row, the level that holds for its connected component; None if there is only one.
    centre : float
        The least diagonal entry. No eigenvalue is further below it than its level is above.
    """

    levels: Array
    classes: Array | None
    centre: float
    matvecs: int

    def spectrum(self, request: Request, level: int) -> tuple[float, float]:
        """Return the request's enclosure, cut down to what holds for the rows of one level."""
        high = float(self.levels[level])
        low = 2 * self.centre - high - 4 * EPS * (abs(self.centre) + abs(high))
        if rate_of(request.f) < 0:
            low, high = -high, -low
        a, b = request.spectrum
        # An empty intersection is the caller's mistake, which the run will find and report.
        return (max(a, low), min(b, high)) if max(a, low) <= min(b, high) else (a, b)


def components_of(matrix: Any) -> tuple[int, Array]:
    """Return the number of (strongly) connected components, and each row's label."""
    from scipy.sparse.csgraph import connected_components

    return connected_components(sp.csr_array(matrix != 0), connection="strong")


def rounded_up(ratios: Any, size: Any, terms: int) -> Any:
    """Allow for rounding in sums of this many terms, whose moduli add up to at most ``size``."""
    return ratios + (terms + 4) * EPS * size


def ceilings_for(request: Request) -> Ceilings | None:
    """Bound the spectrum by Collatz and Wielandt's theorem, or return None if that gains nothing.

    Let B have the diagonal of sign(t)·A and the moduli of its other entries. For every x > 0, the
    eigenvalues of a component are at most the largest (Bx)ᵢ/xᵢ on it. For x = 1 this is
    Gershgorin's bound, and the power method lowers it towards the Perron root of B.
    """
    A, rate = request.A, rate_of(request.f)
    a, b = request.spectrum
    if not isinstance(A, Stored) or not abs(rate) * (b - a) > 8 * _SLACK:
        return None
    n, slack = A.shape[0], _SLACK / abs(rate)
    known = b if rate > 0 else -a
    x, best, tops = np.ones(n), np.zeros(n), [math.inf]
    while len(tops) <= _MOST_PRODUCTS:
        diagonal, product = A.row_sums(x)
        diagonal = diagonal if rate > 0 else -diagonal
        centre = float(diagonal.min())
        product = product + (diagonal - centre) * x
        with np.errstate(over="ignore"):
            ratios = product / x
        if ratios.max() <= tops[-1]:
            best = ratios
        tops.append(float(best.max()))
        quotient = float((x * product).sum() / (x * x).sum())
        # At the start the bound can rest for a while, as it does within a regular tree.
        resting = len(tops) > 12 and tops[-12] - tops[-1] < slack / 2
        if min(tops[-1], known - centre) - quotient <= slack or resting:
            break
        x = product + 0.25 * quotient * x  # The shift damps a bipartite graph's other end.
        x = np.maximum(x / x.max(), 1e-100)
    ratios = rounded_up(centre + best, abs(centre) + best, n)
    top = float(ratios.max())
    if abs(rate) * (top - ratios.min()) > _SHARED:
        count, labels = components_of(A.matrix())
        if count > 1:
            highest = np.full(count, -math.inf)
            np.maximum.at(highest, labels, ratios)
            depths, classes = np.unique(
                np.ceil((highest - top) * (abs(rate) / _SHARED)), return_inverse=True
            )
            levels = np.full(len(depths), -math.inf)
            np.maximum.at(levels, classes, highest)
            return Ceilings(levels, classes[labels], centre, len(tops) - 1)
    return Ceilings(np.array([top]), None, centre, len(tops) - 1)
