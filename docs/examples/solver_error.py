"""
Solving to a stated error
=========================

A small residual does not mean a small error. `~quadest.solvers.cg` bounds the error itself, and
stops on that.
"""

import numpy as np
import scipy.sparse as sp
from matplotlib import pyplot
from scipy.sparse.linalg import cg

import quadest as qe

# Heat flows through a rod of two materials, one of which conducts 10,000 times as well.
n = 400
conductances = np.where(np.arange(n + 1) // 50 % 2, 1e4, 1.0)
slopes = sp.eye_array(n + 1, n) - sp.eye_array(n + 1, n, k=-1)
A = sp.csr_array(slopes.T @ sp.diags_array(conductances) @ slopes)
exact = np.random.default_rng(0).integers(0, 10, n).astype(float)
b = A @ exact


def relative_error(x: np.ndarray) -> float:
    return np.sqrt((x - exact) @ A @ (x - exact) / (exact @ b))


by_residual, by_error = cg(A, b, rtol=1e-4)[0], qe.solvers.cg(A, b, rtol=1e-4)
print(f"stopped by the residual: error {relative_error(by_residual):.1e}")
print(f"stopped by the bound:    error {relative_error(by_error.x):.1e}")

spectrum = qe.spectrum_bounds(A, rng=0)
qe.plot.cg_history(qe.solvers.cg(A, b, rtol=1e-4, spectrum=spectrum, history=True))
pyplot.show()
