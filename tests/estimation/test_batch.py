"""A batch's own iteration against single estimates, which hold constraints by rotations."""

import numpy as np
import pytest

import sepy
from sepy.estimation import batch as batch_module


def at_loads(net, plan, levels):
    grids = [net.with_load(level).replace(gen_p=level * net.gen_p) for level in levels]
    states = [sepy.solve_power_flow(grid) for grid in grids]
    values = [sepy.simulate(net, plan, state, seed=k).values for k, state in enumerate(states)]
    return [sepy.Scan(plan, z) for z in values]  # with the sigmas that the readings give


@pytest.fixture
def together(monkeypatch):
    """Forbid the slow way, which would hide a fault of the quick one."""
    monkeypatch.setattr(batch_module, "solve", lambda _: pytest.fail("a scan was estimated alone"))


def assert_same(batch, singles):
    voltages = batch.vm * np.exp(1j * batch.va)
    assert voltages == pytest.approx(np.array([est.voltage for est in singles]), abs=1e-6)
    assert batch.objectives == pytest.approx([est.objective for est in singles], rel=1e-6)


@pytest.mark.parametrize("tol", [1e-6, 1e-10])
@pytest.mark.parametrize("proportional", [False, True])
def test_zero_injections_are_met_exactly_where_the_plan_needs_them(together, proportional, tol):
    net = sepy.cases.ieee30()
    plan = sepy.full_plan(net, proportional=proportional)
    where, held = plan.locate(net), net.bus_index(net.zero_injection_buses)
    plan = plan.select((where.branch < 0) & ~np.isin(where.bus, held))  # and no flows
    scans = at_loads(net, plan, [0.6, 0.8, 1.0, 1.2])
    with pytest.raises(sepy.UnobservableError):
        sepy.estimate_wls(net, scans[0])

    batch = sepy.estimate_batch(net, plan, [s.values for s in scans], zero_injections=True, tol=tol)

    assert_same(batch, [sepy.estimate_wls(net, s, zero_injections=True, tol=tol) for s in scans])
    for vm, va in zip(batch.vm, batch.va, strict=True):
        assert np.abs(sepy.State(net, vm, va).injections[held]).max() < 1e-11


def test_a_constraint_holds_against_a_gross_error_and_in_the_frame_of_a_pmu(together):
    net = sepy.cases.ieee14()
    plan = sepy.full_plan(net) + sepy.pmu_plan(net, [7])
    scans = [scan.with_error("P(7-9)", 30) for scan in at_loads(net, plan, [0.7, 1.0, 1.3])]
    options = {"zero_injections": [7], "exclude": ["Q(4)"]}

    batch = sepy.estimate_batch(net, plan, [scan.values for scan in scans], **options)

    assert_same(batch, [sepy.estimate_wls(net, scan, **options) for scan in scans])
    for vm, va in zip(batch.vm, batch.va, strict=True):
        assert abs(sepy.State(net, vm, va).injections[net.bus_index(7)]) < 1e-11


def test_scans_that_the_typical_gain_does_not_serve_get_their_own(together):
    net = sepy.cases.ieee14()
    plan = sepy.full_plan(net, proportional=True)
    scans = at_loads(net, plan, [0.2, 0.9, 1.0, 1.1, 2.0])
    batch = sepy.estimate_batch(net, plan, [scan.values for scan in scans])
    assert_same(batch, [sepy.estimate_wls(net, scan) for scan in scans])


def test_a_failed_scan_leaves_nothing_behind_for_the_next():
    net = sepy.cases.ieee14()
    plan = sepy.full_plan(net)
    values = np.array([scan.values for scan in at_loads(net, plan, [0.8, 0.9, 1.0, 1.1, 1.2])])
    sound = sepy.estimate_batch(net, plan, values, zero_injections=True)
    values[1, plan.index("P(4)")] = np.nan
    values[3, plan.index("P(4)")] = 1e6

    batch = sepy.estimate_batch(net, plan, values, zero_injections=True)

    assert batch.converged.tolist() == [True, False, True, False, True]
    assert batch.va[::2] == pytest.approx(sound.va[::2], abs=1e-7)
    assert np.isnan(batch.va[1::2]).all()
