"""The density of states of a honeycomb lattice. Pass a file name for a picture."""

import sys

import numpy as np
import scipy.sparse as sp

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

if len(sys.argv) > 1:
    ax = qe.plot.spectral_density(density)
    ax.set_xlabel("energy")
    ax.figure.set_size_inches(7, 3.6)
    ax.figure.savefig(sys.argv[1], dpi=90)
