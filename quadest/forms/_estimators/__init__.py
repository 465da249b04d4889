"""The methods of `bilinear` and `blockform` that give an estimate and no bounds."""

__all__: list[str] = []
