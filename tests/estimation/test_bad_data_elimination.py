"""Elimination, against estimates made without the bad meters and against brute force."""

import pickle
import warnings
from itertools import combinations

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

import sepy
from sepy.estimation import residual_threshold
from sepy.estimation.bad_data import eliminate_bad_data
from sepy.estimation.identification import Search
from sepy.estimation.problem import pose
from sepy.estimation.rivals import independent_failures
from sepy.estimation.screening import robust_state
from sepy.metering import Scan, add_gross_errors

NET = sepy.cases.ieee14()
TRUTH = sepy.solve_power_flow(NET)
CLEAN = sepy.simulate(NET, sepy.full_plan(NET), TRUTH, seed=4)
THIN = CLEAN.select((CLEAN.plan.to_buses > 0) | CLEAN.plan.is_kind("V"))
CONFORMING = CLEAN.with_error("P(6)", -20).with_error("P(12)", 20)
BOTH_ACTIONS = pytest.mark.parametrize("action", ["remove", "recover"])


def assert_is_wls_without(est, scan, *labels):
    assert set(est.rejected) == set(labels)
    plain = sepy.estimate_wls(est.network, scan.without(*labels))
    np.testing.assert_allclose(est.voltage, plain.voltage, atol=2e-6)
    np.testing.assert_allclose(est.vm_std, plain.vm_std, rtol=1e-4)
    assert (est.dof, est.objective) == (plain.dof, pytest.approx(plain.objective, rel=1e-4))


def actions(est):
    return [step.action for step in est.details.passes]


def test_a_clean_scan_is_left_alone():
    est = eliminate_bad_data(NET, CLEAN)
    assert_is_wls_without(est, CLEAN)
    assert actions(est) == ["passed"]
    assert est.details.clean


@BOTH_ACTIONS
def test_the_two_errors_of_freitas(action):
    net, scan = sepy.cases.three_bus(), sepy.cases.three_bus_scan(errors=2)
    est = pickle.loads(pickle.dumps(eliminate_bad_data(net, scan, action=action)))
    assert est.rejected == ("P(3)", "P(1-3)")
    assert_is_wls_without(est, scan, *est.rejected)
    assert est.details.passes[0].error == pytest.approx(24.997, rel=1e-3)
    assert "P(1-3)" in est.details._repr_html_()


def test_recovery_follows_gouvea_s_equation_and_repairs_the_scan():
    scan, k = CLEAN.with_error("Q(9)", 20), CLEAN.index("Q(9)")
    first, est = sepy.estimate_wls(NET, scan), eliminate_bad_data(NET, scan, action="recover")
    value = scan.values[k] - scan.sigmas[k] ** 2 * first.residuals[k] / first.residual_variances[k]
    assert est.details.passes[0].value == pytest.approx(value)
    assert est.scan["Q(9)"] == pytest.approx(value, abs=0.1 * scan.sigmas[k])
    assert np.flatnonzero(est.scan.values != scan.values).tolist() == [k]
    np.testing.assert_allclose(sepy.estimate_wls(NET, est.scan).voltage, est.voltage, atol=1e-6)


@settings(max_examples=40)
@given(
    st.sampled_from(CLEAN.labels),
    st.floats(1.2, 9),
    st.sampled_from([-1, 1]),
    st.sampled_from(["remove", "recover"]),
)
def test_one_error_of_any_size_is_found(label, decades, sign, action):
    scan = CLEAN.with_error(label, sign * 10**decades)
    assert_is_wls_without(eliminate_bad_data(NET, scan, action=action), scan, label)


@BOTH_ACTIONS
@pytest.mark.parametrize(("label", "factor"), [("P(1-2)", 100), ("V(4)", 100), ("V(4)", -1)])
def test_wild_errors_do_not_hide_small_ones(label, factor, action):
    scan = CLEAN.with_error(label, factor=factor).with_error("Q(13)", 9)
    est = eliminate_bad_data(NET, scan, action=action)
    assert_is_wls_without(est, scan, label, "Q(13)")
    assert actions(est)[0] == "screened"


