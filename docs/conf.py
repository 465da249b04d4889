"""Sphinx's settings: `sphinx-build -W docs build/html`, with quadest installed."""

import sys
from pathlib import Path

import quadest

sys.path.append(str(Path(__file__).parent / "_site"))

project, release = "quadest", quadest.__version__
extensions = [
    "sphinx.ext.autodoc",
    "sphinx.ext.autosummary",
    "numpydoc",
    "myst_parser",
    "sphinx_gallery.gen_gallery",
    "adapt",
]
exclude_patterns = ["_site", "examples"]
templates_path = ["_site/templates"]
default_role = "autolink"
myst_heading_anchors = 3

autodoc_typehints = "none"
autosummary_ignore_module_all = False
# A name that the top level has too gets its page there.
autosummary_context = {
    "at_top_level": {
        f"quadest.{home}": quadest.__all__
        for home in ("forms", "functions", "operators", "regularization", "traces")
    }
}
numpydoc_show_class_members = False
toc_object_entries_show_parents = "hide"

sphinx_gallery_conf = {
    "examples_dirs": "examples",
    "gallery_dirs": "auto_examples",
    "filename_pattern": "",
    "ignore_pattern": r"(quickstart|matrix_market)\.py",
    "within_subsection_order": "FileNameSortKey",
    "download_all_examples": False,
    "write_computation_times": False,
    "min_reported_time": 60,
    "capture_repr": (),
}

html_theme = "pydata_sphinx_theme"
html_title = f"quadest {release}"
html_static_path = ["_site/static"]
html_css_files = ["manual.css"]
html_show_copyright = html_show_sourcelink = html_copy_source = False
html_sidebars = {page: [] for page in ("index", "tutorial", "right_tool")}
html_theme_options = {"collapse_navigation": True, "header_links_before_dropdown": 6}
