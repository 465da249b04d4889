"""Traces of matrix functions and log-determinants, with intervals that hold."""

from quadest.traces._density import SpectralDensity, spectral_density
from quadest.traces._estimate import Estimate
from quadest.traces._likelihood import loglikelihood
from quadest.traces._moments import bai_golub, modified_moments
from quadest.traces._trace import eigenvalue_sum, logabsdet, logdet, trace

__all__ = [
    "Estimate",
    "SpectralDensity",
    "bai_golub",
    "eigenvalue_sum",
    "logabsdet",
    "logdet",
    "loglikelihood",
    "modified_moments",
    "spectral_density",
    "trace",
]
