"""The rules that a committed notebook keeps. Each function lists the breaches that it finds."""

import json
import re
from collections.abc import Iterator
from itertools import pairwise
from pathlib import Path

from nbformat import NotebookNode

from course.tools import captions
from course.tools.notebooks import (
    METADATA,
    ROOT,
    WIDGET_VIEW,
    code_cells,
    figures,
    label,
    pictures,
    tags,
)

MAX_BYTES = 1_000_000
MIN_WORDS = 2000
MIN_FIGURES = 5
MIN_EXERCISES = 4
MAX_VISIBLE_ASSERTIONS = 6
MAX_LINE_LENGTH = 88  # what the site's column shows without a scroll bar
MACHINE_PATH = re.compile(
    r"(?<![\w.:/<-])/(?:home|Users|root|tmp|work|opt|var|usr|private)/|\b[A-Z]:\\\\\w+\\\\|site-packages"
)


def execution(path: Path, notebook: NotebookNode) -> Iterator[str]:
    """The notebook was run once from the top, and every cell is run again in the tests."""
    cells = code_cells(notebook)
    if [cell.execution_count for cell in cells] != list(range(1, len(cells) + 1)):
        yield "the cells were not executed once each, in order"
    if cells and not any(cell.outputs for cell in cells):
        yield "it has no outputs"
    if notebook.metadata.get("kernelspec", {}).get("name") != METADATA["kernelspec"]["name"]:
        yield "its kernel is not python3"
    for cell in cells:
        if "nbval-skip" in tags(cell) or "NBVAL_SKIP" in cell.source:
            yield f"{_name(cell)} is skipped by nbval"


def widgets(path: Path, notebook: NotebookNode) -> Iterator[str]:
    """Widgets leave nothing but a picture behind in the file."""
    if "widgets" in notebook.metadata:
        yield "it holds saved widget state"
    for cell in code_cells(notebook):
        is_live = any(WIDGET_VIEW in output.get("data", {}) for output in cell.outputs)
        if "widget" in tags(cell):
            if is_live or cell.outputs != pictures(cell):
                yield f"{_name(cell)} must store only its picture: run the tool execute"
            if "nbval-ignore-output" not in tags(cell):
                yield f"{_name(cell)} must have the tag nbval-ignore-output"
        elif is_live:
            yield f"{_name(cell)} shows a widget but lacks the tag widget"


def captioned(path: Path, notebook: NotebookNode) -> Iterator[str]:
    """Where one figure has a caption, each has its number, caption and alternative text."""
    if not any(map(captions.is_caption, notebook.cells)):
        return
    prefix = captions.prefix(path)
    for previous, cell in pairwise(notebook.cells):
        if captions.is_caption(cell) and not pictures(previous):
            yield f"{_name(cell)} is a caption, so it must come straight after a picture's cell"
    count = 0
    for position, cell in enumerate(notebook.cells):
        if "widget" in tags(cell) and not pictures(cell):
            yield f"{_name(cell)} stores no picture: end it with an Explorer, and execute --force"
        if len(pictures(cell)) > 1:
            yield f"{_name(cell)} draws {len(pictures(cell))} figures: give each a cell of its own"
        if not pictures(cell):
            continue
        count += 1
        number = f"{prefix}{count}"
        found = captions.figures(notebook.cells[position : position + 2])
        if found:
            yield from _caption_faults(found[0], number)
        else:
            form = captions.FORM.format(number=number)
            yield f"{_name(cell)} draws a figure, so the next cell must be: {form}"


def _caption_faults(figure: captions.Figure, number: str) -> Iterator[str]:
    name = f"Figure {figure.number}"
    if figure.number != number:
        yield f"{name} is out of order: in its place it is Figure {number}"
    if not figure.caption:
        yield f"{name} has no caption"
    if re.search(r"\n\s*\n", figure.caption):
        yield f"the caption of {name} must be one paragraph: put other text in the next cell"
    if not figure.alternative_text:
        yield f"{name} has no alternative text: {captions.FORM.format(number=number)}"
    if re.search(r"[$`]", figure.alternative_text):
        yield f"the description of {name} is read aloud, so it must hold no TeX or code"


def citations(path: Path, notebook: NotebookNode) -> Iterator[str]:
    """Each figure that the prose cites exists, in this notebook or in another."""
    own = {figure.number for figure in captions.figures(notebook.cells)}
    text = _without_code_or_mathematics(prose(notebook))
    for number in sorted(set(captions.cited(text)) - own):
        if "." not in number and not own:
            continue  # no number of this course
        if captions.find(number, ROOT) is None:
            yield f"it cites Figure {number}, which does not exist (a source's is 'Fig. {number}')"


