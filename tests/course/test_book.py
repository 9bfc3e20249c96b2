"""The book, built once and then read in Chromium at a phone's width."""

import re
import runpy
import subprocess
import sys
from html import unescape
from pathlib import Path
from urllib.parse import unquote, urlsplit

import pytest
from playwright.sync_api import expect

import coxnb

ROOT = Path(__file__).parents[2]
LESSON = ROOT / "notebooks" / "01_shot_noise.ipynb"


def broken_links(site):
    """Return what the pages link to, or load, that is not in the site."""
    pages = {path: path.read_text(encoding="utf-8") for path in site.rglob("*.html")}
    broken = []
    for path, text in pages.items():
        for tag, link in re.findall(r'<(\w+)[^<>]*? (?:href|src)="([^"]+)"', text):
            address = urlsplit(unescape(link))
            target = (path.parent / unquote(address.path)).resolve() if address.path else path
            if address.netloc:
                found = tag == "a"
            else:
                anchor = f'id="{unquote(address.fragment)}"' if address.fragment else ""
                found = target.exists() and anchor in pages.get(target, "")
            broken += [] if found else [f"{path.name}: {link}"]
    return broken


@pytest.mark.quick
def test_the_link_check_can_fail(tmp_path):
    links = '<a id="a" href="#a"><a href="#b"><img src="c.png"><script src="https://d.invalid/">'
    (tmp_path / "x.html").write_text(links)
    assert broken_links(tmp_path) == ["x.html: #b", "x.html: c.png", "x.html: https://d.invalid/"]


def test_the_repository_address_alone_gives_a_binder_button():
    adapt = runpy.run_path(str(ROOT / "book" / "conf.py"))["for_the_web"]
    lesson = LESSON.read_text(encoding="utf-8"), "notebooks/01_shot_noise"
    assert "mybinder" not in adapt(*lesson, "")
    link = "mybinder.org/v2/gh/owner/coxnb/HEAD?urlpath=lab/tree/notebooks/01_shot_noise.ipynb"
    for ending in ("", "/", ".git"):
        assert link in adapt(*lesson, f"https://github.com/owner/coxnb{ending}")
    with pytest.raises(ValueError, match=r"REPOSITORY in book/conf\.py must be like"):
        adapt(*lesson, "owner/coxnb")


def test_the_book_builds_whole_and_reads_on_a_phone(page, tmp_path):
    command = [sys.executable, ROOT / "book" / "build.py", tmp_path]
    built = subprocess.run(command, capture_output=True, text=True)
    assert built.returncode == 0, built.stderr
    assert not broken_links(tmp_path)
    home, api = ((tmp_path / name).read_text("utf-8") for name in ("index.html", "book/api.html"))
    for path in [*ROOT.glob("notebooks/*.ipynb"), *ROOT.glob("docs/*.md")]:
        assert f'href="{path.parent.name}/{path.stem}.html"' in home
    assert all(re.search(rf'id="(module-)?coxnb\.{name}"', api) for name in dir(coxnb))

    page.set_viewport_size({"width": 375, "height": 700})
    page.goto((tmp_path / "notebooks" / f"{LESSON.stem}.html").as_uri())
    page.evaluate("MathJax.startup.promise")
    assert page.locator("mjx-container").count() == page.locator(".math").count() > 50
    assert page.locator("mjx-merror").count() == 0
    assert page.evaluate("document.documentElement.scrollWidth") <= 375
    expect(page.locator("#explore img")).to_be_visible()
    solution = page.locator("details", has_text="Show the solution").first
    expect(solution.locator("pre")).to_be_hidden()
    solution.locator("summary").click()
    expect(solution.locator("pre")).to_be_visible()

    page.goto((tmp_path / "search.html").as_uri() + "?q=Campbell")
    page.locator(f'#search-results a[href*="{LESSON.stem}"]').first.wait_for()
