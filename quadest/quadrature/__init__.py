"""Jacobi matrices, orthogonal polynomials and Gauss-type quadrature rules."""

from quadest.quadrature._classical import chebyshev, gegenbauer, hermite, jacobi, laguerre, legendre
from quadest.quadrature._discrete import from_rule, sum_of_weights
from quadest.quadrature._fit import PolynomialFit, fit_polynomial
from quadest.quadrature._jacobi_matrix import JacobiMatrix
from quadest.quadrature._modification import divide, multiply
from quadest.quadrature._moments import from_modified_moments, from_moments, recurrence_from_moments
from quadest.quadrature._rule import Rule
from quadest.quadrature._weight import from_weight

__all__ = [
    "JacobiMatrix",
    "PolynomialFit",
    "Rule",
    "chebyshev",
    "divide",
    "fit_polynomial",
    "from_modified_moments",
    "from_moments",
    "from_rule",
    "from_weight",
    "gegenbauer",
    "hermite",
    "jacobi",
    "laguerre",
    "legendre",
    "multiply",
    "recurrence_from_moments",
    "sum_of_weights",
]
