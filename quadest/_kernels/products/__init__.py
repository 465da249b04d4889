"""Matrices as the kernels see them, and their products with blocks of vectors."""

__all__: list[str] = []
