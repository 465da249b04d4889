"""Bounds on quadratic, bilinear and block forms, and on entries of f(A)."""

from quadest.forms._bilinear import bilinear
from quadest.forms._blockform import blockform
from quadest.forms._bounds import Bounds, History
from quadest.forms._closed_form import diagonal_bounds
from quadest.forms._entries import diagonal, entries
from quadest.forms._quadform import quadform
from quadest.forms._spectrum import spectrum_bounds

__all__ = [
    "Bounds",
    "History",
    "bilinear",
    "blockform",
    "diagonal",
    "diagonal_bounds",
    "entries",
    "quadform",
    "spectrum_bounds",
]
