"""From the coefficients of a recurrence to Gauss-type rules and bounds."""

__all__: list[str] = []
