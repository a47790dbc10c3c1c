import dataclasses

import numpy as np
import pytest

import sepy
from sepy.feeders.parts import GROUND, Load

FEEDER = sepy.cases.ieee13()
LABELS = [f"{kind}(650.{phase}-rg60)" for kind in "PQ" for phase in "123"] + ["V(650.1)"]


def exact_scan(feeder, labels=LABELS):
    return sepy.simulate(feeder, feeder.plan(labels, 0.004), feeder.power_flow(), noise=False)


def with_a_generator(feeder, power):
    return dataclasses.replace(feeder, _loads=(*feeder._loads, Load("675.1", GROUND, -power)))


def test_only_what_is_not_measured_is_forecast():
    scan = exact_scan(FEEDER, ["V(650.1)", "P(675.1)", "Q(611.3)"])
    full = FEEDER.add_forecasts(scan, 0.2, level=1)
    expected = scan + FEEDER.pseudo_measurements(0.2).without("P(675.1)", "Q(611.3)")
    assert full.labels == expected.labels
    assert full.values == pytest.approx(expected.values)
    assert full.sigmas == pytest.approx(expected.sigmas)
    assert FEEDER.add_forecasts(full).labels == full.labels


@pytest.mark.parametrize("level", [0.2, 0.6, 1.2])
@pytest.mark.parametrize("generation", [0, 0.6])
def test_the_forecasts_follow_the_load_that_the_head_shows(level, generation):
    actual = with_a_generator(FEEDER.with_load(level), generation)
    feeder = with_a_generator(FEEDER, generation)
    scan = feeder.add_forecasts(exact_scan(actual))
    assert scan["P(675.3)"] == pytest.approx(-0.29 * level, rel=0.01)
    assert scan["P(675.1)"] == pytest.approx(generation - 0.485 * level, abs=0.005 * level)
    found = sepy.eliminate_bad_data(feeder, scan)
    assert found.rejected == () and abs(found.vm - actual.power_flow().vm).max() < 0.005


def test_one_failed_meter_does_not_set_the_level():
    scan = exact_scan(FEEDER.with_load(0.5)).with_error("P(650.1-rg60)", factor=1000)
    assert FEEDER.add_forecasts(scan)["P(675.3)"] == pytest.approx(-0.145, rel=0.01)


@pytest.mark.parametrize("factor", [-1, 1000])
def test_a_lone_meter_with_a_wrong_sign_or_unit_leaves_the_nominal_loads(factor):
    scan = exact_scan(FEEDER, ["V(650.1)", "P(650.1-rg60)"])
    scan = scan.with_error("P(650.1-rg60)", factor=factor)
    assert FEEDER.add_forecasts(scan)["P(675.3)"] == pytest.approx(-0.29)


def test_a_generator_that_cancels_a_load_does_not_cancel_its_error():
    forecasts = with_a_generator(FEEDER, 0.485).pseudo_measurements(0.3)
    k = forecasts.index("P(675.1)")
    assert forecasts.values[k] == pytest.approx(0, abs=1e-9)
    assert forecasts.sigmas[k] == pytest.approx(0.3 * 0.485 * np.sqrt(2))


@pytest.mark.parametrize(
    "arguments",
    [{"scan": "scan.csv"}, {"scan": sepy.cases.three_bus_scan(1)}, {"accuracy": 0}, {"level": -1}],
)
def test_wrong_arguments_are_refused(arguments):
    with pytest.raises(sepy.InputError):
        FEEDER.add_forecasts(**{"scan": exact_scan(FEEDER), **arguments})


@pytest.mark.parametrize("level", [0.5, 0.8])
def test_ammeters_show_the_level_where_no_power_is_measured(level):
    labels = ["V(650.1)", *(f"I(650.{phase}-rg60)" for phase in "123")]
    forecast = FEEDER.add_forecasts(exact_scan(FEEDER.with_load(level), labels))["P(675.1)"]
    assert forecast / FEEDER.pseudo_measurements()["P(675.1)"] == pytest.approx(level, abs=0.02)


def test_three_phase_totals_on_each_phase_are_warned_of():
    scan = exact_scan(FEEDER.with_load(0.7))
    totals = sepy.Scan(scan.plan, np.where(scan.plan.is_kind("V"), 1, 3) * scan.values)
    with pytest.warns(sepy.SepyWarning, match="not the total of three"):
        FEEDER.add_forecasts(totals)


def test_a_flow_without_its_far_bus_is_warned_of():
    scan = sepy.Scan(FEEDER.plan(["V(650.1)", "P(rg60.1)", "P(633.2)"]), [1.0, 1.2, 0.001])
    with pytest.warns(sepy.SepyWarning, match=r"^P\(rg60.1\): an injection .* far bus"):
        FEEDER.add_forecasts(scan)


def test_a_bad_phasor_on_a_tracked_feeder_is_not_taken_for_a_clock():
    angles = [f"theta({bus}.{phase})" for bus in ("650", "632", "671") for phase in "123"]
    scan = exact_scan(FEEDER, LABELS + angles).with_error("theta(632.2)", 30)
    (estimate,) = sepy.track(FEEDER, [scan], method="wls")
    assert (estimate.rejected, estimate.details.wrong_clocks) == (("theta(632.2)",), ())
