"""Tikhonov regularization: the choice of its parameter, and the solution."""

from quadest.regularization._difference import Difference
from quadest.regularization._path import TikhonovPath
from quadest.regularization._results import Choice, Picard, TikhonovSolution, TruncatedSolution
from quadest.regularization._tikhonov import tikhonov
from quadest.regularization._truncated import picard_coefficients, truncated_svd

__all__ = [
    "Choice",
    "Difference",
    "Picard",
    "TikhonovPath",
    "TikhonovSolution",
    "TruncatedSolution",
    "picard_coefficients",
    "tikhonov",
    "truncated_svd",
]
