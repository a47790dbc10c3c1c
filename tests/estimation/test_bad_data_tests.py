"""The four residual tests and hypothesis testing, against dense algebra and published figures."""

import pickle

import numpy as np
import pytest
from scipy import stats

import sepy
from sepy.estimation.bad_data import (
    b_hat_test,
    chi_square_test,
    identify_by_hypothesis_testing,
    normalized_residual_test,
    weighted_residual_test,
)
from sepy.estimation.explanations import Explanation, identify, price
from sepy.estimation.rivals import best_set, rivals
from sepy.metering import Plan

NET = sepy.cases.ieee14()
CLEAN = sepy.simulate(NET, sepy.full_plan(NET), sepy.solve_power_flow(NET), seed=4)
THIN = CLEAN.select((CLEAN.plan.to_buses > 0) | CLEAN.plan.is_kind("V"))
TESTS = (chi_square_test, weighted_residual_test, normalized_residual_test, b_hat_test)


def dense_covariance(est):
    """The covariance of the used meters' weighted residuals, by a pseudo-inverse."""
    A = est.jacobian.toarray() * (est.used / est.scan.sigmas)[:, None]
    return np.diag(1.0 * est.used) - A @ np.linalg.pinv(A)


def test_b_hat_of_freitas_table_4_6():
    est = sepy.estimate_wls(sepy.cases.three_bus(), sepy.cases.three_bus_scan(errors=2))
    test = b_hat_test(est, threshold=3)
    assert (test.meter, test.threshold, test.verdict) == ("P(3)", 3, "bad data")
    assert test.statistic == pytest.approx(24.997, rel=1e-3)


def test_statistics_and_thresholds_match_dense_algebra():
    est = sepy.estimate_wls(NET, CLEAN.with_error("P(5)", 20))
    u, S = est.weighted_residuals, np.diag(dense_covariance(est))
    k, limit = CLEAN.index("P(5)"), stats.norm.isf((1 - 0.95 ** (1 / 82)) / 2)
    expected = [
        (u @ u, stats.chi2.isf(0.05, 55), None),
        (abs(u).max(), limit, "P(4-5)"),
        (u[k] / S[k] ** 0.5, limit, "P(5)"),
        (u[k] / S[k], limit / S[k] ** 0.5, "P(5)"),
    ]
    for test, (statistic, threshold, meter) in zip(TESTS, expected, strict=True):
        result = test(est, alpha=0.05)
        assert [result.statistic, result.threshold] == pytest.approx([statistic, threshold])
        assert (result.meter, result.detected) == (meter, True)


@pytest.mark.parametrize("test", TESTS)
def test_clean_and_excluded_meters_pass(test):
    est = sepy.estimate_wls(NET, CLEAN.with_error("P(5)", 20), exclude=["P(5)"])
    result = pickle.loads(pickle.dumps(test(est)))
    assert result.verdict == "passed"
    assert "passed" in result._repr_html_()


@pytest.mark.parametrize("test", TESTS)
def test_without_redundancy_nothing_is_accused(test):
    scan = sepy.cases.three_bus_scan(1).select(["V(1)", "V(2)", "V(3)", "P(1-2)", "P(1-3)"])
    result = test(sepy.estimate_wls(sepy.cases.three_bus(), scan))
    assert (result.detected, result.meter) == (False, None)


@pytest.mark.parametrize("test", [*TESTS, identify_by_hypothesis_testing])
def test_bad_input(test):
    with pytest.raises(sepy.InputError, match="Estimate"):
        test(CLEAN)
    with pytest.raises(sepy.InputError, match="alpha"):
        test(sepy.estimate_wls(NET, CLEAN), alpha=5)


def test_one_label_is_the_plan_s_label():
    labels = ["V(2)", "P(1-2)", "V(2)", "P(4-5#2)", "P(4-5#1)", "P(1-2#1)", "Q(3)[4]"]
    plan = Plan.from_labels(labels)
    assert tuple(plan._label(k) for k in range(len(plan))) == plan.labels


def test_discounting_meters_is_estimating_without_them():
    scan = CLEAN.with_error("P(5)", 8).with_error("P(4)", 6)
    est, gone = sepy.estimate_wls(NET, scan), scan.plan.positions(["P(5)", "P(4)"])
    columns = np.transpose([est._analysis.column(k) for k in gone])
    np.testing.assert_allclose(columns, dense_covariance(est)[:, gone], atol=1e-9)
    evidence = est._analysis.without(gone)
    again = sepy.estimate_wls(NET, scan, exclude=gone)
    np.testing.assert_allclose(evidence.normalized, again.normalized_residuals, atol=0.02)


