"""Bounds on quadratic, bilinear and block forms, and on entries of f(A)."""

from quadest._engine.bounds import Bounds, History
from quadest._util.pickles import keep_module_names as _keep_module_names
from quadest.forms._bilinear import bilinear
from quadest.forms._blockform import blockform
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

_keep_module_names({"quadest.forms._bounds": "quadest._engine.bounds"})
