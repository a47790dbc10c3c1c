"""The filter against filterpy and least squares, and its verdicts on series with known events."""

import pickle
from datetime import datetime, timedelta
from functools import cache

import numpy as np
import pytest
from filterpy.kalman import ExtendedKalmanFilter
from scipy.optimize import least_squares

import sepy
from sepy.tracking import load_profiles

NET = sepy.cases.ieee14()
PLAN = sepy.full_plan(NET)
THIN = PLAN.without("P(7)", "P(8)")  # P(7-8) is then critical
BUS_8 = ("V(8)", "P(8)", "Q(8)", "P(7)", "Q(7)", "P(7-8)", "Q(7-8)")


@cache
def series():
    return sepy.simulate_series(NET, PLAN, load_profiles(NET, 40, seed=1), seed=2)


@cache
def _warm():
    tracker = sepy.Tracker(NET)
    for scan in series()[0][:30]:
        tracker.update(scan)
    return pickle.dumps(tracker)


def warm():
    return pickle.loads(_warm())


def next_scan(factor=1.0, plan=PLAN):
    (scan,), (truth,) = sepy.simulate_series(
        NET, plan, [load_profiles(NET, 40, seed=1)[30] * factor], seed=3
    )
    return scan, truth


def flow_error(states, truths):
    return np.linalg.norm(
        [s.flows_from - t.flows_from for s, t in zip(states, truths, strict=True)]
    )


def vector(state):
    return np.r_[state.va[1:], state.vm]


def state(x):
    return sepy.State(NET, x[13:], np.r_[0, x[:13]])


def test_it_agrees_with_filterpy():
    scans, model = series()[0][:12], sepy.measurement_model(NET, PLAN)
    root = np.random.default_rng(0).normal(0, 1e-4, (27, 27))
    ours = sepy.track(NET, scans, process_noise=root @ root.T, threshold=1e3)
    first = sepy.estimate_wls(NET, scans[0])
    peer = ExtendedKalmanFilter(27, len(PLAN))
    peer.x, peer.P = vector(first), np.linalg.inv(first.gain.toarray())
    peer.Q, peer.R = root @ root.T, np.diag(PLAN.sigmas**2)
    for scan, estimate in zip(scans[1:], ours[1:], strict=True):
        # Linearised at our answer, the peer must return it, as the fixed point of its iteration.
        H, h, at = model.jacobian(estimate).toarray(), model.measure(estimate), vector(estimate)
        peer.predict()
        peer.update(scan.values, lambda x, H=H: H, lambda x, H=H, h=h, at=at: h + H @ (x - at))
        assert peer.x == pytest.approx(at, abs=1e-8)
        assert np.sqrt(np.diag(peer.P)) == pytest.approx(
            np.r_[estimate.va_std[1:], estimate.vm_std]
        )
        inverse = np.linalg.inv(peer.S)
        normalised = inverse @ peer.y / np.sqrt(np.diag(inverse))
        assert estimate.normalized_residuals == pytest.approx(normalised, abs=1e-4)


def test_with_no_process_noise_it_is_least_squares_on_all_the_scans():
    scans = sepy.simulate_series(NET, PLAN, np.ones(5), seed=4)[0]
    last = sepy.track(NET, scans, process_noise=0)[-1]
    model, mean = last.model, np.mean([scan.values for scan in scans], axis=0)
    fit = least_squares(lambda x: (mean - model.measure(state(x))) / PLAN.sigmas, vector(last))
    assert vector(last) == pytest.approx(fit.x, abs=2e-5)
    assert last.vm_std == pytest.approx(sepy.estimate_wls(NET, scans[0]).vm_std / 5**0.5, rel=0.01)


def test_the_methods_rank_as_expected_and_use_only_the_past():
    scans, truths = series()
    found = {method: sepy.track(NET, scans, method=method) for method in ("kalman", "holt", "wls")}
    errors = {method: flow_error(found[method][10:], truths[10:]) for method in found}
    assert (
        errors["kalman"] < 0.5 * errors["wls"] and errors["kalman"] < errors["holt"] < errors["wls"]
    )
    assert found["wls"][-1].vm == pytest.approx(sepy.eliminate_bad_data(NET, scans[-1]).vm)
    assert np.array_equal(warm().update(scans[30]).va, found["kalman"][30].va)


def test_holts_forecast_follows_its_recursion():
    found = sepy.track(NET, series()[0][:6], method="holt")
    level, trend = vector(found[0]), 0
    for estimate in found[1:]:
        assert vector(estimate.details.forecast) == pytest.approx(level + trend)
        new = 0.8 * vector(estimate) + 0.2 * (level + trend)
        level, trend = new, 0.5 * (new - level) + 0.5 * trend


