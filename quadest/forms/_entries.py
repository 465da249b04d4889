"""Entries of f(A), each with its own bounds."""

from collections.abc import Callable
from typing import Any

import numpy as np

from quadest._checks import Array, require_memory
from quadest._executors import check_executor
from quadest._kernels.monitor import Status
from quadest._progress import progress_bar
from quadest.forms._bounds import Bounds
from quadest.forms._ceiling import components_of, rate_of
from quadest.forms._polarization import PHASES, bounds_from_parts, moduli, refine
from quadest.forms._request import Request, make_request
from quadest.forms._table import bounds_from, warn_unconverged
from quadest.forms._units import UnitForms, unit_forms
from quadest.operators._base import Stored

__all__ = ["as_indices", "diagonal", "entries", "entry_parts", "workers_beside"]

_CONVERGED = int(Status.CONVERGED)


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
        hint = "; for a mask, pass numpy.flatnonzero(mask)" if indices.dtype.kind == "b" else ""
        raise TypeError(f"{name} must hold integers, but has dtype {indices.dtype}{hint}")
    for index in (int(indices.min()), int(indices.max())):
        if not -n <= index < n:
            raise IndexError(f"{name} holds {index}, which is out of range for {n} rows")
    return np.asarray(indices.astype(np.intp) % n)


def workers_beside(executor: Any, workers: int | None) -> int | None:
    """Check the executor. Its workers already fill the cores, so each gets one thread."""
    check_executor(executor)
    return 1 if executor is not None and workers is None else workers


def diagonal(
    A: Any,
    f: Any = "inv",
    *,
    indices: Any = None,
    shift: Any = 0.0,
    spectrum: tuple[float | None, float | None] | None = None,
    rtol: float = 1e-6,
    atol: float = 0.0,
    maxiter: int | None = None,
    M: Any = None,
    reorthogonalize: bool = False,
    workers: int | None = None,
    executor: Any = None,
    progress: bool = False,
) -> Bounds:
    """Bound diagonal entries of f(A + shift·I), each to the tolerance.

    Entry i is the form eᵢᴴ f(A + shift·I) eᵢ. On a sparse matrix, k Lanczos steps from eᵢ reach
    only the rows within k hops of i, and only those are touched, so that on a mesh an entry costs
    the same however large the matrix is. Where neighbourhoods fill the graph, eight entries share
    each pass over the matrix instead.

    Parameters
    ----------
    A, f, shift, spectrum, rtol, atol, maxiter, M, reorthogonalize
        As for `quadform`. For an exponential of a stored matrix, the enclosure is also cut down
        by Collatz and Wielandt's bound, which stays tight on graphs with hubs.
    indices : int, slice or array_like of int, optional
        The entries that are wanted; all by default.
    workers : int, optional
        Threads for a sparse A: by default all that the process may use, or one for each task of
        an ``executor``.
    executor : concurrent.futures.Executor or dask.distributed.Client, optional
        Runs the entries, in tasks of up to 512. The matrix goes to each worker once. For a sparse
        A, the result depends neither on this nor on ``workers``.
    progress : bool
        Show a progress bar; needs tqdm.

    Returns
    -------
    Bounds
        With fields of shape ``indices.shape + shift.shape``. Its ``matvecs`` counts a product on
        a neighbourhood like any other.

    See Also
    --------
    diagonal_bounds : rough bounds on the whole diagonal, for the price of a few products.

    References
    ----------
    Golub and Meurant, *Matrices, Moments and Quadrature with Applications*, section 11.4.

    Examples
    --------
    >>> import quadest as qe
    >>> r = qe.diagonal(qe.gallery.poisson(30), indices=[0, 149], spectrum=(0.02, 8.0))
    >>> r.lower.round(4).tolist(), r.upper.round(4).tolist()
    ([0.3023, 0.3602], [0.3023, 0.3602])
    """
    request = make_request(
        A, f, shift=shift, spectrum=spectrum, rtol=rtol, atol=atol, maxiter=maxiter, M=M,
        reorthogonalize=reorthogonalize, workers=workers_beside(executor, workers),
    )  # fmt: skip
    n = request.A.shape[0]
    indices = np.arange(n) if indices is None else as_indices(indices, "indices", n)
    distinct, where = np.unique(indices.ravel(), return_inverse=True)
    with (
        progress_bar(progress, "diagonal", unit="entry", total=len(distinct)) as advance,
        unit_forms(request, executor) as forms,
    ):
        table = forms.run(distinct, advance=advance)[where]
    result = bounds_from(forms.request, table, indices.shape, forms.matvecs)
    warn_unconverged(request, table)
    return result


