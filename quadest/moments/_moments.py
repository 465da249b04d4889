"""The public face of the moment estimates."""

from collections.abc import Callable
from typing import Any, Self

import numpy as np
from numpy.typing import ArrayLike

from quadest._linear.gram import Gram
from quadest._linear.operator import (
    as_hermitian,
    as_linear,
    checked_operator,
    checking_products,
)
from quadest._util.checks import (
    as_indices,
    as_integer,
    as_real,
    as_real_array,
    as_shift,
    as_vectors,
    require_at_most,
)
from quadest._util.floats import Array
from quadest._util.parallel import resolve_workers
from quadest.moments import _estimates
from quadest.moments._error_bounds import ErrorBounds, bound_errors
from quadest.moments._grid import Grid
from quadest.moments._measure import Measure
from quadest.moments._scaled import Factors, raised
from quadest.moments._sources import Source, UnitVectors, Vectors

__all__ = ["Moments"]

# The formulas take time like the square of the order; the search for the best p like its cube.
_MAX_ORDER = 50_000
_MAX_SEARCH = 4_000


class Moments:
    """The moments cⱼ = xᴴ(A + shift·I)ʲx, and the estimates of xᴴ(A + shift·I)⁻ᵐx they give.

    Products are made when an estimate first needs them and are shared by all estimates and all
    shifts: moments up to cⱼ cost ⌈j/2⌉ products. Every estimate is exact for an eigenvector, and
    good as long as `proximity` is close to 1. Results have shape ``x.shape[1:] + shift.shape``,
    and are floats when that is ``()``.

    No method reads a moment beyond order 50,000, which is 25,000 products.

    The object can be pickled if A can. The copy gives the same values; the first time that it
    needs a higher moment, it repeats the earlier products, and `matvecs` counts them.

    Parameters
    ----------
    A : array_like, sparse matrix, object with ``shape`` and ``matvec``, or Operator
        Hermitian. It is not copied, so do not change it between estimates. Checking it costs
        about as much as a few products; an `Operator` has been checked already.
    x : array_like, shape (n,) or (n, p)
        One vector, or p independent ones.
    shift : float or array_like, shape (s,)
        A + shift·I must be positive definite. An estimate raises `SpectrumError` if its moments
        show that it is not.
    workers : int, optional
        The most threads to use.

    References
    ----------
    Mitrouli, Polychronou, Roupa and Turek, *Estimating the Quadratic Form xᵀA⁻ᵐx for Symmetric
    Matrices: Further Progress and Numerical Computations*, Mathematics 9(12), 1432 (2021).

    Examples
    --------
    >>> import numpy as np
    >>> from quadest import gallery
    >>> from quadest.moments import Moments
    >>> c = Moments(gallery.kms(1000, 0.2), np.ones(1000))
    >>> round(c.heuristic(3), 4), c.matvecs  # xᵀA⁻³x = 296.8727
    (296.7101, 3)
    """

    _each = 1  # The caller's products in one of the source's.

    def __init__(
        self, A: Any, x: ArrayLike, *, shift: ArrayLike = 0.0, workers: int | None = None
    ) -> None:
        linear, enclosure = as_hermitian(A)
        x = as_vectors(x, "x", linear.shape[0])
        columns = x.reshape(len(x), -1).copy("K")
        source = Vectors(linear, enclosure, columns, resolve_workers(workers))
        self._attach(source, x.shape[1:], shift, checking_products(A, linear))

    def _attach(
        self, source: Source, shape: tuple[int, ...], shift: ArrayLike, checks: int
    ) -> Self:
        shift = as_shift(shift)
        self._grid, self._shape, self._checks = Grid(source, shift), shape + shift.shape, checks
        return self

    @classmethod
    def diagonal(
        cls,
        A: Any,
        *,
        indices: ArrayLike | None = None,
        shift: ArrayLike = 0.0,
        workers: int | None = None,
        progress: bool = False,
    ) -> Self:
        """The moments of every unit vector, for estimates of the diagonal of (A + shift·I)⁻ᵐ.

        One-product estimates of a stored matrix take a single pass over its entries. The others
        run in blocks, on sparse vectors where A is sparse enough. Those vectors are not kept:
        an estimate that needs more products than any before it starts afresh, so ask for the
        most expensive first.

        Parameters
        ----------
        A, shift, workers
            As for `Moments`.
        indices : array_like of int, optional
            The entries wanted; by default all.
        progress : bool
            Show a progress bar (needs tqdm) while blocks run.

        Examples
        --------
        >>> from quadest.moments import Moments
        >>> Moments.diagonal([[4, 1], [1, 2]]).heuristic(1).tolist()  # exactly 2/7 and 4/7
        [0.265625, 0.625]
        """
        linear, enclosure = as_hermitian(A)
        rows = None if indices is None else as_indices(indices, "indices", linear.shape[0])
        source = UnitVectors(
            linear,
            enclosure,
            None if rows is None else rows.ravel(),
            resolve_workers(workers),
            progress,
        )
        shape = linear.shape[:1] if rows is None else rows.shape
        checks = checking_products(A, linear)
        return cls.__new__(cls)._attach(source, shape, shift, checks)

    @classmethod
    def gram(cls, B: Any, x: ArrayLike, shift: ArrayLike, *, workers: int | None = None) -> Self:
        """The moments of BBᴴ + shift·I, for a whole grid of shifts from one set of products.

        BBᴴ is never formed. Mind the order: `quadest.gram` is BᴴB.

        Parameters
        ----------
        B : array_like, sparse matrix, or object with ``shape``, ``matvec`` and ``rmatvec``
            Of any shape (n, d).
        x, shift, workers
            As for `Moments`.

        Examples
        --------
        >>> from quadest.moments import Moments
        >>> Moments.gram([[1], [1]], [1, 0], [1, 3]).projection(1).tolist()
        [0.5, 0.25]
        """
        linear, norm = as_linear(B, "B")
        moments = cls(
            checked_operator(Gram(linear, norm, outer=True)), x, shift=shift, workers=workers
        )
        moments._checks, moments._each = checking_products(B, linear), 2
        return moments

    @property
    def shape(self) -> tuple[int, ...]:
        """The shape of every estimate."""
        return self._shape

    @property
    def matvecs(self) -> int:
        """Products so far, over all vectors, with those that checked a matrix-free A.

        They are products with the matrix that was passed, or its adjoint. Reading a row is one.
        """
        return self._checks + self._each * self._grid.source.products

    def __repr__(self) -> str:
        return f"<Moments of shape {self.shape}, {self.matvecs} matvecs>"

    def _shaped(self, result: Array) -> Any:
        return result.reshape(self._shape) if self._shape else result.item()

    def _order(self, order: int, name: str) -> int:
        """Check the order of the highest moment, which is this expression in the arguments."""
        self._grid.source.require_room(order // 2)
        remedy = "lower it, or bound a high power with quadest.quadform and functions.power"
        require_at_most(order, _MAX_ORDER, f"{name}, the order of the highest moment,", remedy)
        return order

    def _estimate(
        self, m: int, order: int, correction: Callable[..., Factors], *args: float
    ) -> Any:
        def formula(measure: Measure, norm: Any) -> Factors:
            return [(norm, 2), (measure.mean, -m), *correction(measure, m, *args)]

        return self._shaped(self._grid.evaluate(order, formula))

    def moment(self, j: int) -> Any:
        """Return cⱼ for 0 ≤ j ≤ 50,000, in ⌈j/2⌉ products.

        The estimates never form cⱼ, so they work where it overflows.

        Examples
        --------
        >>> from quadest.moments import Moments
        >>> Moments([[2, 1], [1, 2]], [1, 0]).moment(2)
        5.0
        """
        j = as_integer(j, "j", minimum=0)
        if j == 0:
            return self._shaped(self._grid.masses())
        return self._estimate(
            -j, self._order(j, "j"), lambda measure, _: raised(measure.ratios(j), 1)
        )

    def proximity(self, m: int = 1) -> Any:
        """Return the index of proximity c₀ c₂ₘ / cₘ², in m products.

        It is at least 1, and equals 1 only for an eigenvector (and, by convention, for x = 0).

        Examples
        --------
        >>> from quadest.moments import Moments
        >>> Moments([[2, 1], [1, 2]], [1, 0]).proximity()
        1.25
        """
        m = as_integer(m, "m", minimum=1)
        order = self._order(2 * m, "2m")
        index = self._grid.evaluate(order, lambda measure, _: _estimates.proximity(measure, m))
        return self._shaped(index)

    def projection(self, m: int, k: int = 0) -> Any:
        """Return the projection estimate c₀ cₖ / cₘ₊ₖ, in ⌈(m + k)/2⌉ products.

        It never exceeds the true value, and it falls as k ≥ 0 grows: k = 0 is the most accurate,
        while k = m has the smallest error bounds ``ub1`` and ``ub4``.

        Examples
        --------
        >>> from quadest.moments import Moments
        >>> Moments([[2, 1], [1, 2]], [1, 0]).projection(1)
        0.5
        """
        m, k = as_integer(m, "m", minimum=1), as_integer(k, "k", minimum=0)
        return self._estimate(m, self._order(m + k, "m + k"), _estimates.projection, k)

    def minimization(self, m: int, k: int = 0) -> Any:
        """Return the estimate that minimizes an error bound, in ⌈(3m + k)/2⌉ products.

        It is α c₀, where α minimizes ‖b‖² / √(bᴴAᵐ⁺ᵏb) for b = α Aᵐx − x and k ≥ 0. So k = 0
        minimizes ``ub3`` and k = m minimizes ``ub2``.

        Examples
        --------
        >>> from quadest.moments import Moments
        >>> round(Moments([[2, 1], [1, 2]], [1, 0]).minimization(1), 4)
        0.5
        """
        m, k = as_integer(m, "m", minimum=1), as_integer(k, "k", minimum=0)
        return self._estimate(m, self._order(3 * m + k, "3m + k"), _estimates.minimization, k)

    def heuristic(self, m: int, n1: int = 1, n2: int = 0) -> Any:
        """Return the heuristic estimate, in m products if n2 = 0 and ⌈3m/2⌉ otherwise.

        It is c₀³ c₂ₘ / cₘ³ · (c₀ c₂ₘ³ / (cₘ³ c₃ₘ))^(n2/n1), for integers n1 ≠ 0 and n2. The
        default is known as h1, and n1 = n2 = 1 as h2. It can err on either side.

        Examples
        --------
        >>> from quadest.moments import Moments
        >>> Moments([[2, 1], [1, 2]], [1, 0]).heuristic(1)
        0.625
        """
        m, n1, n2 = as_integer(m, "m", minimum=1), as_integer(n1, "n1"), as_integer(n2, "n2")
        if n1 == 0:
            raise ValueError("n1 must not be 0: the estimate is an n1-th root")
        order = self._order(3 * m, "3m") if n2 else self._order(2 * m, "2m")
        return self._estimate(m, order, _estimates.heuristic, n2 / n1)

    def extrapolation(self, m: int, nu: float = 0) -> Any:
        """Return the extrapolation estimate c₀ (c₀ / c₁)ᵐ ρ^(−m·nu), in one product.

        Here ρ is ``proximity(1)`` and nu is any real number. With nu ≥ 0 it never exceeds the
        true value.

        Examples
        --------
        >>> from quadest.moments import Moments
        >>> Moments([[2, 1], [1, 2]], [1, 0]).extrapolation(2)
        0.25
        """
        m, nu = as_integer(m, "m", minimum=1), as_real(nu, "nu")
        return self._estimate(m, 2, _estimates.extrapolation, nu)

    def error_bounds(
        self,
        m: int,
        estimate: ArrayLike,
        spectrum: tuple[float | None, float | None] | None = None,
        p: int | None = None,
        *,
        underestimate: bool = False,
        maxiter: int | None = None,
    ) -> ErrorBounds:
        """Bound the error of any estimate of xᴴ(A + shift·I)⁻ᵐx, in 2m products.

        Write the estimate as α‖x‖², and let b = α Aᵐx − x and K = (λmax / λmin)ᵐ::

            ub1 = ‖x‖² ‖b‖ / (2 ‖Aᵐx‖) · (K + 1/K)                    m products
            ub2 = ‖x‖ ‖b‖² / (2 ‖Aᵐb‖) · (K + 1/K)                    2m
            ub3 = ‖x‖² ‖b‖² / (4 √(cₘ bᴴAᵐb)) · (√K + 1/√K)²          ⌈3m/2⌉
            ub4 = ‖x‖ ‖b‖ / λminᵐ                                     m
            ub5 = ub1 · sin ∠(b, Aᵖx)                                 max(m, p)

        ``ub5`` holds only if α > cₚ / cₘ₊ₚ and the estimate does not exceed the true value. It is
        given where the first is so and the second is known, because the estimate is at most the
        Gauss rule of the same products, or is asserted. Every bound includes an allowance for
        rounding, a multiple of m·ε·‖A‖ / λmin relative to the form.

        Parameters
        ----------
        m : int
        estimate : float or array_like
            Broadcasts to `shape`.
        spectrum : (float or None, float or None), optional
            An enclosure of the spectrum of A, before the shift. It is intersected with
            Gershgorin's. The shifted lower end must be positive; only ``ub4`` needs no upper end.
        p : int, optional
            The exponent in ``ub5``. By default the best of those that need no further product;
            that search allows at most 4,000 products.
        underestimate : bool
            Assert that the estimate does not exceed the true value.
        maxiter : int, optional
            The most products a vector, at least m. Bounds that need more are ``inf``.

        Returns
        -------
        ErrorBounds

        Examples
        --------
        >>> from quadest.moments import Moments
        >>> c = Moments([[4, 1], [1, 4]], [1, 0])
        >>> round(c.error_bounds(1, c.projection(1)).best, 4)  # the error is 0.0167
        0.0622
        """
        m = as_integer(m, "m", minimum=1)
        p = None if p is None else as_integer(p, "p", minimum=0)
        steps = max(2 * m, p or 0)
        if maxiter is not None:
            steps = min(steps, as_integer(maxiter, "maxiter", minimum=m))
        self._order(2 * steps, "4m" if steps <= 2 * m else "2p")
        if p is None:
            require_at_most(steps, _MAX_SEARCH, "2m, the products,", "lower m, or pass p")
        powers = range(steps + 1) if p is None else range(p, min(p, steps) + 1)
        estimate = as_real_array(estimate, "estimate")
        try:
            estimate = np.broadcast_to(estimate, self._shape).reshape(self._grid.shape)
        except ValueError:
            raise ValueError(
                f"estimate must broadcast to shape {self._shape}, but has {estimate.shape}"
            ) from None
        bounds = bound_errors(self._grid, m, estimate, spectrum, steps, powers, bool(underestimate))
        return ErrorBounds(*map(self._shaped, bounds))
