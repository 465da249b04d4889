"""Jacobi matrices, orthogonal polynomials and Gauss-type quadrature rules."""

from quadest.quadrature._classical import chebyshev, gegenbauer, hermite, jacobi, laguerre, legendre
from quadest.quadrature._jacobi_matrix import JacobiMatrix
from quadest.quadrature._moments import from_modified_moments, from_moments, recurrence_from_moments
from quadest.quadrature._rule import Rule

__all__ = [
    "JacobiMatrix",
    "Rule",
    "chebyshev",
    "from_modified_moments",
    "from_moments",
    "gegenbauer",
    "hermite",
    "jacobi",
    "laguerre",
    "legendre",
    "recurrence_from_moments",
]
