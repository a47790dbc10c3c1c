"""The widgets of chapters 7 and 8, and the figures that they share with those chapters."""

from fractions import Fraction

import matplotlib.pyplot as plt

import sepy
from sepy.metering import Plan
from sepy.plotting.observability import Matrices, path_trees
from sepy.widgets.observability import explore_islands, explore_null_space


def test_only_a_meter_on_a_moving_flow_notices():
    widget = explore_null_space()
    low, high = (widget.update(**setting)[1] for setting in widget.extremes())
    assert low.endswith("0.87 pu. No meter notices.")  # 5 degrees over 0.1 pu
    assert high.endswith("P(3-4) notices.")


def test_switches_change_the_islands():
    plan = Plan.from_labels(["P(1)", "P(4)", "P(1-2)", "P(4-5)"])
    widget = explore_islands(sepy.cases.six_bus(), plan, spare=["P(3-4)"])
    assert widget.caption.value.startswith("3 islands. Irrelevant injections (crossed): P(4).")
    off, on = (widget.update(**setting)[1] for setting in widget.extremes())
    assert off.startswith("6 islands")
    assert on.startswith("Observable. Critical meters: P(1), P(4), P(1-2), P(4-5), P(3-4).")


def test_no_bus_is_drawn_on_another_tree_s_path():
    ax = path_trees([1, 2, 3, 4], {1: 4, 2: 3})
    lane = {text.get_text(): text.get_position()[1] for text in ax.texts if text.get_text()}
    plt.close("all")
    assert lane["1"] == lane["4"] != lane["2"] == lane["3"]


def test_matrices_show_fractions():
    assert r"1 & -2/3 \\ 0 & 1" in Matrices({"U": [[1, Fraction(-2, 3)], [0, 1]]})._repr_latex_()
