"""A day on a feeder, from a few meters: in Python, and from the command line."""

import numpy as np
import pandas as pd
import pytest

import sepy
from sepy.cli import main
from sepy.io.writing import measurement_table

FEEDER = sepy.cases.ieee13()
HEAD = [f"{kind}(650.{phase}-rg60)" for kind in "PQ" for phase in (1, 2, 3)]
PLAN = FEEDER.plan(["V(650.1)", "V(671.2)", *HEAD], sigma=0.002)
TRUTHS = [FEEDER.with_load(level).power_flow() for level in (0.4, 0.42, 0.45, 0.7)]
SCANS = [sepy.simulate(FEEDER, PLAN, truth, seed=t) for t, truth in enumerate(TRUTHS)]
TAGS = measurement_table(SCANS[0]).drop(columns="value").assign(name=PLAN.labels)
EXPORT = pd.DataFrame([scan.values for scan in SCANS], columns=PLAN.labels).rename_axis("time")


def test_each_scan_is_estimated_with_its_load_forecasts():
    series = sepy.read_series(EXPORT, FEEDER, tags=TAGS)
    estimates = sepy.track(FEEDER, series, method="wls", forecast_accuracy=0.2)
    for estimate, scan in zip(estimates, SCANS, strict=True):
        alone = sepy.estimate_wls(FEEDER, FEEDER.add_forecasts(scan, 0.2))
        assert estimate.voltage == pytest.approx(alone.voltage, abs=1e-6)
        assert estimate.vm_std == pytest.approx(alone.vm_std, rel=1e-3)
    assert [event.kind for event in sepy.report_events(estimates).events] == ["load forecasts"]


def test_when_every_meter_is_lost_the_load_stays_as_it_was():
    _, lost = sepy.track(FEEDER, [SCANS[0], SCANS[1].select([])], method="wls")
    assert lost.vm == pytest.approx(TRUTHS[1].vm, abs=0.01)
    assert lost.vm_std.min() > 0.01


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({}, 'method="wls"'),
        ({"method": "wls", "correct_topology": True}, "its script"),
        ({"method": "wls", "switching": {0: {"1-2": False}}}, "its script"),
    ],
)
def test_what_a_feeder_cannot_do_is_refused(options, message):
    with pytest.raises(sepy.InputError, match=message):
        sepy.track(FEEDER, SCANS, **options)


def test_the_command_adds_the_forecasts(tmp_path, monkeypatch, capsys):
    monkeypatch.chdir(tmp_path)
    monkeypatch.setattr(sepy, "read_feeder", lambda _: FEEDER)
    TAGS.to_csv("tags.csv", index=False)
    EXPORT.to_csv("day.csv")
    sepy.write_measurements("scan.csv", SCANS[-1])

    assert main(["estimate", "f.dss", "scan.csv", "-o", "one.csv"]) == 0
    assert "Load forecasts" in capsys.readouterr().out
    assert (
        main(["estimate", "f.dss", "day.csv", "-m", "track", "--tags=tags.csv", "-oall.csv"]) == 0
    )
    assert "load forecasts stand in" in capsys.readouterr().out
    one, last = pd.read_csv("one.csv"), pd.read_csv("all.csv").query("time == 3")
    assert last.vm_pu.to_numpy() == pytest.approx(one.vm_pu.to_numpy(), abs=1e-6)
    assert np.all(np.abs(one.vm_pu - TRUTHS[-1].vm) < 4 * one.vm_std)
