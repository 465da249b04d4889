"""Eigenvalues, factorizations and updates of tridiagonal matrices."""

__all__: list[str] = []
