"""A Sphinx extension that fits pages which are written to be read in the repository into a site."""

import functools
import re
from typing import Any

from docutils import nodes
from sphinx import addnodes
from sphinx.application import Sphinx

import quadest


def adapt_page(app: Sphinx, name: str, source: list[str]) -> None:
    """Lead links to scripts into the gallery, and make the pages in the guide's table its parts."""
    if name == "README":
        rows = "".join(re.findall(r"^\|.*", source[0], re.MULTILINE))
        pages = dict.fromkeys(re.findall(r"\]\((\w+)\.md", rows))
        source[0] += "\n".join(["", "```{toctree}", ":hidden:", *pages, "```"])
    source[0] = re.sub(r"\]\(examples/(\w+)\.py\)", r"](auto_examples/\1.rst)", source[0])
    source[0] = source[0].replace("](examples/README.rst)", "](auto_examples/index.rst)")


def link_names(app: Sphinx, tree: nodes.document) -> None:
    """Link code such as ``solvers.cg`` or ``qe.gram(B)`` in a Markdown page to its reference."""
    if not tree["source"].endswith(".md"):
        return
    for code in list(tree.findall(nodes.literal)):
        found = re.fullmatch(r"(?:qe\.|quadest\.)?([\w.]+)(\(.*\))?", code.astext())
        if not found or isinstance(code.parent, nodes.reference | nodes.title):
            continue
        try:
            functools.reduce(getattr, found[1].split("."), quadest)
        except AttributeError:
            continue
        link = addnodes.pending_xref(
            "", code.deepcopy(), refdomain="py", reftype="obj", reftarget=f"quadest.{found[1]}"
        )
        code.replace_self(link)


def adapt_docstring(
    app: Sphinx, kind: str, name: str, value: Any, options: Any, lines: list[str]
) -> None:
    """Keep the bars of a modulus from being markup, and describe the ready functions."""
    for i, line in enumerate(lines):
        if not line.lstrip().startswith((">>>", "...")):
            lines[i] = re.sub(r"(``.*?``)|(?<!\\)\|", lambda found: found[1] or r"\|", line)
    if isinstance(value, quadest.Function):
        lines[:] = [f"A `~quadest.Function` on {value.domain}, with the signs {value.signs}."]


def is_foreign(
    app: Sphinx, kind: str, name: str, value: Any, skip: bool, options: Any
) -> bool | None:
    """Leave out what a class inherits from another library, and fields, which it lists itself."""
    home = getattr(getattr(value, "fget", value), "__module__", None) or ""
    return True if kind in ("class", "exception") and not home.startswith("quadest") else None


def hide_constructor(
    app: Sphinx, kind: str, name: str, value: Any, options: Any, signature: Any, returns: Any
) -> tuple[str, None] | None:
    """A result is read and not built, so its class shows no parameters."""
    if kind == "class" and "Parameters\n" not in (value.__doc__ or ""):
        return "", None
    return None


def setup(app: Sphinx) -> dict[str, bool]:
    app.connect("source-read", adapt_page)
    app.connect("doctree-read", link_names)
    app.connect("autodoc-process-docstring", adapt_docstring, priority=400)
    app.connect("autodoc-skip-member", is_foreign)
    app.connect("autodoc-process-signature", hide_constructor, priority=400)
    return {"parallel_read_safe": True, "parallel_write_safe": True}
