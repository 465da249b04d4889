"""Test matrices and discrete ill-posed problems, each built from its mathematical definition."""

from quadest.gallery._dense import covariance, f1, f3, kms, parter
from quadest.gallery._stencils import f2, f4, f5, poisson

__all__ = ["covariance", "f1", "f2", "f3", "f4", "f5", "kms", "parter", "poisson"]
