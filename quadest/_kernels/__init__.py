"""Compiled kernels. Nothing here is public, and nothing here checks its arguments' meaning."""

__all__: list[str] = []
