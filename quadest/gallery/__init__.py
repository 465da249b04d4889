"""Test matrices and discrete ill-posed problems, each built from its mathematical definition."""

from quadest.gallery._blur import blur
from quadest.gallery._dense import covariance, f1, f3, kms, parter
from quadest.gallery._designs import circulant_design, williams
from quadest.gallery._fredholm import baart, deriv2, gravity, inverse_laplace, phillips, shaw
from quadest.gallery._problem import Problem, add_noise
from quadest.gallery._stencils import f2, f4, f5, poisson
from quadest.gallery._tomography import tomography
from quadest.gallery._von_matt import von_matt

__all__ = [
    "Problem",
    "add_noise",
    "baart",
    "blur",
    "circulant_design",
    "covariance",
    "deriv2",
    "f1",
    "f2",
    "f3",
    "f4",
    "f5",
    "gravity",
    "inverse_laplace",
    "kms",
    "parter",
    "phillips",
    "poisson",
    "shaw",
    "tomography",
    "von_matt",
    "williams",
]
