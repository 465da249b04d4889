"""Polynomial least squares in the basis that is orthonormal on the data."""

import math
from dataclasses import dataclass
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from quadest._kernels.tridiagonal.reconstruction import add_points, remove_points
from quadest._util.checks import MAX_ORDER, as_array, as_integer, as_real_array, require_at_most
from quadest._util.floats import Array
from quadest.quadrature._discrete import exact_centre, require_nonnegative
from quadest.quadrature._jacobi_matrix import JacobiMatrix, computed_matrix

__all__ = ["PolynomialFit", "fit_polynomial"]

# Removing points magnifies earlier rounding errors. Past this factor the fit starts afresh.
_MAX_GROWTH = 100.0


def _as_points(x: ArrayLike, y: ArrayLike, weights: ArrayLike | None) -> tuple[Array, Array, Array]:
    t, values = as_real_array(x, "x"), as_array(y, "y")
    if not t.ndim:
        t, values = t[None], values[None]
    if t.ndim != 1 or values.ndim not in (1, 2) or len(values) != t.size:
        raise ValueError(
            f"x must have shape (m,) and y (m,) or (m, p), but they have {t.shape} and "
            f"{values.shape}"
        )
    w = as_real_array(1.0 if weights is None else weights, "weights")
    if w.shape not in ((), t.shape):
        raise ValueError(f"weights must be a number or have shape {t.shape}, but has {w.shape}")
    w = np.broadcast_to(w, t.shape)
    require_nonnegative(w)
    return t, values, w


def _columns(values: Array) -> Array:
    """Return a real matrix, in which a complex column takes two."""
    return np.array(values[:, None] if values.ndim == 1 else values, order="C").view(float)


def _norms(columns: Array) -> Array:
    """Return the 2-norms of the columns, without squaring their size."""
    size = np.abs(columns).max(axis=0, initial=0)
    return size * np.linalg.norm(columns / np.where(size, size, 1), axis=0)


@dataclass(frozen=True, eq=False)
class _State:
    """The arrays of the rotation kernels, in the variable x − centre."""

    centre: float
    alpha: Array
    beta: Array
    series: Array
    residuals: Array
    growth: float = 1.0

    def changed(self, x: Array, y: Array, weights: Array, *, remove: bool = False) -> "_State":
        """Return the state with these points added or removed."""
        arrays = self.alpha.copy(), self.beta.copy(), self.series.copy()
        with np.errstate(all="ignore"):
            roots = np.sqrt(weights)
            data = _columns(y) * roots[:, None]
            if remove:
                growth = remove_points(*arrays, x - self.centre, roots, data)
                share = np.where(data.any(axis=0), _norms(data) / self.residuals, 0)
                kept = np.maximum((1 - share) * (1 + share), 0)
                residuals, growth = self.residuals * np.sqrt(kept), growth / kept.min(initial=1)
            else:
                add_points(*arrays, x - self.centre, roots, data)
                residuals, growth = np.hypot(self.residuals, _norms(data)), 1.0
            return _State(self.centre, *arrays, residuals, self.growth * growth)


