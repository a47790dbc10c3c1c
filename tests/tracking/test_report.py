"""What the head of a day's report says."""

import numpy as np
import pandas as pd
import pytest

import sepy

NET = sepy.cases.ieee14()
PLAN = sepy.full_plan(NET)
pytestmark = pytest.mark.filterwarnings("ignore::sepy.SepyWarning")


def test_loads_that_are_counted_as_positive_head_the_report():
    scans, _ = sepy.simulate_series(NET, PLAN, [1, 1.01, 1.02], seed=1)
    signs = np.where(np.isin(PLAN.labels, ["P(9)", "P(10)", "P(13)", "P(14)"]), -1, 1)
    flipped = [sepy.Scan(PLAN, signs * scan.values) for scan in scans]
    first_section = str(sepy.report_events(sepy.track(NET, flipped, method="wls"))).split("\n\n")[1]
    assert first_section.startswith("Mend this first") and "scale of -1" in first_section


def test_the_peak_is_not_taken_from_a_scan_with_a_wrong_topology():
    scans, _ = sepy.simulate_series(NET, PLAN, [0.8, 0.9], seed=1)
    opened, _ = sepy.simulate_series(NET.with_branch("2-4", in_service=False), PLAN, [1.1], seed=2)
    report = sepy.report_events(sepy.track(NET, scans + opened, method="wls"))
    assert report.load.argmax() == 2
    assert "with its peak at 1\n" in str(report)


@pytest.mark.parametrize("form", ["%d-%b-%y %I.%M.%S.000000 %p", "%a %b %d %H:%M:%S %Y"])
def test_the_times_of_oracle_and_of_c_with_flags_under_state(form):
    times = pd.date_range("2024-03-13 23:00", periods=2, freq="2h")
    tags = pd.DataFrame({"name": ["a", "b"], "kind": "V", "bus": [1, 2], "to": "", "sigma": 0.004})
    export = pd.DataFrame(
        {
            "time": times.strftime(form).repeat(2),
            "tag": ["a", "b"] * 2,
            "value": 1.05,
            "State": ["Good", "Good", "Good", "Bad"],
        }
    )
    series = sepy.read_series(export, NET, tags=tags)
    assert list(series) == list(times)
    assert [scan.labels for scan in series.values()] == [("V(1)", "V(2)"), ("V(1)",)]
