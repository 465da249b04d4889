"""Exact answers: matrices whose eigenvectors are known, and rational linear algebra."""

import math
from fractions import Fraction

import mpmath
import numpy as np
from problems import SPECTRA, eigenvalues
from scipy.linalg import block_diag, hadamard

mp = mpmath.mp.clone()
mp.dps = 70
_LAYERS = 3


def rational(array):
    """An object array of the exact values of some real doubles."""
    return np.vectorize(Fraction, otypes=[object])(array)


def integers(array):
    """Return integers and a denominator whose quotients are these doubles or fractions."""
    array = np.asarray(array)
    ratios = [entry.as_integer_ratio() for entry in array.ravel().tolist()]
    common = math.lcm(*(below for _, below in ratios))
    entries = [above * (common // below) for above, below in ratios]
    return np.array(entries, object).reshape(array.shape), common


def product(*factors):
    """The exact product of matrices and vectors of doubles or fractions."""
    total, common = integers(factors[0])
    for factor in factors[1:]:
        entries, below = integers(factor)
        total, common = total @ entries, common * below
    return total * Fraction(1, common)


def real_form(array):
    """The real matrix [[Re, −Im], [Im, Re]] of a complex one, or (Re, Im) of a vector."""
    array = np.asarray(array, complex)
    if array.ndim == 1:
        return np.append(array.real, array.imag)
    return np.block([[array.real, -array.imag], [array.imag, array.real]])


def _eliminate(table):
    """Bareiss's elimination in place, without pivoting, up to a minor that is not positive."""
    previous = 1
    for i in range(len(table)):
        if table[i, i] <= 0:
            return False
        rest = table[i + 1 :, i + 1 :] * table[i, i] - np.outer(
            table[i + 1 :, i], table[i, i + 1 :]
        )
        table[i + 1 :, i + 1 :], previous = rest // previous, table[i, i]
    return True


def has_positive_minors(matrix):
    """Whether a symmetric matrix is positive definite, or a Z-matrix a nonsingular M-matrix."""
    return _eliminate(integers(matrix)[0])


def determinant(matrix):
    """The exact determinant, for a matrix with positive leading minors."""
    table, below = integers(matrix)
    assert _eliminate(table)
    return Fraction(table[-1, -1], below ** len(table))


def solve(matrix, right):
    """The exact solution, for a matrix with positive leading minors."""
    n = len(matrix)
    table = integers(np.column_stack([matrix, right]))[0]
    assert _eliminate(table)
    determinant, x = table[n - 1, n - 1], table[:, n:].copy()
    for i in reversed(range(n - 1)):
        x[i] = (determinant * x[i] - table[i, i + 1 : n] @ x[i + 1 :]) // table[i, i]
    return (x * Fraction(1, determinant)).reshape(np.shape(right))


def number(fraction):
    return mp.mpf(fraction.numerator) / fraction.denominator


def norm(vector):
    return mp.sqrt(number(product(vector, vector)))


class Basis:
    """Orthogonal columns with short dyadic entries, of any order: Hadamard blocks and reflections.

    Column j has the squared length ``orders[j]``. Each row has a phase of ±1, or also ±i.
    """

    def __init__(self, rng, n, complex_=False, layers=None):
        layers = rng.integers(_LAYERS + 1) if layers is None else layers
        blocks = []
        while sum(blocks) < n:
            blocks.append(
                rng.choice([m for m in (1, 2, 4) if m <= n - sum(blocks)]) if layers else 1
            )
        real = block_diag(*map(hadamard, blocks)).astype(float)
        for _ in range(layers):
            for rows in rng.permutation(n)[: n // 4 * 4].reshape(-1, 4):
                real[rows] -= real[rows].sum(axis=0) / 2
        self.real, self.orders = rng.permutation(real), np.repeat(blocks, blocks)
        self.phases = rng.choice([1, -1, 1j, -1j] if complex_ else [1.0, -1.0], n)
        self.columns = self.phases[:, None] * self.real

    def coordinates(self, u):
        """The real and imaginary parts of columnsᴴu, as integers, and their denominator."""
        turned = self.phases.conj() * np.asarray(u, complex)
        parts, below = integers([turned.real, turned.imag])
        return parts @ (self.real * 2**_LAYERS).astype(int).astype(object), below * 2**_LAYERS

    def matrix(self, values):
        """The matrix with these eigenvalues, which is exact if they lie on `grid`."""
        return (self.columns * (values / self.orders)) @ self.columns.conj().T


def grid(values):
    """Round values of at most one to 42 bits, and keep them from vanishing."""
    return np.copysign(np.maximum(np.round(abs(values) * 2.0**42), 1), values) / 2.0**42


def order(rng, usual=40, most=40):
    """Any n from 1 to 40; those above ``usual`` are rare, where exact answers are dear."""
    return int(rng.integers(1, most + 1 if rng.random() < 0.01 else usual + 1))


def vector(rng, basis, values):
    """A random, smooth, rough or special vector, or an eigenvector with tiny other components."""
    n, columns = len(values), basis.columns
    noise = rng.standard_normal(n)
    if np.iscomplexobj(columns) or rng.random() < 0.05:
        noise = noise + 1j * rng.standard_normal(n)
    one, sizes = columns[:, rng.integers(n)], np.where(values, abs(values) / abs(values).max(), 1)
    kinds = [
        lambda: noise,
        lambda: noise,
        lambda: np.eye(n)[rng.integers(n)],
        lambda: np.ones(n),
        lambda: one,
        lambda: one + 10.0 ** rng.integers(-18, -2) * noise,
        lambda: one + 10.0 ** -rng.choice([15, 17, 30, 170, 250]) * columns[:, rng.integers(n)],
        lambda: columns @ (noise * np.sqrt(sizes.min() / sizes)),
        lambda: columns @ (noise * sizes),
    ]
    return kinds[rng.integers(len(kinds))]()


class Hermitian:
    """A matrix ``A`` with exactly the eigenvalues ``values``."""

    def __init__(self, rng, n=None, *, digits=12, exponent=10, definite=True, layers=None):
        self.n = n = order(rng) if n is None else n
        self.basis = Basis(rng, n, rng.random() < 0.2, layers)
        condition = 10 ** rng.uniform(0, digits)
        values = grid(rng.permutation(eigenvalues(rng.choice(SPECTRA), n, condition, rng)))
        signs = 1 if definite else rng.choice([-1, 1], n)
        self.scale = 2.0 ** rng.integers(-exponent, exponent + 1)
        self.values = self.scale * signs * values
        self.A = self.basis.matrix(self.values)
        self.spectrum = self.values.min(), self.values.max()

    def vector(self, rng, exponent=10):
        return vector(rng, self.basis, self.values) * 2.0 ** rng.integers(-exponent, exponent + 1)

    def form(self, f, u, v=None, shift=0.0):
        """uᴴf(A + shift·I)v."""
        (a, b), below = self.basis.coordinates(u)
        (c, d), other = ((a, b), below) if v is None else self.basis.coordinates(v)
        factors, total = (4 // self.basis.orders).astype(object), 0
        real, imaginary = factors * (a * c + b * d), factors * (a * d - b * c)
        for value in set(self.values.tolist()):
            same = self.values == value
            x, y = real[same].sum(), imaginary[same].sum()
            if x or y:
                total += (mp.mpc(x, y) if y else x) * f(mp.mpf(value) + shift)
        return mp.convert(total) / (4 * below * other)

    def entry(self, f, i, j, shift=0.0):
        return self.form(f, *np.eye(self.n)[[i, j]], shift)

    def trace(self, f, shift=0.0):
        return mp.fsum(f(mp.mpf(value) + shift) for value in self.values.tolist())


class Rectangular:
    """A matrix ``B`` of any rank, whose singular values and vectors are known."""

    def __init__(self, rng, m=None, n=None, *, digits=10, exponent=10, deficient=0.2):
        self.m, self.n = m, n = m or order(rng), n or order(rng)
        k, complex_ = min(m, n), rng.random() < 0.2
        self.left, self.right = Basis(rng, m, complex_), Basis(rng, n, complex_)
        sigma = grid(eigenvalues(rng.choice(SPECTRA), k, 10 ** rng.uniform(0, digits), rng))
        if rng.random() < deficient:
            sigma[1:] *= rng.random(k - 1) < 0.6
        self.sigma = sigma = sigma * 2.0 ** rng.integers(-exponent, exponent + 1)
        self.B = (self.left.columns[:, :k] * sigma) @ self.right.columns[:, :k].conj().T
        orders = (self.left.orders[:k] * self.right.orders[:k]).tolist()
        self.squares = [mp.mpf(s) ** 2 * o for s, o in zip(sigma.tolist(), orders, strict=True)]
        self.size = float(max(self.squares))

    def vector(self, rng, basis):
        values = np.full(len(basis.orders), 1e-6 * self.sigma.max())
        values[: len(self.sigma)] += self.sigma
        return vector(rng, basis, values)

    def weights(self, basis, u):
        """Pairs of an eigenvalue of BBᴴ (left basis) or of BᴴB (right basis), and u's weight."""
        (a, b), below = basis.coordinates(u)
        weights = (a * a + b * b) * (4 // basis.orders).astype(object)
        squares = self.squares + [0] * (len(weights) - len(self.squares))
        return [(s, mp.mpf(w) / (4 * below**2)) for s, w in zip(squares, weights, strict=True) if w]
