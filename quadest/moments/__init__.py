"""Estimates of xᴴA⁻ᵐx from one to a few products with A, and bounds on their errors."""

from quadest.moments._error_bounds import ErrorBounds
from quadest.moments._gcv import EstimatedGcv
from quadest.moments._moments import Moments

__all__ = ["ErrorBounds", "EstimatedGcv", "Moments"]
