"""Random problems whose answer is known exactly.

A is a permuted direct sum of blocks H diag(λ) Hᵀ / m, with H a Hadamard matrix of order m. The
eigenvalues lie on a binary grid coarse enough that every entry is exact in double precision, so
the stored matrix has exactly that spectrum, even at condition number 10¹².
"""

import math
from dataclasses import dataclass
from unittest import mock

import numpy as np
import scipy.sparse as sp
from scipy.linalg import block_diag, hadamard, lapack
from scipy.sparse.linalg import LinearOperator
from scipy.spatial.distance import cdist

import quadest as qe

SPECTRA = ["uniform", "graded", "clustered", "repeated", "outliers", "strakos"]
VECTORS = ["random", "unit", "ones", "eigenvector", "nearly eigenvector", "smooth", "rough"]
STORAGES = {
    "dense": np.array,
    "csr": sp.csr_array,
    "coo": sp.coo_matrix,
    "operator": lambda A: qe.Operator(sp.csc_array(A)),
    "matrix-free": lambda A: LinearOperator(A.shape, A.__matmul__, dtype=A.dtype),
}


def functions(norm):
    """Pairs of a quadest function and the same in long double."""
    powers = (-1, -2, -3, -10, -0.5, -1.5, 0.5, 0.25, 1.5, 2.5, 3)
    pairs = {f"power({p})": (qe.functions.power(p), lambda t, p=p: t**p) for p in powers}
    for rate in (1, 30, -30, -300):
        t = np.longdouble(rate / norm)
        pairs[f"exp({rate})"] = qe.functions.exp(rate / norm), lambda x, t=t: np.exp(t * x)
    return pairs | {"log": ("log", np.log), "xlogx": (qe.functions.xlogx, lambda t: t * np.log(t))}


FUNCTIONS = list(functions(1.0))


def any_size_of_stencil():
    """A context in which small matrices too are stored by their diagonals."""
    return mock.patch("quadest._linear.sparse._most_diagonals", lambda rows, entries: 32)


def diffusion(shape, kind, rng, contrast=2**10):
    """A positive definite stencil on a grid, with integer conductances of some kind."""
    n = math.prod(shape)
    index, A = np.arange(n).reshape(shape), sp.eye_array(n)
    for axis in range(len(shape)):
        i, j = np.delete(index, -1, axis), np.delete(index, 0, axis)
        conductance = {
            "constant": np.full(i.shape, contrast),
            "random": rng.integers(1, contrast + 1, i.shape),
            "layered": np.where(i % 8 < 4, contrast, 1),  # In step with the vector registers.
        }[kind]
        edges = sp.csr_array((conductance.ravel() * 1.0, (i.ravel(), j.ravel())), shape=(n, n))
        A = A + sp.diags_array((edges + edges.T).sum(axis=1)) - edges - edges.T
    return sp.csr_array(A)


def eigenvalues(kind, n, condition, rng):
    low = 1 / condition
    graded = low ** rng.random(n)
    i = np.arange(n)
    values = {
        "uniform": rng.uniform(low, 1, n),
        "graded": graded,
        "clustered": rng.choice(graded[:4], n)
        * (1 + 10.0 ** rng.integers(-12, -2) * rng.random(n)),
        "repeated": rng.choice(graded[:5], n),
        "outliers": np.where(rng.random(n) < 0.1, graded, rng.uniform(0.5, 1, n)),
        "strakos": low + i / n * 0.8 ** (n - i),
    }[kind]
    values[[0, -1]] = low, 1
    return np.maximum(np.round(np.minimum(values, 1) * 2.0**45), 1) / 2.0**45


@dataclass
class Problem:
    A: np.ndarray
    u: np.ndarray
    eigenvalues: np.ndarray
    weights: np.ndarray

    @property
    def spectrum(self):
        return self.eigenvalues.min(), self.eigenvalues.max()

    def form(self, f, shift=0.0):
        return (self.weights * f(self.eigenvalues.astype(np.longdouble) + shift)).sum()


def problem(rng, *, spectrum, vector, condition, blocks=(16,), complex_=False, scales=(0, 0)):
    """`scales` are the binary exponents of the sizes of A and of u."""
    H = block_diag(*map(hadamard, blocks)).astype(float)
    n, orders = len(H), np.repeat(blocks, blocks)
    phases = rng.choice([1, -1, 1j, -1j] if complex_ else [1, -1], n)
    H = phases[:, None] * rng.permutation(H)
    values = rng.permutation(eigenvalues(spectrum, n, condition, rng))
    A = (H * (values / orders)) @ H.conj().T
    noise = rng.standard_normal(n) + (1j * rng.standard_normal(n) if complex_ else 0)
    one = H[:, rng.integers(n)]
    u = {
        "random": noise,
        "unit": np.eye(n)[rng.integers(n)],
        "ones": np.ones(n),
        "eigenvector": one,
        "nearly eigenvector": one + 10.0 ** rng.integers(-14, -2) * noise,
        "smooth": H @ (noise * np.sqrt(values.min() / values)),
        "rough": A @ noise,
    }[vector]
    u = np.round(u / abs(u).max() * 2.0**52) / 2.0**52  # so that Hᴴu is exact in long double
    weights = abs(H.conj().T.astype(np.clongdouble) @ u) ** 2 / orders
    a, b = (math.ldexp(1, int(exponent)) for exponent in scales)
    return Problem(a * A, b * u, a * values, weights * b * b)


