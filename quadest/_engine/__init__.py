"""From a checked request to `Bounds`: what the calls for forms, traces and solvers share."""

__all__: list[str] = []
