"""JupyterLab starts by the README's command, runs a chapter, and its widget answers."""

import os
import re
import shlex
import shutil
import subprocess
import sys
import tempfile
import time
from pathlib import Path

import nbformat
import pytest
from playwright.sync_api import expect

from course.tools import links
from course.tools.notebooks import ROOT, code_cells, normalised, read, tags, write

CHAPTER = "02_weighted_least_squares.ipynb"
PATIENCE = 600  # seconds; the first start installs the course


@pytest.fixture(scope="module")
def lab(tmp_path_factory):
    """A function from a file to its address in JupyterLab, with the token that was printed."""
    readme = (ROOT / "README.md").read_text(encoding="utf-8")
    program, *arguments = shlex.split(re.search(r"```sh\n(.*)", readme)[1], comments=True)
    assert program == "python"
    options = ["--no-browser", "--port=0", "--LabApp.extension_manager=readonly"]
    private = tmp_path_factory.mktemp("lab")  # leave the user's open tabs and history alone
    places = ("JUPYTERLAB_WORKSPACES_DIR", "JUPYTER_RUNTIME_DIR", "JUPYTER_DATA_DIR", "IPYTHONDIR")
    log = private / "log.txt"
    with log.open("w") as output:
        server = subprocess.Popen(
            [sys.executable, *arguments, *options],
            cwd=ROOT,
            env=os.environ | {name: str(private / name) for name in places},
            stdin=subprocess.DEVNULL,
            stdout=output,
            stderr=output,
        )
    try:
        deadline = time.monotonic() + PATIENCE
        pattern = r"(http://127\.0\.0\.1:[1-9]\d*)/\S*\?(token=\w+)\s"
        while not (found := re.search(pattern, log.read_text(encoding="utf-8"))):
            assert server.poll() is None and time.monotonic() < deadline, log.read_text()
            time.sleep(0.2)
        yield (
            lambda file: f"{found[1]}/lab/tree/{file.relative_to(ROOT).as_posix()}?reset&{found[2]}"
        )
    finally:
        if os.name == "nt":  # there, run.py stays as the parent of the server
            subprocess.call(["taskkill", "/T", "/F", "/PID", str(server.pid)])
        server.terminate()
        server.wait(60)


@pytest.fixture
def copies():
    """A folder with a copy of the chapter, since JupyterLab saves what it runs."""
    (ROOT / "_build").mkdir(exist_ok=True)
    with tempfile.TemporaryDirectory(dir=ROOT / "_build", ignore_cleanup_errors=True) as folder:
        shutil.copy(ROOT / "chapters" / CHAPTER, folder)
        yield Path(folder)


def test_a_chapter_runs_and_its_widget_answers(lab, copies, page):
    notebook = normalised(read(copies / CHAPTER).cells)  # with no stored output to mislead us
    notebook.cells.append(nbformat.v4.new_code_cell("print('reached', 'the end')"))
    write(notebook, copies / CHAPTER)
    page.goto(lab(copies / CHAPTER))
    page.get_by_text(re.compile(r"Python 3.* \| Idle")).wait_for()
    page.get_by_role("menuitem", name="Run", exact=True).click()
    page.locator(".lm-Menu").get_by_text("Run All Cells", exact=True).click()
    # An error in any cell would stop the run before the last.
    page.locator(".jp-OutputArea-output", has_text="reached the end").wait_for()

    assert any("widget" in tags(cell) for cell in code_cells(notebook))
    widget = page.locator(".jp-OutputArea .widget-vbox").first
    page.locator(".jp-WindowedPanel-outer").hover()
    while not widget.is_visible():  # JupyterLab draws only the cells that are in view
        assert page.locator(".jp-WindowedPanel-outer").evaluate("panel => panel.scrollTop") > 0
        page.mouse.wheel(0, -500)
        page.wait_for_timeout(300)
    image, caption = widget.locator("img"), widget.locator(".widget-html-content")
    expect(caption).to_contain_text(re.compile(r"\d"))
    picture, sentence = image.screenshot(), caption.inner_text()

    track = widget.locator(".noUi-base").first
    track.click(position={"x": 0.9 * track.bounding_box()["width"], "y": 1})
    expect(caption).not_to_have_text(sentence, use_inner_text=True, timeout=60_000)
    expect(caption).not_to_contain_text("Error")
    assert image.screenshot() != picture


@pytest.mark.parametrize("name", ["from.ipynb", "from.md"])
def test_a_link_to_a_section_lands_on_it(lab, copies, page, name):
    heading = [h for h in links.headings(links.markdown(copies / CHAPTER)) if h[0].isdigit()][-2]
    text = f"[Follow me]({CHAPTER}#{links.anchor(heading)})"
    write(normalised([nbformat.v4.new_markdown_cell(text)]), copies / "from.ipynb")
    (copies / "from.md").write_text(text, encoding="utf-8")
    page.goto(lab(copies / name))
    page.get_by_role("link", name="Follow me").click()
    expect(page.locator("h2", has_text=heading)).to_be_in_viewport(timeout=60_000)