def test_hypothesis_testing_finds_and_sizes_conforming_errors():
    scan = CLEAN.with_error("P(6)", -20).with_error("P(12)", 20)
    est = sepy.estimate_wls(NET, scan)
    assert normalized_residual_test(est).meter == "P(6-12)"
    for suspects in (None, ["P(6-12)", "P(12)", "V(3)", "P(6)"]):
        found = identify_by_hypothesis_testing(est, suspects=suspects)
        assert found.meters == ("P(12)", "P(6)")
        without = sepy.estimate_wls(NET, scan, exclude=found.meters)
        k = scan.plan.positions(found.meters)
        np.testing.assert_allclose(found.errors, without.weighted_residuals[k], rtol=0.01)
        stds = np.sqrt(without.residual_variances[k]) / scan.sigmas[k]
        np.testing.assert_allclose(found.stds, stds, rtol=0.01)
        assert len(found.rounds[0].meters) > 2


def test_hypothesis_testing_goes_on_until_all_are_found():
    net = sepy.cases.ieee118()
    scan = sepy.simulate(net, sepy.full_plan(net), sepy.solve_power_flow(net), noise=False)
    bad = {f"P({bus})" for bus in range(1, 118, 9)}
    for label in bad:
        scan = scan.with_error(label, 25)
    assert set(identify_by_hypothesis_testing(sepy.estimate_wls(net, scan)).meters) == bad


def test_hypothesis_testing_on_clean_data_and_critical_sets():
    nothing = identify_by_hypothesis_testing(sepy.estimate_wls(NET, CLEAN))
    assert nothing.meters == ()
    assert "no measurement" in nothing._repr_html_()
    est = sepy.estimate_wls(NET, THIN.with_error("P(4-7)", 20))
    with pytest.warns(sepy.SepyWarning, match="critical set"):
        (group,) = identify_by_hypothesis_testing(est).ambiguous
    assert set(group) == {"P(4-7)", "P(7-9)"}
    for suspects in (["P(7-8)"], ["P(4-7)", "P(7-9)"]):
        with pytest.raises(sepy.InputError, match="cannot be estimated"):
            identify_by_hypothesis_testing(est, suspects=suspects)


def test_the_reduction_of_a_pattern_is_what_freeing_it_takes_off_the_objective():
    scan = CLEAN.with_error("P(5)", 8).with_error("P(4)", 6)
    est, gone = sepy.estimate_wls(NET, scan), scan.plan.positions(["P(5)", "P(4)"])
    again = sepy.estimate_wls(NET, scan, exclude=gone)
    reduction = est._analysis.reduction(np.eye(len(scan))[gone])
    assert reduction == pytest.approx(est.objective - again.objective, rel=0.01)


def test_explanations_pay_for_their_unknowns_and_tie_within_nine():
    assert price(3, 2.5) == pytest.approx(stats.chi2.isf(2 * stats.norm.sf(2.5), 3))
    one, two, three = Explanation("a", 50), Explanation("b", 42), Explanation("c", 52, 3)
    assert identify([three, two, Explanation("d", 39), one], 3) == [one, three, two]
    assert identify([Explanation("a", 8.9)], 3) == []


def test_rivals_are_the_correlated_residuals_that_nearly_match_with_all_in_use():
    found = []
    for label in THIN.labels[::3]:
        est = sepy.estimate_wls(NET, THIN.with_error(label, 7))
        k, S, squares = THIN.index(label), dense_covariance(est), est.normalized_residuals**2
        if squares[k] > 9:
            related = (S[k] ** 2 > 0.25 * S[k, k] * np.diag(S)) & (squares > 0)
            tied = set(np.flatnonzero(related & (squares > 0.98 * squares[k] - 9))) - {k}
            assert set(rivals(est._analysis.without([k]), k)) == tied
            found += tied
    assert found


def test_the_best_set_has_no_member_that_fails_to_earn_its_price():
    scan, group = CLEAN.with_error("P(5)", 20), CLEAN.plan.positions(["P(5)", "P(4-5)"]).tolist()
    assert best_set(sepy.estimate_wls(NET, scan, exclude=group)._analysis, group, 4) == group[:1]
