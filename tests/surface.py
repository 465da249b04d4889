"""The public names of the library, with their members and signatures."""

import dataclasses
import importlib
import inspect
from collections.abc import Iterator
from typing import Any

import quadest


def public_objects() -> Iterator[tuple[str, Any]]:
    """Yield every public name with its object: the top level first, then each submodule."""
    top = {name: getattr(quadest, name) for name in [*quadest.__all__, "sklearn"]}
    yield from ((f"quadest.{k}", v) for k, v in top.items() if not inspect.ismodule(v))
    modules = [name for name, value in top.items() if inspect.ismodule(value) and name != "extras"]
    for module in sorted([*modules, *(f"extras.{name}" for name in quadest.extras.__all__)]):
        home = importlib.import_module(f"quadest.{module}")
        yield from ((f"quadest.{module}.{name}", getattr(home, name)) for name in home.__all__)


def members(cls: type) -> Iterator[tuple[str, Any]]:
    """Yield the public methods and properties that the library gives a class."""
    for name in dir(cls):
        owner = next((base for base in cls.__mro__ if name in vars(base)), object)
        if not name.startswith("_") and owner.__module__.startswith("quadest"):
            member = getattr(cls, name)
            if isinstance(member, property) or inspect.isroutine(member):
                yield name, member


def signature(value: Any) -> str:
    """Return the public parameters with their defaults, or nothing if there is no call."""
    if isinstance(value, property) or not (inspect.isroutine(value) or inspect.isclass(value)):
        return ""
    if inspect.isclass(value) and issubclass(value, BaseException):
        return ""
    if dataclasses.is_dataclass(value) and "Parameters\n" not in (value.__doc__ or ""):
        return ""  # A result is read, not built: only its fields are public.
    parameters = [
        parameter.replace(annotation=parameter.empty)
        for name, parameter in inspect.signature(value).parameters.items()
        if name != "self" and not name.startswith("_")
    ]
    return str(inspect.Signature(parameters))
