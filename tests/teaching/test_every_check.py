"""What holds for the self-checks of every chapter."""

import re

import pytest

from course.tools import review
from course.tools.notebooks import ROOT, code_cells, read
from sepy.teaching.names import choose_names
from sepy.teaching.verdicts import NOT_YET, RIGHT, WRONG, chapters, checks_of, verdict

# Without one of its steps, a solution may diverge or meet a singular matrix, but not do this.
AUTHORS_SLIP = re.compile(r"stopped with (Attribute|Index|Key|Name|Type|UnboundLocal|Value)Error")


def name_of(chapter):
    return f"{chapter:0>2}_" if chapter.isdigit() else f"{chapter}_"


@pytest.mark.parametrize(
    "build",
    [
        pytest.param(build, id=name_of(chapter) + exercise)
        for chapter in chapters()
        for exercise, build in checks_of(chapter).items()
    ],
)
def test_check_rejects_its_wrong_answers_and_waits_for_a_blank(build):
    check = build()
    for wrong in check.wrong:
        said = verdict(check, wrong)
        assert said.startswith(WRONG)
        assert "does not have the form" not in said, "rejected only because the check crashed"
        assert "stopped with" not in said, "rejected only because the wrong function crashed"
    for rule, without in check.rules.items():
        said = verdict(check, without)
        assert said.startswith(WRONG), f"no input shows that this is left out: {rule}"
        assert "does not have the form" not in said, "rejected only because the check crashed"
        assert not AUTHORS_SLIP.search(said), "rejected only because the wrong function has a bug"
        if "Look again at this step" in said:
            assert rule in said, "no input tells this omission from another"
    for trial in check.trials:
        choose_names(trial.names)  # raises if no names follow from one of them
    assert verdict(check, ...) == verdict(check, None) == NOT_YET
    assert verdict(check, object()).startswith(WRONG)


@pytest.mark.parametrize("chapter", chapters(), ids=name_of)
def test_solutions_use_and_pass_every_check(chapter):
    # nbval shows that these stored outputs are what the notebook prints today.
    (path,) = ROOT.glob(f"solutions/{name_of(chapter)}*.ipynb")
    said = {found for cell in code_cells(read(path)) for found in review.verdicts(cell)}
    assert said == {(exercise, RIGHT) for exercise in checks_of(chapter)}
