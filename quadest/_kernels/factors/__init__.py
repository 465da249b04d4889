"""Orderings, Cholesky factors, and what can be read off them."""

__all__: list[str] = []
