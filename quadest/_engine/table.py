"""Results by named field, and the one way from them to `Bounds`.

A table is a structured array with the fields lower, upper, value, error, steps and status. That
of a request has the shape (forms, shifts). For complex forms the first three fields are complex,
and lower and upper are opposite corners of a rectangle.
"""

import math
from collections.abc import Callable, Sequence
from typing import Any, NamedTuple

import numpy as np

from quadest._engine.bounds import Bounds, History
from quadest._engine.integrand import inverse_power_of
from quadest._engine.pairs import join_pairs
from quadest._engine.request import Request
from quadest._engine.spectrum import Interval, edges_of
from quadest._engine.stopping import WORDS, Status, counted
from quadest._kernels.rules.watcher import ROW
from quadest._linear.preconditioners import is_uneven
from quadest._util.checks import require_memory
from quadest._util.errors import SpectrumError
from quadest._util.floats import Array, parts_of

__all__ = [
    "Fields",
    "bounds_from",
    "history_from",
    "join_tables",
    "make_bounds",
    "new_table",
    "remedies_for",
    "require_sound",
    "stack_histories",
    "table_of",
    "warn_unconverged",
]

_SIDES = ("lower", "upper", "value")
_COMPLEX_ROW = np.dtype([(key, complex if key in _SIDES else ROW[key]) for key in ROW.names or ()])


class Fields(NamedTuple):
    """The fields of a table as separate arrays."""

    lower: Any
    upper: Any
    value: Any
    error: Any
    steps: Any
    status: Any


def new_table(forms: int, shifts: int, is_complex: bool = False) -> Array:
    require_memory(160.0 * forms * shifts, f"a result for {forms} forms and {shifts} shifts")
    return np.zeros((forms, shifts), _COMPLEX_ROW if is_complex else ROW)


def join_tables(tables: Sequence[Array]) -> Array:
    """Concatenate tables as bytes; NumPy would first compare their fields, slowly."""
    dtype = tables[0].dtype
    return np.concatenate([table.view(f"V{dtype.itemsize}") for table in tables]).view(dtype)


def table_of(lower: Any, upper: Any, value: Any, error: Any, steps: Any, status: Any) -> Array:
    """Return a table in the shape of ``value``, to which the other fields are broadcast."""
    value = np.asarray(value)
    table = np.empty(value.shape, _COMPLEX_ROW if value.dtype.kind == "c" else ROW)
    table["lower"], table["upper"], table["value"] = lower, upper, value
    table["error"], table["steps"], table["status"] = error, steps, status
    return table


def make_bounds(
    table: Array | Fields,
    matvecs: int,
    spectrum: Interval = (0.0, math.inf),
    history: History | None = None,
    remedy: Callable[[], str] = str,
    unfinished: int = Status.MAXITER,
    request: Request | None = None,
) -> Bounds:
    """Return bounds in the table's shape, which say how a ``request`` was answered.

    Forms that are still running get the status ``unfinished``. ``remedy`` is asked what would
    supply a missing side, if there is one.
    """
    lower: Any
    if not isinstance(table, Fields) and not table.ndim and table.dtype is ROW:
        lower, upper, value, error, steps, code = table.item()  # A small problem notices NumPy.
        value, status = min(max(value, lower), upper), WORDS.item(code or unfinished)
        complete = certified = -math.inf < lower and upper < math.inf
    else:
        arrays = (
            table if isinstance(table, Fields) else (table[key].copy() for key in Fields._fields)
        )
        lower, upper, value, error, steps, code = arrays
        for part, low, high in zip(parts_of(value), parts_of(lower), parts_of(upper), strict=True):
            np.minimum(np.maximum(part, low), high, out=part)
        certified = np.isfinite(lower) & np.isfinite(upper)
        words = WORDS.copy()
        words[Status.RUNNING] = WORDS[unfinished]
        complete, status = np.count_nonzero(certified) == certified.size, words.take(code)
    fields = {
        "lower": lower, "upper": upper, "value": value, "error": error, "certified": certified,
        "converged": code == Status.CONVERGED, "status": status, "iterations": steps,
    }  # fmt: skip
    if type(lower) is not float and not lower.ndim:
        fields = {name: field.item() for name, field in fields.items()}
    # A frozen dataclass sets its fields one slow call at a time.
    bounds = object.__new__(Bounds)
    reason = "" if complete else remedy()
    bounds.__dict__.update(
        fields, matvecs=matvecs, spectrum=spectrum, history=history, _remedy=reason
    )
    if request is not None:
        bounds.__dict__.update(
            failure_probability=request.failure_probability, preconditioner=request.preconditioner
        )
    return bounds


def _shaped(request: Request, values: Array, shape: tuple[int, ...]) -> Array:
    """Give the last two axes, forms and shifts, the caller's shape and order."""
    if request.order is None:
        return values.reshape(values.shape[:-2] + shape)
    return values.take(request.order, -1).reshape(*values.shape[:-2], *shape, len(request.order))


