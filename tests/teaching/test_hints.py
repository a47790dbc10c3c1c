"""What a mistake that nobody foresaw is told, and what a check can require of a function."""

import re

import numpy as np
import pytest

import sepy
from sepy.teaching import Check, Names, Trial, check, expect, expect_function, trial_input, verdicts
from sepy.teaching.build import flat_start, h, jacobian, make_model, measurement_admittances
from sepy.teaching.verdicts import NOT_YET, RIGHT, WRONG, verdict

NET = sepy.cases.ieee14()
PLAN = sepy.full_plan(NET)
MODEL = make_model(NET, PLAN)
X = flat_start(MODEL) + np.random.default_rng(0).normal(0, 0.05, 27)
INJECTIONS = np.array([label[0] in "PQ" and "-" not in label for label in PLAN.labels])
NEVER = {"Nobody does this.": lambda *_: 12345.0}


def said(reference, answer, *trials, **options):
    return verdict(expect_function(reference, trials, mistakes=NEVER, **options), answer)


def test_wrong_entries_are_named_with_what_they_share_and_no_value():
    def slip(x, model):
        return h(x, model) * np.where(INJECTIONS, 1.37, 1)

    hint = said(h, slip, Trial((X, MODEL), "IEEE 14", names=[NET, PLAN]))
    assert "trial 1 of 1 (IEEE 14)" in hint
    assert "28 of 82 measurements (all the injections, and only those)" in hint
    assert PLAN.labels[np.abs(h(X, MODEL) * INJECTIONS).argmax()] in hint
    assert "same factor" in hint
    assert not re.search(r"\d\.\d", hint)


def test_rows_and_columns_have_names_without_the_authors_help():
    def slip(x, model):
        H = jacobian(x, model)
        H[model.kinds == "Q", :13] *= -1
        return H

    hint = said(jacobian, slip, (X, MODEL))
    assert "rows (all the Q measurements, and only those)" in hint
    assert "columns (all the angles, and only those)" in hint
    assert "only the sign" in hint


def test_states_are_named_around_a_reference_that_is_not_the_first_bus():
    net = sepy.cases.ieee118()  # its reference is bus 69
    x = np.arange(1.0, 236)
    for position, name in {67: "theta(68)", 68: "theta(70)", 117: "V(1)"}.items():
        answer = x + 9 * (np.arange(235) == position)
        hint = verdict(expect(x, mistakes={"No.": 0}, names=[net]), answer)
        assert f"1 of 235 states: {name}." in hint


def test_arguments_name_no_axis_that_could_be_either_of_two_things():
    ring = sepy.cases.three_bus()
    assert ring.n_bus == ring.n_branch

    def hint(trial):
        return said(lambda net: [1, 2, 3], lambda net: [1, 2, 7], trial)

    assert "position 2" in hint((ring,))
    assert ring.branch_labels[2] in hint(Trial((ring,), names=[Names.branches(ring)]))
    with pytest.raises(TypeError, match="No names follow"):
        expect(1, mistakes={"No.": 0}, names=["buses"])


@pytest.mark.parametrize(
    ("slip", "words"),
    [
        (lambda A: A + 0.7 * np.eye(3), "all on the diagonal"),
        (lambda A: A + 0.7 * np.eye(3), "same amount"),
        (lambda A: np.diag(np.diag(A)), "none on the diagonal"),
        (lambda A: np.diag(np.diag(A)), "yours is zero"),
        (lambda A: A + A**2, "all too large"),
        (lambda A: A[::-1], "wrong places"),
        (lambda A: A * np.exp(0.3j), "same angle"),
        (lambda A: A + 1j * A.real**2, "real parts are right"),
        (lambda A: A + 1e-4 * A**2, "close"),
        (lambda A: A / [1, 0, 1], "1 of 3 columns: column 1"),
    ],
)
def test_patterns(slip, words):
    A = np.arange(1.0, 10).reshape(3, 3) + 0.5j
    assert words in said(lambda A: A, slip, (A,))


