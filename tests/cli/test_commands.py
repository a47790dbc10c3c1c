import os
import subprocess

import pandas as pd
import pytest

import sepy
from sepy.cli import main


@pytest.fixture(autouse=True)
def files(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    sepy.write_matpower("grid.m", sepy.cases.three_bus())
    sepy.write_measurements("scan.csv", sepy.cases.three_bus_scan(2))


def test_the_report_and_the_files(capsys):
    assert main(["estimate", "grid.m", "scan.csv", "-o", "x.csv", "--residuals", "r.csv"]) == 0
    out = capsys.readouterr().out
    assert "Observability: observable" in out
    assert "Chi-square test: failed" in out
    assert "Rejected measurements: P(3), P(1-3)" in out
    assert "without them: passed" in out
    assert pd.read_csv("x.csv")["vm_pu"].tolist() == pytest.approx(
        [1.0432, 0.9925, 0.9795], abs=2e-4
    )
    assert pd.read_csv("r.csv").query("status == 'rejected'").meter.tolist() == ["P(1-3)", "P(3)"]


@pytest.mark.parametrize("method", ["correntropy", "lav", "huber"])
def test_the_robust_methods_beat_least_squares(method):
    truth, errors = sepy.solve_power_flow(sepy.cases.three_bus()), {}
    sepy.write_measurements("one.csv", sepy.cases.three_bus_scan(1))
    for name in ("wls", method):
        assert main(["estimate", "grid.m", "one.csv", "-m", name, "-o", f"{name}.csv"]) == 0
        errors[name] = abs(pd.read_csv(f"{name}.csv")["vm_pu"] - truth.vm).max()
    assert errors[method] < errors["wls"] / 3


@pytest.mark.parametrize(
    ("arguments", "message"),
    [
        (["grid.m", "absent.csv"], "absent.csv: It cannot be read"),
        (["scan.csv", "grid.m"], "not a network file"),
        (["grid.m", "few.csv"], "island"),
        (["grid.m", "scan.csv", "-o", "few.csv"], "--overwrite"),
        (["grid.m", "scan.csv", "-o", "scan.csv", "--overwrite"], "named twice"),
        (["grid.m", "scan.csv", "-o", ".", "--overwrite"], "is a folder"),
        (["grid.m", "scan.csv", "-o", "x.csv", "--residuals", "no/r.csv"], "no folder no"),
        (["grid.m", "wild.csv", "-m", "wls"], "try --method bad-data"),
    ],
)
def test_bad_input_gives_one_message(capsys, arguments, message):
    sepy.write_measurements("few.csv", sepy.cases.three_bus_scan(1).of_kind("V"))
    sepy.write_measurements("wild.csv", sepy.cases.three_bus_scan(1).with_value("P(3)", 1e6))
    assert main(["estimate", *arguments]) == 1
    assert not os.path.exists("x.csv")
    err = capsys.readouterr().err
    assert err.startswith("error: ")
    assert err.count("error: ") == 1
    assert message in err


@pytest.mark.parametrize(
    ("error", "message"),
    [
        (
            sepy.UnobservableError("Call python_name.", [[1], [2, 3]], ["P(1)"]),
            "{2, 3}. Adding P(1)",
        ),
        (sepy.ConvergenceError("Call python_name."), "try --method"),
        (MemoryError(), "not enough memory"),
    ],
)
def test_advice_is_for_the_terminal_whatever_the_library_says(monkeypatch, capsys, error, message):
    def fail(*_):
        raise error

    monkeypatch.setattr(sepy, "estimate_wls", fail)
    assert main(["estimate", "grid.m", "scan.csv", "-m", "wls"]) == 1
    err = capsys.readouterr().err
    assert message in err
    assert "python_name" not in err


@pytest.mark.parametrize("output", ["link.csv", "~/scan.csv"])
def test_an_input_is_not_overwritten_under_another_name(tmp_path, monkeypatch, capsys, output):
    for variable in ("HOME", "USERPROFILE"):
        monkeypatch.setenv(variable, str(tmp_path))
    os.link("scan.csv", "link.csv")
    assert main(["estimate", "grid.m", "scan.csv", f"--output={output}", "--overwrite"]) == 1
    assert "named twice" in capsys.readouterr().err


def test_the_course_is_copied_but_never_over_a_students_work(tmp_path, monkeypatch):
    for variable in ("HOME", "USERPROFILE"):
        monkeypatch.setenv(variable, str(tmp_path))
    assert main(["course", "~/mine", "--copy-only"]) == 0
    first, second = sorted((tmp_path / "mine" / "exercises").glob("*.ipynb"))[:2]
    first.write_text("my answers")
    second.unlink()
    assert main(["course", "mine", "--copy-only"]) == 0
    assert first.read_text() == "my answers"
    assert second.exists()
    assert (tmp_path / "mine" / "course" / "index.ipynb").exists()
    assert not (tmp_path / "mine" / "course" / "site" / "templates").exists()


def test_on_a_hub_no_second_server_is_started(monkeypatch, capsys):
    monkeypatch.setenv("JUPYTERHUB_USER", "student")
    monkeypatch.setattr(subprocess, "Popen", lambda *_, **__: pytest.fail("started"))
    assert main(["course"]) == 0
    assert "index.ipynb" in capsys.readouterr().out


def test_a_file_in_the_way_of_the_course_is_named(tmp_path, capsys):
    (tmp_path / "chapters").write_text("mine")
    assert main(["course", ".", "--copy-only"]) == 1
    assert "chapters cannot be made" in capsys.readouterr().err


def test_jupyterlab_starts_in_the_folder_on_loopback(tmp_path, monkeypatch):
    monkeypatch.delenv("JUPYTERHUB_USER", raising=False)
    started, popen = [], subprocess.Popen

    def record(command, cwd=None, **_):
        started.append((command, cwd))
        return popen([command[0], "-c", "raise SystemExit(3)"])

    monkeypatch.setattr(subprocess, "Popen", record)
    assert main(["course"]) == 3
    (warm_up, _), (command, cwd) = started
    assert warm_up[-2].endswith("warm_up.py") and warm_up[-1].startswith("--behind=")
    assert cwd == tmp_path / "sepy-course"
    assert command[1:4] == ["-m", "jupyterlab", "--ip=127.0.0.1"]
