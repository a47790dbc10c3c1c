"""The reader gives the circuit that OpenDSS gets when it reads the same files itself."""

import csv
import os
import warnings
from contextlib import chdir
from pathlib import Path

import numpy as np
import pytest

import sepy

opendssdirect = pytest.importorskip("opendssdirect")

TRUNK = """new circuit.t basekv=12.47 bus1=s
new line.a bus1=s bus2=b length=2 units=km r1=.3 x1=.6 r0=.6 x0=1.8
new line.b bus1=b bus2=c length=2 units=km r1=.3 x1=.6 r0=.6 x0=1.8
new load.b bus1=b kv=12.47 kw=500
new load.c bus1=c kv=12.47 kw=2000
"""
BASES = "\nset voltagebases=[12.47 4.16 .48 .208]\ncalcv\n"
BANK = "new transformer.t buses=[c d] kvs=[12.47 .48] kvas=[500 500] xhl=5 "
CENTRE_TAP = """new transformer.x phases=1 windings=3 buses=[c.1 x.1.0 x.0.2] kvs=[7.2 .12 .12]
~ kvas=[50 50 50] xhl=2 xht=2 xlt=1.4
new load.x1 1 x.1 kv=.12 kw=5
new load.x2 1 x.2 kv=.12 kw=20
"""
FOUR_WIRES = f"""{BANK} conns=[delta wye] buses=[c d.1.2.3.4]
new reactor.earth phases=1 bus1=d.4 r=5 x=0
new linecode.four nphases=4 rmatrix=[.3|.05 .3|.05 .05 .3|.05 .05 .05 .4]
~ xmatrix=[.7|.6 .7|.6 .6 .7|.6 .6 .6 .7] cmatrix=[0|0 0|0 0 0|0 0 0 0]
new line.e d.1.2.3.4 e.1.2.3.4 four 0.1
new line.f e.1.2.3.4 f.1.2.3.4 four 0.1
new load.e 1 e.1.4 kv=.277 kw=30
new load.f 3 f.1.2.3.4 kv=.48 kw=60
"""


@pytest.fixture(autouse=True)
def in_an_empty_folder(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)


@pytest.fixture(scope="module")
def engine():
    with chdir("."):
        return opendssdirect.NewContext()


def write(name, text):
    Path(name).parent.mkdir(exist_ok=True)
    Path(name).write_text(text, encoding="utf-8")


def solved_by(engine, feeder, *more):
    """OpenDSS's own state of main.dss."""
    with chdir("."):
        path = Path("main.dss").resolve()
        engine.Text.Commands(["clear", f'compile "{path}"', *more, "solve tol=1e-10 maxit=500"])
    V = np.array(engine.Circuit.AllBusVolts()).view(complex) / 1e3
    by_node = dict(zip(map(str.lower, engine.Circuit.AllNodeNames()), V, strict=True))
    V = np.array([by_node[node] for node in feeder.node_ids]) / feeder.base_kv
    return sepy.State(feeder, np.abs(V), np.angle(V))


def read(text):
    write("main.dss", text)
    before = sorted(Path().rglob("*"))
    with warnings.catch_warnings(record=True) as said:
        warnings.simplefilter("always")
        feeder = sepy.read_feeder("main.dss")
    assert sorted(Path().rglob("*")) == before
    return feeder, " ".join(str(warning.message) for warning in said)


def estimate_exactly(feeder, truth):
    meters = feeder.plan(["V(s.1)", *(f"{kind}(s.{p}-b)" for kind in "PQ" for p in "123")], 0.004)
    plan = meters + feeder.pseudo_measurements().plan
    return sepy.estimate_wls(feeder, sepy.simulate(feeder, plan, truth, noise=False))


