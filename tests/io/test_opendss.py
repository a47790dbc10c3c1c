import os
from pathlib import Path

import numpy as np
import pandas as pd
import pytest

import sepy
from sepy.cli import main

opendssdirect = pytest.importorskip("opendssdirect")
VILLAGE = (Path(__file__).parent / "grids" / "village.dss").read_text(encoding="utf-8")


@pytest.fixture
def read(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)

    def read(more="", text=VILLAGE):
        Path("deck.dss").write_text(f"{text}\n{more}\n", encoding="utf-8")
        return sepy.read_feeder("deck.dss")

    return read


@pytest.fixture(scope="module")
def solved():
    """OpenDSS's own voltages in kV, and a table of its exact measurements."""
    dss = opendssdirect.NewContext()
    text = VILLAGE.replace(" debugtrace=yes", "").replace("(file=not_there.csv)", "[1 1]")
    dss.Text.Commands(text.replace("/* The loads.\n*/", "") + "solve tolerance=1e-10 maxiter=99")
    V = np.array(dss.Circuit.AllBusVolts()).view(complex) / 1e3
    V = dict(zip(dss.Circuit.AllNodeNames(), V, strict=True))
    rows = [("V", "Head", "", phase, abs(V[f"head.{phase}"]), 0.02, "kV") for phase in (1, 2, 3)]
    for name in ("load.mill", "load.pump", "load.farm", "generator.roof", "line.b"):
        dss.Circuit.SetActiveElement(name)
        element, to = dss.CktElement, "church" * (name == "line.b")
        bus, S = element.BusNames()[0].split(".")[0], np.array(element.Powers()).view(complex)
        for k, phase in enumerate(element.NodeOrder()[: element.NumConductors()]):
            if phase:
                power, phase = S[k] * (1 if to else -1), "ABC"[phase - 1]
                rows += [("P", bus, to, phase, power.real, 5, "kW")]
                rows += [("Q", bus, to, phase, power.imag, 5, "kvar")]
                rows += [("I", bus, to, phase, element.CurrentsMagAng()[2 * k], 1, "A")] * bool(to)
    return V, pd.DataFrame(rows, columns=["kind", "bus", "to", "phase", "value", "sigma", "unit"])


def test_exact_measurements_return_the_solution_of_opendss(read, solved):
    feeder, (V, table) = read(), solved
    assert feeder.node_ids == tuple(V)
    expected = np.array(list(V.values())) / feeder.base_kv
    estimate = sepy.estimate_wls(feeder, sepy.read_measurements(table, feeder))
    assert abs(estimate.voltage - expected).max() < 1e-6 and estimate.objective < 1e-6
    assert abs(feeder.power_flow().voltage - expected).max() < 1e-6
    assert 0.001 < estimate.vm_std.min() < estimate.vm_std.max() < 0.005


def test_the_command_takes_a_script_and_a_table(read, solved, capsys):
    read()
    table = solved[1].copy()
    table.loc[(table.kind == "P") & (table.to == "church") & (table.phase == "B"), "value"] += 200
    table.to_csv("scan.csv", index=False)
    assert (
        main(["estimate", "deck.dss", "scan.csv", "-o", "state.csv", "--residuals", "r.csv"]) == 0
    )
    assert "Rejected measurements: P(mill.2-church)" in capsys.readouterr().out
    assert pd.read_csv("state.csv").bus.tolist() == list(solved[0])


def test_reports_are_passed_over_and_nothing_is_written(read, tmp_path):
    reports = "show voltages LN\nexp currents out.csv\nsave circuit\nplot profile\nset datapath=x"
    assert read(reports).node_ids == read().node_ids
    assert Path.cwd() == tmp_path and os.listdir() == ["deck.dss"]


@pytest.mark.parametrize(
    ("line", "message"),
    [
        ("DOScmd echo hello", "command 'doscmd'"),
        ("dos echo hello", "command 'doscmd'"),
        ("cd other", "command 'cd'"),
        ("var @a=1", "command 'var'"),
        ("edit generator.roof usermodel=mine", "property usermodel"),
        ("generator.roof.user=mine", "property usermodel"),
        ("edit generator.roof mva=1 1 1 1 1 1 mine", "property xd"),
        ("batchedit generator..* shaftmodel=mine", "property shaftmodel"),
        ("edit load.farm kw=@a", "not a plain value"),
        ("edit linecode.pole rmatrix=(file=r.csv)", "not a plain value"),
        ("edit load.farm kw=[1", "bracket"),
        ("new isource.a bus1=mill", "no model of 'isource.a'"),
        ("new energymeter.a line.a 1 allocate", "action 'allocate'"),
        ("new capcontrol.a usermodel=mine", "property usermodel"),
        ("new xycurve.a csvfile=curve.csv", "property csvfile"),
        ("edit load.farm zipv=[1 '@a']", "not a plain value"),
        ("open line.a [file=a.csv]", "not a plain value"),
        ("edit load.farm daily=() kw=5", "empty value"),
        ("open load.farm 1", "Load.farm has an open conductor"),
        ("edit loadshape.day useactual=yes", "no file 'not_there.csv'"),
        ("vsource.source.frequency=50", "DefaultBaseFrequency=50"),
        ("set frequency=50", "option 'frequency'"),
        ("redirect missing.dss", "no file 'missing.dss'"),
        ("redirect deck.dss", "without end"),
        ("new line.d bus1=mill bus2=x linecode=none", "Line 29: OpenDSS says"),
        ("new reactor.n phases=1 bus1=mill.4 r=1\nnew load.n 1 mill.4 kv=6.35", "neutral mill.4"),
        ("new vsource.b bus1=mill basekv=11", "exactly one source"),
        ("new load.s bus1=sourcebus kv=33 kw=1", "source's bus"),
        ("new line.d bus1=mill bus2=late", "no voltage base for late.1"),
        ("clear", "no circuit"),
    ],
)
def test_what_is_not_on_the_lists_is_refused_by_name(read, line, message):
    with pytest.raises(sepy.InputError, match=f"deck.dss: .*{message}"):
        read(line)
    assert os.listdir() == ["deck.dss"]


def test_a_redirect_is_found_as_on_windows_and_checked_too(read):
    Path("Parts").mkdir()
    Path("Parts/More.DSS").write_text("load.farm.kw=10\n")
    light = read(r"redirect parts\more.dss")
    assert light.pseudo_measurements()["P(farm.2)"] == pytest.approx(-0.01, rel=0.05)
    Path("Parts/More.DSS").write_text("\ndoscmd echo hello\n")
    with pytest.raises(sepy.InputError, match="Line 2 of More.DSS: The command"):
        read("compile (parts/more.dss)")


def test_nodes_beyond_an_open_switch_are_left_out(read):
    with pytest.warns(sepy.SepyWarning, match="farm.2"):
        assert "farm.2" not in read("open line.c term=1").node_ids
