"""Checked input: matrices laid out once for many products."""

from quadest.operators._operator import Operator, gram

__all__ = ["Operator", "gram"]
