"""Applications that stand on the public calls. Each module is imported on first use."""

import importlib as _importlib
import typing as _typing

if _typing.TYPE_CHECKING:
    from quadest.extras import pseudospectra, riccati, scattering, tensor

__all__ = ["pseudospectra", "riccati", "scattering", "tensor"]

if not _typing.TYPE_CHECKING:

    def __getattr__(name: str) -> object:
        if name not in __all__:
            raise AttributeError(f"module 'quadest.extras' has no attribute {name!r}")
        return _importlib.import_module(f"quadest.extras.{name}")


def __dir__() -> list[str]:
    return list(__all__)
