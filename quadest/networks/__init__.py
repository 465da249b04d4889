"""Centralities, rankings and the Perron vector of a network, from a matrix or a NetworkX graph."""

from quadest.networks._centrality import estrada_index, resolvent_centrality, subgraph_centrality
from quadest.networks._communicability import communicability
from quadest.networks._perron import Perron, perron
from quadest.networks._ranking import Ranking, top_nodes
from quadest.networks._results import NodeBounds, ScaledBounds

__all__ = [
    "NodeBounds",
    "Perron",
    "Ranking",
    "ScaledBounds",
    "communicability",
    "estrada_index",
    "perron",
    "resolvent_centrality",
    "subgraph_centrality",
    "top_nodes",
]
