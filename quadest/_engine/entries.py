"""Entries of f(A) on and off the diagonal, from forms of unit vectors and of their sums."""

from collections.abc import Callable

import numpy as np

from quadest._engine.collatz_wielandt import components_of
from quadest._engine.integrand import rate_of
from quadest._engine.polarization import PHASES, polarize_afresh
from quadest._engine.request import Request
from quadest._engine.stopping import Status, Stopping
from quadest._engine.table import new_table
from quadest._engine.unit_vectors import UnitForms
from quadest._linear.base import Stored
from quadest._util.checks import require_memory
from quadest._util.floats import Array

__all__ = ["bound_entries"]


def bound_entries(
    forms: UnitForms, rows: Array, cols: Array, advance: Callable[[int], object]
) -> tuple[Array, tuple[int, ...]]:
    """Return a table of the entries, and their shape."""
    request = forms.request
    try:
        rows, cols = np.broadcast_arrays(rows, cols)
    except ValueError:
        raise ValueError(
            f"the shapes {rows.shape} and {cols.shape} of the two sets of indices do not "
            "broadcast; give them one shape, or use numpy.ix_ for all pairs"
        ) from None
    shape, n, slots = rows.shape, request.A.shape[0], len(request.shifts)
    require_memory(1024.0 * rows.size * max(slots, 1), f"a result for {rows.size} entries")
    rows, cols = rows.ravel(), cols.ravel()
    keys = np.minimum(rows, cols).astype(np.int64) * n + np.maximum(rows, cols)
    keys, where = np.unique(keys, return_inverse=True)
    pairs = np.column_stack(np.divmod(keys, n))

    table = new_table(len(pairs), slots, request.A.is_complex)
    table["status"] = Status.CONVERGED
    same = pairs[:, 0] == pairs[:, 1]
    table[same] = forms.run(pairs[same, 0], advance=advance)
    linked = ~same
    if linked.any() and isinstance(request.A, Stored):
        labels = components_of(request.A.matrix())[1]  # Between components, an entry is zero.
        linked &= labels[pairs[:, 0]] == labels[pairs[:, 1]]
    if linked.any() and slots:
        table[linked] = _off_diagonal(forms, pairs[linked], advance)

    table = table[where]
    if request.A.is_complex:  # The conjugate of a rectangle has its other two corners.
        lower, upper, value = (table[name].imag for name in ("lower", "upper", "value"))
        below = rows > cols
        lower[below], upper[below], value[below] = -upper[below], -lower[below], -value[below]
    return table, shape


def _off_diagonal(forms: UnitForms, pairs: Array, advance: Callable[[int], object]) -> Array:
    phases = PHASES if forms.request.A.is_complex else PHASES[:2]
    values = np.column_stack([np.ones(len(phases)), phases])

    def run(stop: Stopping, which: Array) -> Array:
        terms = forms.run(
            np.repeat(pairs[which], len(phases), axis=0),
            np.tile(values, (len(which), 1)),
            advance=advance,
            rtol=stop.rtol,
            atol=stop.atol,
        ).reshape(len(which), len(phases), -1)
        if forms.walk_rounding is not None:
            _allow_for_signs(forms.request, forms.walk_rounding, terms[:, 0], terms[:, 1])
        return terms

    return polarize_afresh(forms.request.stop, len(pairs), run)


def _allow_for_signs(request: Request, rounding: float, plus: Array, minus: Array) -> None:
    """The walks of eᵢ − eⱼ cancel, so its rounding errors are as large as those of eᵢ + eⱼ."""
    rounding += 8 * request.A.eps * (2 + abs(rate_of(request.f)) * request.enclosure.norm)
    allowance = rounding * plus["value"]
    minus["status"][minus["error"] < allowance] = Status.ROUNDING
    minus["lower"] -= allowance
    minus["upper"] += allowance
    minus["error"] += 2 * allowance