def random_case(seed):
    """A problem, the arguments of a call to quadform, and the true value."""
    rng = np.random.default_rng(seed)
    name = rng.choice(FUNCTIONS + 4 * ["power(-1)"] + 2 * ["log"])
    moderate = name in ("power(-3)", "power(-10)", "power(2.5)", "power(3)") or rng.random() < 0.7
    case = problem(
        rng,
        spectrum=rng.choice(SPECTRA),
        vector=rng.choice(VECTORS),
        condition=10 ** rng.uniform(0, 12),
        blocks=2 ** rng.integers(0, 7, rng.integers(1, 4)),
        complex_=rng.random() < 0.2,
        scales=rng.integers(-10, 10, 2) if moderate else rng.integers(-200, 200, 2),
    )
    a, b = case.spectrum
    f, exact = functions(b)[name]
    options = {
        "f": f,
        "spectrum": [(a, b), (a / 2, 2 * b), (a, None), None][rng.integers(4)],
        "rtol": 10.0 ** -rng.integers(2, 18),
        "shift": rng.choice([0, 0, 0, -a / 2, a, b / 100]),
        "reorthogonalize": rng.random() < 0.1,
        "maxiter": rng.choice([300, 300, 300, int(rng.integers(1, 30))]),
    }
    A = STORAGES[rng.choice(list(STORAGES))](case.A)
    return A, case.u, options, case.form(exact, options["shift"])


def rough_grid(m, dimensions=2, spread=2.0):
    """Diffusion with Dirichlet ends, whose conductances are exp(spread·normal)."""
    rng, step = np.random.default_rng(0), sp.eye_array(m + 1, m) - sp.eye_array(m + 1, m, k=-1)
    total = 0
    for axis in range(dimensions):
        before, after = sp.eye_array(m**axis), sp.eye_array(m ** (dimensions - 1 - axis))
        G = sp.csr_array(sp.kron(sp.kron(before, step), after))
        total = total + G.T @ sp.diags_array(np.exp(spread * rng.standard_normal(G.shape[0]))) @ G
    return sp.csr_array(total).sorted_indices()


def kernel_matrix(n, noise, smooth):
    """A Gaussian or a Matérn kernel on random points of the plane, plus noise."""
    distances = cdist(*2 * [5 * np.random.default_rng(0).random((n, 2))])
    K = np.exp(-(distances**2) / 2) if smooth else (1 + 3 * distances) * np.exp(-3 * distances)
    return K + noise * np.eye(n)


def gaussian_process(n, seed, smooth=False):
    """Return a map from log (variance, length, noise) to K and its derivatives, and y.

    The kernel is Matérn's 3/2 in two dimensions, or the Gaussian one if it is ``smooth``.
    """
    rng = np.random.default_rng(seed)
    points = rng.random((n, 2))
    distances = cdist(points, points)

    def model(theta):
        variance, length, noise = np.exp(theta)
        r = distances * ((1 if smooth else 3**0.5) / length)
        decay = variance * np.exp(-(r**2) / 2 if smooth else -r)
        signal = decay if smooth else (1 + r) * decay
        K = signal.copy()
        K[np.diag_indices(n)] += noise
        return K, [signal, r**2 * decay, noise * sp.eye_array(n, format="csr")]

    K = model(np.log([1.0, 0.2, 0.01]))[0]
    return model, np.linalg.cholesky(K) @ rng.standard_normal(n)


def dense_loglikelihood(K, y, derivatives):
    """Return the log-likelihood and its gradient, by Cholesky's factor and its inverse."""
    L = lapack.dpotrf(K.T, lower=True)[0]
    alpha = lapack.dpotrs(L, y, lower=True)[0]
    value = -y @ alpha / 2 - np.log(L.diagonal()).sum() - len(y) * np.log(2 * np.pi) / 2
    half = lapack.dpotri(L, lower=True, overwrite_c=True)[0].T
    sums = [(B.multiply(half).sum() if sp.issparse(B) else np.vdot(B, half)) for B in derivatives]
    traces = [
        2 * s - B.diagonal() @ half.diagonal() for s, B in zip(sums, derivatives, strict=True)
    ]
    return value, (np.array([alpha @ (B @ alpha) for B in derivatives]) - traces) / 2
