"""Checks of scalars and arrays that public calls share. Each error names the argument."""

import math
import numbers
import operator
import os
import sys
from collections.abc import Collection
from typing import Any

import numpy as np

from quadest._util.floats import Array, as_doubles, length, precision_of

__all__ = [
    "MAX_ORDER",
    "as_array",
    "as_choice",
    "as_indices",
    "as_integer",
    "as_interval",
    "as_ndarray",
    "as_probability",
    "as_real",
    "as_real_array",
    "as_shift",
    "as_start",
    "as_vectors",
    "flattened",
    "generator_for",
    "physical_memory",
    "pydata_sparse",
    "require_at_most",
    "require_callback",
    "require_finite",
    "require_memory",
    "source_precision",
]

# For methods that take O(n²) time, at 10 to 30 ns a pair: this order takes an hour or two.
MAX_ORDER = 500_000


def _densified(value: Any, name: str) -> Any:
    """Return ``value.toarray()``, after the checks that SciPy's sparse formats do not make."""
    from quadest._util.csr import checked_csr  # SciPy's sparse package loads slowly.

    if not hasattr(value, "tocoo"):
        return value.toarray()
    if value.ndim != 2:
        raise TypeError(f"{name} is a sparse array of shape {value.shape}; pass {name}.toarray()")
    require_memory(8 * math.prod(value.shape), f"a dense copy of {name}")
    return checked_csr(value, name).to_scipy(value.shape).toarray()


def pydata_sparse(value: Any) -> Any:
    """Return the array of the package ``sparse`` that this is or wraps as xarray does, or None."""
    kind = getattr(sys.modules.get("sparse"), "SparseArray", None)
    if kind is not None and not isinstance(value, kind) and hasattr(value, "dims"):
        value = getattr(value, "data", None)
    return value if kind is not None and isinstance(value, kind) else None


def as_ndarray(value: Any, name: str) -> Array:
    """Return the entries of any container as a plain array, in the dtype that they have."""
    if np.ma.is_masked(value):
        raise ValueError(f"{name} has masked entries; fill them first")
    if hasattr(value, "toarray"):
        value = _densified(value, name)
    elif (sparse := pydata_sparse(value)) is not None:
        require_memory(8 * math.prod(sparse.shape), f"a dense copy of {name}")
        value = sparse.todense()
    try:
        return np.asarray(value)
    except ValueError as error:
        raise ValueError(f"{name} is not a rectangular array of numbers: {error}") from None


def source_precision(container: Any, dtype: Any) -> float:
    """Return the precision of entries that came as ``dtype``; a data frame's columns may differ."""
    if not hasattr(container, "columns"):
        return precision_of(dtype)
    # The sparse and the nullable dtypes of pandas each wrap one of NumPy's.
    columns = set(getattr(container, "dtypes", ()))
    plain = [getattr(d, "subtype", getattr(d, "numpy_dtype", d)) for d in columns]
    return max(precision_of(d) for d in (dtype, *plain) if isinstance(d, np.dtype))


def as_array(value: Any, name: str, *, finite: bool = True) -> Array:
    """Return a float64 or complex128 array, without a copy if ``value`` already is one."""
    array = as_doubles(value if type(value) is np.ndarray else as_ndarray(value, name), name)
    if finite:
        require_finite(array, name)
    return array


def require_finite(array: Array, name: str) -> None:
    """Raise if an entry is NaN or infinite, naming the first."""
    finite = np.isfinite(array)
    if np.count_nonzero(finite) < finite.size:
        index = [int(i) for i in np.unravel_index(np.argmin(finite), array.shape)]
        where = f"{name}{index}" if index else name
        raise ValueError(f"{name} must be finite, but {where} is {array[tuple(index)]}")


def as_real_array(value: Any, name: str, *, ndim: int | None = None) -> Array:
    """Return a finite float64 array, of ``ndim`` dimensions if that is given."""
    array = as_array(value, name)
    if array.dtype.kind == "c":
        raise TypeError(f"{name} must be real, but is complex")
    if ndim is not None and array.ndim != ndim:
        raise ValueError(f"{name} must be {ndim}-dimensional, but has shape {array.shape}")
    return array


def as_vectors(value: Any, name: str, n: int, *, batch: bool = True, finite: bool = True) -> Array:
    """Return a float64 or complex128 array of shape (n,), or (n, p) if ``batch``."""
    array = as_array(value, name, finite=finite)
    if not 1 <= array.ndim <= 1 + batch or array.shape[0] != n:
        expected = f"({n},) or ({n}, p)" if batch else f"({n},)"
        hint = "; transpose it" if batch and array.ndim == 2 and array.shape[1] == n else ""
        raise ValueError(
            f"{name} must have shape {expected} to match the matrix, but has {array.shape}{hint}"
        )
    return array


def flattened(vector: Any) -> Any:
    """Accept a column of shape (n, 1) for a vector, as SciPy's solvers do."""
    if getattr(vector, "shape", ())[1:] != (1,):
        return vector
    return as_array(vector, "a column", finite=False)[:, 0]


def as_start(value: Any, name: str, n: int) -> Array:
    """Return a starting vector whose length is positive and finite."""
    vector = as_vectors(value, name, n, batch=False)
    if not vector.any():
        raise ValueError(f"{name} must not be zero: it spans no Krylov space")
    if not 1e-300 < length(vector) < math.inf:
        raise ValueError(f"the norm of {name} is out of the range of double precision; scale it")
    return vector


