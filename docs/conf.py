"""Build the manual as a site: sphinx-build -W -c docs . build/site

The source folder is the top of the repository, so that the pages' links are the same on the site
as between the plain files. The README is the front page, and its links set the order of the menu.
"""

import re
import shutil
from pathlib import Path

from sphinx.application import Sphinx

import rqr_plugin

ROOT = Path(__file__).resolve().parents[1]
LINK = re.compile(r"\[([^\]]+)\]\((?!\w+:)([^)#]+)[^)]*\)")

project = "rqr-plugin"
release = version = rqr_plugin.__version__
extensions = ["myst_parser", "numpydoc", "sphinx.ext.autodoc", "sphinx.ext.autosummary"]

root_doc = "README"
include_patterns = ["*.md", "docs/*.md", "docs/api/**.rst"]
exclude_patterns = [".*", "build", "comparisons", "docs/api/templates"]
templates_path = [str(ROOT / "docs" / "api" / "templates")]
myst_heading_anchors = 4
smartquotes = False  # it would curl the quotes of arguments such as "auto"

default_role = "literal"
autodoc_typehints = "none"
autodoc_default_options = {"exclude-members": "fit_right_censoring"}  # lifelines' alias of fit
numpydoc_show_class_members = False

html_theme = "furo"
html_title = f"{project} {release}"
html_show_copyright = False
html_copy_source = False


def _menu(readme: str) -> str:
    """Every page: those in the README's table of pages in its order, and then the others."""
    pages = [*ROOT.glob("*.md"), *ROOT.glob("docs/*.md")]
    names = sorted(page.relative_to(ROOT).as_posix() for page in pages if page.stem != root_doc)
    rows = "\n".join(line for line in readme.splitlines() if line.startswith("|"))
    listed = [target for _, target in LINK.findall(rows) if target in names]
    entries = "\n".join(dict.fromkeys([*listed, *names, "docs/api/index.rst"]))
    return f"\n\n```{{toctree}}\n:hidden:\n\n{entries}\n```\n"


def _adapt_page(app: Sphinx, name: str, source: list[str]) -> None:
    if not (ROOT / f"{name}.md").exists():
        return
    folder = (ROOT / name).parent
    # A link to a file becomes a download, but a site has no way to show a folder.
    source[0] = LINK.sub(lambda link: link[1 if (folder / link[2]).is_dir() else 0], source[0])
    if name == root_doc:
        source[0] += _menu(source[0])


def _add_index(app: Sphinx, error: Exception | None) -> None:
    front = Path(app.outdir) / f"{root_doc}.html"
    if front.exists():
        shutil.copy(front, front.with_name("index.html"))


def setup(app: Sphinx) -> None:
    """Connect the two adaptations to Sphinx."""
    app.connect("source-read", _adapt_page)
    app.connect("build-finished", _add_index)
