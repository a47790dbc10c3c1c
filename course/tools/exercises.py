"""Make an exercise notebook from its solutions, without ever overwriting a student's work."""

import hashlib
import json
import re
from copy import deepcopy
from pathlib import Path

import nbformat
from nbformat import NotebookNode

from course.tools.captions import is_caption
from course.tools.notebooks import (
    WIDGET_VIEW,
    ToolError,
    code_cells,
    normalised,
    pictures,
    read,
    tags,
    write,
)

SOLUTIONS_TITLE = "# Solutions to "
EXERCISES_TITLE = "# Exercises for "
INSTRUCTIONS = """\
Replace each `...` with your own work and run the cell. `check` answers "right", "not yet" or what
looks wrong, and never shows the answer. When you have finished, or are truly stuck, compare with
the [worked solutions](../solutions/{name})."""
BLANKS = {"code": "# Your code here.", "markdown": "*Your answer here.*"}
BLOCK = re.compile(
    r"^(?P<indent> *)# BEGIN SOLUTION(?::(?P<names>.*))?\n(?P<body>(?:.*\n)*?) *# END SOLUTION$",
    re.MULTILINE,
)


def generate(solutions: Path) -> NotebookNode:
    """The exercise notebook that belongs to a notebook of solutions."""
    cells = deepcopy(read(solutions).cells)
    if not cells or not cells[0].source.startswith(SOLUTIONS_TITLE):
        raise ToolError(f"{solutions} must begin with the title '{SOLUTIONS_TITLE}chapter N: ...'.")
    cells[0].source = cells[0].source.replace(SOLUTIONS_TITLE, EXERCISES_TITLE, 1)
    cells.insert(1, nbformat.v4.new_markdown_cell(INSTRUCTIONS.format(name=solutions.name)))

    cells = [cell for cell in cells if not {"solution", "claims"} & set(tags(cell))]
    # The exercises store no pictures, and a caption would tell what the student is to find.
    cells = [cell for cell in cells if not is_caption(cell)]
    for cell in cells:
        is_code = cell.cell_type == "code"
        if "answer" in tags(cell):
            cell.source = BLANKS[cell.cell_type]
            cell.metadata.tags = []
            cell.pop("attachments", None)
        elif is_code:
            cell.source = BLOCK.sub(_blank, cell.source)
        if re.search(r"#\s*(BEGIN|END) SOLUTION", cell.source, re.IGNORECASE):
            raise ToolError(f"{solutions} has a misspelt or unpaired marker in:\n{cell.source}")

    notebook = normalised(cells)
    notebook.metadata.sepy = {"generated": fingerprint(notebook)}
    return notebook


def _blank(block: re.Match[str]) -> str:
    if "BEGIN SOLUTION" in block["body"]:
        return block[0]  # an END is missing, which the caller reports
    names = (block["names"] or "").replace(",", " ").split()
    lines = ["# Your code here.", *(f"{name} = ..." for name in names)]
    if block["indent"] and re.search(rf"^{block['indent']}return\b", block["body"], re.MULTILINE):
        lines.append("return ...")
    elif not names:
        lines.append("...")
    return "\n".join(block["indent"] + line for line in lines)


def is_for_readers(cell: NotebookNode) -> bool:
    """Whether a cell has something to show on a page without a kernel."""
    if "widget" in tags(cell):
        return bool(pictures(cell))
    return "claims" not in tags(cell)


def _needs_a_kernel(output: NotebookNode) -> bool:
    data = output.get("data", {})
    return WIDGET_VIEW in data and "image/png" not in data


def for_reading(notebook: NotebookNode) -> NotebookNode:
    """The notebook without its claims and solution markers, and with pictures for its widgets."""
    notebook.cells = [cell for cell in notebook.cells if is_for_readers(cell)]
    notebook.metadata.pop("widgets", None)
    for cell in code_cells(notebook):
        cell.outputs = [out for out in cell.outputs if not _needs_a_kernel(out)]
        cell.source = BLOCK.sub(lambda block: block["body"].rstrip("\n"), cell.source)
    return notebook


def fingerprint(notebook: NotebookNode) -> str:
    """A digest of what is written in a notebook. Running and saving it leaves this unchanged."""
    text = [(cell.cell_type, cell.source) for cell in notebook.cells if cell.source.strip()]
    return hashlib.sha256(json.dumps(text).encode()).hexdigest()[:16]


def stamp(notebook: NotebookNode) -> str | None:
    """The fingerprint that an exercise notebook had when it was generated."""
    return notebook.metadata.get("sepy", {}).get("generated")


def is_untouched(notebook: NotebookNode) -> bool:
    """Whether an exercise notebook still says just what the generator wrote."""
    return stamp(notebook) == fingerprint(notebook)


def update(solutions: Path) -> Path:
    """Write the exercise notebook of these solutions, unless that would lose someone's work."""
    target = solutions.resolve().parent.parent / "exercises" / solutions.name
    notebook = generate(solutions)
    if target.exists() and not is_untouched(read(target)):
        raise ToolError(
            f"{target} has been edited, so it is left as it is. "
            "Rename it to keep that work, then generate it again."
        )
    write(notebook, target)
    return target
