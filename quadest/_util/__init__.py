"""Checks, floating-point helpers, errors and parallelism, which every layer uses."""

__all__: list[str] = []