def entries(
    A: Any,
    rows: Any,
    cols: Any,
    f: Any = "inv",
    *,
    shift: Any = 0.0,
    spectrum: tuple[float | None, float | None] | None = None,
    rtol: float = 1e-6,
    atol: float = 0.0,
    maxiter: int | None = None,
    M: Any = None,
    reorthogonalize: bool = False,
    workers: int | None = None,
    executor: Any = None,
    progress: bool = False,
) -> Bounds:
    """Bound the entries ``f(A + shift·I)[rows, cols]``, each to the tolerance.

    Off the diagonal, 4 Re f(A)ᵢⱼ = Q(eᵢ + eⱼ) − Q(eᵢ − eⱼ) with Q(w) = wᴴf(A)w, and the imaginary
    part likewise. Both forms are bounded as in `diagonal`, and tightened until their difference
    meets the tolerance. So an entry is resolved only down to the rounding errors of f(A)ᵢᵢ and
    f(A)ⱼⱼ: pass ``atol`` if some may be smaller.

    Parameters
    ----------
    A, f, shift, spectrum, rtol, atol, maxiter, M, reorthogonalize, workers, executor, progress
        As for `diagonal`.
    rows, cols : int or array_like of int
        Broadcast against each other, as in NumPy's indexing: ``numpy.ix_`` selects a block. An
        entry and its mirror image are computed once.

    Returns
    -------
    Bounds
        With fields of the broadcast shape, followed by that of ``shift``. For a complex A,
        ``lower`` and ``upper`` are opposite corners of a rectangle.

    References
    ----------
    Golub and Meurant, *Matrices, Moments and Quadrature with Applications*, sections 7.1 and 11.4.

    Examples
    --------
    >>> import quadest as qe
    >>> r = qe.entries([[2, -1, 0], [-1, 2, -1], [0, -1, 2]], 0, [0, 1, 2], spectrum=(0.5, 4))
    >>> r.value.round(6).tolist(), bool(r.certified.all())
    ([0.75, 0.5, 0.25], True)
    """
    request = make_request(
        A, f, shift=shift, spectrum=spectrum, rtol=rtol, atol=atol, maxiter=maxiter, M=M,
        reorthogonalize=reorthogonalize, workers=workers_beside(executor, workers),
    )  # fmt: skip
    n = request.A.shape[0]
    if isinstance(rows, slice) or isinstance(cols, slice):
        raise TypeError("rows and cols must be integers, not slices; numpy.ix_ selects a block")
    rows, cols = as_indices(rows, "rows", n), as_indices(cols, "cols", n)
    with (
        progress_bar(progress, "entries", unit="form") as advance,
        unit_forms(request, executor) as forms,
    ):
        parts, shape = entry_parts(forms, rows, cols, advance)
    result = bounds_from_parts(forms.request, parts, shape, forms.matvecs)
    warn_unconverged(request, moduli(parts))
    return result


def entry_parts(
    forms: UnitForms, rows: Array, cols: Array, advance: Callable[[int], object]
) -> tuple[Array, tuple[int, ...]]:
    """Return the entries as the parts that `_polarization` describes, and their shape."""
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

    parts = np.zeros((1 + request.A.is_complex, len(pairs), slots, 6))
    parts[..., 5] = _CONVERGED
    same = pairs[:, 0] == pairs[:, 1]
    parts[0, same] = forms.run(pairs[same, 0], advance=advance)
    parts[1:, same, :, 3:] = parts[0, same, :, 3:]
    linked = ~same
    if linked.any() and isinstance(request.A, Stored):
        labels = components_of(request.A.matrix())[1]  # Between components, an entry is zero.
        linked &= labels[pairs[:, 0]] == labels[pairs[:, 1]]
    if linked.any() and slots:
        parts[:, linked] = _off_diagonal(forms, pairs[linked], advance)

    parts = parts[:, where]
    if request.A.is_complex:
        mirrored = parts[1, rows > cols]
        parts[1, rows > cols, :, :3] = -mirrored[..., [1, 0, 2]]
    return parts, shape


def _off_diagonal(forms: UnitForms, pairs: Array, advance: Callable[[int], object]) -> Array:
    phases = PHASES if forms.request.A.is_complex else PHASES[:2]
    values = np.column_stack([np.ones(len(phases)), phases])

    def run(request: Request, which: Array) -> Array:
        halves = forms.run(
            np.repeat(pairs[which], len(phases), axis=0),
            np.tile(values, (len(which), 1)),
            advance=advance,
            rtol=request.rtol,
            atol=request.atol,
        ).reshape(len(which), len(phases), -1, 6)
        if forms.walk_rounding is not None:
            _allow_for_signs(request, forms.walk_rounding, halves[:, 0], halves[:, 1])
        return halves

    return refine(forms.request, len(pairs), run)


def _allow_for_signs(request: Request, rounding: float, plus: Array, minus: Array) -> None:
    """The walks of eᵢ − eⱼ cancel, so its rounding errors are as large as those of eᵢ + eⱼ."""
    rounding += 8 * request.A.eps * (2 + abs(rate_of(request)) * request.enclosure.norm)
    allowance = rounding * plus[..., 2]
    minus[..., 5] = np.where(minus[..., 3] < allowance, int(Status.AT_ROUNDING), minus[..., 5])
    minus[..., 0] -= allowance
    minus[..., 1] += allowance
    minus[..., 3] += 2 * allowance