def as_shift(value: Any, may_be_complex: bool = False) -> Array:
    """Return an array of no dimension or one. It is complex only if it has to be."""
    shift = (as_array if may_be_complex else as_real_array)(value, "shift")
    shift = shift.real.copy() if shift.dtype.kind == "c" and not shift.imag.any() else shift
    if shift.ndim > 1:
        raise ValueError(f"shift must be a scalar or one-dimensional, but has shape {shift.shape}")
    return shift


def as_indices(value: Any, name: str, n: int) -> Array:
    """Return an integer array of any shape in the range [0, n); negative ones count from n."""
    if isinstance(value, slice):
        return np.arange(*value.indices(n))
    try:
        indices = np.asarray(value)
    except ValueError:
        raise ValueError(f"{name} is not a rectangular array of integers") from None
    if not indices.size:
        return indices.astype(np.intp)
    if indices.dtype.kind not in "iu":
        way = "numpy.flatnonzero(mask)" if indices.dtype.kind == "b" else ".astype(int)"
        raise TypeError(
            f"{name} must hold integers, but has dtype {indices.dtype}; "
            f"indices must be integers, as from {way}"
        )
    for index in (int(indices.min()), int(indices.max())):
        if not -n <= index < n:
            raise IndexError(f"{name} holds {index}, but indices must lie in [{-n}, {n})")
    return np.asarray(indices.astype(np.intp) % n)


def as_real(
    value: Any, name: str, *, minimum: float = -math.inf, above: float = -math.inf
) -> float:
    """Return a finite float that is at least ``minimum`` and greater than ``above``."""
    if type(value) is int:
        value = float(value)
    elif type(value) is not float:
        if isinstance(value, np.ndarray) and value.ndim == 0:
            value = value.item()
        if not isinstance(value, numbers.Real):
            raise TypeError(f"{name} must be a real number, but is {value!r}")
        value = float(value)
    if not math.isfinite(value):
        raise ValueError(f"{name} must be finite, but is {value}")
    if value < minimum:
        raise ValueError(f"{name} must be at least {minimum:g}, but is {value:g}")
    if value <= above:
        raise ValueError(f"{name} must be greater than {above:g}, but is {value:g}")
    return value


def as_integer(value: Any, name: str, *, minimum: int | None = None) -> int:
    """Return an int that is at least ``minimum``."""
    try:
        if isinstance(value, bool):
            raise TypeError
        integer = operator.index(value)
    except TypeError:
        raise TypeError(f"{name} must be an integer, but is {value!r}") from None
    if minimum is not None and integer < minimum:
        raise ValueError(f"{name} must be at least {minimum}, but is {integer}")
    return integer


def as_probability(value: Any, name: str) -> float:
    """Return a float strictly between 0 and 1."""
    if (probability := as_real(value, name, above=0)) >= 1:
        raise ValueError(f"{name} must be less than 1, but is {probability:g}")
    return probability


def as_interval(value: Any, name: str) -> tuple[float, float]:
    """Return the ends of a pair (a, b) with a <= b. None, for the pair or an end, is infinite."""
    if value is None:
        return -math.inf, math.inf
    try:
        a, b = value
    except (TypeError, ValueError):
        raise ValueError(f"{name} must be a pair (a, b), but is {value!r}") from None
    a = -math.inf if a is None or a == -math.inf else as_real(a, f"{name}[0]")
    b = math.inf if b is None or b == math.inf else as_real(b, f"{name}[1]")
    if a > b:
        raise ValueError(f"{name} must be a pair (a, b) with a <= b, but is ({a:g}, {b:g})")
    return a, b


def as_choice(value: Any, name: str, choices: Collection[str]) -> str:
    """Return ``value`` if it is one of the names in ``choices``."""
    if not isinstance(value, str) or value not in choices:
        raise ValueError(f"{name}={value!r} is unknown; choose {', '.join(map(repr, choices))}")
    return value


def require_callback(callback: object) -> None:
    """Raise unless ``callback`` is None or callable."""
    if callback is not None and not callable(callback):
        raise TypeError(f"callback must be callable, but is {callback!r}")


def require_at_most(size: int, limit: int, name: str, remedy: str) -> None:
    """Refuse a size past a call's stated limit, beyond which it would run for hours."""
    if size > limit:
        raise ValueError(f"{name} must be at most {limit:,}, but is {size:,}; {remedy}")


def physical_memory() -> int:
    """Return the bytes that the machine has."""
    return os.sysconf("SC_PHYS_PAGES") * os.sysconf("SC_PAGE_SIZE")


def generator_for(rng: Any) -> np.random.Generator:
    """Return the caller's generator, or for None one with a fixed seed.

    That seed is unlike those that a caller may have made the matrix from.
    """
    return np.random.default_rng(0x9E3779B9 if rng is None else rng)


def require_memory(size: float, purpose: str, remedy: str = "") -> None:
    """Refuse a request for ``size`` bytes that exceeds the machine's memory."""
    if size < 2**28:
        return
    if size > (total := physical_memory()):
        raise MemoryError(
            f"{purpose} needs {size / 2**30:,.1f} GiB, but the machine has "
            f"{total / 2**30:,.1f} GiB{'; ' if remedy else ''}{remedy}"
        )