def test_a_negative_current_magnitude():
    plan = CLEAN.plan + sepy.pmu_plan(NET, [2, 6, 9], polar=True)
    scan = sepy.simulate(NET, plan, TRUTH, seed=4)
    for label in ("I(9-4)", "I(2-1)"):
        assert label in eliminate_bad_data(NET, scan.with_error(label, factor=-1)).rejected


@BOTH_ACTIONS
def test_the_review_undoes_what_conforming_errors_do(action):
    fooled = eliminate_bad_data(NET, CONFORMING, action=action, review=False)
    assert not {"P(6)", "P(12)"} & set(fooled.rejected)
    est = eliminate_bad_data(NET, CONFORMING, action=action)
    assert_is_wls_without(est, CONFORMING, "P(6)", "P(12)")
    assert {"reinstated", "exchanged"} < set(actions(est))


def test_the_review_agrees_with_brute_force():
    near = ["P(6)", "P(12)", "P(13)", "P(6-12)", "P(6-13)", "P(12-13)", "P(5-6)"]
    price = residual_threshold(len(CLEAN)) ** 2
    costs = {
        frozenset(out): sepy.estimate_wls(NET, CONFORMING, exclude=out).objective + price * size
        for size in range(4)
        for out in combinations(near, size)
    }
    assert set(eliminate_bad_data(NET, CONFORMING).rejected) == min(costs, key=costs.get)


@BOTH_ACTIONS
def test_a_critical_set_is_kept_and_the_rest_is_cleaned(action):
    scan = THIN.with_error("P(4-7)", 30).with_error("V(12)", 9)
    with pytest.warns(sepy.SepyWarning, match="cannot tell them apart"):
        est = eliminate_bad_data(NET, scan, action=action)
    assert est.details.unresolved == (("P(4-7)", "P(7-9)"),)
    assert not est.details.clean
    assert_is_wls_without(est, scan, "V(12)")


def test_a_wild_member_of_a_critical_set_goes_with_a_warning():
    with pytest.warns(
        sepy.SepyWarning, match=r"V\(8\) was taken to be bad, but an error in Q\(7-8\)"
    ):
        est = eliminate_bad_data(NET, THIN.with_error("V(8)", factor=100))
    assert est.rejected == ("V(8)",)


def test_a_critical_meter_stays_even_when_resistance_lets_it_fail():
    scan = CLEAN.without("P(13-14)", "P(14)", "P(13)", "P(9)").with_error("P(9-14)", 50)
    with pytest.warns(sepy.SepyWarning, match=r"P\(9-14\) looks bad, but it is critical"):
        est = eliminate_bad_data(NET, scan)
    assert (est.rejected, est.details.unresolved) == ((), (("P(9-14)",),))
    assert "P(9-14)" in sepy.find_critical_measurements(NET, scan).critical


@settings(max_examples=40)
@given(st.integers(0, 10_000), st.integers(1, 6))
def test_a_thin_plan_always_stays_observable(seed, count):
    scan, _ = add_gross_errors(THIN, count, seed=seed)
    with warnings.catch_warnings(action="ignore", category=sepy.SepyWarning):
        est = eliminate_bad_data(NET, scan)
    assert "P(7-8)" not in est.rejected
    assert_is_wls_without(est, scan, *est.rejected)  # which refuses an unobservable scan


def test_an_impossible_critical_reading_is_an_error():
    with pytest.raises(sepy.ConvergenceError, match="may be critical"):
        eliminate_bad_data(NET, THIN.with_value("P(7-8)", 500))


def test_absurd_voltages_are_reported():
    scale = np.where(CLEAN.plan.is_kind("V"), 2, 4)  # a consistent scan on the wrong base
    with pytest.warns(sepy.SepyWarning, match="absurd"):
        eliminate_bad_data(NET, Scan(CLEAN.plan, CLEAN.values * scale, CLEAN.sigmas * scale))


