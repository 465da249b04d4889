"""
The most central nodes, with a proof
====================================

`~quadest.networks.top_nodes` refines only the nodes that are still in contention, and stops once
their intervals no longer overlap. Two characters who meet just the same others are
reported as a tie.
"""

import networkx
from matplotlib import pyplot

from quadest import networks

G = networkx.les_miserables_graph()  # Knuth, The Stanford GraphBase
top = networks.top_nodes(G, 8)
everyone = networks.subgraph_centrality(G)
print(f"the set is proved: {top.separated}; ties within it: {top.ties}")
print(f"{top.matvecs} products, against {everyone.matvecs} for all nodes")

figure, ax = pyplot.subplots(figsize=(6, 3.4), layout="constrained")
ax.barh(top.nodes, top.bounds.value)
ax.set(xlabel="subgraph centrality", ylim=(7.6, -0.6))
pyplot.show()
