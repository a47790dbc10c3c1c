import re

import ipywidgets as widgets
import matplotlib.pyplot as plt
import pytest

import sepy
from sepy.widgets import Explorer
from sepy.widgets.least_squares import explore_weights
from sepy.widgets.network import explore_branch


def reciprocal(calls):
    def draw(value):
        calls.append(value)
        _, ax = plt.subplots(figsize=(1, 1))
        ax.plot([0, 1 / value])
        return ax, f"value < {value + 1}"

    return Explorer(draw, value=widgets.IntSlider(1, min=0, max=3))


def test_moving_a_control_draws_once_and_leaves_no_figure_open():
    calls, before = [], plt.get_fignums()
    explorer = reciprocal(calls)
    first = bytes(explorer.image.value)
    explorer.controls["value"].value = 3
    assert first.startswith(b"\x89PNG") and bytes(explorer.image.value) != first
    assert explorer.caption.value == "value &lt; 4"
    explorer.update(value=2)
    assert calls == [1, 3, 2] and plt.get_fignums() == before


def test_a_failure_is_shown_to_a_student_and_raised_to_a_test():
    explorer = reciprocal([])
    explorer.controls["value"].value = 0
    assert "ZeroDivisionError" in explorer.caption.value
    assert explorer.image.layout.display == "none"
    explorer.controls["value"].value = 2
    assert explorer.image.layout.display is None
    with pytest.raises(ZeroDivisionError):
        explorer.update(value=0)
    with pytest.raises(sepy.InputError, match="No control is called size"):
        explorer.update(size=1)


def test_the_extremes_of_each_kind_of_control():
    explorer = Explorer(
        lambda **_: plt.figure(figsize=(1, 1)),
        log=widgets.FloatLogSlider(min=-2, max=1),
        menu=widgets.Dropdown(options=[("one", 1), ("two", 2)]),
        many=widgets.SelectMultiple(options=["a", "b"]),
        box=widgets.Checkbox(),
    )
    assert list(explorer.extremes()) == [
        {"log": 0.01, "menu": 1, "many": (), "box": False},
        {"log": 10, "menu": 2, "many": ("a", "b"), "box": True},
    ]


def numbers(explorer, **values):
    return [float(x) for x in re.findall(r"[-+]?\d+\.?\d*", explorer.update(**values)[1])]


def test_the_branch_widget():
    explorer = explore_branch()
    for setting in explorer.extremes():
        assert len(numbers(explorer, **setting)) == 4
    # A pure reactance of 0.2 pu: one degree is 0.01745 / 0.2, and one per cent is 0.01 / 0.2.
    assert numbers(explorer, ratio=0, degrees=0) == [0.087, 0, 0, 0.05]


def test_the_weights_widget_is_honest_only_when_told_the_truth():
    explorer = explore_weights()
    for setting in explorer.extremes():  # real and declared agree at both ends
        _, seen, claimed, _, inside, *_ = numbers(explorer, **setting)
        assert seen == pytest.approx(claimed, abs=0.015) and 93 <= inside <= 97
    _, seen, claimed, _, inside, *_ = numbers(explorer, real=0.16, declared=0.0025)
    assert seen > 5 * claimed and inside < 10