def test_options():
    scan = CLEAN.with_error("P(5)", 20)
    with pytest.warns(sepy.SepyWarning, match=r"an error in P\(5\) would explain"):
        assert eliminate_bad_data(NET, scan, test="weighted", review=False).rejected[0] == "P(4-5)"
    assert eliminate_bad_data(NET, scan, test="weighted").rejected == ("P(5)",)
    assert eliminate_bad_data(NET, scan, threshold=15).rejected == ()
    assert eliminate_bad_data(NET, scan, exclude="V(1)", start=TRUTH).rejected == ("V(1)", "P(5)")
    with pytest.warns(sepy.SepyWarning, match="max_rejected"):
        stopped = eliminate_bad_data(NET, scan.with_error("V(9)", 30), max_rejected=1)
    assert (stopped.rejected, stopped.details.clean) == (("V(9)",), False)


@pytest.mark.parametrize(
    "option",
    [
        {"action": "drop"},
        {"test": "chi"},
        {"alpha": 0},
        {"threshold": -3},
        {"max_rejected": 1.5},
        {"solver": "qr"},
        {"tol": 0},
    ],
)
def test_bad_options_are_named(option):
    with pytest.raises(sepy.InputError, match=next(iter(option))):
        eliminate_bad_data(NET, CLEAN, **option)


def test_an_unobservable_scan_is_refused():
    with pytest.raises(sepy.UnobservableError):
        eliminate_bad_data(NET, THIN.without("P(7-8)"))


def test_a_large_plan_s_labels_are_never_written():
    scan = Scan(sepy.full_plan(NET), CLEAN.with_error("P(5)", 20).values)
    assert eliminate_bad_data(NET, scan).rejected == ("P(5)",)
    assert "labels" not in vars(scan.plan)


@BOTH_ACTIONS
def test_rotations_clean_a_scan_that_defeats_the_normal_equations(action):
    exact = CLEAN.with_value("P(7)", 0, sigma=1e-11).with_value("Q(7)", 0, sigma=1e-11)
    scan = exact.with_error("P(9-14)", 20).with_error("P(7-9)", 20)
    est = eliminate_bad_data(NET, scan, action=action)
    assert set(est.rejected) == {"P(9-14)", "P(7-9)"}
    held = sepy.estimate_wls(NET, scan.without("P(7)", "Q(7)", *est.rejected), zero_injections=[7])
    np.testing.assert_allclose(est.voltage, held.voltage, atol=1e-6)
    np.testing.assert_allclose(est.vm_std, held.vm_std, rtol=1e-3)


@pytest.mark.parametrize("sigma", [1e-4, 1e-7, 1e-12])
def test_a_false_virtual_measurement_is_rejected_however_tight(sigma):
    scan = CLEAN.without("P(4)") + Scan.from_labels({"P(4)": 0}, sigma)
    assert eliminate_bad_data(NET, scan).rejected == ("P(4)",)


def test_a_false_zero_injection_is_named_and_costs_no_measurement():
    with pytest.warns(sepy.SepyWarning, match=r"contradict the zero injection P\(11\) = 0"):
        loaded = NET.replace(load_p=NET.load_p + 0.1 * (NET.bus_ids == 11))
        loaded = loaded.replace(load_q=NET.load_q * (NET.bus_ids != 11))
        scan = sepy.simulate(loaded, CLEAN.plan, sepy.solve_power_flow(loaded), seed=4)
        est = eliminate_bad_data(loaded, scan.without("P(11)"), zero_injections=[7, 11])
    assert (est.rejected, est.details.unresolved) == ((), (("P(11) = 0",),))
    assert abs(est.injections[10]) < 1e-12


@pytest.mark.parametrize("solver", ["auto", "normal", "givens"])
@pytest.mark.parametrize("label", ["P(4-5)", "Q(4-5)", "P(4)"])
def test_an_error_beside_a_very_short_branch_is_found(solver, label):
    net = NET.with_branch("4-5", r=0, x=1e-8 if solver != "normal" else 1e-6)
    scan = sepy.simulate(net, CLEAN.plan, sepy.solve_power_flow(net), seed=4)
    assert eliminate_bad_data(net, scan.with_error(label, 20), solver=solver).rejected == (label,)


