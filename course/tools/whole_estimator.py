"""Put the steps of "build your own estimator" on one page, course/whole_estimator.ipynb.

The story is whole_estimator.md, beside this file. A block fenced as ``python`` becomes a code cell.
A block fenced as ``steps`` lists functions and classes of the chapters' ``build.py``, and becomes a
cell with their source. Their type annotations are left out, as they are in the exercises.
"""

import ast
import inspect
import re
from importlib import import_module
from pathlib import Path

from nbformat import NotebookNode
from nbformat.v4 import new_code_cell, new_markdown_cell

from course.tools import exercises, notebooks
from course.tools.notebooks import ROOT, ToolError
from course.tools.review import MAX_LINE_LENGTH
from sepy.teaching.chapters import modules_named

PAGE = ROOT / "course" / "whole_estimator.ipynb"
STORY = Path(__file__).with_suffix(".md")
_FENCE = re.compile(r"^```(python|steps)\n(.*?)^```$", re.MULTILINE | re.DOTALL)
_ARRAY_TYPE = re.compile(r"\b(Bool|Complex|Float|Int)Array\b")


def steps() -> dict[str, str]:
    """The source of every function and class in the chapters' build.py, by name."""
    found = {}
    for module in modules_named("build").values():
        source = inspect.getsource(import_module(module))
        lines = source.splitlines()
        for node in ast.parse(source).body:
            if not isinstance(node, ast.FunctionDef | ast.ClassDef):
                continue
            if node.name in found:
                raise ToolError(f"{module} defines {node.name}, and so does an earlier chapter.")
            first = min(part.lineno for part in [node, *node.decorator_list])
            found[node.name] = "\n".join(lines[first - 1 : node.end_lineno])
    return found


def without_annotations(source: str) -> str:
    """The same code with its comments, and with no types but those of a class's fields."""
    tree = ast.parse(source)
    # Each statement to rewrite, the line on which that part of it ends, and the new text.
    replacements: list[tuple[ast.stmt, int | None, str]] = []
    for node in ast.walk(tree):
        if isinstance(node, ast.FunctionDef) and node.returns:
            replacements.append((node, node.returns.end_lineno, _plain_header(node)))
        elif isinstance(node, ast.AnnAssign) and node.value:
            assignment = f"{ast.unparse(node.target)} = {ast.unparse(node.value)}"
            replacements.append((node, node.end_lineno, assignment))

    lines = source.splitlines()
    replacements.sort(key=lambda replacement: -replacement[0].lineno)  # from the bottom up
    for statement, last, text in replacements:
        lines[statement.lineno - 1 : last] = [" " * statement.col_offset + text]
    return _ARRAY_TYPE.sub("np.ndarray", "\n".join(lines))


def _plain_header(function: ast.FunctionDef) -> str:
    for node in ast.walk(function.args):
        if isinstance(node, ast.arg):
            node.annotation = None
    arguments = re.sub(r"(?<=\de-)0", "", ast.unparse(function.args))  # 1e-8, not 1e-08
    header = f"def {function.name}({arguments}):"
    if function.col_offset + len(header) > MAX_LINE_LENGTH:
        return f"def {function.name}({arguments},):"  # the comma makes ruff break the line
    return header


def generate(story: Path = STORY) -> NotebookNode:
    """The page, not yet run. The story must place every step exactly once."""
    unplaced = steps()
    text = story.read_text(encoding="utf-8")
    cells = []
    position = 0
    for block in _FENCE.finditer(text):
        cells += _prose_cells(text[position : block.start()])
        position = block.end()
        language, code = block.groups()
        if language == "steps":
            definitions = []
            for name in code.split():
                if name not in unplaced:
                    raise ToolError(f"{story} names {name} twice, or no build.py defines it.")
                definitions.append(without_annotations(unplaced.pop(name)))
            code = "\n\n\n".join(definitions)
        cells.append(new_code_cell(code))
    cells += _prose_cells(text[position:])
    if unplaced:
        raise ToolError(f"Give these steps a place in {story}: {', '.join(unplaced)}.")
    return notebooks.formatted(notebooks.normalised(cells), PAGE)


def _prose_cells(text: str) -> list[NotebookNode]:
    """Begin a cell at each heading, so that JupyterLab can fold the sections."""
    return [new_markdown_cell(part) for part in re.split(r"\n(?=#+ )", text)]


def require_unedited(path: Path, new: NotebookNode) -> None:
    """Raise a ToolError if to write the new page would lose someone's work."""
    if not path.exists():
        return
    stored = notebooks.read(path)
    same_text = exercises.fingerprint(stored) == exercises.fingerprint(new)
    if not (same_text or exercises.is_untouched(stored)):
        raise ToolError(
            f"{path} has been edited, so it is left as it is. "
            "Rename it to keep that work, then generate it again."
        )