def test_a_trials_set_is_discussed_but_an_answer_is_not_given_away():
    trial = Trial((), members=Names.measurements(PLAN))
    right = {0, *PLAN.positions(["P(3)", "P(4)"]).tolist()}
    extra = PLAN.index("Q(2-4)")
    hint = said(lambda: (1, right), lambda: (1, [0, extra]), trial, parts=["x", "rejected"])
    assert "part 2 of 2, rejected" in hint
    assert f"Q(2-4) at position {extra}" in hint
    assert "missing 2 members (all of them P injections)" in hint
    assert "P(3)" not in hint

    assert "77" not in verdict(expect({1, 2}, mistakes={"No.": set()}), {1, 2, 77})
    flags = expect(np.array([True, False, True]), mistakes={"No.": 0})
    assert "position" not in verdict(flags, [True, True, True])
    number = expect(7, mistakes={"No.": 0})
    assert verdict(number, 5) == verdict(number, 9)


def test_the_smallest_failing_input_is_offered_and_can_be_run(monkeypatch, capsys):
    inputs = [(-np.ones(9),), (np.ones(2),), (np.array([1.0, -2, 3]),)]
    known = {
        "2.1": lambda: expect_function(np.abs, inputs, mistakes=NEVER),
        "2.2": lambda: expect(3, mistakes={"No.": 2}),
    }
    monkeypatch.setattr(verdicts, "chapters", lambda: ["2"])
    monkeypatch.setattr(verdicts, "checks_of", lambda chapter: known)

    def mine(x):
        return x

    check("2.1", mine)
    first, _, *code = capsys.readouterr().out.splitlines()
    assert "trial 3 of 3" in first
    names = {"mine": mine}
    exec("\n".join(line.strip() for line in code), names)
    assert names["arguments"][0].tolist() == [1, -2, 3]
    names["arguments"][0][:] = 0
    assert trial_input("2.1", 3)[0].tolist() == [1, -2, 3]
    for exercise, number in (("2.1", 0), ("2.1", 4), ("2.1", "1"), ("2.2", 1)):
        with pytest.raises(sepy.InputError, match="trials"):
            trial_input(exercise, number)


def test_a_crash_is_placed_in_its_trial():
    hint = said(lambda n: 1.0, lambda n: n / n, (2,), Trial((0,), "nothing"))
    assert "trial 2 of 2 (nothing), your function stopped with ZeroDivisionError" in hint


def test_arguments_that_must_stay_unchanged():
    def total(z, w):
        return np.nansum(z) + sum(w)

    def spoils_w(z, w):
        result = total(z, w)
        w.append(0)
        return result

    trial = (np.array([1, np.nan]), [2, 3])
    assert said(total, spoils_w, trial) == said(total, spoils_w, trial, unchanged=["z"]) == RIGHT
    assert "changes the caller's w" in said(total, spoils_w, trial, unchanged=["z", "w"])
    assert said(total, total, trial, unchanged=["z", "w"]) == RIGHT
    with pytest.raises(ValueError, match="no argument 'x'"):
        said(total, total, trial, unchanged=["x"])


def test_an_input_on_which_the_function_must_raise():
    def root(x):
        if x < 0:
            raise ValueError("negative")
        return x**0.5

    def unwritten(x):
        raise NotImplementedError

    trials = (4.0,), Trial((-1.0,), raises=ValueError)
    assert said(root, root, *trials) == RIGHT
    assert "asks it to raise" in said(root, lambda x: abs(x) ** 0.5, *trials)
    assert "stopped with KeyError" in said(root, lambda x: {4.0: 2.0}[x], *trials)
    assert said(root, unwritten, *trials) == NOT_YET


def test_an_omitted_step_is_named():
    rules = {"Take the size.": lambda x: x}
    size = expect_function(abs, [(2,), (-3,)], rules=rules)
    assert verdict(size, lambda x: +x) == (
        f"{WRONG} Look again at this step: Take the size. It shows in trial 2 of 2."
    )
    assert size.rules == rules
    assert "Add the two." in verdict(expect(5, rules={"Add the two.": 3}), 3)
    assert Check(lambda answer: "No.", rules=rules).wrong == ()


def test_a_limit_on_memory_refuses_a_large_matrix():
    trial = Trial((np.ones(500),), most_bytes=500 * 500 * 4)
    assert said(np.sum, lambda w: w @ w, trial) == RIGHT
    assert "larger matrix" in said(np.sum, lambda w: np.diag(w).sum(), trial)


def test_injections_in_place_of_voltage_phasors_are_recognised_however_they_are_solved():
    def linear_wls(net, bus, branch, z, w):
        H = measurement_admittances(net, bus, branch)
        return np.linalg.lstsq(np.sqrt(w)[:, None] * H, np.sqrt(w) * z)[0]

    assert "the phasor is a voltage" in verdict(verdicts.find("10.6a")(), linear_wls)
