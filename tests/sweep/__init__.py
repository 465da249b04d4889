"""The sweep of bounds. Importing it registers every case."""

from sweep import (
    factors,
    fast_paths,
    forms,
    least_squares,
    networks,
    pseudospectra,
    riccati,
    scattering,
    solvers,
    sparse_solutions,
    spectra,
    tensor,
)
from sweep.claims import CASES, COVERED, Tally, run

__all__ = [
    "CASES",
    "COVERED",
    "Tally",
    "factors",
    "fast_paths",
    "forms",
    "least_squares",
    "networks",
    "pseudospectra",
    "riccati",
    "run",
    "scattering",
    "solvers",
    "sparse_solutions",
    "spectra",
    "tensor",
]
