"""A series with all that goes wrong in one: switchings, lost and frozen RTUs, and bad models."""

import warnings
from functools import cache

import numpy as np
import pytest

import sepy

pytestmark = pytest.mark.filterwarnings("ignore::sepy.SepyWarning")
every_method = pytest.mark.parametrize("method", ["kalman", "holt", "wls"])
with_and_without_the_filter = pytest.mark.parametrize("method", ["kalman", "wls"])

NET = sepy.cases.ieee14()
PLAN = sepy.full_plan(NET)
OPEN = NET.with_branch("1-5", in_service=False)
LOADS = np.linspace(1, 0.96, 9)
BUS_14 = ("V(14)", "P(14)", "Q(14)", "P(9)", "Q(9)", "P(13)", "Q(13)")
BUS_14 += ("P(9-14)", "Q(9-14)", "P(13-14)", "Q(13-14)")


@cache
def _series(net, plan):
    return sepy.simulate_series(net, plan, LOADS, seed=1)


def series(net=NET, plan=PLAN):
    return tuple(map(list, _series(net, plan)))


def outage(opened=OPEN, plan=PLAN):
    """A branch is open in scans 3 to 5."""
    (scans, truths), (other_scans, other_truths) = series(NET, plan), series(opened, plan)
    scans[3:6], truths[3:6] = other_scans[3:6], other_truths[3:6]
    return scans, truths


def track(scans, net=NET, **options):
    with warnings.catch_warnings(record=True) as heard:
        warnings.simplefilter("always")
        estimates = sepy.track(net, scans, **options)
    return estimates, [str(warning.message) for warning in heard]


def assert_honest(estimates, truths):
    for estimate, truth in zip(estimates, truths, strict=True):
        assert not np.any(np.abs(estimate.va - truth.va) > 4.5 * estimate.va_std + 1e-9)
        assert not np.any(np.abs(estimate.vm - truth.vm) > 4.5 * estimate.vm_std)


def events(estimates):
    return [(e.kind, e.first, e.last) for e in sepy.report_events(estimates).events]


def found(estimates):
    return {
        t: e.details.found_switching for t, e in enumerate(estimates) if e.details.found_switching
    }


# Switching


@every_method
def test_an_unreported_switching_is_named_in_its_scan_and_followed_on_request(method):
    scans, truths = outage()
    named, said = track(scans, method=method)
    followed, _ = track(scans, method=method, correct_topology=True, zero_injections=True)
    assert found(named) == found(followed) == {3: {"1-5": False}, 6: {"1-5": True}}
    assert_honest(followed, truths)

    assert all(estimate.network is NET for estimate in named)
    assert ("wrong topology", 3, 5) in events(named) and len(events(named)) == 3
    assert len(said) == 2 and "correct_topology=True" in said[1]


@with_and_without_the_filter
def test_a_known_switching(method):
    scans, truths = outage()
    switching = {2.5: {"5-1": False}, 6: {"1-5": True}}
    estimates, said = track(scans, method=method, switching=switching)
    assert_honest(estimates, truths)
    assert events(estimates) == [("reported switching", t, t) for t in (3, 6)] and not said


@pytest.mark.parametrize(
    ("switching", "message"),
    [
        ({9: {"1-5": False}}, "after the last scan"),
        ({1: {"1-9": False}}, "Scan 1.*no branch 1-9"),
        ({1: {"1-5": "open"}}, "True or False"),
        ({"1-5": False}, "must map times"),
    ],
)
def test_a_switching_that_cannot_be(switching, message):
    with pytest.raises(sepy.InputError, match=message):
        sepy.track(NET, series()[0], switching=switching)


def test_a_stale_status_does_not_undo_what_the_measurements_show():
    scans, _ = outage()
    everything = np.ones(len(PLAN), bool)
    recorded = [sepy.tracking.RecordedScan(s, everything, {}, {"1-5": True}) for s in scans]
    assert list(found(track(recorded, method="wls", correct_topology=True)[0])) == [3, 6]


