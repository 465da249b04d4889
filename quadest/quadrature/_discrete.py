"""Jacobi matrices of discrete measures, and of sums of measures."""

import math
from collections.abc import Iterable

import numpy as np
from numpy.typing import ArrayLike

from quadest._kernels.tridiagonal.gauss_rule import ends
from quadest._kernels.tridiagonal.reconstruction import (
    add_points,
    partial_fractions_to_qd,
    remove_points,
)
from quadest._util.checks import MAX_ORDER, as_choice, as_integer, as_real_array, require_at_most
from quadest._util.errors import warn
from quadest._util.floats import Array
from quadest.quadrature._jacobi_matrix import JacobiMatrix, as_jacobi_matrix, computed_matrix
from quadest.quadrature._rule import Rule

__all__ = ["exact_centre", "from_rule", "require_nonnegative", "sum_of_weights"]


def exact_centre(nodes: Array) -> float:
    """Return a point among the nodes if subtracting it rounds nothing, and otherwise zero."""
    low, high = float(nodes.min()), float(nodes.max())
    return low / 2 + high / 2 if high <= 2 * low or low >= 2 * high else 0.0


def require_nonnegative(weights: Array) -> None:
    """Raise if a weight is negative, naming the first."""
    if (weights < 0).any():
        k = np.argmax(weights < 0)
        raise ValueError(f"weights[{k}] must not be negative, but is {weights[k]:g}")


def _rotations(nodes: Array, roots: Array, n: int) -> tuple[Array, Array]:
    """Return the kernel's state of order n for the points with the weights roots²."""
    alpha, beta = np.zeros((2, n))
    add_points(alpha, beta, np.empty((n, 0)), nodes, roots, np.empty((nodes.size, 0)))
    return alpha, beta


def from_rule(
    nodes: ArrayLike, weights: ArrayLike, n: int | None = None, *, method: str = "rotations"
) -> JacobiMatrix:
    """Return the Jacobi matrix of the measure with these weights at these m nodes, in O(mn) time.

    This inverts `JacobiMatrix.gauss`. With n < m, the Gauss rule of the result compresses the
    measure to n points that keep its first 2n moments.

    Parameters
    ----------
    nodes : array_like, shape (m,)
        In any order; they may repeat.
    weights : array_like, shape (m,)
        Positive or zero.
    n : int, optional
        The order. The default and the maximum is the number of distinct nodes of positive weight.
        That number times n is at most 2.5·10¹¹.
    method : {"rotations", "qd"}
        Gragg and Harrod's plane rotations, or Laurie's qd algorithm, which never subtracts.

    References
    ----------
    Gragg and Harrod, *The numerically stable reconstruction of Jacobi matrices from spectral
    data*. Laurie, *Accurate recovery of recursion coefficients from Gaussian quadrature formulas*.

    Examples
    --------
    >>> from quadest import quadrature as qd
    >>> qd.from_rule(*qd.laguerre(3).gauss()).diagonal.round(12).tolist()
    [1.0, 3.0, 5.0]
    """
    t, w = Rule(nodes, weights)
    method = as_choice(method, "method", ("rotations", "qd"))
    require_nonnegative(w)
    t, group = np.unique(t[w > 0], return_inverse=True)
    w = np.bincount(group, w[w > 0])
    n = max(t.size, 1) if n is None else as_integer(n, "n", minimum=1)
    if n > t.size:
        raise ValueError(
            f"order {n} needs {n} distinct nodes of positive weight, but there are {t.size}"
        )
    require_at_most(t.size * n, MAX_ORDER**2, "the number of nodes × n", "pass a smaller n")
    with np.errstate(all="ignore"):
        if method == "qd":
            q, e = partial_fractions_to_qd(t, w, n)
            alpha, beta = t[0] + (q + np.append(0, e[1:])), np.sqrt(q[:-1]) * np.sqrt(e[1:])
            return computed_matrix(alpha, beta, w.sum())
        centre = exact_centre(t)
        alpha, beta = _rotations(t - centre, np.sqrt(w), n)
        return computed_matrix(alpha + centre, beta[1:], w.sum())


