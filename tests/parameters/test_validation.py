"""Validation and reconciliation, against errors that the tests plant themselves."""

import pickle

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

import sepy

NET = sepy.cases.ieee14()
TRUTH = sepy.solve_power_flow(NET)
PLAN = sepy.full_plan(NET, both_ends=True)
EXACT = sepy.simulate(NET, PLAN, TRUTH, noise=False)
NOISY = sepy.simulate(NET, PLAN, TRUTH, seed=0)
MISSING = [f"{kind}({at})" for kind in "PQ" for at in ("8", "10", "4-7", "7-8", "8-7", "9-4")]
WRONG = NET.with_branch("1-2", r=0.0485, x=0.1479).with_branch("7-9", x=0.41)


def day(net, plan, count, low=0.7, high=1.2):
    states = [
        sepy.solve_power_flow(net.with_load(f).replace(gen_p=f * net.gen_p))
        for f in np.linspace(low, high, count)
    ]
    return [sepy.simulate(net, plan, state, seed=t) for t, state in enumerate(states)]


@pytest.mark.parametrize("both_ends", [True, False])
def test_both_of_the_papers_errors_and_nothing_else(both_ends):
    scan = sepy.simulate(NET, sepy.full_plan(NET, both_ends=both_ends), TRUTH, noise=False)
    result = sepy.validate_parameters(WRONG, scan)
    methods = {step.subject: step.estimate.method for step in result.steps}
    assert methods == {"1-2": "irrelevant", "7-9": "irrelevant"}
    np.testing.assert_allclose([result.network.r, result.network.x], [NET.r, NET.x], rtol=1e-3)
    assert np.count_nonzero(result.network.x != WRONG.x) == 2
    assert result.clean
    assert not result.rejected
    assert WRONG.x[0] == 0.1479


def test_missing_measurements_choose_the_weakly_relevant_method():
    result = sepy.validate_parameters(NET.with_branch("7-9", x=0.41), EXACT.without(*MISSING))
    (step,) = result.steps
    assert step.estimate.method == "weakly_relevant"
    assert len(step.estimate.cycles) > 5
    assert step.estimate.new["x"] == pytest.approx(0.11001, rel=0.01)
    assert result.corrections["7-9"].new["x"] == pytest.approx(0.11001, rel=1e-3)


def test_a_correction_holds_the_value_of_the_method_that_it_names():
    wrong = NET.with_branch("7-9", x=0.41)
    scan = sepy.simulate(NET, PLAN, TRUTH, seed=1)
    found = sepy.validate_parameters(wrong, scan).corrections["7-9"]
    alone = sepy.estimate_augmented(wrong, scan, "7-9")["7-9"]
    assert (found.method, found.new["x"]) == (alone.method, pytest.approx(alone.new["x"], abs=1e-4))


def test_many_scans_sharpen_the_estimate():
    result = sepy.validate_parameters(WRONG, day(NET, PLAN, 9))
    assert set(result.corrections) == {"1-2", "7-9"}
    found = result.corrections["7-9"]
    assert abs(found.new["x"] - 0.11001) < 3 * found.std["x"]
    assert found.std["x"] == pytest.approx(0.0092 / 3, rel=0.15)


def test_a_small_steady_bias_is_found_by_pooling():
    scans = [scan.with_error("P(2-3)", 2.5) for scan in day(NET, PLAN, 9)]
    assert sepy.validate_parameters(NET, scans).rejected == {"P(2-3)": tuple(range(9))}


def test_spikes_in_different_scans_go_in_one_step():
    bad = ["P(2-3)", "Q(4-5)", "P(6-13)"]
    scans = [scan.with_error(label, 20) for scan, label in zip(day(NET, PLAN, 3), bad, strict=True)]
    result = sepy.validate_parameters(NET, scans)
    assert result.rejected == {label: (t,) for t, label in enumerate(bad)}
    assert len(result.steps) == 1


@pytest.mark.filterwarnings("ignore::sepy.SepyWarning")
@settings(max_examples=12)
@given(st.sampled_from(PLAN.labels), st.floats(-300, 300))
def test_one_bad_measurement_changes_no_branch(meter, size):
    result = sepy.validate_parameters(NET, NOISY.with_error(meter, sigmas=size))
    assert not result.corrections
    assert result.network is NET
    assert abs(size) < 10 or meter in result.rejected


def test_a_branch_with_one_measurement_is_not_changed():
    scan = EXACT.without("P(2)", "P(3)", "P(3-2)", "Q(2)", "Q(3)", "Q(3-2)", "Q(2-3)")
    with pytest.warns(sepy.SepyWarning) as caught:
        result = sepy.validate_parameters(NET, scan.with_error("P(2-3)", factor=1.5))
    assert "cannot decide" in str(caught[0].message)
    assert result.unresolved == (("2-3", "3-4", "P(2-3)"),)
    assert not result.corrections
    assert list(result.rejected) == ["P(2-3)"]


