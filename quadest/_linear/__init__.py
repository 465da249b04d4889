"""Checked matrices in every storage, and preconditioners."""

__all__: list[str] = []
