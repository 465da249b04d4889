"""Secular equations, and the modified and constrained eigenvalue problems that lead to them."""

from quadest.secular._constrained import ConstrainedMinimum, constrained_minimum
from quadest.secular._equation import (
    bordered_eigenvalues,
    constrained_eigenvalues,
    rank_one_eigenvalues,
    roots,
)

__all__ = [
    "ConstrainedMinimum",
    "bordered_eigenvalues",
    "constrained_eigenvalues",
    "constrained_minimum",
    "rank_one_eigenvalues",
    "roots",
]