def test_a_measurement_that_ruins_the_first_estimate():
    result = sepy.validate_parameters(WRONG, EXACT.with_error("P(2-3)", factor=1000))
    assert list(result.rejected) == ["P(2-3)"]
    np.testing.assert_allclose(result.network.x, NET.x, rtol=0.01)


def test_charging_and_tap_on_request_with_and_without_phasors():
    wrong = NET.with_branch("5-6", tap=1.0).with_branch("2-3", b=0.2)
    hybrid = EXACT + sepy.simulate(NET, sepy.pmu_plan(NET, [2, 9], polar=True), TRUTH, noise=False)
    result = sepy.validate_parameters(wrong, [hybrid, EXACT], parameters=("r", "x", "b", "tap"))
    changed = {branch: found.parameters for branch, found in result.corrections.items()}
    assert changed == {"5-6": ("tap",), "2-3": ("b",)}
    np.testing.assert_allclose([result.network.b, result.network.tap], [NET.b, NET.tap], rtol=1e-3)


def test_one_of_two_parallel_circuits():
    net = sepy.cases.ieee118()
    scan = sepy.simulate(net, sepy.full_plan(net), sepy.solve_power_flow(net), noise=False)
    result = sepy.validate_parameters(net.with_branch("42-49#2", x=0.6), scan)
    assert list(result.corrections) == ["42-49#2"]
    np.testing.assert_allclose(result.network.x, net.x, rtol=1e-3)


@pytest.mark.filterwarnings("ignore::sepy.SepyWarning")
@pytest.mark.parametrize("meter", ["Q(44)", "P(52-58)"])
def test_a_day_with_changing_plans_a_bad_meter_and_a_spike(meter):
    net, rng = sepy.cases.brazil91(), np.random.default_rng(0)
    k = net.branch_index("52-58")
    scans = [s.with_error(meter, sigmas=20) for s in day(net, sepy.full_plan(net), 6, 0.85, 1)]
    scans = [s.without(*rng.choice(s.labels[:91], 5, replace=False)) for s in scans]
    scans[2] = scans[2].with_error("P(8)", sigmas=25)
    result = sepy.validate_parameters(net.with_branch("52-58", x=1.5 * net.x[k]), scans)
    assert result.rejected == {meter: tuple(range(6)), "P(8)": (2,)}
    (found,) = result.corrections.values()
    assert abs(found.new["x"] - net.x[k]) < 4 * found.std["x"] < 0.02 * net.x[k]


def test_branches_in_series_that_nothing_tells_apart_are_left_alone():
    ends = {"from_bus": [1, 2, 1], "to_bus": [2, 3, 3]}
    net = sepy.Network(bus_ids=[1, 2, 3], x=0.1, load_p=[0, 0, 1.5], **ends)
    scan = sepy.simulate(net, sepy.full_plan(net), sepy.solve_power_flow(net), seed=0)
    with pytest.warns(sepy.SepyWarning, match="residuals remain"):
        result = sepy.validate_parameters(net.with_branch("1-2", x=0.15), scan)
    assert not result.corrections
    assert {"1-2", "2-3"} <= set(result.unresolved[0])


def test_an_open_branch_is_not_mended_by_its_neighbours():
    real = NET.with_branch("2-4", in_service=False)
    scan = sepy.simulate(real, PLAN, sepy.solve_power_flow(real), seed=0)
    with pytest.warns(sepy.SepyWarning, match="Unresolved: 2-4"):
        result = sepy.validate_parameters(NET, scan)
    assert not result.corrections
    assert result.unresolved == (("2-4",),)


def test_what_the_measurements_cannot_determine_is_reported():
    result = sepy.validate_parameters(NET.with_branch("7-8", x=0.3), EXACT.without("V(8)"))
    assert not result.corrections
    assert "x(7-8)" in result.undetermined
    assert "x(1-2)" not in result.undetermined
    assert result.precision["x(1-2)"] == pytest.approx(
        sepy.estimate_augmented(NET, EXACT.without("V(8)"), "1-2")["1-2"].std["x"], rel=0.02
    )


def test_limits_on_the_search():
    with pytest.warns(sepy.SepyWarning):
        assert list(sepy.validate_parameters(WRONG, EXACT, max_steps=1).corrections) == ["1-2"]
    with pytest.warns(sepy.SepyWarning, match=r"x\(7-9\)"):
        result = sepy.validate_parameters(WRONG, EXACT, branches="1-2")
    assert list(result.corrections) == ["1-2"]
    assert result.network.x[0] == pytest.approx(NET.x[0], rel=1e-3)