def sum_of_weights(
    matrices: Iterable[JacobiMatrix], coefficients: ArrayLike | None = None
) -> JacobiMatrix:
    """Return the Jacobi matrix of Σᵢ cᵢ dμᵢ, of the least order among the matrices of the μᵢ.

    The supports may overlap or lie apart. Each measure is replaced by its Gauss rule, which has
    the same moments, and the points are added by rotations.

    Parameters
    ----------
    matrices : iterable of JacobiMatrix
        Their number times the square of the least order is at most 2.5·10¹¹.
    coefficients : array_like, optional
        All 1 by default. They may be negative as long as the sum is a positive measure; if it is
        not, `ValueError` names the first order at fault.

    References
    ----------
    Elhay, Golub and Kautsky, *Jacobi matrices for sums of weight functions*.

    Examples
    --------
    >>> from quadest import quadrature as qd
    >>> halves = qd.legendre(3).mapped(-1, 0), qd.legendre(3).mapped(0, 1)
    >>> qd.sum_of_weights(halves).gauss()
    Rule(3 nodes in [-0.774597, 0.774597], mass=2)
    """
    if not isinstance(matrices, Iterable):
        raise TypeError(f"matrices must be a sequence of JacobiMatrix, but is {matrices!r}")
    terms = [as_jacobi_matrix(J, f"matrices[{i}]") for i, J in enumerate(matrices)]
    c = np.ones(len(terms)) if coefficients is None else as_real_array(coefficients, "coefficients")
    if c.shape != (len(terms),):
        raise ValueError(f"coefficients must have shape ({len(terms)},), but has {c.shape}")
    if not (c > 0).any():
        raise ValueError("the sum needs at least one matrix with a positive coefficient")
    n = min(J.order for J in terms)
    remedy = "shorten one of them with leading(k)"
    require_at_most(len(terms) * n * n, MAX_ORDER**2, "len(matrices) × their least order²", remedy)
    centre = exact_centre(np.concatenate([J.diagonal[:n] for J in terms]))
    nodes, roots = np.empty((2, len(terms), n))
    for i, J in enumerate(terms):
        nodes[i], first, _ = ends(J.diagonal[:n] - centre, J.offdiagonal[: n - 1])
        roots[i] = first * (math.sqrt(J.mass) * math.sqrt(abs(c[i])))
        if c[i] and min(first.min(), roots[i].min()) < 1e-300:
            raise OverflowError(
                f"the Gauss weights of matrices[{i}] underflow at order {n}; lower the order"
            )
    alpha, beta = _rotations(nodes[c > 0].ravel(), roots[c > 0].ravel(), n)
    if (c < 0).any():
        _subtract(alpha, beta, nodes[c < 0].ravel(), roots[c < 0].ravel())
    return computed_matrix(alpha + centre, beta[1:], float(beta[0]) * float(beta[0]))


def _subtract(alpha: Array, beta: Array, nodes: Array, roots: Array) -> None:
    """Remove points from the kernel's state, unless cancellation leaves no positive measure."""
    before = beta.copy()
    remove_points(alpha, beta, np.empty((alpha.size, 0)), nodes, roots, np.empty((nodes.size, 0)))
    # The squared norm of a monic orthogonal polynomial is a running product of the β².
    with np.errstate(all="ignore"):
        shrinkage = np.cumprod(beta / before) ** 2
    if not (shrinkage > 1e-14).all():
        raise ValueError(
            f"to within rounding, the sum is not a positive measure: its Gram matrix of order "
            f"{np.argmin(shrinkage > 1e-14) + 1} is not positive definite"
        )
    if shrinkage.min() < 1e-8:
        warn(
            f"the terms cancel: from order {np.argmax(shrinkage < 1e-8) + 1} on, half of the "
            "digits or more are lost; write the weight as a sum with positive coefficients"
        )
