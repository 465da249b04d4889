"""The recurrences of Lanczos, Golub–Kahan and conjugate gradients."""

__all__: list[str] = []
