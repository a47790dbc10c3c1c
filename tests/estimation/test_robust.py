import pickle

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from scipy.optimize import least_squares, minimize

import sepy

NET = sepy.cases.ieee14()
TRUTH, PLAN = sepy.solve_power_flow(NET), sepy.full_plan(NET)
SCAN = sepy.simulate(NET, PLAN, TRUTH, seed=1)
ROBUST = [sepy.estimate_correntropy, sepy.estimate_huber, sepy.estimate_lav]


@pytest.mark.parametrize("solver", ["givens", "normal"])
def test_freitas_three_bus_examples(solver):
    net = sepy.cases.three_bus()
    one, two = (
        sepy.estimate_correntropy(net, sepy.cases.three_bus_scan(k), solver=solver) for k in (1, 2)
    )
    assert (one.rejected, two.rejected) == (("V(2)",), ("P(3)", "P(1-3)"))
    assert one.vm == pytest.approx([1.0473, 0.9972, 0.9838], abs=5e-5)  # Table 4.2
    assert two.details.windows[1, :3] == pytest.approx([0.2437, 0.2307, 0.2274], abs=2e-4)
    assert pickle.loads(pickle.dumps(two)).details.to_frame().worst[0] == "P(3)"


def scipy_optimum(scan, **options):
    model = sepy.measurement_model(NET, PLAN)

    def misfit(x):
        return (scan.values - model.measure(sepy.State(NET, x[13:], [0, *x[:13]]))) / scan.sigmas

    return least_squares(misfit, np.r_[TRUTH.va[1:], TRUTH.vm], ftol=1e-14, xtol=1e-14, **options).x


def test_huber_is_scipys_huber():
    scan = SCAN.with_error("P(3)", 20)
    est = sepy.estimate_huber(NET, scan, tol=1e-9)
    assert np.r_[est.va[1:], est.vm] == pytest.approx(
        scipy_optimum(scan, loss="huber", f_scale=1.5), abs=1e-6
    )


def test_a_fixed_window_gives_scipys_optimum_of_the_same_loss():
    scan, window = SCAN.with_error("P(3)", 20), 0.15
    squared = (window / scan.sigmas) ** 2

    def loss(z):
        kernel = np.exp(-z / (2 * squared))
        return np.array([2 * squared * (1 - kernel), kernel, -kernel / (2 * squared)])

    est = sepy.estimate_correntropy(NET, scan, windows=[window], tol=1e-9)
    assert np.r_[est.va[1:], est.vm] == pytest.approx(scipy_optimum(scan, loss=loss), abs=1e-6)


def test_lav_passes_through_as_many_readings_as_there_are_states():
    est = sepy.estimate_lav(NET, SCAN)
    assert np.sum(np.abs(est.weighted_residuals) < 1e-3) >= 27
    assert (
        np.abs(est.weighted_residuals).sum()
        < np.abs(sepy.estimate_wls(NET, SCAN).weighted_residuals).sum()
    )


@given(st.sampled_from(PLAN.labels), st.sampled_from([-25, 500, 1e5]))
def test_any_single_error_of_any_size_is_rejected(label, size):
    est = sepy.estimate_correntropy(NET, SCAN.with_error(label, size))
    assert est.rejected == (label,)
    assert est.voltage == pytest.approx(
        sepy.estimate_wls(NET, SCAN.without(label)).voltage, abs=1e-4
    )


def test_lav_is_scipys_minimum_of_the_weighted_absolute_residuals():
    net, scan = sepy.cases.three_bus(), sepy.cases.three_bus_scan(1)
    scan = sepy.Scan(scan.plan, scan.values, scan.sigmas * np.geomspace(1, 5, len(scan)))
    est = sepy.estimate_lav(net, scan, review=False, threshold=100)

    def total(x):
        h = est.model.measure(sepy.State(net, x[2:], [0, *x[:2]]))
        return np.abs((scan.values - h) / scan.sigmas).sum()

    x = np.r_[est.va[1:], est.vm]
    peer = minimize(total, x, method="Nelder-Mead", options={"xatol": 1e-9, "fatol": 1e-9})
    assert total(x) == pytest.approx(peer.fun, rel=1e-5) == est.history.objectives[-1]


