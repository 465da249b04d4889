"""The differential Riccati equation X′ = −AX − XD + XSX + Q, and its sensitivity."""

from quadest.extras.riccati._flow import BlowUpError
from quadest.extras.riccati._matrices import LowRank
from quadest.extras.riccati._sensitivity import Sensitivity
from quadest.extras.riccati._solve import RiccatiSolution, solve

__all__ = ["BlowUpError", "LowRank", "RiccatiSolution", "Sensitivity", "solve"]