def test_a_good_measurement_is_taken_back_once_it_fits():
    problem = pose(NET, CLEAN.with_error("P(5)", 20))
    search, (good, bad) = Search(problem, 4.0), CLEAN.plan.positions(["V(9)", "P(5)"])
    search.reject_all([good, bad])
    assert search.take_back() and search.rejected == [bad]
    assert not search.take_back()


@pytest.mark.filterwarnings("ignore:P.1. was taken to be bad")
def test_distant_errors_go_together_on_a_large_grid_with_the_same_result(monkeypatch):
    net = sepy.cases.ieee118()
    scan = sepy.simulate(net, sepy.full_plan(net), sepy.solve_power_flow(net), seed=1)
    for label, size in {"P(3)": 30, "Q(100)": 25, "P(60)": 20, "P(1)": 15, "V(40)": 9}.items():
        scan = scan.with_error(label, size)
    one_by_one = eliminate_bad_data(net, scan)
    monkeypatch.setattr("sepy.estimation.identification._LARGE", 100)
    together = eliminate_bad_data(net, scan)
    assert set(together.rejected) == set(one_by_one.rejected) and len(together.rejected) == 5
    assert len({step.objective for step in together.details.passes}) < 6
    with pytest.warns(sepy.SepyWarning, match="max_rejected"):
        assert len(eliminate_bad_data(net, scan, max_rejected=2).rejected) == 2


@pytest.mark.parametrize(("second", "together"), [("P(100)", True), ("P(3-5)", False)])
def test_only_an_error_that_does_not_interact_joins_the_first(second, together):
    net = sepy.cases.ieee118()
    scan = sepy.simulate(net, sepy.full_plan(net), sepy.solve_power_flow(net), noise=False)
    search = Search(pose(net, scan.with_error("P(3)", 60).with_error(second, 20)), 4.0)
    found = independent_failures(search.analysis, scan.index("P(3)"), 4.0)
    assert found == ([scan.index(second)] if together else [])


@pytest.mark.parametrize("weighted", [False, True])
def test_a_leverage_point_comes_back_by_its_normalised_residual_only(weighted):
    exact = sepy.simulate(NET, THIN.plan, TRUTH, noise=False).with_error("P(1-2)", 5)
    assert sepy.estimate_wls(NET, exact).normalized_residuals.max() < 4
    search = Search(pose(NET, exact), 4.0)
    search.reject_all([exact.index("P(1-2)")])
    assert search.take_back(weighted) is not weighted


@pytest.mark.parametrize("size", [1e3, 1e5])
def test_a_wild_member_of_a_critical_set_stays_out_as_a_tie(size):
    scan = CLEAN.without("P(7)", "Q(7)").with_error("P(8)", size)
    with pytest.warns(sepy.SepyWarning, match="about as well"):
        est = eliminate_bad_data(NET, scan)
    assert est.rejected == ("P(8)",) and est.details.ties == (("P(8)", "P(7-8)"),)
    assert abs(est.voltage - TRUTH.voltage).max() < 0.01


def test_the_robust_start_ignores_errors_of_tens_of_sigmas():
    bad = ["P(6)", "Q(9)", "P(13)", "V(3)"]
    scan = CLEAN
    for label in bad:
        scan = scan.with_error(label, 40)
    va, vm = robust_state(pose(NET, scan))
    best = sepy.estimate_wls(NET, scan, exclude=bad)
    assert np.all(abs(vm - best.vm) < best.vm_std) and np.all(abs(va - best.va) <= best.va_std)


@pytest.mark.filterwarnings("ignore::sepy.SepyWarning")
def test_what_is_called_critical_is_critical_in_the_plan_that_remains():
    """An open line makes the search reject, keep and reinstate many measurements in turn."""
    real = NET.with_branch("4-5", in_service=False)
    truth, plan = sepy.solve_power_flow(real), sepy.full_plan(real)
    claims = 0
    for seed in range(40):
        scan = sepy.simulate(real, plan, truth, seed=seed)
        est = eliminate_bad_data(NET, scan)
        weak = sepy.find_critical_measurements(NET, scan.without(*est.rejected))
        for group in est.details.unresolved:
            assert group in weak.sets or set(group) <= set(weak.critical), seed
            claims += 1
    assert claims > 0