LANGUAGE = {
    "a wire size": "new linecode.4/0_acsr r1=.5 x1=.9\nedit line.b linecode=4/0_acsr",
    "brackets": "new line.l(r:c-d) bus1=c bus2=d(1) length=.1\nnew load.d's bus1=d(1) kw=90",
    "a quoted name": 'new "line.main street" bus1=c bus2="Old Mill" length=.1',
    "accents": "new line.são bus1=c bus2=praça length=.1\nnew load.#1 bus1=praça kw=90",
    "a NUL": "edit load.c kw=900 status=variable\0",
    "no class": "edit load.b kw=1\nc.kw=900",
    "no value": "edit load.c kw=900 daily= ! none yet",
    "a pattern": r"new load.7 bus1=c kw=90" + "\n" + r"batchedit load.^\D kw=900",
    "a whole class": "disable load.*\nenable load.b",
    "a terminal": "select line.b 2\n~ length=5",
    "a shape in kW": "new loadshape.m npts=2 mult=[3000 4000] useactual=yes\nload.c.yearly=m",
    "a shape that comes to be in kW": "new loadshape.m npts=2 mult=[300 400] qmult=[50 60]\n"
    "load.b.daily=m\nbatchedit loadshape..* useactual=t\nnew generator.g bus1=c duty=m",
    "a shape that ceases to be": "new loadshape.m npts=2 mult=[3000 4000] useactual=yes\n"
    "loadshape.m.useactual=no\nload.c.yearly=m",
    "a shape from a file": "new loadshape.m npts=2 mult=(file=kw.csv col=2 header=yes)\n"
    "~ useactual=yes\nload.c.daily=m",
    "a shape per unit": "new loadshape.m npts=2 mult=[.3 .4]\nload.c.daily=m\nset hour=1",
    "a clock": "new capacitor.c bus1=c kvar=900 states=[0]\nset hour=12\n"
    "new capcontrol.c line.b 1 c type=time onsetting=8 offsetting=18",
    "a sound fuse": "new fuse.f line.b 1 ratedcurrent=400",
    "volt-var control": "new pvsystem.p bus1=c kva=2000 pmpp=1500\nset maxcontroliter=200\n"
    "new xycurve.v npts=4 xarray=[.5 .98 1.02 1.5] yarray=[1 1 -1 -1]\n"
    "new invcontrol.i mode=voltvar vvc_curve1=v",
    "ratings and records": "edit line.b normamps=1 emergamps=2 faultrate=9\nset %normal=50\n"
    "edit load.c numcust=7 %mean=10 vminnorm=.99 class=3\nnew energymeter.m line.a 1",
}


@pytest.mark.parametrize("text", LANGUAGE.values(), ids=LANGUAGE)
def test_the_language_is_read_as_opendss_reads_it(engine, text):
    write("kw.csv", "hour,kw\n1,700\n2,1200\n")
    feeder, said = read(f"{TRUNK}{text}{BASES}")
    assert abs(feeder.power_flow().voltage - solved_by(engine, feeder).voltage).max() < 1e-7
    assert not said and feeder.plan([f"V({node})" for node in feeder.node_ids])


@pytest.mark.parametrize(
    ("text", "kw"),
    [
        ("compile sub/base.dss\nredirect peak.dss", 100),
        ("redirect sub/base.dss\nredirect peak.dss", 4000),
        ("redirect inner.dss\nredirect peak.dss", 4000),
        ("redirect sub/base\nset datapath=sub\nredirect peak.dss", 100),
    ],
)
def test_files_are_looked_for_where_opendss_looks(text, kw):
    write("sub/base.dss", TRUNK + BASES)
    write("inner.dss", "compile sub/base.dss")
    write("sub/peak.dss", "load.c.kw=100")
    write("peak.dss", "load.c.kw=4000 vminpu=.5")
    assert read(text)[0].pseudo_measurements()["P(c.1)"] == pytest.approx(-kw / 3000)


def test_a_shape_in_use_still_saves_nothing():
    read(f"{TRUNK}new loadshape.m npts=1 mult=[5] useactual=yes action=dblsave{BASES}")
    assert os.listdir() == ["main.dss"]


CONNECTIONS = {
    "a floating star point": f"{BANK} conns=[wye delta] buses=[c.1.2.3.4 d]\n"
    "new line.e d e length=.1\nnew load.e 1 e.1.2 conn=delta kv=.48 kw=90",
    "an earthing reactor": f"{BANK} conns=[delta wye] buses=[c d.1.2.3.4] wdg=2 rneut=0 xneut=.01\n"
    "new load.d 1 d.1 kv=.277 kw=90",
    "an open wye": "new transformer.p 1 buses=[c.1 d.1.2] kvs=[7.2 .48] kvas=[99 99]\n"
    "new transformer.q like=p buses=[c.2 d.2.3]\nnew load.d 3 d conn=delta kv=.48 kw=90",
    "four wires": FOUR_WIRES,
    "a load with a floating star point": "edit load.c bus1=c.1.2.3.4",
    "a capacitor with one": "new capacitor.c bus1=c bus2=c.4.4.4 kvar=300",
    "a wild leg": CENTRE_TAP + "new transformer.p 1 buses=[c.2 x.2.3] kvs=[7.2 .24] kvas=[25 25]\n"
    "new load.motor 3 x conn=delta kv=.24 kw=20",
    "an autotransformer": "new autotrans.t buses=[c d] conns=[s w] kvs=[12.47 4.16] xhx=5\n"
    "new load.d 3 d kv=4.16 kw=300",
}


