"""Pictures of results. Drawing one needs matplotlib."""

from quadest.plot._convergence import convergence
from quadest.plot._density import spectral_density
from quadest.plot._pseudospectra import pseudospectra
from quadest.plot._regularization import criterion, l_ribbon, picard
from quadest.plot._solvers import cg_history

__all__ = [
    "cg_history",
    "convergence",
    "criterion",
    "l_ribbon",
    "picard",
    "pseudospectra",
    "spectral_density",
]