@pytest.mark.parametrize("method", [sepy.estimate_huber, sepy.estimate_lav])
def test_a_criterion_alone_rejects_a_plain_error_and_warns_of_a_leverage_point(method):
    assert method(NET, SCAN.with_error("P(6-12)", 20), review=False).rejected == ("P(6-12)",)
    plan = PLAN.without("P(1)", "P(2)").with_sigmas(np.where(np.arange(80) == 40, 0.002, 0.01))
    assert plan.labels[40] == "P(1-2)"
    scan = sepy.simulate(NET, plan, TRUTH, seed=1).with_error("P(1-2)", 100)
    with pytest.warns(sepy.SepyWarning):
        assert "P(1-2)" not in method(NET, scan, review=False).rejected
    with pytest.warns(sepy.SepyWarning, match="about as well"):
        reviewed = method(NET, scan)
    without = method(NET, scan, exclude="P(1-2)")
    assert reviewed.rejected == ("P(1-2)",)
    assert reviewed.voltage == pytest.approx(without.voltage, abs=1e-4)


def test_hubers_corner_bounds_the_influence():
    scan, wls = SCAN.with_error("P(3)", 20), sepy.estimate_wls(NET, SCAN.with_error("P(3)", 20))
    wide = sepy.estimate_huber(NET, scan, corner=100, threshold=100)
    assert wide.voltage == pytest.approx(wls.voltage, abs=1e-6)


def test_newtons_step_has_the_kernels_curvature():
    net, scan, window = sepy.cases.three_bus(), sepy.cases.three_bus_scan(1), 0.4
    start = sepy.estimate_wls(net, scan)
    est = sepy.estimate_correntropy(net, scan, windows=[window], step="newton", start=start)
    H, r = start.jacobian.toarray(), start.residuals
    w = np.exp(-(r**2) / (2 * window**2)) / scan.sigmas**2
    dx = np.linalg.solve(H.T * w * (1 - r**2 / window**2) @ H, H.T @ (w * r))
    assert np.diff(est.history.states[:2], axis=0).ravel()[1:] == pytest.approx(dx)
    reweighted = sepy.estimate_correntropy(net, scan, windows=[window])
    assert est.voltage == pytest.approx(reweighted.voltage, abs=1e-5)


def test_the_thesis_options_give_its_table_4_6():
    net, scan = sepy.cases.three_bus(), sepy.cases.three_bus_scan(2)
    thesis = {"step": "newton", "stop": "b_hat", "initial_window": 10}
    est = sepy.estimate_correntropy(net, scan, **thesis)
    assert est.rejected == ("P(3)", "P(1-3)")
    assert (est.details.threshold, est.details.passes[0].b_hat) == pytest.approx((3, 25), rel=2e-3)
    assert est.details.windows[1, scan.index("P(3)")] == 3 * scan.sigmas[scan.index("P(3)")]
    literal = sepy.estimate_correntropy(net, scan, weights="literal").details.passes[0]
    kernel = np.exp(-(literal.residuals**2) / 200)
    assert literal.weights == pytest.approx(kernel / scan.sigmas**2 / 100)


def test_a_schedule_rejects_what_lies_beyond_its_last_window():
    net, scan = sepy.cases.three_bus(), sepy.cases.three_bus_scan(1)
    est = sepy.estimate_correntropy(net, scan, windows=[0.4, 0.2, 0.1])
    assert est.rejected == ("V(2)",)
    assert est.details.windows[:, 0].tolist() == [0.4, 0.2, 0.1]


def test_the_passes_are_limited():
    with pytest.raises(sepy.ConvergenceError, match="max_passes"):
        sepy.estimate_correntropy(NET, SCAN.with_error("P(3)", 20), max_passes=1)


@pytest.mark.parametrize("method", ROBUST)
def test_an_unobservable_scan_raises(method):
    with pytest.raises(sepy.UnobservableError):
        method(NET, SCAN.without("P(7)", "P(8)", "P(7-8)"))


@pytest.mark.parametrize("options", [{"stop": "never"}, {"windows": [1, 0]}, {"solver": "qr"}])
def test_bad_options_are_refused(options):
    with pytest.raises(sepy.InputError):
        sepy.estimate_correntropy(NET, SCAN, **options)


@pytest.mark.parametrize("seed", range(4))
def test_huber_s_flat_minimum_in_a_critical_set_is_no_failure(seed):
    net = sepy.cases.ieee14()
    scan = sepy.simulate(net, sepy.full_plan(net), sepy.solve_power_flow(net), seed=seed)
    scan = scan.without("P(7)").with_error("P(8)", 30)
    with pytest.warns(sepy.SepyWarning) as caught:
        est = sepy.estimate_huber(net, scan)
    assert est.details.unresolved == (("P(8)", "P(7-8)"),)
    said = " ".join(str(warning.message) for warning in caught)
    assert ("no single minimum" in said) == (est.history.steps[-1] >= 1e-6)
