"""Write docs/reference.md from the docstrings: `python docs/make_reference.py`."""

import dataclasses
import importlib
import inspect
import re
from collections.abc import Iterator
from pathlib import Path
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


def section(name: str, value: Any, level: int) -> str:
    text = inspect.getdoc(value) or ""
    if isinstance(value, quadest.Function):
        text = f"A ready `Function` with the domain {value.domain} and the signs {value.signs}."
    summary, _, details = text.partition("\n\n")
    call = signature(value)
    parts = [f"{'#' * level} {name}", f"`{name.rpartition('.')[2]}{call}`" if call else "", summary]
    parts.append(f"```text\n{details}\n```" if details else "")
    return "\n\n".join(filter(None, parts))


def reference() -> str:
    sections, names, seen = [], [], set()
    for name, value in public_objects():
        if id(value) in seen:
            continue
        seen.add(id(value))
        names.append(name)
        sections.append(section(name, value, 2))
        for member_name, member in members(value) if inspect.isclass(value) else ():
            sections.append(section(f"{value.__name__}.{member_name}", member, 3))
    rows: dict[str, list[str]] = {}
    for name in names:
        module, _, short = name.rpartition(".")
        rows.setdefault(module, []).append(f"[{short}](#{re.sub(r'[.]', '', name.lower())})")
    index = "\n".join(f"| `{module}` | {', '.join(links)} |" for module, links in rows.items())
    head = (
        "# API reference\n\nMade from the docstrings by `python docs/make_reference.py`. "
        f"Whatever is not here is private.\n\n| module | names |\n|---|---|\n{index}"
    )
    return "\n\n".join([head, *sections]) + "\n"


if __name__ == "__main__":
    Path(__file__).with_name("reference.md").write_text(reference(), encoding="utf-8")