def claims(path: Path, notebook: NotebookNode) -> Iterator[str]:
    """A reader sees few assertions. The others are in collapsed cells that print nothing."""
    visible = 0
    for cell in code_cells(notebook):
        if "claims" not in tags(cell):
            visible += len(re.findall(r"^ *(?:assert\b|np\.testing\.)", cell.source, re.MULTILINE))
        elif cell.outputs:
            yield f"{_name(cell)} is tagged claims, so it must have no output"
        elif not cell.metadata.get("jupyter", {}).get("source_hidden"):
            yield f"{_name(cell)} is tagged claims, so it must be collapsed"
    if visible > MAX_VISIBLE_ASSERTIONS:
        yield (
            f"it shows {visible} assertions, and the limit is {MAX_VISIBLE_ASSERTIONS}: "
            "print the number, or assert it in a cell tagged claims"
        )


def line_length(path: Path, notebook: NotebookNode) -> Iterator[str]:
    """The code fits the page."""
    for cell in code_cells(notebook):
        if any(len(line) > MAX_LINE_LENGTH for line in cell.source.splitlines()):
            yield f"{_name(cell)} has a line of more than {MAX_LINE_LENGTH} characters"


def outputs(path: Path, notebook: NotebookNode) -> Iterator[str]:
    """No errors, warnings, memory addresses or paths of the author's machine."""
    for cell in code_cells(notebook):
        for output in cell.outputs:
            if output.output_type == "error" and "raises-exception" not in tags(cell):
                yield f"{_name(cell)} raised {output.ename}"
            if output.get("name") == "stderr":
                yield f"{_name(cell)} wrote to stderr: {output.text[:200]}"
            data = {k: v for k, v in output.get("data", {}).items() if not k.startswith("image/")}
            text = json.dumps({**output, "data": data})
            if found := MACHINE_PATH.search(text) or re.search(r" at 0x[0-9a-fA-F]+", text):
                yield f"{_name(cell)} prints {found[0]!r}, which differs between machines"
    for cell in notebook.cells:
        if found := MACHINE_PATH.search(cell.source):
            yield f"{_name(cell)} names the path {found[0]!r}"


def size(path: Path, notebook: NotebookNode) -> Iterator[str]:
    """The file stays small enough to open quickly, on GitHub too."""
    if path.stat().st_size > MAX_BYTES:
        yield f"it has {path.stat().st_size:,} bytes, and the limit is {MAX_BYTES:,}"


def shape(path: Path, notebook: NotebookNode) -> Iterator[str]:
    """A chapter has its title, prose, figures and a widget; its solutions have the exercises.

    An appendix may be of any length, and needs no figures or widget.
    """
    number = label(path)
    if number is None:
        return
    text = prose(notebook)
    if path.parent.name == "chapters" and not text.startswith(f"# {number}. "):
        yield f"it must begin with the title '# {number}. ...'"
    if path.parent.name == "chapters" and number.isdigit():
        if (words := word_count(notebook)) < MIN_WORDS:
            yield f"it has {words} words of prose, and needs {MIN_WORDS}"
        if (count := len(figures(notebook))) < MIN_FIGURES:
            yield f"it has {count} figures, and needs {MIN_FIGURES}"
        if not any("widget" in tags(cell) for cell in notebook.cells):
            yield "it has no cell tagged widget"
    if path.parent.name == "solutions":
        found = [int(n) for n in re.findall(rf"^## Exercise {number}\.(\d+)", text, re.MULTILINE)]
        if len(found) < MIN_EXERCISES or found != list(range(1, len(found) + 1)):
            yield f"it needs {MIN_EXERCISES} or more headings '## Exercise {number}.1 ...' in order"
        for cell in code_cells(notebook):
            for exercise, said in verdicts(cell):
                if said != "right.":
                    yield f"the check of exercise {exercise} says: {said}"


RULES = (execution, widgets, captioned, citations, claims, line_length, outputs, size, shape)


def verdicts(cell: NotebookNode) -> list[tuple[str, str]]:
    """The exercise numbers and verdicts that self-checks printed in a cell."""
    text = "".join(output.get("text", "") for output in cell.outputs)
    pattern = r"^Exercise (\w+\.\d+[a-z]?): ((?:right\.|not yet\.|something looks wrong\.).*)"
    return re.findall(pattern, text, re.MULTILINE)


def prose(notebook: NotebookNode) -> str:
    """The Markdown of a notebook."""
    return "\n\n".join(cell.source for cell in notebook.cells if cell.cell_type == "markdown")


def word_count(notebook: NotebookNode) -> int:
    """The words of a notebook's prose; code, mathematics and bare numbers do not count."""
    words = _without_code_or_mathematics(prose(notebook)).split()
    return sum(any(map(str.isalpha, word)) for word in words)


def _without_code_or_mathematics(text: str) -> str:
    return re.sub(r"(`+).*?\1|\$\$.*?\$\$|(?<!\\)\$[^$]*\$", " ", text, flags=re.DOTALL)


def _name(cell: NotebookNode) -> str:
    return f"the cell {cell.source.partition(chr(10))[0][:50]!r}"
