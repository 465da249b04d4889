"""The sweep of bounds. Importing it registers every case."""

from sweep import factors, forms, least_squares, networks, solvers
from sweep.claims import CASES, COVERED, Tally, run

__all__ = [
    "CASES",
    "COVERED",
    "Tally",
    "factors",
    "forms",
    "least_squares",
    "networks",
    "run",
    "solvers",
]
