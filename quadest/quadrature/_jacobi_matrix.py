"""The Jacobi matrix of a measure, and its Gauss-type rules."""

import math
from dataclasses import dataclass
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from quadest._kernels.tridiagonal.gauss_rule import gauss
from quadest._util.bands import as_bands
from quadest._util.checks import (
    MAX_ORDER,
    as_array,
    as_integer,
    as_real,
    require_at_most,
    require_memory,
)
from quadest._util.floats import Array
from quadest.quadrature._extensions import kronrod_matrix, lobatto_matrix, radau_matrix
from quadest.quadrature._polynomials import evaluate_basis, evaluate_series
from quadest.quadrature._rule import Rule, affine_map, trusted_rule

__all__ = ["JacobiMatrix", "as_jacobi_matrix", "computed_matrix"]


@dataclass(frozen=True, eq=False, repr=False, init=False)
class JacobiMatrix:
    """The recurrence of the polynomials that are orthonormal for a positive measure μ.

    With α the diagonal and β the off-diagonal, p₀ = 1/√mass and

        βₖ pₖ₊₁(t) = (t − αₖ) pₖ(t) − βₖ₋₁ pₖ₋₁(t).

    A matrix of order n holds as much as the moments of μ up to degree 2n − 1. A rule takes
    O(n²) time, and may have at most 500,000 nodes.

    Parameters
    ----------
    diagonal : array_like, shape (n,)
    offdiagonal : array_like, shape (n - 1,)
        Positive.
    mass : float
        ∫ dμ, positive.

    Attributes
    ----------
    diagonal, offdiagonal : ndarray
        Read-only copies.
    mass : float

    References
    ----------
    Golub and Meurant, *Matrices, Moments and Quadrature with Applications*, chapters 2 and 6.

    Examples
    --------
    >>> from quadest import quadrature as qd
    >>> J = qd.JacobiMatrix([0, 0], [3**-0.5], mass=2)
    >>> J
    JacobiMatrix(order=2, mass=2)
    >>> round(J.gauss().integrate(lambda t: t**2), 12)
    0.666666666667
    """

    diagonal: Array
    offdiagonal: Array
    mass: float

    def __init__(self, diagonal: ArrayLike, offdiagonal: ArrayLike, mass: float = 1.0) -> None:
        alpha, beta = (band.copy() for band in as_bands(diagonal, offdiagonal))
        if beta.size and beta.min() <= 0:
            k = int(np.argmax(beta <= 0))
            remedy = "its sign does not affect the rules, so pass the absolute value"
            if beta[k] == 0:
                remedy = f"the measure has {k + 1} points, so keep the leading block of that order"
            raise ValueError(f"offdiagonal[{k}] must be positive, but is {beta[k]:g}; {remedy}")
        alpha.flags.writeable = beta.flags.writeable = False
        self.__dict__.update(diagonal=alpha, offdiagonal=beta, mass=as_real(mass, "mass", above=0))

    def __reduce__(self) -> tuple[Any, ...]:
        return type(self), (self.diagonal, self.offdiagonal, self.mass)

    def __repr__(self) -> str:
        return f"JacobiMatrix(order={self.order}, mass={self.mass:.6g})"

    @property
    def order(self) -> int:
        """The number n of rows."""
        return self.diagonal.size

    def toarray(self) -> Array:
        """Return the matrix as a dense array."""
        require_memory(8 * self.order**2, f"a dense matrix of order {self.order}")
        dense = np.diag(self.diagonal)
        dense.flat[1 :: self.order + 1] = dense.flat[self.order :: self.order + 1] = (
            self.offdiagonal
        )
        return dense

    def leading(self, k: int) -> "JacobiMatrix":
        """Return the Jacobi matrix of order k <= n of the same measure."""
        k = as_integer(k, "k", minimum=1)
        self._require_order(k, f"leading({k})")
        return JacobiMatrix(self.diagonal[:k], self.offdiagonal[: k - 1], self.mass)

    def mapped(
        self, a: float, b: float, *, source: tuple[float, float] = (-1.0, 1.0)
    ) -> "JacobiMatrix":
        """Return the matrix after the affine change of variable that takes ``source`` to [a, b].

        The mass grows with the length of the interval, so that dt stays dt.

        Examples
        --------
        >>> from quadest import quadrature as qd
        >>> round(qd.legendre(2).mapped(0, 3).gauss().integrate(lambda t: t**2), 12)
        9.0
        """
        diagonal, stretch = affine_map(self.diagonal, a, b, source)
        with np.errstate(over="ignore"):
            return computed_matrix(diagonal, stretch * self.offdiagonal, stretch * self.mass)

    def gauss(self) -> Rule:
        """Return the Gauss rule with n nodes, exact to degree 2n − 1.

        The nodes are the eigenvalues, and the weights are the mass times the squared first
        components of the eigenvectors. It takes O(n²) time and O(n) memory, and n is at most
        500,000. The weight of a well-separated node is accurate relative to its own size; in a
        cluster, their sum is.

        References
        ----------
        Golub and Welsch, *Calculation of Gauss quadrature rules*.

        Examples
        --------
        >>> from quadest import quadrature as qd
        >>> nodes, weights = qd.legendre(3).gauss()
        >>> (9 * weights).round(12).tolist()
        [5.0, 8.0, 5.0]
        """
        self._require_rule()
        return trusted_rule(*gauss(self.diagonal, self.offdiagonal, self.mass))

    def radau(self, node: float) -> Rule:
        """Return the Gauss–Radau rule with n nodes, ``node`` among them, exact to degree 2n − 2.

        The last diagonal entry is not used. Raises `ValueError` if ``node`` is a node of the
        Gauss rule of order n − 1.

        References
        ----------
        Golub, *Some modified matrix eigenvalue problems*.

        Examples
        --------
        >>> from quadest import quadrature as qd
        >>> qd.legendre(2).radau(-1).nodes.round(12).tolist()
        [-1.0, 0.333333333333]
        """
        node = as_real(node, "node")
        return self._prescribed(*radau_matrix(self.diagonal, self.offdiagonal, node), node)

    def lobatto(self, a: float, b: float) -> Rule:
        """Return the Gauss–Lobatto rule with n nodes, a < b among them, exact to degree 2n − 3.

        The last row is not used. The rule exists whenever a and b enclose the Gauss nodes of
        order n − 1; `ValueError` is raised where it does not.

        References
        ----------
        Golub, *Some modified matrix eigenvalue problems*.

        Examples
        --------
        >>> from quadest import quadrature as qd
        >>> (3 * qd.legendre(3).lobatto(-1, 1).weights).round(12).tolist()
        [1.0, 4.0, 1.0]
        """
        a = as_real(a, "a")
        b = as_real(b, "b", above=a)
        self._require_order(2, "a Lobatto rule")
        return self._prescribed(*lobatto_matrix(self.diagonal, self.offdiagonal, a, b), a, b)

    def anti_gauss(self) -> Rule:
        """Return the anti-Gauss rule with n nodes.

        Up to degree 2n − 1 its error is minus that of the Gauss rule with n − 1 nodes, so the two
        tend to bracket the integral. Its outer nodes can lie outside the support.

        References
        ----------
        Laurie, *Anti-Gaussian quadrature formulas*.

        Examples
        --------
        >>> from quadest import quadrature as qd
        >>> round(qd.legendre(2).anti_gauss().integrate(lambda t: t**2), 12)  # Gauss gives 0
        1.333333333333
        """
        self._require_order(2, "an anti-Gauss rule")
        return self._recoupled(self.order, math.sqrt(2) * float(self.offdiagonal[-1]))

    def averaged(self, k: int, *, optimal: bool = False) -> Rule:
        """Return the averaged rule: 2k + 1 nodes, every second one a Gauss node of order k.

        It is the mean of the Gauss rule with k nodes and the anti-Gauss rule with k + 1, is exact
        to degree 2k + 1, and needs order k + 1. Unlike Kronrod's rule it always exists.

        Parameters
        ----------
        k : int
        optimal : bool
            Return Spalević's variant, which is exact to degree 2k + 2 and needs order k + 2.

        References
        ----------
        Laurie, *Anti-Gaussian quadrature formulas*. Spalević, *On generalized averaged Gaussian
        formulas*.

        Examples
        --------
        >>> from quadest import quadrature as qd
        >>> round(qd.laguerre(3).averaged(2).integrate(lambda t: t**5), 9)
        120.0
        """
        k = as_integer(k, "k", minimum=1)
        self._require_order(k + 1 + bool(optimal), f"this averaged rule with k={k}")
        _require_extension(k)
        inner, outer = self.offdiagonal[[k - 1, k if optimal else k - 1]].tolist()
        coupling = math.hypot(inner, outer)
        old, new = self.leading(k).gauss(), self._recoupled(k + 1, coupling)
        nodes, weights = np.empty((2, 2 * k + 1))
        nodes[1::2], weights[1::2] = old.nodes, old.weights * (outer / coupling) ** 2
        nodes[::2], weights[::2] = new.nodes, new.weights * (inner / coupling) ** 2
        return _sorted_rule(nodes, weights)

    def kronrod(self, k: int) -> Rule:
        """Return the Gauss–Kronrod rule: 2k + 1 nodes, every second one a Gauss node of order k.

        It is exact to degree 3k + 1 and needs order ⌈3k/2⌉ + 1. Raises `ValueError` if it has
        complex nodes or negative weights, as for most Laguerre and Hermite rules.

        References
        ----------
        Laurie, *Calculation of Gauss–Kronrod quadrature rules*.

        Examples
        --------
        >>> from quadest import quadrature as qd
        >>> qd.legendre(12).kronrod(7)
        Rule(15 nodes in [-0.991455, 0.991455], mass=2)
        """
        k = as_integer(k, "k", minimum=1)
        self._require_order((3 * k + 1) // 2 + 1, f"a Kronrod rule with k={k}")
        _require_extension(k)
        nodes, weights = gauss(*kronrod_matrix(self.diagonal, self.offdiagonal, k), self.mass)
        nodes[1::2] = self.leading(k).gauss().nodes
        return _sorted_rule(nodes, weights)

    def polynomials(self, x: ArrayLike) -> Array:
        """Return the orthonormal polynomials p₀, …, pₙ₋₁ at x, with shape ``(n, *x.shape)``.

        Examples
        --------
        >>> from quadest import quadrature as qd
        >>> (qd.legendre(3).polynomials(1.0) ** 2).round(12).tolist()
        [0.5, 1.5, 2.5]
        """
        return evaluate_basis(self.diagonal, self.offdiagonal, self.mass, as_array(x, "x"))

    def series(self, coefficients: ArrayLike, x: ArrayLike) -> Any:
        """Return Σₖ cₖ pₖ(x) by Clenshaw's recurrence, with shape ``c.shape[1:] + x.shape``.

        The first axis of ``coefficients`` runs over the degrees, and has at most n entries.
        The sizes of ``coefficients`` and ``x`` may multiply to at most 2.5·10¹¹.

        Examples
        --------
        >>> from quadest import quadrature as qd
        >>> round(qd.legendre(3).series([0, 1.5**-0.5], 0.25), 12)
        0.25
        """
        c = as_array(coefficients, "coefficients")
        if not c.ndim or not len(c):
            raise ValueError(f"coefficients needs one entry a degree, but has shape {c.shape}")
        self._require_order(len(c), f"a series of {len(c)} coefficients")
        return evaluate_series(self.diagonal, self.offdiagonal, self.mass, c, as_array(x, "x"))

    def _require_order(self, order: int, purpose: str) -> None:
        if self.order < order:
            raise ValueError(
                f"{purpose} needs a Jacobi matrix of order {order}, but this one has order "
                f"{self.order}"
            )

    def _require_rule(self) -> None:
        remedy = "a rule takes O(n²) time, so use leading(k), or small rules on several intervals"
        require_at_most(self.order, MAX_ORDER, "the order n", remedy)

    def _recoupled(self, order: int, coupling: float) -> Rule:
        """Return the Gauss rule of a leading block with another last off-diagonal entry."""
        beta = np.append(self.offdiagonal[: order - 2], coupling)
        return JacobiMatrix(self.diagonal[:order], beta, self.mass).gauss()

    def _prescribed(self, alpha: Array, beta: Array, *fixed: float) -> Rule:
        """Return the Gauss rule of a matrix that has the eigenvalues ``fixed``, up to rounding."""
        self._require_rule()
        nodes, weights = gauss(alpha, beta, self.mass)
        start = 0
        for later, node in zip(range(len(fixed) - 1, -1, -1), fixed, strict=True):
            start += int(np.abs(nodes[start : nodes.size - later] - node).argmin()) + 1
            nodes[start - 1] = node
        return trusted_rule(nodes, weights)


def _require_extension(k: int) -> None:
    require_at_most(2 * k + 1, MAX_ORDER, "the number of nodes, 2k + 1,", "lower k")


def _sorted_rule(nodes: Array, weights: Array) -> Rule:
    """Restore the order of interlacing nodes, which rounding can swap in a cluster."""
    order = np.argsort(nodes, kind="stable")
    return trusted_rule(nodes[order], weights[order])


def as_jacobi_matrix(value: Any, name: str) -> JacobiMatrix:
    """Return ``value`` if it is a Jacobi matrix."""
    if not isinstance(value, JacobiMatrix):
        raise TypeError(f"{name} must be a JacobiMatrix, but is a {type(value).__name__}")
    return value


def computed_matrix(alpha: Array, beta: Array, mass: float) -> JacobiMatrix:
    """Wrap the result of a computation, in which only the range of floats can have failed."""
    if not 0 < mass < math.inf:
        raise OverflowError("the mass is out of the range of floats; scale the weights")
    valid = np.isfinite(alpha) & np.append(True, (beta > 0) & np.isfinite(beta))
    if not valid.all():
        raise OverflowError(
            f"the Jacobi matrix cannot be resolved in floating point from order "
            f"{np.argmin(valid) + 1} on; scale the variable or lower the order"
        )
    return JacobiMatrix(alpha, beta, mass)