def test_a_switching_that_leaves_a_held_bus_dead():
    dead = {"4-7": False, "7-8": False, "7-9": False}
    opened = NET.replace(in_service=[label not in dead for label in NET.branch_labels])
    scans, truths = outage(opened)
    switching = {3: dead, 6: dict.fromkeys(dead, True)}
    estimates, _ = track(scans, switching=switching, zero_injections=[7])
    assert [e.zero_injections for e in estimates[2:4]] == [(7,), ()]
    assert_honest(estimates, truths)


def test_one_of_two_lines_in_series_is_followed_with_a_warning():
    # Bus 10 is held, and nothing else shows its voltage.
    net = NET.with_load(NET.bus_ids != 10)
    plan = sepy.full_plan(net).without("V(10)", "P(10)", "Q(10)")
    loaded = net.replace(load_p=net.load_p + 0.3 * (net.bus_ids == 11))
    truth = sepy.solve_power_flow(loaded.with_branch("9-10", in_service=False))
    scan = sepy.simulate(truth.network, plan, truth, seed=1)
    (estimate,), said = track([scan], net, zero_injections=True, correct_topology=True)
    assert list(estimate.details.found_switching) in (["9-10"], ["10-11"])
    assert np.delete(estimate.va, 9) == pytest.approx(np.delete(truth.va, 9), abs=0.01)
    assert "9-10" in " ".join(said) and "10-11" in " ".join(said)


# Zero injections and forecasts


def test_the_filter_holds_zero_injections_as_tight_measurements_would():
    scans, _ = series(NET, PLAN.without("P(7)", "Q(7)"))
    virtual = sepy.Scan.from_labels({"P(7)": 0, "Q(7)": 0}, 1e-5)
    held = sepy.track(NET, scans, zero_injections=True, process_noise=1e-5)[-1]
    tight = sepy.track(NET, [scan + virtual for scan in scans], process_noise=1e-5)[-1]
    assert abs(held.injections[6]) < 1e-8
    assert held.voltage == pytest.approx(tight.voltage, abs=1e-6)
    assert held.va_std == pytest.approx(tight.va_std, rel=1e-3)
    assert held.normalized_residuals == pytest.approx(tight.normalized_residuals[:-2], abs=0.01)


@with_and_without_the_filter
@pytest.mark.parametrize("lost", [slice(3, 7), slice(0, 4)])
def test_an_unobservable_corner_is_forecast_and_marked(method, lost):
    scans, truths = series()
    scans[lost] = [scan.without(*BUS_14) for scan in scans[lost]]
    estimates, _ = track(scans, method=method)
    assert_honest(estimates, truths)
    assert events(estimates) == [("not observable", lost.start, lost.stop - 1)]
    assert estimates[lost.start].details.forecast_buses == (14,)


def test_forecasts_leave_the_rest_alone_and_follow_the_load():
    loads = np.linspace(1, 0.6, 9)
    scans, truths = sepy.simulate_series(NET, PLAN, loads, seed=1)
    last = track([scans[0], *(s.without(*BUS_14) for s in scans[1:])], method="wls")[0][-1]
    rest = sepy.estimate_islands(NET, scans[-1].without(*BUS_14))
    assert last.vm[:13] == pytest.approx(rest.vm[:13], abs=1e-3)
    assert last.injections[13] == pytest.approx(truths[-1].injections[13], abs=0.03)  # from 0.15


def test_tracking_wls_outlasts_empty_scans_and_the_loss_of_every_pmu():
    scans, truths = series(NET, PLAN + sepy.pmu_plan(NET, [1]))
    scans[2] = scans[2].select([])
    scans[4] = sepy.Scan(scans[4].plan, scans[4].values * (np.arange(len(scans[4])) < len(PLAN)))
    estimates, _ = track(scans, method="wls")
    assert_honest(estimates, truths)
    assert len(estimates[2].details.forecast_buses) == 14


# Frozen values


