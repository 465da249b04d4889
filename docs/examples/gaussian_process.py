"""
Fitting a Gaussian process
==========================

L-BFGS-B maximises the likelihood with its gradient. Bounds on the predictive variances follow.
"""

from typing import Any

import numpy as np
from matplotlib import pyplot
from scipy.optimize import minimize

import quadest as qe

rng = np.random.default_rng(0)
x = np.r_[rng.uniform(0, 4, 120), rng.uniform(5.5, 9, 80)]
y = np.sin(x) + np.sin(3.1 * x) / 2 + 0.2 * rng.standard_normal(len(x))


def matern(a: Any, b: Any, variance: float, length: float) -> tuple[Any, Any]:
    """Return Matérn's kernel of order 3/2, and its derivative in log(length)."""
    r = 3**0.5 * abs(np.subtract.outer(a, b)) / length
    return variance * (1 + r) * np.exp(-r), variance * r**2 * np.exp(-r)


def loss(theta: Any) -> tuple[float, Any]:
    variance, length, noise = np.exp(theta)
    K, slope = matern(x, x, variance, length)
    t = qe.traces.loglikelihood(K, y, shift=noise, derivatives=[K, slope, "shift"])
    return -t.value, -t.gradient.value * [1, 1, noise]


fit = minimize(loss, np.zeros(3), jac=True, method="L-BFGS-B", bounds=3 * [(-9, 4)])
variance, length, noise = np.exp(fit.x)
print(f"variance {variance:.2f}, length {length:.2f}, noise {noise**0.5:.2f}")
assert fit.success and 0.17 < noise**0.5 < 0.23

new = np.linspace(-0.5, 10, 200)
K, k = qe.Operator(matern(x, x, variance, length)[0]), matern(x, new, variance, length)[0]
mean = k.T @ qe.solvers.cg(K, y, shift=noise).x
spread = 2 * np.sqrt(qe.quadform(K, k, shift=noise, subtract_from=variance).upper)

figure, ax = pyplot.subplots(figsize=(7, 3.2), layout="constrained")
ax.fill_between(new, mean - spread, mean + spread, alpha=0.3, label="two standard deviations")
ax.plot(new, mean, label="mean")
ax.plot(x, y, "k.", markersize=3, label="data")
ax.set(xlabel="x", ylabel="y")
ax.legend(loc="lower left")
pyplot.show()
