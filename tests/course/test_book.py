"""The book, set from a course of one short chapter."""

import base64
import io
import json

import pandas as pd
import pytest
from nbformat import v4
from PIL import Image

from course.tools.notebooks import ROOT, ToolError, label, numbered, write

typst = pytest.importorskip("typst")
pytest.importorskip("pypandoc")

from course.tools import book  # noqa: E402

CHAPTER = r"""# 1. Weights

## 1.1 The gain

$$
G = H^\top W H
- 0 \tag{1.7}
$$

With $\lvert u \rvert < 1$,
see (1.7), the [symbols](../course/notation.md#Signs,-and-units) and the [manual](../docs/wls.md).
"""


CAPTION = """**Figure 1.1.** It rises [as $x^2$], see (1.7).

<details><summary>Description</summary>A "blue" box.</details>"""


def course(root, chapter=CHAPTER):
    png = io.BytesIO()
    Image.new("RGB", (900, 200), "blue").save(png, "PNG")
    shown = [
        {"image/png": base64.b64encode(png.getvalue()).decode()},
        {"text/html": pd.DataFrame({"sigma": [0.004]})._repr_html_()},
        {"text/plain": "J = 8.64"},
    ]
    cells = [
        v4.new_markdown_cell(chapter),
        v4.new_code_cell("show()", outputs=[v4.new_output("display_data", d) for d in shown]),
        v4.new_code_cell("assert a_claim", metadata={"tags": ["claims"]}),
        v4.new_code_cell("explore()", metadata={"tags": ["widget"]}),
        v4.new_code_cell("draw()", outputs=[v4.new_output("display_data", shown[0])]),
        v4.new_markdown_cell(CAPTION),
    ]
    solutions = [
        v4.new_markdown_cell("# Solutions to chapter 1: Weights"),
        v4.new_code_cell("# BEGIN SOLUTION: w\nw = the_answer\n# END SOLUTION"),
    ]
    refresher = [v4.new_markdown_cell("# Refresher")]
    write(v4.new_notebook(cells=cells), root / "chapters/01_weights.ipynb")
    write(v4.new_notebook(cells=solutions), root / "solutions/01_weights.ipynb")
    write(v4.new_notebook(cells=refresher), root / "course/refresher.ipynb")
    for name in book.BACK:
        text = f"# {name}\n\n## Signs, and units\n\n| Symbol |\n|---|\n| $|V|$ |\n"
        (root / "course" / name).write_text(text, encoding="utf-8")
    return root


def test_the_book_has_the_text_and_outputs_and_no_answers(tmp_path):
    pdf = book.build(tmp_path / "_build", course(tmp_path))
    assert pdf.read_bytes().startswith(b"%PDF")

    main = pdf.parent / "book/book.typ"
    text = main.read_text(encoding="utf-8")
    for shown in ('#displayed("1.7")', "#link(<eq-1.7>)", "#plot(", "[0.004]", "J = 8.64"):
        assert shown in text
    assert text.count("#plot(") == text.count("#captioned(") == 1
    for shown in (r'"A \"blue\" box."', "Figure 1.1.", "<figure-1-1>"):
        assert shown in text
    assert "lr(|u|)" in text  # bars that hug their contents
    assert "w = ..." in text and "#footnote[`docs/wls.md`]" in text
    assert not any(hidden in text for hidden in ("a_claim", "explore()", "the_answer"))

    levels = typst.query(str(main), "heading", field="level", ignore_system_fonts=True)
    assert json.loads(levels) == [1, 2, 1, 2, 3, 3, 1, 2, 3, 2, 3, 2, 3]


@pytest.mark.parametrize(
    ("fault", "message"),
    [(r"$\nosuch{x}$", "nosuch"), ("[gone](#No-such-section)", "does not exist")],
)
def test_a_bad_formula_or_a_dead_link_stops_the_build(tmp_path, fault, message):
    with pytest.raises(ToolError, match=message):
        book.build(tmp_path / "_build", course(tmp_path, CHAPTER + fault))


def test_every_part_opens_with_a_chapter_that_exists():
    assert set(book.PARTS) <= {label(path) for path in numbered(ROOT / "chapters")}
