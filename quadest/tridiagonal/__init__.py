"""Symmetric tridiagonal matrices."""
