"""The shape and surface impedance of an object in a chiral medium, from fields around it."""

from quadest.extras.scattering._forward import Fields, simulate
from quadest.extras.scattering._gap import ReciprocityGap, reciprocity_gap
from quadest.extras.scattering._surface import Surface, ellipsoid

__all__ = ["Fields", "ReciprocityGap", "Surface", "ellipsoid", "reciprocity_gap", "simulate"]
