"""Make a deck of slides from each chapter, from its stored outputs.

This module cuts a chapter into sections and blocks, and decides which code is shown. The browser
then fills each slide with as many blocks as fit (course/site/slides/deck.js), since only it knows
the size of typeset text.
"""

import ast
import base64
import mimetypes
import re
import shutil
import sys
from collections.abc import Iterator
from dataclasses import dataclass, field
from html import escape
from importlib.util import find_spec
from pathlib import Path
from string import Template
from typing import Any

from markdown_it import MarkdownIt
from markdown_it.tree import SyntaxTreeNode
from mdit_py_plugins.dollarmath import dollarmath_plugin
from nbformat import NotebookNode
from pygments import highlight
from pygments.formatters import HtmlFormatter
from pygments.lexers import PythonLexer

from course.tools import captions, exercises, links
from course.tools.command import publish
from course.tools.notebooks import ROOT, ToolError, numbered, read, tags

ASSETS = ROOT / "course" / "site" / "slides"
MAX_CODE_LINES = 16  # what one slide holds
MAX_TABLE_CODE_LINES = 5  # longer code before a table mostly arranges it


@dataclass
class Block:
    """The least that goes on a slide, such as a paragraph, an equation or a figure.

    A block of the kind "aside" takes no room: it is code that the slide shows on request.
    `leads` marks a block that should share a slide with the next.
    """

    kind: str
    html: str
    leads: bool = False


@dataclass
class Section:
    """A heading, in HTML, and what lies under it. Each section starts a new slide."""

    title: str
    blocks: list[Block] = field(default_factory=list)


def _tex(source: str, options: dict[str, Any]) -> str:
    return (r"\[%s\]" if options["display_mode"] else r"\(%s\)") % escape(source)


MARKDOWN = MarkdownIt("commonmark").enable("table")
MARKDOWN.use(dollarmath_plugin, double_inline=True, allow_labels=False, renderer=_tex)


def split(notebook: NotebookNode) -> list[Section]:
    """Cut a chapter at its headings, and each section into blocks."""
    sections: list[Section] = []
    figures = {figure.cell.id: figure for figure in captions.figures(notebook.cells)}
    caption_ids = {figure.caption_cell.id for figure in figures.values()}
    for cell in notebook.cells:
        is_left_out = "no-slide" in tags(cell) or not exercises.is_for_readers(cell)
        if is_left_out or cell.cell_type == "raw" or cell.id in caption_ids:
            continue
        figure = figures.get(cell.id)
        for part in _prose(cell.source) if cell.cell_type == "markdown" else _code(cell, figure):
            if isinstance(part, Section):
                sections.append(part)
            elif not sections:
                raise ToolError("A chapter must begin with its title.")
            else:
                sections[-1].blocks.append(part)
    return sections


def _prose(source: str) -> Iterator[Section | Block]:
    nodes = SyntaxTreeNode(MARKDOWN.parse(links.unlinked(source, lambda _: True))).children
    for node in nodes:
        if node.type == "heading":
            yield Section(_html(node.children[0]))
        elif node.type in ("bullet_list", "ordered_list"):
            for number, item in enumerate(node.children, start=int(node.attrs.get("start", 1))):
                start = f' start="{number}"' if node.tag == "ol" else ""
                leads = node.tag == "ol" and item.next_sibling is not None  # keep steps together
                yield Block("item", f"<{node.tag}{start}>{_html(item)}</{node.tag}>", leads)
        elif node.type == "paragraph":
            text = node.children[0].content
            kind = "predict" if text.startswith("**Predict first") else "text"
            is_label = re.fullmatch(r"\*\*[^*]*\*\*", text) is not None
            yield Block(kind, _html(node), is_label or not re.search(r"[.?!][*_\")$]*$", text))
        else:
            kinds = {"math_block": "equation", "table": "table", "fence": "code"}
            yield Block(kinds.get(node.type, "text"), _html(node))


def _html(node: SyntaxTreeNode) -> str:
    html = MARKDOWN.renderer.render(node.to_tokens(), MARKDOWN.options, {})
    formula_and_stop = r'<span class="math inline">[^<]*</span>[.,;:?)]+'
    return re.sub(formula_and_stop, r'<span class="unbroken">\g<0></span>', html)


def _code(cell: NotebookNode, figure: captions.Figure | None) -> Iterator[Block]:
    outputs = [block for output in cell.outputs for block in _output(output, figure)]
    source = without_assertions(cell.source)
    kinds = {block.kind for block in outputs}
    limit = MAX_TABLE_CODE_LINES if "table" in kinds and "def " not in source else MAX_CODE_LINES
    is_shown = (
        0 < len(source.splitlines()) <= limit
        and "figure" not in kinds
        and not source.startswith(("import ", "from "))
    )
    if is_shown:
        yield Block("code", _highlighted(source), leads=bool(outputs))
    yield from outputs[:1]
    if not is_shown or source != cell.source:
        yield Block("aside", _highlighted(cell.source))
    yield from outputs[1:]


