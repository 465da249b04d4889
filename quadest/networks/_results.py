"""Results that are keyed by node, or carry a scale."""

import functools
from collections.abc import Callable, Hashable, Iterator, Mapping, Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np

from quadest._engine.bounds import Bounds
from quadest._util.floats import Array

__all__ = ["ByNode", "NodeBounds", "ScaledBounds"]


class ByNode(Mapping[Any, float]):
    """A read-only dictionary over an array whose entries belong to ``nodes``."""

    nodes: Sequence[Hashable]

    def _entries(self) -> Array:
        raise NotImplementedError

    @functools.cached_property
    def _positions(self) -> dict[Hashable, int]:
        return {node: position for position, node in enumerate(self.nodes)}

    def __getitem__(self, node: Any) -> float:
        return float(self._entries()[self._positions[node]])

    def __iter__(self) -> Iterator[Any]:
        return iter(self._positions)

    def __len__(self) -> int:
        return len(self._positions)

    def __array__(self, dtype: Any = None, copy: bool | None = None) -> Array:
        """Without this, NumPy would make an array of the keys."""
        return np.array(self._entries(), dtype) if copy else np.asarray(self._entries(), dtype)


@dataclass(frozen=True, eq=False, repr=False, kw_only=True)
class ScaledBounds(Bounds):
    """`quadest.Bounds` on a quantity divided by ``exp(log_scale)``.

    Attributes
    ----------
    log_scale : float
        β times the Perron root with ``scaled=True``, and otherwise zero.
    """

    log_scale: float = 0.0

    def __repr__(self) -> str:
        scale = f", log_scale={self.log_scale:.10g}" if self.log_scale else ""
        return f"{type(self).__name__}{super().__repr__().removeprefix('Bounds')[:-1]}{scale})"


class _Intervals(tuple[Array, Array]):
    """The pair (lower, upper), which can also be called with a node for that node's pair."""

    of_node: Callable[[Any], tuple[float, float]]

    def __call__(self, node: Any) -> tuple[float, float]:
        return self.of_node(node)

    def __reduce__(self) -> tuple[Any, ...]:
        return tuple, (tuple(self),)


class _PairOrMethod:
    """Lets ``interval`` be the pair that all `Bounds` have, and also a method of a node."""

    def __init__(self, method: Callable[[Any, Any], tuple[float, float]]) -> None:
        self.method = method

    def __get__(self, bounds: Any, owner: type) -> Any:
        if bounds is None:
            return self.method
        pair = _Intervals((bounds.lower, bounds.upper))
        pair.of_node = functools.partial(self.method, bounds)
        return pair


@dataclass(frozen=True, eq=False, repr=False, kw_only=True)
class NodeBounds(ScaledBounds, ByNode):
    """`ScaledBounds` of arrays that are also a dictionary from each node to its value.

    Attributes
    ----------
    nodes : sequence
        The node, or the pair of nodes, that each entry of the arrays belongs to.

    Examples
    --------
    >>> import quadest as qe
    >>> c = qe.networks.subgraph_centrality([[0, 1], [1, 0]])
    >>> round(c[1], 6), [round(end, 6) for end in c.interval(1)]
    (1.543081, [1.543081, 1.543081])
    """

    nodes: Sequence[Hashable]

    def _entries(self) -> Array:
        return np.asarray(self.value)

    @_PairOrMethod
    def interval(self, node: Any) -> tuple[float, float]:
        """Return the lower and the upper bound of one node. Uncalled, it is (lower, upper)."""
        position = self._positions[node]
        return float(self.lower[position]), float(self.upper[position])
