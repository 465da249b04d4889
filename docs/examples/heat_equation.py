"""
Time steps for a heat equation
==============================

Krylov subspace spectral time stepping for ``u_t = (p(x) u_x)_x − q(x) u`` on a circle. A step
computes each Fourier coefficient of the new solution as a bilinear form eᵀ exp(−Δt L) u, by a block
Gauss rule of its own. Each frequency thus gets a polynomial that suits it, and two or three block
Lanczos steps allow time steps far beyond the limit of an explicit method.

Reference: Golub and Meurant, *Matrices, Moments and Quadrature with Applications*, section 11.7.
"""

import numpy as np
import scipy.linalg
from matplotlib import pyplot
from numpy.typing import NDArray

import quadest as qe

Array = NDArray[np.float64]


def heat_problem(n: int) -> tuple[Array, Array]:
    """Return the spectral discretization L on an odd number n of points, and an initial state."""
    x = 2 * np.pi * np.arange(n) / n
    derivative = scipy.linalg.circulant(np.fft.ifft(1j * np.fft.fftfreq(n, 1 / n)).real)
    p, q = 1 + 0.2 * np.cos(x), 1 + 0.5 * np.sin(2 * x)
    L = derivative.T @ (p[:, None] * derivative) + np.diag(q)
    return (L + L.T) / 2, np.exp(np.sin(x))


def fourier_basis(n: int) -> Array:
    """Return the orthonormal constant, cosines and sines on an odd number n of points."""
    angles = 2 * np.pi / n * np.outer(np.arange(n), np.arange(1, n // 2 + 1))
    return np.column_stack([np.full(n, np.sqrt(0.5)), np.cos(angles), np.sin(angles)]) * np.sqrt(
        2 / n
    )


def evolve(L: Array, u: Array, time: float, steps: int, blocks: int) -> Array:
    """Return the solution after some time steps, with this many Lanczos blocks in each rule."""
    operator, modes = qe.Operator(L), fourier_basis(len(u))
    f = qe.functions.exp(-time / steps)
    for _ in range(steps):
        u = modes @ qe.bilinear(operator, modes, u, f, method="block", rtol=0, maxiter=blocks).value
    return u


time, counts = 0.5, [2, 4, 8]
L, start = heat_problem(21)
exact = scipy.linalg.expm(-time * L) @ start
print(f"Euler's method is unstable below {time * np.linalg.norm(L, 2) / 2:.0f} steps")

errors = {}
figure, ax = pyplot.subplots(figsize=(6, 3.4), layout="constrained")
for blocks in (2, 3):
    ends = np.array([evolve(L, start, time, steps, blocks) for steps in counts])
    errors[blocks] = np.linalg.norm(ends - exact, axis=1) / np.linalg.norm(exact)
    ax.semilogy(list(map(str, counts)), errors[blocks], "o-", label=f"{blocks} blocks")
ax.set(xlabel="time steps", ylabel="relative error")
ax.legend()
pyplot.show()
