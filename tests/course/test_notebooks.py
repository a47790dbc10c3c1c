"""Every committed notebook keeps the rules of course/tools/review.py, and no link is dead."""

import pytest

from course import run
from course.tools import captions, links, review
from course.tools.notebooks import ROOT, read

LABS = [f"course/labs/{path.name}" for path in sorted(ROOT.glob("course/labs/*.ipynb"))]
NOTEBOOKS = run.notebooks() + [name for name in LABS if "/Untitled" not in name]
PAGES = sorted(
    path.relative_to(ROOT).as_posix()
    for pattern in ("*.md", "docs/*.md", "course/*.md", "course/teaching/*.md")
    for path in ROOT.glob(pattern)
)


@pytest.mark.parametrize("name", NOTEBOOKS)
def test_notebook_keeps_the_rules(name):
    notebook = read(ROOT / name)
    assert [breach for rule in review.RULES for breach in rule(ROOT / name, notebook)] == []


@pytest.mark.parametrize("name", NOTEBOOKS + PAGES)
def test_relative_links_resolve(name):
    assert list(links.dead_links(ROOT / name)) == []


def test_the_figures_that_other_pages_cite_exist():
    pages = [name for name in PAGES if name != "docs/contributing.md"]  # its numbers are examples
    cited = {number for name in pages for number in captions.cited(links.markdown(ROOT / name))}
    missing = [number for number in cited if "." in number and not captions.find(number, ROOT)]
    assert missing == []


def test_every_chapter_has_its_solutions():
    chapters, solutions = (
        {name.removeprefix(folder) for name in NOTEBOOKS if name.startswith(folder)}
        for folder in ("chapters/", "solutions/")
    )
    assert chapters
    assert chapters == solutions
