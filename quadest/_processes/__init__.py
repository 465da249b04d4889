"""Resumable Krylov processes on checked matrices."""

__all__: list[str] = []
