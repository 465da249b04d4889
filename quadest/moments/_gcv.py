"""Generalized cross-validation from moment estimates."""

import math
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from quadest._linear.gram import Gram
from quadest._linear.operator import as_linear, checking_products
from quadest._util.checks import as_integer, as_real_array
from quadest._util.floats import Array
from quadest._util.parallel import resolve_workers
from quadest.moments._estimates import heuristic
from quadest.moments._grid import Grid
from quadest.moments._scaled import product
from quadest.moments._sources import UnitVectors, Vectors

__all__ = ["EstimatedGcv"]


def _spread(count: int, n: int) -> Array:
    """Pick one index from each of ``count`` equal ranges, at offsets that have no period."""
    edges = np.arange(count + 1) * n // count
    offsets = np.arange(count) * (math.sqrt(5) - 1) / 2 % 1
    return edges[:-1] + (offsets * np.diff(edges)).astype(np.intp)


class EstimatedGcv:
    """The GCV function of Tikhonov regularization, with moment estimates for its two forms.

    With G = AAᴴ + mu·I, the function is V(mu) = bᴴG⁻²b / (tr G⁻¹)². The numerator and each
    diagonal entry of G⁻¹ are replaced by the estimate h1 of `Moments.heuristic`. All products are
    made at construction; calling the object with a positive mu, or an array of them, returns V.
    It can be pickled if A can.

    The estimate is accurate for mu above ‖A‖². A few moments cannot see small singular values, so
    far below ‖A‖² it is flat, whatever V does there. On ill-posed problems it usually rises with
    mu throughout, and its minimum over a grid is just the grid's lower end.

    Parameters
    ----------
    A : array_like, sparse matrix, or object with ``shape``, ``matvec`` and ``rmatvec``
        Of shape (m, n).
    b : array_like, shape (m,)
    rows : int
        The most diagonal entries to estimate, at two products each. If m is larger, the trace is
        scaled up from that many rows, spread evenly.
    workers : int, optional
        The most threads to use.

    Attributes
    ----------
    matvecs : int
        Products with A and with Aᴴ.

    References
    ----------
    Mitrouli, Polychronou, Roupa and Turek, *Estimating the Quadratic Form xᵀA⁻ᵐx for Symmetric
    Matrices*, section 7 and Example 5.

    Examples
    --------
    >>> from quadest.moments import EstimatedGcv
    >>> gcv = EstimatedGcv([[1, 0], [0, 2]], [0, 3])
    >>> round(gcv(1.0), 4), gcv.matvecs
    (0.7347, 6)
    """

    def __init__(
        self, A: Any, b: ArrayLike, *, rows: int = 512, workers: int | None = None
    ) -> None:
        linear, norm = as_linear(A)
        m, threads = linear.shape[0], resolve_workers(workers)
        b = linear.as_data(b, "b")
        sample = _spread(min(as_integer(rows, "rows", minimum=1), m), m)
        gram = Gram(linear, norm, outer=True)
        enclosure = gram.require_hermitian()
        self._data = Vectors(gram, enclosure, b[:, None].copy(), threads)
        self._diagonal = UnitVectors(gram, enclosure, sample, threads, progress=False)
        self._data.require(2)
        self._diagonal.require(1)
        self._weight = m / sample.size
        products = 2 * (self._data.products + self._diagonal.products)
        self.matvecs = products + checking_products(A, linear)

    def __call__(self, mu: ArrayLike) -> Any:
        mu = as_real_array(mu, "mu")
        if not (mu > 0).all():
            raise ValueError(f"mu must be positive, but is as small as {mu.min():g}")
        trace = np.zeros(mu.size)
        for _, measure, _ in Grid(self._diagonal, mu).chunks(1):
            trace += product([(measure.mean, -1), *heuristic(measure, 1, 0)]).sum(axis=0)
        values = Grid(self._data, mu).evaluate(
            4,
            lambda measure, norm: [
                (norm, 2),
                (measure.mean, -2),
                (self._weight * trace, -2),
                *heuristic(measure, 2, 0),
            ],
        )
        return values.reshape(mu.shape) if mu.ndim else values.item()

    def __repr__(self) -> str:
        return f"<EstimatedGcv from {self.matvecs} matvecs>"
