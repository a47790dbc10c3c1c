"""Estimation island by island, against the power flow that made the readings."""

import pickle

import numpy as np
import pytest

import sepy
from sepy.metering import Plan

SIX = sepy.cases.six_bus()
POWERS = [f"{kind}({place})" for place in ("1", "4", "1-2", "4-5") for kind in "PQ"]


def exact_scan(net, plan):
    return sepy.simulate(net, plan, sepy.solve_power_flow(net), noise=False)


def assert_true_state(net, result):
    truth = sepy.solve_power_flow(net)
    for estimate in result.estimates:
        at, held = net.bus_index(estimate.network.bus_ids), estimate.model.references
        zero = truth.va[net.bus_index(held[0])] if held else 0
        assert result.vm[at] == pytest.approx(truth.vm[at], abs=1e-6)
        assert result.va[at] == pytest.approx(truth.va[at] - zero, abs=1e-6)


def test_an_island_with_no_voltage_meter_is_left_out():
    result = sepy.estimate_islands(
        SIX, exact_scan(SIX, Plan.from_labels([*POWERS, "V(2)", "V(6)"]))
    )
    assert (result.islands, result.unobserved) == (((1, 2, 3), (6,)), (4, 5))
    assert result.unused == ("P(4)", "Q(4)", "P(4-5)", "Q(4-5)")
    assert_true_state(SIX, result)
    assert pickle.loads(pickle.dumps(result))._repr_html_() == result._repr_html_()


def test_an_observable_scan_gives_the_ordinary_estimate():
    net = sepy.cases.ieee118()
    scan = sepy.simulate(net, sepy.full_plan(net), sepy.solve_power_flow(net), seed=1)
    assert sepy.estimate_islands(net, scan).va == pytest.approx(sepy.estimate_wls(net, scan).va)


@pytest.mark.parametrize("pmus", [[], [1, 27]])
def test_random_plans_give_the_true_state_in_each_island(pmus):
    net, rng = sepy.cases.ieee30(), np.random.default_rng(3)
    full = sepy.full_plan(net)
    for _ in range(6):
        plan = full.select(rng.random(len(full)) < 0.4) + sepy.pmu_plan(net, pmus)
        result = sepy.estimate_islands(net, exact_scan(net, plan))
        assert len(result.estimates) > 1
        assert_true_state(net, result)


def test_currents_in_an_unknown_frame_are_left_out():
    plan = Plan.from_labels([*POWERS, "V(2)", "V(6)", "I_re(3-4)", "I_im(3-4)"])
    result = sepy.estimate_islands(SIX, exact_scan(SIX, plan.without("P(4)", "Q(4)")))
    assert result.islands == ((1, 2, 3), (6,))
    assert_true_state(SIX, result)


def test_failures_say_where():
    with pytest.raises(sepy.UnobservableError, match="magnitude"):
        sepy.estimate_islands(SIX, exact_scan(SIX, Plan.from_labels(POWERS)))
    scan = exact_scan(SIX, Plan.from_labels([*POWERS, "V(2)"]))
    with pytest.raises(sepy.ConvergenceError, match="island of bus 1, 2, 3"):
        sepy.estimate_islands(SIX, scan, max_iterations=1)


def test_one_failed_island_does_not_cost_the_others():
    scan = exact_scan(SIX, Plan.from_labels([*POWERS, "V(2)", "V(4)", "V(6)"]))
    with pytest.warns(sepy.SepyWarning, match="island of bus 1, 2, 3"):
        result = sepy.estimate_islands(SIX, scan.with_error("P(1-2)", factor=1e3), exclude=["V(6)"])
    assert (result.islands, result.failed) == (((4, 5),), ((1, 2, 3),))


def test_a_bus_whose_branch_was_cut_away_is_no_zero_injection():
    net = sepy.cases.ieee14()
    exact = sepy.simulate(net, sepy.full_plan(net), sepy.solve_power_flow(net), noise=False)
    lost = ["4-7", "4-9", "5-6", "4", "5", "6", "7", "9"]
    scan = exact.without(*(f"{kind}({place})" for kind in "PQ" for place in lost))
    result = sepy.estimate_islands(net, scan, zero_injections=True)
    assert [est.objective for est in result.estimates] == pytest.approx([0, 0], abs=1e-6)
