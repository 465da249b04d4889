"""
Four rules close in
===================

The Gauss, Radau and Lobatto rules bound a diagonal entry of an inverse from both sides.
"""

import numpy as np
from matplotlib import pyplot

import quadest as qe

A = qe.gallery.poisson(30)
u = np.eye(900)[434]
r = qe.quadform(A, u, spectrum=(0.02, 8), rtol=1e-8, history=True)
print(r)

figure, (left, right) = pyplot.subplots(1, 2, figsize=(9, 3.2), layout="constrained")
qe.plot.convergence(r, ax=left)
qe.plot.convergence(r, errors=True, ax=right).get_legend().remove()
figure.suptitle("A diagonal entry of the inverse of the 2-D Poisson matrix, n = 900")
pyplot.show()
