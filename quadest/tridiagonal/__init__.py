"""Real symmetric tridiagonal matrices: factorizations, inverses and eigenvalues.

A matrix T of order n is passed as its ``diagonal`` α, of n entries, and its ``offdiagonal`` β, of
n − 1 entries of any sign. Indices count from zero.
"""

from quadest.tridiagonal._eigen import (
    eigenvector_ends,
    positive_eigenvalues,
    qd_eigenvalues,
    symmetrize,
)
from quadest.tridiagonal._factor import determinant, ldl, slogdet, solve, twisted, ul
from quadest.tridiagonal._inverse import inverse_corner, inverse_diagonal, inverse_entries
from quadest.tridiagonal._qd import dqd, dqds, dstqds, qd, qd_arrays

__all__ = [
    "determinant",
    "dqd",
    "dqds",
    "dstqds",
    "eigenvector_ends",
    "inverse_corner",
    "inverse_diagonal",
    "inverse_entries",
    "ldl",
    "positive_eigenvalues",
    "qd",
    "qd_arrays",
    "qd_eigenvalues",
    "slogdet",
    "solve",
    "symmetrize",
    "twisted",
    "ul",
]