def frozen(scans, rows, during):
    for t in during:
        scans[t] = sepy.Scan(scans[t].plan, np.where(rows, scans[t - 1].values, scans[t].values))
    return scans


@with_and_without_the_filter
def test_a_frozen_rtu_is_left_out_from_its_first_repeat(method):
    scans, truths = series()
    estimates, said = track(frozen(scans, PLAN.buses == 2, range(4, 8)), method=method)
    assert events(estimates) == [("frozen", 4, 7)] and "bus 2" in said[0]
    assert not estimates[4].used[PLAN.buses == 2].any() and estimates[4].details.verdict != "normal"
    assert_honest(estimates, truths)


def test_an_rtu_that_was_frozen_before_the_series_began():
    estimates, _ = track(frozen(series()[0], PLAN.buses == 2, range(1, 9)), method="wls")
    assert estimates[-1].details.left_out["P(2-3)"] == "frozen"


def test_a_whole_feed_that_repeats_is_warned_of_once_and_used():
    estimates, said = track(frozen(series()[0], True, range(4, 9)))
    assert events(estimates) == [("repeated scan", 4, 8)] and len(said) == 1
    assert estimates[-1].used.all()


def test_dead_bands_and_constants_are_not_frozen():
    loads = 1 + 0.05 * np.sin(np.arange(30) / 8)
    _, truths = sepy.simulate_series(NET, PLAN, loads)
    forecast = sepy.Scan.from_labels({"P(12)": -0.06, "Q(12)": -0.016}, 0.02)
    plan = PLAN.select(PLAN.buses != 12)
    sent, scans = np.full(len(plan), np.inf), []
    for truth in truths:
        values = sepy.simulate(NET, plan, truth, noise=False).values
        sent = np.where(np.abs(values - sent) > 0.5 * plan.sigmas, values, sent)
        scans.append(sepy.Scan(plan, sent) + forecast)
    assert not any(e.details.left_out for e in track(scans, method="wls")[0])

    estimates, _ = track(frozen(scans, scans[0].plan.buses == 1, range(18, 30)), method="wls")
    assert {label[2] for label in estimates[-1].details.left_out} == {"1"}


def test_holts_trend_is_not_inflated_by_a_gap():
    truths = {t: sepy.solve_power_flow(NET.with_load(1 + 0.002 * t)) for t in [*range(12), 21, 22]}
    scans = {t: sepy.simulate(NET, PLAN, truth, noise=False) for t, truth in truths.items()}
    *_, gap, after = sepy.track(NET, scans, method="holt", process_noise=1e-4)
    step = truths[22].va - truths[21].va
    assert after.details.forecast.va - gap.va == pytest.approx(step, rel=0.1)


# Faults that last


@with_and_without_the_filter
def test_a_bad_meter_is_reported_once(method):
    scans = [scan.with_error("Q(6-13)", sigmas=15) for scan in series()[0]]
    estimates, said = track(scans, method=method)
    assert events(estimates) == [("rejected", 0, 8)]
    assert len(said) == 1 and "Q(6-13)" in said[0] and "validate_parameters" in said[0]


def test_a_wrong_reactance_is_reported_once():
    estimates, said = track(series(NET.with_branch("2-3", x=0.3))[0], method="wls")
    assert events(estimates) == [("suspect branch", 0, 8)]
    assert len(said) == 1 and "branch 2-3" in said[0] and "validate_parameters" in said[0]


def test_a_tracker_warns_in_the_scan_where_a_fault_begins_or_proves_lasting():
    scans = frozen(series()[0], PLAN.buses == 2, range(4, 9))
    tracker, warned = sepy.Tracker(NET, method="wls"), []
    for t, scan in enumerate(scans):
        with warnings.catch_warnings(record=True) as heard:
            warnings.simplefilter("always")
            tracker.update(scan.with_error("Q(6-13)", sigmas=15))
        warned += [t] * len(heard)
    assert warned == [2, 4]


