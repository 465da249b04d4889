"""A quadrature rule: nodes and weights."""

from collections.abc import Callable, Iterator
from dataclasses import dataclass
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from quadest._util.checks import as_array, as_real, as_real_array
from quadest._util.floats import Array

__all__ = ["Rule", "affine_map", "trusted_rule"]


@dataclass(frozen=True, eq=False, repr=False, init=False)
class Rule:
    """The rule ∫ f dμ ≈ Σᵢ wᵢ f(tᵢ). It unpacks as ``nodes, weights``.

    Parameters
    ----------
    nodes, weights : array_like, shape (n,)
        The rules of a `JacobiMatrix` have increasing nodes, and weights that sum to its mass.

    Examples
    --------
    >>> from quadest import quadrature as qd
    >>> simpson = qd.Rule([0, 0.5, 1], [1 / 6, 4 / 6, 1 / 6])
    >>> round(simpson.integrate(lambda t: t**3), 12)
    0.25
    """

    nodes: Array
    weights: Array

    def __init__(self, nodes: ArrayLike, weights: ArrayLike) -> None:
        t = as_real_array(nodes, "nodes", ndim=1)
        w = as_real_array(weights, "weights", ndim=1)
        if t.size != w.size or not t.size:
            raise ValueError(
                f"nodes and weights need one length, at least 1, but have {t.size} and {w.size}"
            )
        self.__dict__.update(nodes=t.copy(), weights=w.copy())

    def __iter__(self) -> Iterator[Array]:
        return iter((self.nodes, self.weights))

    def __repr__(self) -> str:
        return (
            f"Rule({self.nodes.size} nodes in [{self.nodes.min():.6g}, {self.nodes.max():.6g}], "
            f"mass={self.weights.sum():.6g})"
        )

    def integrate(self, f: Callable[[Array], ArrayLike]) -> Any:
        """Return Σᵢ wᵢ f(tᵢ).

        Parameters
        ----------
        f : callable
            Called once, with the array of nodes. It returns real or complex values whose last
            axis runs over the nodes, or one constant.

        Returns
        -------
        float, complex or ndarray
            An array if f has further axes.
        """
        if not callable(f):
            raise TypeError(f"f must be callable, but is {f!r}")
        values = as_array(f(self.nodes.copy()), "f(nodes)")
        if values.ndim and values.shape[-1] != self.nodes.size:
            raise ValueError(
                f"the last axis of f(nodes) must run over the {self.nodes.size} nodes, but its "
                f"shape is {values.shape}"
            )
        total = (values * self.weights).sum(axis=-1)
        return total if total.ndim else total.item()

    def mapped(self, a: float, b: float, *, source: tuple[float, float] = (-1.0, 1.0)) -> "Rule":
        """Return the rule after the affine change of variable that takes ``source`` to [a, b].

        The weights grow with the length of the interval, so a Legendre rule becomes one for
        ∫ₐᵇ f(t) dt. Nodes at the ends of ``source`` go to a and b exactly.

        Examples
        --------
        >>> from quadest import quadrature as qd
        >>> qd.legendre(3).lobatto(-1, 1).mapped(0.1, 0.7).nodes[[0, -1]].tolist()
        [0.1, 0.7]
        """
        nodes, stretch = affine_map(self.nodes, a, b, source)
        return Rule(nodes, stretch * self.weights)


def trusted_rule(nodes: Array, weights: Array) -> Rule:
    """Wrap arrays that need neither a check nor a copy."""
    rule = object.__new__(Rule)
    rule.__dict__.update(nodes=nodes, weights=weights)
    return rule


def affine_map(t: Array, a: float, b: float, source: Any) -> tuple[Array, float]:
    """Return the images of t under the map from ``source`` to [a, b], and its slope."""
    a = as_real(a, "a")
    b = as_real(b, "b", above=a)
    ends = as_real_array(source, "source")
    if ends.shape != (2,) or not ends[0] < ends[1]:
        raise ValueError(f"source must be a pair (left, right) with left < right, but is {source}")
    left, right = ends.tolist()
    stretch = (b / 2 - a / 2) / (right / 2 - left / 2)
    # Measured from the nearer end, a point keeps its small distance from that end.
    return np.where(
        t - left < right - t, a + stretch * (t - left), b - stretch * (right - t)
    ), stretch