@pytest.mark.parametrize(("branch", "name", "value"), [("5-6", "tap", 1.0), ("2-3", "b", 0.2)])
def test_a_parameter_not_asked_for_is_named_and_no_impedance_takes_the_blame(branch, name, value):
    with pytest.warns(sepy.SepyWarning):
        result = sepy.validate_parameters(NET.with_branch(branch, **{name: value}), NOISY)
    assert not result.corrections
    assert result.unresolved == ((branch, f"{name}({branch})"),)


def test_results_pickle_and_display():
    result = pickle.loads(pickle.dumps(sepy.validate_parameters(WRONG, EXACT)))
    assert "0.1100" in result._repr_html_()
    assert list(result.step_frame().subject) == ["1-2", "7-9"]
    assert "P(7-9)" in result.steps[1].suspects._repr_html_()
    assert result.precision["x(7-9)"] == pytest.approx(result.corrections["7-9"].std["x"], rel=0.02)


@pytest.mark.parametrize(
    ("scans", "options", "message"),
    [
        ([], {}, "no scans"),
        ([EXACT, PLAN], {}, r"scans\[1\].*Plan"),
        (EXACT, {"parameters": "length"}, "length"),
        (EXACT, {"branches": ["1-9"]}, "1-9"),
        (EXACT, {"alpha": 2}, "alpha"),
        (EXACT, {"threshold": -3}, "threshold"),
        (EXACT, {"max_steps": 0}, "max_steps"),
    ],
)
def test_bad_input(scans, options, message):
    with pytest.raises(sepy.InputError, match=message):
        sepy.validate_parameters(NET, scans, **options)


def test_reconciliation_gives_each_of_the_four_verdicts():
    first = WRONG.with_branch("4-5", x=0.12)
    second = first.replace(r=NET.r, x=np.where(first.x == 0.12, 0.12, NET.x))
    second = second.with_branch("2-3", x=0.3).with_branch("7-9", x=0.25)
    second = second.with_branch("12-13", x=0.21).with_branch("5-6", tap=1.0)
    scans = [scan.with_error("P(2-3)", sigmas=-20) for scan in day(NET, PLAN, 4)]
    result = sepy.reconcile_networks(first, second, scans)
    assert result.supported == {
        "1-2": "second",
        "2-3": "first",
        "5-6": "first",
        "7-9": "neither",
        "12-13": "undecided",
    }
    assert (result.rejected, result.elsewhere) == (("P(2-3)",), ("4-5",))
    differs = [NET.branch_labels[k] for k in np.flatnonzero(result.network.x != NET.x)]
    assert differs == ["4-5", "7-9"]
    best = sepy.estimate_augmented(NET, scans, ["7-9", "4-5"], parameters="x", exclude="P(2-3)")
    assert result.network.x[14] == pytest.approx(best["7-9"].new["x"], abs=0.001)
    assert "neither" in pickle.loads(pickle.dumps(result))._repr_html_()


def test_reconciliation_matches_branches_in_any_order():
    columns = {
        name: getattr(NET, name)[::-1] for name in ("from_bus", "to_bus", "r", "x", "b", "tap")
    }
    result = sepy.reconcile_networks(WRONG, NET.replace(**columns), NOISY)
    assert result.supported == {"1-2": "second", "7-9": "second"}
    np.testing.assert_array_equal(result.network.x, NET.x)
    assert sepy.reconcile_networks(NET, NET, NOISY).verdicts == ()


def test_reconciliation_refuses_other_grids():
    with pytest.raises(sepy.InputError, match="bus 15"):
        sepy.reconcile_networks(NET, sepy.cases.ieee30(), EXACT)
    with pytest.raises(sepy.InputError, match="status of 2-4"):
        sepy.reconcile_networks(NET, NET.with_branch("2-4", in_service=False), EXACT)
    with pytest.warns(sepy.SepyWarning, match="shunts"):
        sepy.reconcile_networks(NET, NET.replace(shunt_b=0), EXACT)


def test_reconciliation_mends_two_errors_that_cancel_round_a_loop():
    ends = {"from_bus": [1, 2, 1], "to_bus": [2, 3, 3]}
    net = sepy.Network(bus_ids=[1, 2, 3], x=0.1, load_p=[0, 0, 1.5], load_q=[0, 0.5, 0], **ends)
    scan = sepy.simulate(net, sepy.full_plan(net), sepy.solve_power_flow(net), noise=False)
    first = net.replace(x=[0.15, 0.05, 0.1])
    halfway = [first.with_branch(branch, x=0.1) for branch in ("1-2", "2-3")]
    objectives = [sepy.estimate_wls(grid, scan).objective for grid in (first, *halfway)]
    assert objectives[0] < min(objectives[1:])
    result = sepy.reconcile_networks(first, net, [scan] * 4)
    assert result.supported == {"1-2": "second", "2-3": "second"}
