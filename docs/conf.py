"""The manual as a site. Its source is the whole checkout, so every link works in both places."""

import re
import shutil
from pathlib import Path

from sphinx.application import Sphinx

import sanode

project = html_title = "sanode"
version = sanode.__version__
root_doc = "README"
include_patterns = ["README.md", "CHANGELOG.md", "CONTRIBUTING.md", "docs/**.md"]
exclude_patterns = [".*", "build"]
extensions = ["myst_parser", "sphinx.ext.autodoc", "sphinx.ext.napoleon"]
suppress_warnings = ["toc.not_included"]

myst_heading_anchors = 3
smartquotes = False  # They would turn --flag into a dash.
default_role = "literal"
autodoc_typehints = "none"
autodoc_member_order = "bysource"
autodoc_preserve_defaults = True
toc_object_entries_show_parents = "hide"

html_theme = "furo"
html_copy_source = html_show_copyright = False

_ROW = re.compile(r"^\| ([^|]+) \| (\[.*) \|$", re.MULTILINE)
_CODE_OR_MARK = re.compile(r"(`[^`]*`)|([*|]|_\b)")


def escape_marks(
    app: Sphinx, what: str, name: str, _: object, __: object, lines: list[str]
) -> None:
    """Docstrings are plain text with `code`. Their |x| and x* are mathematics, and no markup."""
    text = _CODE_OR_MARK.sub(lambda found: found[1] or f"\\{found[2]}", "\n".join(lines))
    lines[:] = text.split("\n")


def add_contents(app: Sphinx, page: str, source: list[str]) -> None:
    """The site's menu is the README's table of pages."""
    if page != root_doc:
        return
    for caption, links in _ROW.findall(source[0].partition("\n## Docs\n")[2]):
        pages = "\n".join(re.findall(r"\]\((\S+)\.md\)", links))
        source[0] += f"\n```{{toctree}}\n:hidden:\n:caption: {caption}\n\n{pages}\n```\n"


def add_index(app: Sphinx, error: Exception | None) -> None:
    if error is None:
        shutil.copy(Path(app.outdir, f"{root_doc}.html"), Path(app.outdir, "index.html"))


def setup(app: Sphinx) -> None:
    app.connect("source-read", add_contents)
    app.connect("autodoc-process-docstring", escape_marks, priority=400)  # before napoleon
    app.connect("build-finished", add_index)