@dataclass(frozen=True, eq=False, repr=False)
class PolynomialFit:
    """A least squares polynomial, made by `fit_polynomial`. Call it to evaluate it.

    Attributes
    ----------
    x, y, weights : ndarray
        Read-only copies of the data.
    degree : int
    basis : JacobiMatrix
        The recurrence of the polynomials pₖ that are orthonormal on the data.
    coefficients : ndarray, shape (degree + 1,) or (degree + 1, p)
        The fit is Σₖ cₖ pₖ. Its first k + 1 terms are the fit of degree k.
    residual_norms : ndarray, of the same shape
        Entry k is √(Σᵢ wᵢ |yᵢ − q(xᵢ)|²) for the fit q of degree k.
    """

    x: Array
    y: Array
    weights: Array
    _state: _State

    def __post_init__(self) -> None:
        if not (np.isfinite(self._state.series).all() and np.isfinite(self._state.residuals).all()):
            raise OverflowError("the fit overflows; scale x, y or weights")
        for array in self.x, self.y, self.weights:
            array.flags.writeable = False

    def __reduce__(self) -> tuple[Any, ...]:
        return type(self), (self.x, self.y, self.weights, self._state)

    def __repr__(self) -> str:
        residual = math.hypot(*self._state.residuals)
        return f"PolynomialFit(degree={self.degree}, points={self.x.size}, residual={residual:.6g})"

    @property
    def degree(self) -> int:
        """The degree of the fit."""
        return self._state.alpha.size - 1

    @property
    def basis(self) -> JacobiMatrix:
        """The Jacobi matrix of the data's own measure."""
        return self._basis(self._state.centre)

    @property
    def coefficients(self) -> Array:
        """The coefficients in the orthonormal polynomials of `basis`."""
        return self._shaped(self._state.series.copy())

    @property
    def residual_norms(self) -> Array:
        """The weighted norms of the residuals of the fits of degrees 0 to `degree`."""
        terms = np.abs(self._shaped(np.vstack([self._state.residuals, self._state.series[:0:-1]])))
        return np.hypot.accumulate(terms)[::-1]

    def __call__(self, x: ArrayLike, *, degree: int | None = None) -> Any:
        """Evaluate the fit, or the one of a lower degree, with shape ``x.shape + y.shape[1:]``."""
        degree = self.degree if degree is None else as_integer(degree, "degree", minimum=0)
        if degree > self.degree:
            raise ValueError(f"degree must be at most {self.degree}, the fit's, but is {degree}")
        centred = as_array(x, "x") - self._state.centre
        values = self._basis(0).series(self.coefficients[: degree + 1], centred)
        return np.moveaxis(values, 0, -1) if self.y.ndim == 2 else values

    def add(
        self, x: ArrayLike, y: ArrayLike, *, weights: ArrayLike | None = None
    ) -> "PolynomialFit":
        """Return the fit with one point or several appended, by ``degree + 1`` rotations each.

        Examples
        --------
        >>> from quadest import quadrature as qd
        >>> round(qd.fit_polynomial([0, 1], [0, 1], 1).add(2, 5)(1), 12)
        2.0
        """
        t, values, w = _as_points(x, y, weights)
        if values.shape[1:] != self.y.shape[1:]:
            raise ValueError(
                f"y must have shape {(t.size, *self.y.shape[1:])} to match the fit, but has "
                f"{values.shape}"
            )
        data = np.append(self.x, t), np.concatenate([self.y, values]), np.append(self.weights, w)
        if data[1].dtype != self.y.dtype:
            return _fresh_fit(*data, self.degree)
        return PolynomialFit(*data, self._state.changed(t, values.astype(self.y.dtype), w))

    def remove(self, indices: Any) -> "PolynomialFit":
        """Return the fit without the points ``x[indices]``, by undoing their rotations.

        That magnifies rounding errors where a point is an outlier or has high leverage. The
        magnification is tracked, and the fit is recomputed from the data once it passes 100.

        Examples
        --------
        >>> from quadest import quadrature as qd
        >>> round(qd.fit_polynomial([0, 1, 2, 3], [0, 1, 1e9, 3], 1).remove(2)(2), 12)
        2.0
        """
        gone = np.zeros(self.x.size, bool)
        try:
            gone[indices] = True
        except IndexError as error:
            raise IndexError(f"indices must select among {gone.size} points: {error}") from None
        state = self._state.changed(self.x[gone], self.y[gone], self.weights[gone], remove=True)
        data = self.x[~gone], self.y[~gone], self.weights[~gone]
        if state.growth <= _MAX_GROWTH:
            return PolynomialFit(*data, state)
        return _fresh_fit(*data, self.degree)

    def _basis(self, centre: float) -> JacobiMatrix:
        root = float(self._state.beta[0])
        return computed_matrix(self._state.alpha + centre, self._state.beta[1:], root * root)

    def _shaped(self, columns: Array) -> Array:
        return columns.view(self.y.dtype).reshape(len(columns), *self.y.shape[1:])


def _fresh_fit(x: Array, y: Array, weights: Array, degree: int) -> PolynomialFit:
    distinct = np.unique(x[weights > 0]).size
    if distinct <= degree:
        raise ValueError(
            f"degree {degree} needs {degree + 1} distinct x of positive weight, but there are "
            f"{distinct}"
        )
    require_at_most(y.size * degree, MAX_ORDER**2, "y.size × degree", "lower the degree")
    n, width = degree + 1, _columns(y[:1]).shape[1]
    empty = _State(exact_centre(x), np.zeros(n), np.zeros(n), np.zeros((n, width)), np.zeros(width))
    return PolynomialFit(x, y, weights, empty.changed(x, y, weights))


def fit_polynomial(
    x: ArrayLike, y: ArrayLike, degree: int, *, weights: ArrayLike | None = None
) -> PolynomialFit:
    """Return the polynomial q of this degree that minimises Σᵢ wᵢ |yᵢ − q(xᵢ)|².

    Rotations build the polynomials that are orthonormal on the data together with the coefficients
    in them, in O(m·degree) time. No Vandermonde matrix is formed, so its condition plays no part.

    Parameters
    ----------
    x : array_like, shape (m,)
        Real, in any order, with more than ``degree`` distinct values.
    y : array_like, shape (m,) or (m, p)
        Real or complex. Columns are fitted independently.
    degree : int
        ``y.size * degree`` is at most 2.5·10¹¹.
    weights : array_like, optional
        They multiply the squared residuals: use 1/σ², the square of `numpy.polyfit`'s ``w``.

    References
    ----------
    Forsythe, *Generation and use of orthogonal polynomials for data-fitting with a digital
    computer*. Elhay, Golub and Kautsky, *Updating and downdating of orthogonal polynomials with
    data fitting applications*.

    Examples
    --------
    >>> from quadest import quadrature as qd
    >>> fit = qd.fit_polynomial([0, 1, 2, 3], [0, 1, 4, 9], 2)
    >>> round(fit(5), 10), fit.residual_norms.round(10).tolist()
    (25.0, [7.0, 2.0, 0.0])
    """
    t, values, w = _as_points(x, y, weights)
    return _fresh_fit(t.copy(), values.copy(), w.copy(), as_integer(degree, "degree", minimum=0))
