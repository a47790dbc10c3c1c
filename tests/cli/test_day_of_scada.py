"""The command on a historian's export, on a grid too large for the filter, and in its own words."""

import re

import numpy as np
import pandas as pd
import pytest

import sepy
from sepy import plotting
from sepy.cli import main, track
from sepy.io.writing import measurement_table

NET = sepy.cases.ieee14()
PLAN = sepy.full_plan(NET)
OPEN = NET.with_branch("1-5", in_service=False)
COLUMNS = ["bus", "vm_pu", "va_deg", "vm_std", "va_std_deg", "p_pu", "q_pu"]
BUS_8 = ["V(8)", "P(8)", "Q(8)", "P(7)", "Q(7)", "P(7-8)", "Q(7-8)"]
PYTHON = re.compile(r"[a-z]_[a-z]+\b(?<!_pu)(?<!_deg)(?<!_std)|\w=\S|sepy\.|\w\(\)")


def scan_of(net, seed=1):
    return sepy.simulate(net, PLAN, sepy.solve_power_flow(net), seed=seed)


@pytest.fixture(autouse=True)
def grid(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    sepy.write_matpower("grid.m", NET.replace(bus_names=()))


@pytest.fixture
def run(capsys):
    def run(arguments, status=0):
        assert main(["estimate", "grid.m", *arguments.split()]) == status
        said = " ".join("".join(capsys.readouterr()).split())
        assert not PYTHON.search(re.sub(r"\d+%\|.*?scan/s\]", "", said))
        return said

    return run


def export(scans, **more):
    """Write a wide export with each label as its tag, and return it."""
    tags = measurement_table(scans[0]).drop(columns="value").assign(name=PLAN.labels)
    tags.loc[len(tags), ["kind", "bus", "to", "name"]] = ["status", 1, 5, "CB"]
    tags.to_csv("tags.csv", index=False)
    times = pd.Index([f"01/02/2024 {hour:02}:00" for hour in range(len(scans))], name="time")
    table = pd.DataFrame([s.values for s in scans], times, PLAN.labels).assign(**{"CB": 1} | more)
    table.to_csv("day.csv")
    return table


DAY = "day.csv -m track --tags tags.csv --dayfirst"


def test_from_the_export_to_the_report(run):
    table = export([scan_of(OPEN if t in (2, 3) else NET, t) for t in range(8)])
    table.loc[table.index[4:7], BUS_8] = np.nan
    table.loc[table.index[1], "V(3)"] = -9999
    table.to_csv("day.csv")

    said = run(f"{DAY} --correct-topology -o x.csv --residuals r.csv --events e.csv --figure d.svg")
    assert "02:00:00: branch 1-5 opened" in said and "04:00:00: branch 1-5 closed" in said
    assert "04:00:00 to 06:00:00: not observable: the voltage at bus 8" in said

    states = pd.read_csv("x.csv")
    assert list(states) == ["time", *COLUMNS, "forecast"]
    assert states.time[0] == "2024-02-01 00:00:00" and list(states.bus[states.forecast]) == [8] * 3
    angles = np.degrees(sepy.solve_power_flow(OPEN).va)
    assert np.all(np.abs(states.va_deg[28:42] - angles) <= 4 * states.va_std_deg[28:42])
    sentinel = pd.read_csv("r.csv").query("meter == 'V(3)'").iloc[1]
    assert sentinel.status == "ignored" and np.isnan(sentinel.value)
    assert list(pd.read_csv("e.csv").kind).count("unreported switching") == 2
    with open("d.svg") as figure:
        assert "not observable: bus 8" in figure.read()


def test_a_status_in_the_table_is_followed_in_a_series_and_in_one_scan(run):
    export([scan_of(NET), scan_of(OPEN, 2)], CB=["Closed", "Open"])
    said = run(f"{DAY} --zero-injections")
    assert "branch 1-5 opened, as reported" in said and "rejected" not in said
    assert "--method track" in run("day.csv --tags tags.csv --dayfirst", 1)
    export([scan_of(OPEN)], CB=0)
    assert "Rejected measurements: none" in run("day.csv --tags tags.csv --dayfirst")


def test_past_the_filters_limit_the_command_changes_method(run, monkeypatch):
    export([scan_of(NET)])
    monkeypatch.setattr(track, "MOST_BUSES", 10)
    monkeypatch.setattr(sepy.tracking.tracker, "MOST_BUSES", 10)
    assert "so tracking WLS is used" in run(DAY)
    assert "--tracker wls" in run(f"{DAY} --tracker holt", 1)


def test_the_advice_on_a_wrong_model_can_be_followed(run):
    export([scan_of(OPEN, t) for t in range(2)])
    assert "--correct-topology" in run(DAY)
    export([scan_of(NET.with_branch("2-3", x=0.3), t) for t in range(3)])
    said = run(f"{DAY} --tracker wls --validate-parameters")
    assert "scan after scan: add --validate-parameters" in said and "2-3" in said.split("add --")[1]


@pytest.mark.parametrize("method", ["bad-data", "wls"])
def test_one_scan_with_zero_injections_and_an_unobservable_corner(run, method):
    corner = [z for z in PLAN.labels if "14" in z or z[1:] in ("(9)", "(13)", "(7)")]
    sepy.write_measurements("scan.csv", scan_of(NET.with_load(1.1)).without(*corner))
    assert "not observable at bus 14," in run(f"scan.csv -m {method} --zero-injections -o x.csv")
    state, truth = pd.read_csv("x.csv"), sepy.solve_power_flow(NET.with_load(1.1))
    assert list(state.bus[state.forecast]) == [14] and abs(state.q_pu[6]) < 1e-8
    assert np.all(np.abs(state.va_deg - np.degrees(truth.va)) <= 4 * state.va_std_deg)


@pytest.mark.parametrize("real", [OPEN, NET.with_branch("2-3", x=0.3)])
def test_the_librarys_warnings_come_in_the_commands_words(run, real):
    sepy.write_measurements("scan.csv", scan_of(real))
    assert "warning:" in run("scan.csv")
    with pytest.warns(sepy.SepyWarning) as heard:
        sepy.eliminate_bad_data(NET, scan_of(real))
    assert any("validate_topology" in str(warning.message) for warning in heard)


@pytest.mark.parametrize(
    ("arguments", "message"),
    [
        ("day.csv --figure day.png", "add --method track"),
        ("day.csv -m track", "--tags"),
        (f"{DAY} --figure day.doc", ".png"),
        (f"{DAY} -o tags.csv --overwrite", "named twice"),
        (f"{DAY} --timezone Mars", "no time zone"),
    ],
)
def test_options_that_cannot_serve(run, arguments, message):
    export([scan_of(NET)])
    assert message in run(arguments, 1)


def test_the_figure_has_a_bar_for_each_scan_of_an_event():
    scans = [scan_of(NET, t).with_error("P(3)", sigmas=30 * (t in (1, 2))) for t in range(4)]
    ax = plotting.series_overview(sepy.track(NET, scans))
    assert [label.get_text() for label in ax.get_yticklabels()] == ["rejected: P(3)"]
    assert [path.get_extents().x0 for path in ax.collections[0].get_paths()] == [0.5, 1.5]
    plotting.style.plt.close(ax.figure)


def test_a_dead_rtu_in_a_single_scan_is_left_out(tmp_path, capsys):
    net = sepy.cases.ieee14()
    truth = sepy.solve_power_flow(net)
    scan = sepy.simulate(net, sepy.full_plan(net), truth, seed=1)
    scan = sepy.Scan(scan.plan, scan.values * (scan.plan.buses != 14))
    grid, table = str(tmp_path / "own.m"), str(tmp_path / "dead.csv")
    sepy.write_matpower(grid, net)
    sepy.write_measurements(table, scan)
    assert main(["estimate", grid, table]) == 0
    out, err = capsys.readouterr()
    assert "left out V(14), P(14), Q(14)" in out and "Rejected measurements: none" in out
    assert "absurd" not in err