def _joined(table: Array) -> Array:
    """Return the complex table of one whose slots are pairs."""
    first, second = table[..., 0::2], table[..., 1::2]
    with np.errstate(invalid="ignore", over="ignore"):
        lower, upper, value = join_pairs(*(table[name] for name in _SIDES))
        error = np.where(
            np.isfinite(upper - lower), abs(upper - lower), first["error"] + second["error"]
        )
    status = np.where(first["status"] == Status.CONVERGED, second["status"], first["status"])
    return table_of(lower, upper, value, error, np.maximum(first["steps"], second["steps"]), status)


def require_sound(lower: Any, upper: Any, value: Any) -> None:
    """Raise if a value has overflowed, or if the sides of an interval have crossed."""
    if type(value) is float and lower <= upper and math.isfinite(value):
        return
    if not np.isfinite(value).all():
        raise OverflowError("the form is too large for double precision; scale u or A")
    if not np.all(lower.real <= upper.real):
        raise SpectrumError(
            "the lower bound exceeds the upper one, so spectrum does not enclose the eigenvalues "
            "or the signs of f are wrong; correct them"
        )


def bounds_from(
    request: Request,
    table: Array,
    shape: tuple[int, ...],
    matvecs: int,
    history: History | None = None,
    remedy: str = "",
    unfinished: int = Status.MAXITER,
) -> Bounds:
    """Return a request's bounds on forms of this shape, which is () for a single one."""
    table = _joined(table) if request.stop.part else table
    table, matvecs = _shaped(request, table, shape), matvecs + request.checking_products
    bounds = make_bounds(
        table,
        matvecs,
        request.spectrum,
        history,
        lambda: remedy or _remedy_for(request),
        unfinished,
        request,
    )
    require_sound(bounds.lower, bounds.upper, bounds.value)
    return bounds


def stack_histories(forms: Sequence[Array], shifts: int) -> Array:
    """Join [rule, step, shift] arrays along a third axis; a short one repeats its last step."""
    steps = max((form.shape[1] for form in forms), default=0)
    values = np.zeros((4, steps, len(forms), shifts), forms[0].dtype if forms else float)
    for column, form in enumerate(forms):
        if form.shape[1]:
            values[:, :, column] = form[:, np.minimum(np.arange(steps), form.shape[1] - 1)]
    return values


def history_from(request: Request, forms: Sequence[Array], shape: tuple[int, ...]) -> History:
    """Join each form's [rule, step, shift] array, in which a missing value is NaN."""
    values = stack_histories(forms, len(request.shifts))
    ran = np.array([form.shape[1] > 0 for form in forms], dtype=bool)
    even, odd = (sign or 1 for sign in request.f.signs)
    rules: list[Any] = []
    for rule, side in zip(values, (-even, -odd, odd, even), strict=True):
        missing = np.isnan(rule)
        for part in parts_of(rule):
            part[missing] = side * math.inf
        absent = missing.any() and missing[:, ran].all()
        rules.append(None if absent else _shaped(request, rule, shape))
    return History(*rules)


def _remedy_for(request: Request) -> str:
    """Say what would supply a missing side."""
    f = request.f
    even, odd = f.signs
    if request.reason:
        return request.reason
    if f._rate:
        return "a complex rate gets only an estimate"
    if even is None and odd is None:
        return "bounds need a quadest.Function with derivative signs"
    (a, b), (low, high) = request.spectrum, edges_of(f, request.shifts)
    lacking = [
        a <= low and not (f.closed and math.isfinite(a)),
        b >= high and not (f.closed and math.isfinite(b)),
    ]
    if even and odd:  # Gauss gives one side, so one end is enough.
        lacking[even != odd] = False
    if not any(lacking):
        return "try more steps, or a spectrum that is tighter or further from a singularity of f"
    ends = f"{'a' if lacking[0] else None}, {'b' if lacking[1] else None}"
    return f"pass spectrum=({ends}), for example from quadest.spectrum_bounds"


def remedies_for(request: Request, status: int) -> list[str]:
    """Return the changes to a call's other arguments that could help it to its tolerance."""
    remedies = ["a larger shift" if status == Status.SINGULAR and request.shifted else ""]
    if not request.preconditioner and request.order is None and inverse_power_of(request.f) == 1:
        remedies.append('M="jacobi"' * is_uneven(request.A, request.shifts.item()))
    return remedies


def warn_unconverged(
    request: Request, table: Array, noun: str = "form", remedy: str = "", why: str = ""
) -> None:
    """Warn once, about the form that is furthest from its tolerance."""
    table = _joined(table) if request.stop.part else table
    if request.stop.fixed or not (failed := table[table["status"] != Status.CONVERGED]).size:
        return
    with np.errstate(all="ignore"):
        worst = failed[np.nan_to_num(failed["error"] / abs(failed["value"])).argmax()]
    useless = worst["status"] == Status.SINGULAR or request.preconditioner == "factor"
    tighter = "" if useless or request.f._step or request.f._rate else "a tighter spectrum"
    if request.imaginary is not None:
        remedy = "a shift with a larger imaginary part"
    remedies = [remedy] if remedy else [tighter, *remedies_for(request, worst["status"])]
    if request.reason and worst["status"] != Status.RUNNING:
        why = why or request.reason
    request.stop.warn(
        counted(failed.size, table.size, noun),
        "error {error:.2g} on a value of {value:.6g} after {steps} steps".format_map(worst),
        why or request.stop.explain(worst["status"], *remedies),
    )
