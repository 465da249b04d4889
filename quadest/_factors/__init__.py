"""Factors of a matrix, exact and approximate, with bounds on what rounding does to them."""

__all__: list[str] = []