@pytest.mark.parametrize("text", CONNECTIONS.values(), ids=CONNECTIONS)
def test_an_exact_scan_returns_the_solution_at_another_load(engine, text):
    feeder, said = read(f"{TRUNK}{text}{BASES}")
    truth = solved_by(engine, feeder, "set loadmult=0.6")
    assert abs(estimate_exactly(feeder, truth).voltage - truth.voltage).max() < 1e-6
    assert not any(node.endswith(".4") for node in feeder.node_ids)
    assert "Left out" not in said


OPENINGS = {
    "a wye load": ("", "open line.b 2 1", "c.1"),
    "a delta load": ("load.c.conn=delta", "open line.b 1 2", "c.2"),
    "a long way": ("load.c.conn=delta", "open line.a 2 3", "b.3, c.3"),
    "two conductors": ("", "open line.b 1 1\nopen line.b 1 3", "c.1, c.3"),
    "a wye bank": (f"{BANK}\nnew load.d 3 d kv=.48 kw=90", "open line.b 1 3", "c.3, d.3"),
    "a blown fuse": ("new fuse.f line.b 1 ratedcurrent=10", "", "c.1, c.2, c.3"),
    "an open recloser": ("new recloser.r line.b 1 state=open", "", "c.1, c.2, c.3"),
}


@pytest.mark.parametrize(("text", "opening", "dead"), OPENINGS.values(), ids=OPENINGS)
def test_an_open_conductor_is_a_normal_state(engine, text, opening, dead):
    feeder, said = read(f"{TRUNK}{text}{BASES}{opening}")
    truth = solved_by(engine, feeder)
    assert f"supply them: {dead}." in said
    assert abs(feeder.power_flow().voltage - truth.voltage).max() < 1e-7
    assert abs(estimate_exactly(feeder, truth).voltage - truth.voltage).max() < 1e-6


@pytest.mark.parametrize(
    "text",
    [
        "new storage.d bus1=d kv=.48 kwrated=100 kva=100 state=discharging kw=50",
        "new pvsystem.d bus1=d kv=.48 kva=100 pmpp=90\nnew load.d 1 d.1.2 kv=.48 kw=40",
        "new line.e d e switch=yes r1=1e-4 r0=1e-4 x1=0 x0=0 c1=0 c0=0\n"
        "new load.e 3 e conn=delta kv=.48 kw=90",
    ],
)
def test_a_part_with_no_ground_is_solved_and_estimated(engine, text):
    feeder, said = read(f"{TRUNK}{BANK} conns=[delta delta]\n{text}{BASES}")
    assert "bus d has no ground" in said
    line = [feeder.node_index("d.1"), feeder.node_index("d.2")]
    truth = solved_by(engine, feeder)
    for found in (feeder.power_flow(), estimate_exactly(feeder, truth)):
        assert abs(np.diff((found.voltage - truth.voltage)[line])) < 1e-6
    noisy = sepy.simulate(feeder, found.scan.plan, feeder.with_load(0.5).power_flow(), seed=1)
    assert sepy.estimate_wls(feeder, noisy).vm_std.max() < 0.02


def test_a_wrong_voltage_base_is_named_and_costs_nothing(engine):
    feeder, said = read(f"{TRUNK}{BANK}\nnew load.d 3 d kv=.48\nset voltagebases=[12.47]\ncalcv")
    assert "far from 1 pu at d.1, d.2, d.3" in said
    truth = solved_by(engine, feeder)
    assert abs(estimate_exactly(feeder, truth).voltage - truth.voltage).max() < 1e-6


@pytest.mark.parametrize(
    ("text", "element", "labels"),
    [
        (CENTRE_TAP, "transformer.x", ["c.1-x"]),
        (
            f"{BANK} conns=[delta wye]\nnew load.d 1 d.1 kv=.277 kw=90",
            "transformer.t",
            ["c.1.2.3-d"],
        ),
        (f"{BANK}\nnew load.d 1 d.1 kv=.277 kw=90", "transformer.t", ["c.1-d", "c.2-d", "c.3-d"]),
        ("new line.d c.1.2 d.2.3 phases=2\nnew load.d 1 d.2 7.2 900", "line.d", ["c.1-d", "c.2-d"]),
    ],
)
def test_the_two_ends_of_a_branch_differ_by_its_loss(engine, text, element, labels):
    feeder, _ = read(f"{TRUNK}{text}{BASES}")
    table = solved_by(engine, feeder).branch_frame()
    rows = table[table.index.str.startswith("c.")]
    engine.Circuit.SetActiveElement(element)
    assert rows.index.tolist() == labels
    losses = rows.p_from + rows.p_to
    assert losses.sum() == pytest.approx(engine.CktElement.Losses()[0] / 1e6, rel=1e-6)
    assert abs(losses).max() < 0.05 * rows.p_from.max()


