"""Build the book, offline: python book/build.py [FOLDER]. Any warning makes it fail.

The site goes to FOLDER, or else to build/book. It shows the outputs saved in the notebooks.
"""

import shutil
import sys
import tempfile
from pathlib import Path

from sphinx.cmd.build import main as sphinx

BOOK = Path(__file__).resolve().parent


def build(site: Path) -> None:
    """Write the site into the folder `site`."""
    with tempfile.TemporaryDirectory() as scratch:
        html = Path(scratch, "html")
        options = ["--conf-dir", BOOK, "--doctree-dir", Path(scratch, "doctrees"), "-q", "-W"]
        if sphinx([str(word) for word in [*options, "--keep-going", BOOK.parent, html]]):
            sys.exit("The book was not built. Mend what is listed above.")
        shutil.copy(html / "README.html", html / "index.html")
        shutil.copytree(html, site, dirs_exist_ok=True)
    print(f"Open {site / 'index.html'}")


if __name__ == "__main__":
    if len(sys.argv) > 1:
        build(Path(sys.argv[1]))
    else:
        shutil.rmtree(default := BOOK.parent / "build" / "book", ignore_errors=True)
        build(default)
