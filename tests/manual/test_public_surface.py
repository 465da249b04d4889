"""The public surface is a promise: signatures.txt records it, and any change must be deliberate.

A line of that file may be added, or extended by a keyword-only parameter with a default. Any other
change breaks users' programs. Run this file with PYTHONPATH=tests to record an addition.
"""

import dataclasses
import importlib
import inspect
import pkgutil
import subprocess
import sys
from pathlib import Path

from surface import members, public_objects, signature

import quadest as qe

RECORD = Path(__file__).with_name("signatures.txt")


def surface():
    lines, seen = [], {}
    for name, value in public_objects():
        if seen.setdefault(id(value), name) != name:
            lines.append(f"{name} = {seen[id(value)]}")
            continue
        lines.append(name + signature(value))
        if inspect.isclass(value):
            lines += [f"{name}.{k}{signature(v)}" for k, v in members(value)]
            fields = dataclasses.fields(value) if dataclasses.is_dataclass(value) else ()
            lines += [f"{name}.{field.name}" for field in fields if field.name[0] != "_"]
    return sorted(set(lines))


def test_signatures_are_as_recorded():
    assert surface() == RECORD.read_text(encoding="utf-8").splitlines()


def test_the_reference_lists_every_name_or_its_module():
    listed = (Path(__file__).parents[2] / "docs/api.rst").read_text(encoding="utf-8").splitlines()
    for name, _ in public_objects():
        module, _, short = name.removeprefix("quadest.").rpartition(".")
        assert f"   {module or short}" in listed


def test_no_module_is_public_by_accident():
    extras = [f"extras.{name}" for name in qe.extras.__all__]
    for module in pkgutil.walk_packages(qe.__path__, "quadest."):
        if "._" not in module.name:
            assert module.name.removeprefix("quadest.") in [*qe.__all__, "sklearn", *extras]
        if "._kernels." not in module.name:
            assert hasattr(importlib.import_module(module.name), "__all__")


def test_importing_everything_loads_no_optional_dependency():
    code = "from quadest import *; import sys; print(*sys.modules)"
    loaded = subprocess.check_output([sys.executable, "-c", code], text=True).split()
    assert "quadest.networks" in loaded and "quadest.extras.tensor" not in loaded
    assert not {"matplotlib", "networkx", "tqdm", "dask", "distributed", "pylops", "sklearn"} & set(
        loaded
    )


def test_a_first_form_does_not_wait_for_the_special_functions():
    code = (
        "import sys, scipy.sparse.linalg; before = set(sys.modules); import quadest;"
        "quadest.quadform([[2.0]], [1.0]); print(*set(sys.modules) - before)"
    )
    loaded = subprocess.check_output([sys.executable, "-c", code], text=True).split()
    assert "quadest.forms" in loaded and "scipy.special" not in loaded


if __name__ == "__main__":
    RECORD.write_text("\n".join(surface()) + "\n", encoding="utf-8")