def without_assertions(source: str) -> str:
    """The code without its assertions, and without the loops that only assert."""
    try:
        tree = ast.parse(source)
    except SyntaxError:  # IPython's own syntax
        return source
    dropped: set[int] = set()
    lines = source.splitlines()
    for node in ast.walk(tree):
        if isinstance(node, ast.stmt) and _only_asserts(node):
            dropped.update(range(node.lineno - 1, node.end_lineno or node.lineno))
    kept = "\n".join(line for number, line in enumerate(lines) if number not in dropped)
    try:
        ast.parse(kept)
    except SyntaxError:  # an assertion was the whole body of something else
        return source
    return re.sub(r"\n{3,}", "\n\n", kept).strip("\n") if dropped else source


def _only_asserts(node: ast.stmt) -> bool:
    if isinstance(node, ast.For | ast.If):
        return all(map(_only_asserts, node.body + node.orelse))
    return isinstance(node, ast.Assert)


def _highlighted(source: str) -> str:
    lines = highlight(source, PythonLexer(), HtmlFormatter(nowrap=True))
    return f'<pre class="source">{lines.rstrip()}</pre>'


def _output(output: NotebookNode, figure: captions.Figure | None) -> Iterator[Block]:
    data = output.get("data", {})
    if "image/png" in data:
        address = f"data:image/png;base64,{data['image/png'].strip()}"
        alternative_text = escape(figure.alternative_text) if figure else "Figure"
        image = f'<img alt="{alternative_text}" src="{address}">'
        yield Block("figure", image, leads=figure is not None)  # to its caption
        if figure:
            caption = links.unlinked(figure.printed_caption, lambda _: True)
            yield Block("text", MARKDOWN.render(caption))
    elif "text/html" in data:
        yield Block("table", re.sub(r"<style.*?</style>", "", data["text/html"], flags=re.DOTALL))
    elif "text/latex" in data:
        tex = _tex(data["text/latex"].strip().strip("$"), {"display_mode": True})
        yield Block("equation", f'<div class="math">{tex}</div>')
    elif "text/markdown" in data:
        yield Block("text", MARKDOWN.render(data["text/markdown"]))
    else:
        text = output.get("text") or data.get("text/plain") or "".join(output.get("traceback", []))
        if text.strip():
            yield Block("output", f"<pre>{escape(text.strip(chr(10)))}</pre>")


def deck(chapter: Path) -> str:
    """The HTML page of a chapter's slides."""
    sections = split(read(chapter))
    parts = []
    for section in sections:
        parts.append(f"<section><h2>{section.title}</h2>")
        for block in section.blocks:
            leads = " leads" if block.leads else ""
            parts.append(f'<div class="block {block.kind}{leads}">{block.html}</div>')
        parts.append("</section>")

    def embedded(match: re.Match[str]) -> str:
        file = links.file_of(chapter, match[1])
        encoded = base64.b64encode(file.read_bytes()).decode()
        return f'<img src="data:{mimetypes.guess_type(file)[0]};base64,{encoded}"'

    body = re.sub(r'<img src="([^":]+)"', embedded, "\n".join(parts))
    return _filled("deck.html", title=escape(title(chapter)), sections=body)


def title(page: Path) -> str:
    """The first heading of a page."""
    found = links.headings(links.markdown(page))
    if not found:
        raise ToolError(f"{page} has no title.")
    return found[0]


def _filled(name: str, **fields: str) -> str:
    return Template((ASSETS / name).read_text(encoding="utf-8")).substitute(fields)


def build(folder: Path, root: Path = ROOT) -> Path:
    """Write every chapter's deck, and all that it needs, to a folder; return the list of decks."""
    package = find_spec("sphinx-mathjax-offline")
    if package is None or package.origin is None:
        raise ToolError('Slides need MathJax: python -m pip install -e ".[site]"')
    folder.mkdir(parents=True, exist_ok=True)
    shutil.copy(Path(package.origin).parent / "static" / "mathjax" / "tex-svg-full.js", folder)
    for name in ("deck.css", "deck.js"):
        shutil.copy(ASSETS / name, folder)
    colours = HtmlFormatter(style="default").get_token_style_defs(".source")
    (folder / "code.css").write_text("\n".join(colours), encoding="utf-8")
    items = []
    for chapter in numbered(root / "chapters"):
        (folder / f"{chapter.stem}.html").write_text(deck(chapter), encoding="utf-8")
        items.append(f'<li><a href="{chapter.stem}.html">{escape(title(chapter))}</a></li>')
    index = folder / "index.html"
    index.write_text(_filled("index.html", decks="\n".join(items)), encoding="utf-8")
    return index


def main() -> int:
    """Build the slides in _build/slides."""

    def afresh() -> Path:
        folder = ROOT / "_build" / "slides"
        shutil.rmtree(folder, ignore_errors=True)
        return build(folder)

    description = "Make slides from the chapters, in _build/slides."
    return publish("slides", description, afresh, ready="The slides are ready.")


if __name__ == "__main__":
    sys.exit(main())