def test_an_error_on_a_critical_measurement_is_caught():
    scan = next_scan(plan=THIN)[0].with_error("P(7-8)", sigmas=20)
    assert sepy.eliminate_bad_data(NET, scan).rejected == ()
    estimate = warm().update(scan)
    assert (estimate.details.verdict, estimate.rejected) == ("bad data", ("P(7-8)",))


@pytest.mark.parametrize("size", [20, -300, 1e6])
def test_a_change_and_bad_data_in_one_scan(size):
    scan, truth = next_scan(np.where(NET.bus_ids == 3, 1.2, 1))
    estimate = warm().update(scan.with_error("Q(6-13)", sigmas=size))
    assert (estimate.details.changed_buses, estimate.rejected) == ((3,), ("Q(6-13)",))
    assert flow_error([estimate], [truth]) < flow_error([sepy.estimate_wls(NET, scan)], [truth])


def test_a_change_everywhere_restarts_the_filter():
    scan, _ = next_scan(np.random.default_rng(0).uniform(0.3, 1.7, 14))
    estimate = warm().update(scan)
    assert estimate.details.restarted and estimate.details.verdict == "sudden change"
    assert estimate.va == pytest.approx(sepy.eliminate_bad_data(NET, scan).va)


def test_it_warns_where_bad_data_and_a_change_look_alike():
    scan = next_scan()[0].select(["P(3)"]).with_error("P(3)", sigmas=30)
    with pytest.warns(sepy.SepyWarning, match=r"Scan 30: .*P\(3\).*a change"):
        warm().update(scan)


def test_error_bars_grow_while_nothing_is_measured():
    tracker, (scans, truths) = warm(), series()
    blind = [tracker.update(scan.without(*BUS_8)) for scan in scans[30:34]]
    blind += [tracker.update(scan.select([])) for scan in scans[34:38]]
    assert not any(estimate.details.observable for estimate in blind)
    assert np.all(np.diff([estimate.va_std[7] for estimate in blind[3:]]) > 0)
    for estimate, truth in zip(blind, truths[30:], strict=False):
        assert np.all(np.abs(estimate.va - truth.va) <= 4 * estimate.va_std)
    assert tracker.update(scans[38]).details.verdict == "normal"


def test_phasors_may_come_and_go_in_a_turning_frame():
    tracker, (scans, truths), pmus = warm(), series(), sepy.pmu_plan(NET, [2, 9])
    for t, turn in zip(range(30, 35), [1.0, None, 3.1, -2.0, None], strict=True):
        truth, scan = sepy.State(NET, truths[t].vm, truths[t].va + (turn or 0)), scans[t]
        estimate = tracker.update(scan + sepy.simulate(NET, pmus, truth, seed=t) if turn else scan)
        assert estimate.details.verdict == "normal"
        assert estimate.voltage == pytest.approx(truth.voltage, abs=0.003)


def test_a_dead_bus():
    net = NET.with_branch("7-8", in_service=False)
    scans, truths = sepy.simulate_series(net, sepy.full_plan(net), np.ones(4), seed=1)
    assert sepy.track(net, scans)[-1].vm == pytest.approx(truths[0].vm, abs=0.005, nan_ok=True)


def test_the_process_noise_grows_with_the_interval():
    scan, start = series()[0][0], datetime(2024, 3, 1)
    minutes = {0: scan, 1: scan.select([]), 2: scan.select([]), 7: scan.select([])}
    timed = {start + timedelta(minutes=m): scan for m, scan in minutes.items()}
    variances = [e.vm_std[0] ** 2 for e in sepy.track(NET, timed, process_noise=1e-6)]
    assert np.diff(variances) == pytest.approx([1e-6, 1e-6, 5e-6], rel=1e-4)


def test_refusals():
    scans = series()[0][:2]
    with pytest.raises(sepy.ConvergenceError, match="Scan 0"):
        sepy.track(NET, scans, max_iterations=1)
    with pytest.raises(sepy.InputError, match="later than"):
        sepy.track(NET, {2: scans[0], 1: scans[1]})
    with pytest.raises(sepy.InputError, match="series of scans"):
        sepy.track(NET, scans[0])
    for Q in (-1, np.nan, np.ones(27), np.triu(np.ones((27, 27)))):
        with pytest.raises(sepy.InputError, match="process_noise"):
            sepy.track(NET, scans, process_noise=Q)
    ids = np.arange(501)
    with pytest.raises(sepy.InputError, match='method="wls"'):
        sepy.Tracker(sepy.Network(bus_ids=ids, from_bus=ids[:-1], to_bus=ids[1:], x=0.1))
