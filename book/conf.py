"""Sphinx's settings for the book. Its pages are the README, the notebooks and docs/, as saved."""

import re
from pathlib import Path

import nbformat
from sphinx.application import Sphinx

# The repository's address, like "https://github.com/owner/coxnb". Once it is set, every lesson has
# a button that opens it on Binder.
REPOSITORY = ""

project = html_title = "coxnb"
root_doc = "README"
include_patterns = ["README.md", "docs/*.md", "notebooks/[0-9]*.ipynb", "book/*.rst"]
extensions = [
    "myst_nb",
    "sphinx.ext.autodoc",
    "sphinx.ext.mathjax",
    "sphinx.ext.napoleon",
    "sphinx-mathjax-offline",
]

nb_execution_mode = "off"
myst_enable_extensions = ["dollarmath"]
myst_heading_anchors = 3
highlight_language = "text"

default_role = "py:obj"
autodoc_default_options = {"members": True, "member-order": "bysource"}
autodoc_typehints = "none"
# These two keep "model, start" as two names with one description.
napoleon_use_param = False
napoleon_custom_sections = [("Attributes", "params_style")]
toc_object_entries_show_parents = "hide"

html_theme = "furo"
html_static_path = ["static"]
html_css_files = ["book.css"]
html_copy_source = html_show_copyright = False

STILL = "*This is a still picture. Run the lesson in Jupyter to use its controls.*"


def contents(root: Path, readme: str) -> str:
    """Return the sidebar. The manual's pages come in the order of the README's links to them."""
    manual = [f"docs/{path.name}" for path in sorted(root.glob("docs/*.md"))]
    parts = {
        "The course": [f"notebooks/{path.name}" for path in sorted(root.glob(include_patterns[2]))],
        "The manual": [*sorted(manual, key=lambda page: readme.rfind(f"]({page})")), "book/api"],
    }
    return "".join(
        "\n\n```{toctree}\n" + "\n".join([f":caption: {name}", ":hidden:", *pages, "```"])
        for name, pages in parts.items()
    )


def launch_button(repository: str, page: str) -> str:
    """Return a link that opens a lesson on Binder."""
    if not (found := re.fullmatch(r"https://github\.com/([\w.-]+/[\w.-]+?)(\.git)?/?", repository)):
        raise ValueError(
            f"REPOSITORY in book/conf.py must be like 'https://github.com/owner/coxnb', or empty, "
            f"not {repository!r}."
        )
    address = f"https://mybinder.org/v2/gh/{found[1]}/HEAD?urlpath=lab/tree/{page}.ipynb"
    return f'<p><a class="launch" href="{address}">Run this lesson on Binder</a></p>'


def for_the_web(text: str, page: str, repository: str) -> str:
    """Return a lesson with its launch button, and with words for its pictures."""
    notebook, cells, section = nbformat.reads(text, 4), [], ""
    for cell in notebook.cells:
        cells.append(cell)
        if cell.cell_type == "markdown":
            section = [section, *re.findall(r"(?m)^#+ (.+)", cell.source)][-1]
            continue
        cell.metadata["mystnb"] = {"image": {"alt": f"Figure: {section}"}}
        if re.search(r"\bexplorers\.\w+\(", cell.source):
            cells.append(nbformat.v4.new_markdown_cell(STILL))
    if repository:
        cells.insert(1, nbformat.v4.new_markdown_cell(launch_button(repository, page)))
    notebook.cells = cells
    return nbformat.writes(notebook)


def setup(app: Sphinx) -> None:
    def adapt(app: Sphinx, page: str, source: list[str]) -> None:
        if page == root_doc:
            source[0] += contents(Path(app.srcdir), source[0])
        elif page.startswith("notebooks/"):
            source[0] = for_the_web(source[0], page, app.config.REPOSITORY)

    app.add_config_value("REPOSITORY", "", "env")
    app.connect("source-read", adapt)
