"""
The states of a honeycomb lattice
=================================

The density of states of 20,000 sites, and an interval for the number near the Dirac point.
"""

import numpy as np
import scipy.sparse as sp
from matplotlib import pyplot

import quadest as qe

side = 100
step, same = sp.eye_array(side, k=1) + sp.eye_array(side, k=1 - side), sp.eye_array(side)
hops = sp.kron(same, same) + sp.kron(step, same) + sp.kron(same, step)  # to three neighbours
H = sp.block_array([[None, hops], [hops.T, None]])

density = qe.spectral_density(H, rng=0)
t = density.count(-0.5, 0.5)
phases = np.exp(2j * np.pi * np.arange(side) / side)
exact = 2 * np.count_nonzero(abs(1 + phases + phases[:, None]) <= 0.5)
print(f"states within 0.5 of the Dirac point: {t.lower:.0f} to {t.upper:.0f}; exactly {exact}")
assert t.lower <= exact <= t.upper

ax = qe.plot.spectral_density(density)
ax.set_xlabel("energy")
ax.figure.set_size_inches(7, 3.6)
pyplot.show()
