"""
A spatial autoregression
========================

Its likelihood needs log det(I − ρW) for many ρ. Each ρ is a shift, so one run serves them all.
"""

import numpy as np
import scipy.sparse as sp
from matplotlib import pyplot
from scipy.sparse.linalg import splu
from scipy.spatial import Delaunay

import quadest as qe

n = 5000
starts, neighbours = Delaunay(np.random.default_rng(0).random((n, 2))).vertex_neighbor_vertices
adjacency = sp.csr_array((np.ones(len(neighbours)), neighbours, starts))
# W averages over the neighbours. It is similar to S, whose eigenvalues lie in [−1, 1].
roots = sp.diags_array(np.diff(starts) ** -0.5)
S = roots @ adjacency @ roots

# I − ρS = ρ(−S + I/ρ), so each ρ is a shift, and all share one run.
rho = np.linspace(0.02, 0.99, 98)
t = qe.logdet(-S, shift=1 / rho, spectrum=(-1, 1), rtol=0, atol=40, rng=0)
lower, upper = (side + n * np.log(rho) for side in t.interval)

exact = np.log(abs(splu(sp.csc_array(sp.eye_array(n) - rho[-1] * S)).U.diagonal())).sum()
print(f"ρ = 0.99: {lower[-1]:.1f} to {upper[-1]:.1f}, exactly {exact:.1f}; {t.matvecs} products")
assert lower[-1] <= exact <= upper[-1]

figure, ax = pyplot.subplots(figsize=(7, 3.2), layout="constrained")
ax.fill_between(rho, lower, upper, alpha=0.7, linewidth=1, label="95% interval")
ax.plot(rho[-1], exact, "k.", label="sparse LU")
ax.set(xlabel="ρ", ylabel="log det(I − ρW)")
ax.legend()
pyplot.show()