def test_the_bundled_feeder_is_the_circuit_that_opendss_makes_of_its_tables(engine):
    folder = Path(sepy.cases.__file__).parent / "data" / "ieee13"
    entries, lines, loads = (
        list(csv.DictReader((folder / f"{name}.csv").read_text(encoding="utf-8").splitlines()))
        for name in ("configurations", "lines", "loads")
    )
    ohms = 1e-5 * 4.16**2 / 3
    switch = f"r1={ohms} r0={ohms} x1=0 x0=0 c1=0 c0=0"
    script = ["new circuit.c bus1=650 basekv=4.16 z1=[0 1e-9] z0=[0 1e-9]"]
    for phase, tap in zip("123", (1.0625, 1.05, 1.06875), strict=True):
        script += [f"new transformer.{phase} 1 buses=[650.{phase} r.{phase}] kvs=[2.4 2.4]"]
        script += [f"~ taps=[1 {tap}] xhl=1e-6 %loadloss=0 ppm=0"]
    script += [f"new line.r r rg60 {switch}", f"new line.s 671 692 {switch}"]
    for k, line in enumerate(lines):
        own = [row for row in entries if row["configuration"] == line["configuration"]]
        phases = sorted({row["row"] for row in own})
        ends = " ".join(".".join([line[end], *phases]) for end in ("from", "to"))
        script += [f"new line.{k} {ends} phases={len(phases)} length={float(line['feet']) / 5280}"]
        for key, column, scale in [
            ("r", "r_ohm_per_mile", 1),
            ("x", "x_ohm_per_mile", 1),
            ("c", "b_microsiemens_per_mile", 1e3 / (120 * np.pi)),
        ]:
            rows = [[float(e[column]) * scale for e in own if e["column"] == p] for p in phases]
            script[-1] += f" {key}matrix=[{'|'.join(' '.join(map(str, row)) for row in rows)}]"
    for k, load in enumerate(loads):
        bus = load["node"] + load["other"][3:]
        kv = (0.48 if bus.startswith("634") else 4.16) / (1 if load["other"] else np.sqrt(3))
        model = "152"[int(load["exponent"])]
        script += [f"new load.{k} 1 {bus} {kv} {load['kw']} kvar={load['kvar']} model={model}"]
    script += [
        "batchedit load..* vminpu=.5 vmaxpu=1.5",
        "new transformer.x buses=[633 634] kvs=[4.16 .48] kvas=[500 500] xhl=2 %loadloss=1.1 ppm=0",
        "new capacitor.a 675 kv=4.16 kvar=600",
        f"new capacitor.b 611.3 phases=1 kv={4.16 / np.sqrt(3)} kvar=100",
    ]
    write("main.dss", "\n".join(script))
    feeder = sepy.cases.ieee13()
    assert abs(feeder.power_flow().voltage - solved_by(engine, feeder).voltage).max() < 1e-6


@pytest.mark.parametrize(("enabled", "level"), [("yes", 0.4), ("yes", 0.9), ("no", 0.4)])
def test_a_load_at_which_the_regulator_will_have_moved_is_warned_of(enabled, level):
    regulator = f"""new transformer.r buses=[c r] kvs=[12.47 12.47] kvas=[5000 5000] xhl=.1
new regcontrol.r transformer=r winding=2 vreg=123 ptratio=60 enabled={enabled}
new load.r bus1=r kv=12.47 kw=500
"""
    Path("regulated.dss").write_text(TRUNK + regulator + BASES, encoding="utf-8")
    feeder = sepy.read_feeder("regulated.dss")
    plan = feeder.plan(["V(s.1)", "P(s.1-b)"])
    scan = sepy.simulate(feeder, plan, feeder.with_load(level).power_flow(), noise=False)
    with warnings.catch_warnings(record=True) as heard:
        warnings.simplefilter("always")
        feeder.add_forecasts(scan)
    warned = any("regcontrol.r will have acted" in str(warning.message) for warning in heard)
    assert warned == (enabled == "yes" and level < 0.8)
