"""The page of the whole estimator is up to date, stands alone, and agrees with sepy."""

import ast
import re

import numpy as np
import pytest

import sepy
from course.tools import exercises, whole_estimator
from course.tools.notebooks import ToolError, code_cells, read, write
from course.tools.whole_estimator import PAGE, STORY


@pytest.fixture(scope="module")
def page():
    return whole_estimator.generate()


@pytest.fixture(scope="module")
def part_one(page):
    """The code of the estimator itself, up to its first use."""
    end = next(k for k, cell in enumerate(page.cells) if cell.source.startswith("### Run it"))
    return "\n\n\n".join(cell.source for cell in page.cells[:end] if cell.cell_type == "code")


def test_the_page_is_not_stale(page):
    stored = read(PAGE)
    # A student's changes leave the stamp as it was.
    versions = (exercises.stamp(stored), exercises.fingerprint(stored))
    assert exercises.fingerprint(page) in versions, "Run: python -m course.tools estimator"


def test_the_page_takes_no_step_from_the_library(page):
    for cell in code_cells(page):
        assert "teaching" not in cell.source


def test_the_estimator_is_as_short_as_the_page_says(part_one):
    assert 200 <= len(part_one.splitlines()) <= 275


def test_the_estimator_agrees_with_sepy_on_another_grid(part_one):
    assert not re.search(r"(?<!from )\bsepy\.", part_one)  # it calls nothing of sepy's by name
    own = {}
    exec(part_one, own)

    # Parallel branches, a phase shifter, an open line, and a reference that is not the first bus.
    net = sepy.cases.brazil107()
    circuit = net.branch_labels[np.flatnonzero(net.circuits == 2)[0]]
    net = net.with_branch(circuit, in_service=False)
    transformer = net.branch_labels[np.flatnonzero(net.b == 0)[0]]
    net = net.with_branch(transformer, tap=0.98, shift=0.02)
    truth = sepy.solve_power_flow(net)
    net = net.replace(bus_types=np.where(np.arange(net.n_bus) == 50, 3, 1))
    plan = sepy.full_plan(net, both_ends=True)
    scan = sepy.simulate(net, plan, truth, seed=0)
    scan, planted = sepy.add_gross_errors(scan, 3, seed=0)

    model = own["make_model"](net, plan)
    threshold = sepy.residual_threshold(len(scan))
    x, rejected = own["remove_bad_data"](model, scan.values, scan.sigmas**-2, threshold)
    theirs = sepy.eliminate_bad_data(net, scan)
    assert {plan.labels[i] for i in rejected} == set(planted) == set(theirs.rejected)
    assert own["voltages"](x, model) == pytest.approx(theirs.voltage, abs=1e-6)


def test_only_the_annotations_are_taken_out():
    source = (
        "def f(\n    a: FloatArray, tol: float = 1e-8\n) -> int:\n"
        "    seen: list[int] = []\n"
        "    def g(u: int) -> int:\n"
        "        return u  # as it is\n"
        "    return g(1)"
    )
    assert whole_estimator.without_annotations(source) == (
        "def f(a, tol=1e-8):\n    seen = []\n    def g(u):\n        return u  # as it is\n"
        "    return g(1)"
    )


def test_every_step_keeps_its_comments(page):
    code = "\n".join(cell.source for cell in code_cells(page))
    defined = {getattr(node, "name", None) for node in ast.parse(code).body}
    for name, source in whole_estimator.steps().items():
        assert name in defined
        assert all(comment in code for comment in re.findall(r"# .*", source)), name


@pytest.mark.parametrize(
    ("steps", "message"),
    [("ybus", "Give these steps a place .*: branch_matrix"), ("ybus ybus", "names ybus twice")],
)
def test_the_story_must_place_each_step_once(tmp_path, steps, message):
    story = tmp_path / "story.md"
    story.write_text(STORY.read_text("utf-8").replace("branch_matrix ybus", steps), "utf-8")
    with pytest.raises(ToolError, match=message):
        whole_estimator.generate(story)


def test_an_edited_page_is_not_overwritten(page, tmp_path):
    older = read(PAGE)
    older.cells.pop()
    older.metadata.sepy = {"generated": exercises.fingerprint(older)}
    write(older, tmp_path / "page.ipynb")
    whole_estimator.require_unedited(tmp_path / "page.ipynb", page)

    older.cells[0].source += "\n\nMy own notes."
    write(older, tmp_path / "page.ipynb")
    with pytest.raises(ToolError, match="has been edited"):
        whole_estimator.require_unedited(tmp_path / "page.ipynb", page)
