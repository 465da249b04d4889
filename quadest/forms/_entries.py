"""Entries of f(A), each with its own bounds."""

from typing import Any

import numpy as np

from quadest._engine.bounds import Bounds
from quadest._engine.entries import EntriesJob, Places
from quadest._engine.job import Outcome
from quadest._engine.plan import carry_out
from quadest._engine.request import make_request
from quadest._engine.table import bounds_from, warn_unconverged
from quadest._factors.purchases import MEMORY
from quadest._kernels.runtime.machine import Control
from quadest._util.checks import as_indices
from quadest._util.floats import Array
from quadest._util.parallel import workers_beside
from quadest._util.progress import progress_bar

__all__ = ["diagonal", "entries"]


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
    M: Any = "auto",
    certify: bool = True,
    memory: float = MEMORY,
    rng: Any = None,
    reorthogonalize: bool = False,
    workers: int | None = None,
    executor: Any = None,
    progress: bool = False,
) -> Bounds:
    """Bound diagonal entries of f(A + shift·I), each to the tolerance.

    Entry i is the form eᵢᴴ f(A + shift·I) eᵢ. On a sparse matrix, k Lanczos steps from eᵢ reach
    only the rows within k hops of i, and only those are touched, so that on a mesh an entry costs
    the same however large the matrix is. Where neighbourhoods fill the graph, eight entries share
    each pass over the matrix instead. Where a factor is cheaper than that, the diagonal of the
    inverse comes from it by Takahashi's recurrence.

    Parameters
    ----------
    A, f, shift, spectrum, rtol, atol, maxiter, M, certify, memory, rng, reorthogonalize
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
    >>> r = qe.diagonal(qe.gallery.poisson(30), indices=[0, 149])
    >>> r.lower.round(4).tolist(), r.upper.round(4).tolist()
    ([0.3023, 0.3602], [0.3023, 0.3602])
    """
    request = make_request(
        A, f, shift=shift, spectrum=spectrum, rtol=rtol, atol=atol, maxiter=maxiter, M=M,
        reorthogonalize=reorthogonalize, workers=workers_beside(executor, workers),
        certify=certify, memory=memory, rng=rng, deflate=True, may_be_complex=True,
    )  # fmt: skip
    n = request.A.shape[0]
    indices = np.arange(n) if indices is None else as_indices(indices, "indices", n)
    distinct, where = np.unique(indices.ravel(), return_inverse=True)
    with progress_bar(progress, "diagonal", unit="entry", total=len(distinct)) as advance:
        outcome = carry_out(request, EntriesJob(distinct, executor, advance), Control())
    return _concluded(outcome, outcome.result[where], indices.shape)


def _concluded(outcome: Outcome, table: Array, shape: tuple[int, ...]) -> Bounds:
    result = bounds_from(outcome.request, table, shape, outcome.matvecs)
    warn_unconverged(outcome.request, table)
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
    M: Any = "auto",
    certify: bool = True,
    memory: float = MEMORY,
    rng: Any = None,
    reorthogonalize: bool = False,
    workers: int | None = None,
    executor: Any = None,
    progress: bool = False,
) -> Bounds:
    """Bound the entries ``f(A + shift·I)[rows, cols]``, each to the tolerance.

    Off the diagonal, 4 Re f(A)ᵢⱼ = Q(eᵢ + eⱼ) − Q(eᵢ − eⱼ) with Q(w) = wᴴf(A)w, and the imaginary
    part likewise. Both forms are bounded as in `diagonal`, and tightened until their difference
    meets the tolerance. So an entry is resolved only down to the rounding errors of f(A)ᵢᵢ and
    f(A)ⱼⱼ: pass ``atol`` if some may be smaller. With a factor, entries of the inverse come from
    Takahashi's recurrence, or from its columns.

    Parameters
    ----------
    A, f, shift, spectrum, rtol, atol, maxiter, M, certify, memory, rng, reorthogonalize
        As for `diagonal`.
    workers, executor, progress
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
    >>> r = qe.entries([[2, -1, 0], [-1, 2, -1], [0, -1, 2]], 0, [0, 1, 2])
    >>> r.value.round(6).tolist(), bool(r.certified.all())
    ([0.75, 0.5, 0.25], True)
    """
    request = make_request(
        A, f, shift=shift, spectrum=spectrum, rtol=rtol, atol=atol, maxiter=maxiter, M=M,
        reorthogonalize=reorthogonalize, workers=workers_beside(executor, workers),
        certify=certify, memory=memory, rng=rng, deflate=True,
    )  # fmt: skip
    n = request.A.shape[0]
    if isinstance(rows, slice) or isinstance(cols, slice):
        raise TypeError("rows and cols must be integers, not slices; numpy.ix_ selects a block")
    places = Places(request, as_indices(rows, "rows", n), as_indices(cols, "cols", n))
    with progress_bar(progress, "entries", unit="form") as advance:
        outcome = carry_out(request, EntriesJob(places, executor, advance), Control())
    return _concluded(outcome, outcome.result, places.shape)
