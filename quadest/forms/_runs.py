"""What all methods for bilinear forms share: scaled vectors, and the loop that ends in `Bounds`."""

import dataclasses
from abc import ABC, abstractmethod
from collections.abc import Callable, Iterable
from typing import NamedTuple

import numpy as np

from quadest._checks import Array
from quadest._kernels.monitor import Status
from quadest.forms._bounds import Bounds
from quadest.forms._polarization import bounds_from_parts, history_from_parts
from quadest.forms._request import Request

__all__ = ["Outcome", "Run", "balanced", "complete"]


def balanced(columns: Array) -> tuple[Array, Array]:
    """Return the columns with norms within √2 of one, and the powers of two taken out of them."""
    rows = np.ascontiguousarray(columns.T)
    flat = rows.view(float)
    coarse = np.frexp(abs(flat).max(axis=1, initial=0.0))[1]
    with np.errstate(under="ignore"):
        flat = np.ldexp(flat, -coarse[:, None])
        fine = np.frexp(np.einsum("ij,ij->i", flat, flat))[1] // 2
        flat *= np.ldexp(1.0, -fine)[:, None]
    return flat.view(rows.dtype).T, coarse + fine


class Run(ABC):
    """Some forms that advance together.

    Attributes
    ----------
    parts : ndarray
        Their results so far, as `_polarization` describes them.
    busy : bool
        More steps are possible, and some form needs them.
    k : int
        The last limit that `advance` was given.
    trouble : str
        Why the run gave up, if the status does not say.
    """

    parts: Array
    busy = True
    k = 0
    trouble = ""

    @property
    @abstractmethod
    def matvecs(self) -> int: ...

    @abstractmethod
    def due(self) -> int:
        """Return the step at which the results are next worth a look."""

    @abstractmethod
    def advance(self, limit: int) -> None:
        """Go on to this step, and bring the attributes up to date."""

    @abstractmethod
    def histories(self) -> list[Array]:
        """Return a [part, rule, step, shift] array for each form."""

    def _unfinished(self, request: Request) -> bool:
        wanted = request.fixed or bool((self.parts[0, ..., 5] == Status.RUNNING).any())
        return wanted and self.k < request.maxiter


class Outcome(NamedTuple):
    """``parts`` is None if the callback ended the run, so that nothing should warn."""

    bounds: Bounds
    parts: Array | None
    trouble: str


def complete(
    request: Request,
    runs: Iterable[Run],
    shape: tuple[int, ...],
    *,
    is_complex: bool,
    history: bool,
    callback: Callable[[Bounds], object] | None,
    remedy: str = "",
) -> Outcome:
    """Finish the runs: one at a time, to save memory, unless a callback watches them all."""
    nothing = np.empty((1 + is_complex, 0, len(request.shifts), 6))

    def bounds(tables: list[Array], matvecs: int, lanes: list[Array] | None = None) -> Bounds:
        rules = None if lanes is None else history_from_parts(request, lanes, shape)
        parts = np.concatenate([nothing, *tables], axis=1)
        result = bounds_from_parts(request, parts, shape, matvecs, rules)
        return dataclasses.replace(result, _remedy=remedy) if remedy else result

    stopped = False
    if callback is not None:
        runs = list(runs)
        while not stopped and any(run.busy for run in runs):
            for run in runs:
                if run.busy:
                    run.advance(run.k + 1)
            try:
                callback(bounds([run.parts for run in runs], sum(run.matvecs for run in runs)))
            except StopIteration:
                stopped = True
    tables, lanes, matvecs, trouble = [], [], 0, ""
    for run in runs:
        while run.busy and not stopped:
            run.advance(request.maxiter if request.fixed else min(run.due(), request.maxiter))
        tables.append(run.parts)
        lanes += run.histories() if history else []
        matvecs, trouble = matvecs + run.matvecs, trouble or run.trouble
    parts = None if stopped else np.concatenate([nothing, *tables], axis=1)
    return Outcome(bounds(tables, matvecs, lanes if history else None), parts, trouble)