def test_a_scan_that_is_refused_leaves_no_trace():
    tracker, (scans, _) = sepy.Tracker(NET), series()
    with pytest.raises(sepy.InputError, match="P.99"):
        tracker.update(sepy.Scan.from_labels({"P(99)": 0}), switching={"1-5": False})
    assert tracker.update(scans[0]).network is NET


def test_many_small_events_are_summed_up_in_print_and_kept_in_the_table():
    labels = [f"P({branch})" for branch in NET.branch_labels[:9]]
    scans = [scan.with_error(z, sigmas=30) for scan, z in zip(series()[0], labels, strict=True)]
    estimates, said = track(scans, method="wls")
    report = sepy.report_events(estimates)
    assert len(report.to_frame()) == 9 and str(report).count("rejected") == 1 and not said


# Each method against the faults that every search must withstand

PMUS = PLAN + sepy.pmu_plan(NET, [2, 6, 9], polar=True)


def with_a_wrong_clock(scan):
    turned = scan.plan.is_kind("theta", "I_angle") & (scan.plan.buses == 6)
    return sepy.Scan(scan.plan, scan.values + 0.2 * turned)


@every_method
@pytest.mark.parametrize("at", [0, 2])
class TestOneSearch:
    def test_a_wild_value(self, method, at):
        scans, truths = series()
        scans[at] = scans[at].with_value("P(2-4)", -9999)
        estimates, _ = track(scans[: at + 2], method=method, correct_topology=True)
        assert events(estimates) == [("rejected", at, at)] and estimates[at].rejected == ("P(2-4)",)
        assert_honest(estimates, truths[: at + 2])

    def test_a_wild_value_that_is_critical(self, method, at):
        scans, truths = series(NET, PLAN.without("P(7)", "P(8)"))
        scans[at] = scans[at].with_value("P(7-8)", -9999)
        estimates, _ = track(scans[: at + 2], method=method)
        assert estimates[at].rejected == ("P(7-8)",) and 8 in estimates[at].details.forecast_buses
        assert_honest(estimates, truths[: at + 2])

    def test_a_wrong_clock(self, method, at):
        scans, truths = series(NET, PMUS)
        scans[at] = with_a_wrong_clock(scans[at])
        estimates, said = track(scans[: at + 2], method=method, correct_topology=True)
        assert events(estimates) == [("wrong clock", at, at)] and "PMU at bus 6" in said[0]
        assert_honest(estimates, truths[: at + 2])

    def test_a_critical_set(self, method, at):
        scans, truths = series(NET, PLAN.without("P(7)"))
        scans[at] = scans[at].with_error("P(8)", sigmas=30)
        estimates, said = track(scans[: at + 1], method=method)
        if at and method != "wls":  # the forecast tells the two apart
            assert estimates[at].rejected == ("P(8)",)
            assert_honest(estimates, truths[: at + 1])
        else:
            assert "P(8), P(7-8), but they form a critical set" in said[0]
            assert estimates[at].details.verdict == "bad data"

    def test_a_false_zero_injection(self, method, at):
        loaded = NET.replace(load_p=NET.load_p + 0.3 * (NET.bus_ids == 7))
        plan = PLAN.without("P(7)", "Q(7)")
        scans = series(NET, plan)[0][:at] + series(loaded, plan)[0][at : at + 1]
        estimates, said = track(scans, method=method, zero_injections=True)
        assert "zero injection P(7)" in said[0] and not estimates[at].rejected

    def test_a_switching_with_a_wrong_clock_and_a_bad_value(self, method, at):
        scans, truths = series(NET, PMUS)
        opened, (*_, truth) = (own[: at + 1] for own in series(OPEN, PMUS))
        scans[at] = with_a_wrong_clock(opened[at]).with_error("Q(12-13)", sigmas=25)
        estimates, _ = track(scans[: at + 1], method=method, correct_topology=True)
        log = estimates[at].details
        assert (log.found_switching, log.wrong_clocks) == ({"1-5": False}, (6,))
        assert log.bad_data == ("Q(12-13)",)
        assert_honest(estimates, [*truths[:at], truth])
