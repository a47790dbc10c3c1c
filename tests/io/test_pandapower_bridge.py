import numpy as np
import pandas as pd
import pytest

import sepy

pp = pytest.importorskip("pandapower")
networks = pytest.importorskip("pandapower.networks")
estimation = pytest.importorskip("pandapower.estimation")
pytestmark = pytest.mark.filterwarnings("ignore:::pandapower")


def meter(grid, noise, currents=False):
    """Fill the measurement table from pandapower's own power flow."""
    pp.runpp(grid, numba=False, calculate_voltage_angles=True, tolerance_mva=1e-9)
    rows = []
    shunts = grid.res_shunt.groupby(grid.shunt.bus).sum().reindex(grid.bus.index, fill_value=0)
    for bus, result in grid.res_bus.dropna().iterrows():
        rows.append(("v", "bus", bus, result.vm_pu, 0.004, None))
        for kind, key in (("p", "p_mw"), ("q", "q_mvar")):
            rows.append((kind, "bus", bus, result[key] - shunts[key][bus], 1.0, None))
    sides = {"line": ("from", "to"), "trafo": ("hv", "lv"), "trafo3w": ("hv", "mv", "lv")}
    for element, ends in sides.items():
        for k, result in grid[f"res_{element}"][grid[element].in_service].iterrows():
            for side in ends:
                rows.append(("p", element, k, result[f"p_{side}_mw"], 1.0, side))
                rows.append(("q", element, k, result[f"q_{side}_mvar"], 1.0, side))
                rows += [("i", element, k, result[f"i_{side}_ka"], 0.01, side)] * currents
    columns = ["measurement_type", "element_type", "element", "value", "std_dev", "side"]
    table = pd.DataFrame(rows, columns=columns).assign(name=None)
    table["value"] += noise * table.std_dev * np.random.default_rng(0).normal(size=len(table))
    grid.measurement = table[grid.measurement.columns]
    return grid


@pytest.mark.parametrize("case", ["case14", "case118"])
def test_our_wls_equals_pandapowers(case):
    grid = meter(getattr(networks, case)(), noise=1)
    net, scan = sepy.from_pandapower(grid)
    ours = sepy.estimate_wls(net, scan, tol=1e-10)
    estimation.estimate(grid, init="flat", tolerance=1e-10, zero_injection=None)
    theirs = grid.res_bus_est.loc[net.bus_ids]
    angles = np.radians(theirs.va_degree - theirs.va_degree[net.reference_buses[0]])
    assert ours.vm == pytest.approx(theirs.vm_pu.to_numpy(), abs=1e-6)
    assert ours.va == pytest.approx(angles.to_numpy(), abs=1e-6)


def substation():
    grid = pp.create_empty_network(sn_mva=10)
    a, b, c, d, e, f = (
        pp.create_bus(grid, kv, index=10 * k) for k, kv in enumerate([110, 110, 20, 20, 20, 10], 1)
    )
    pp.create_ext_grid(grid, a, vm_pu=1.02)
    for in_service in (False, True, True):
        pp.create_line(grid, a, b, 20, "149-AL1/24-ST1A 110.0", in_service=in_service)
    pp.create_switch(grid, b, 2, "l", closed=False)
    pp.create_transformer(grid, b, c, "25 MVA 110/20 kV", tap_pos=2)
    pp.create_switch(grid, c, d, "b")
    pp.create_transformer3w(grid, b, e, f, "63/25/38 MVA 110/20/10 kV")
    for bus in (c, d, e, f):
        pp.create_load(grid, bus, 4, 1)
    return grid


def test_switches_shifts_windings_and_currents_fit_pandapowers_power_flow():
    grid = meter(substation(), noise=0, currents=True)
    net, scan = sepy.from_pandapower(grid)
    estimate = sepy.estimate_wls(net, scan)
    buses = [10, 20, 30, 50, 60]
    assert estimate.objective < 1e-8
    assert estimate.vm[net.bus_index(buses)] == pytest.approx(grid.res_bus.vm_pu[buses].to_numpy())
    assert scan["P(30)"] == pytest.approx(-0.8)  # two loads of 4 MW, on one merged bus
    assert sepy.solve_power_flow(net).voltage == pytest.approx(estimate.voltage)


def test_what_does_not_fit_is_named():
    grid = substation()
    assert len(sepy.from_pandapower(grid)[1]) == 0
    pp.create_measurement(grid, "p", "bus", 4, 1, 30)
    with pytest.raises(sepy.InputError, match="buses 30, 40"):
        sepy.from_pandapower(grid)
    pp.create_dcline(grid, 10, 20, 1, 0, 0, 1.02, 1)
    with pytest.raises(sepy.InputError, match="dcline"):
        sepy.from_pandapower(grid)


def test_missing_readings_and_voltage_dependent_loads_are_named():
    grid = substation()
    grid.bus.loc[20, "name"] = "Quay"
    pp.create_measurement(grid, "v", "bus", 1.0, 0.01, 10)
    pp.create_measurement(grid, "v", "bus", np.nan, 0.01, 20, index=7)
    grid.load.loc[2, grid.load.filter(like="const_z").columns] = 50.0
    with pytest.warns(sepy.SepyWarning) as caught:
        net, scan = sepy.from_pandapower(grid)
    messages = " ".join(str(warning.message) for warning in caught)
    assert "measurement 7" in messages
    assert "load 2" in messages
    assert scan.of_kind("V").labels == ("V(10)",)
    assert net.bus_names[:2] == ("", "Quay")
    assert len(grid.measurement) == 2


@pytest.mark.parametrize(
    ("change", "message"),
    [
        (lambda grid: pp.create_line(grid, 30, 40, 1, "NAYY 4x50 SE"), "two ends of line 3"),
        (lambda grid: pp.create_measurement(grid, "v", "bus", 1, 0, 10), "Measurement 0.*std_dev"),
        (lambda grid: pp.create_measurement(grid, "p", "bus", 4, 1, 30), "buses 30, 40"),
    ],
)
def test_errors_name_pandapowers_own_elements(change, message):
    grid = substation()
    grid.load.loc[grid.load.bus == 40, "in_service"] = False
    pp.create_asymmetric_load(grid, 40, p_a_mw=1)
    change(grid)
    with pytest.raises(sepy.InputError, match=message):
        sepy.from_pandapower(grid)


def test_a_pandapower_that_keeps_its_model_elsewhere_is_named(monkeypatch):
    monkeypatch.delattr("pandapower.pd2ppc._pd2ppc")
    with pytest.raises(sepy.InputError, match="version of pandapower"):
        sepy.from_pandapower(substation())
