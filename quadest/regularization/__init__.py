"""Tikhonov and ℓp–ℓq regularization: the choice of the parameter, and the solution."""

from quadest.regularization._difference import Difference
from quadest.regularization._lplq.call import lplq
from quadest.regularization._path import TikhonovPath
from quadest.regularization._results import (
    Choice,
    LpLqSolution,
    Picard,
    Selection,
    TikhonovSolution,
    TruncatedSolution,
)
from quadest.regularization._selection import select_variables
from quadest.regularization._tikhonov import tikhonov
from quadest.regularization._truncated import picard_coefficients, truncated_svd

__all__ = [
    "Choice",
    "Difference",
    "LpLqSolution",
    "Picard",
    "Selection",
    "TikhonovPath",
    "TikhonovSolution",
    "TruncatedSolution",
    "lplq",
    "picard_coefficients",
    "select_variables",
    "tikhonov",
    "truncated_svd",
]
