"""Pseudospectra of matrices and matrix polynomials, and eigenvalues found by descending them."""

from quadest.extras.pseudospectra._descent import Descent, descend
from quadest.extras.pseudospectra._grid import Grid, grid
from quadest.extras.pseudospectra._sketch import Sketch, sketch

__all__ = ["Descent", "Grid", "Sketch", "descend", "grid", "sketch"]
