"""Every example runs: the code in the manual, and the docstrings."""

import doctest
import importlib
import pkgutil
import re
import sys
from pathlib import Path

import pytest

import quadest as qe

ROOT = Path(__file__).resolve().parents[2]
PAGES = [ROOT / "README.md", *sorted(ROOT.glob("docs/*.md"))]
MODULES = [
    module.name
    for module in pkgutil.walk_packages(qe.__path__, "quadest.")
    if "_kernels" not in module.name
]

pytestmark = pytest.mark.filterwarnings("ignore:.*non-interactive:UserWarning")


@pytest.fixture(autouse=True)
def scratch_folder(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    yield
    if "matplotlib.pyplot" in sys.modules:
        sys.modules["matplotlib.pyplot"].close("all")


@pytest.mark.parametrize("page", PAGES, ids=lambda p: p.name)
def test_pages_run_and_their_links_lead_somewhere(page):
    text, namespace = page.read_text(encoding="utf-8"), {"__name__": "__main__"}
    for block in re.findall(r"^```python\n(.*?)^```", text, re.MULTILINE | re.DOTALL):
        exec(compile(block, str(page), "exec"), namespace)
    for target in re.findall(r"\]\(([\w./-]+\.(?:md|py|png|rst))", text):
        assert (page.parent / target).exists()


@pytest.mark.parametrize("name", MODULES)
def test_docstring_examples(name):
    module = importlib.import_module(name)
    # Some classes give the top-level package as their home, which hides them from a module search.
    owners = [module] + [
        value
        for key, value in vars(module).items()
        if key in module.__all__ and isinstance(value, type) and value.__module__ == "quadest"
    ]
    runner = doctest.DocTestRunner(optionflags=doctest.NORMALIZE_WHITESPACE)
    for owner in owners:
        for test in doctest.DocTestFinder().find(owner, module=None if owner is module else False):
            runner.run(test)
    assert runner.failures == 0
