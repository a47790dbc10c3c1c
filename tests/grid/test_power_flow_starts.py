"""The power flow finds the operating point from stored voltages that do not fit the network."""

import numpy as np
import pytest

import sepy
from sepy import Network


def swept(net):
    """Solve a chain with one load at its end by backward and forward sweeps."""
    ratio = net.tap * np.exp(1j * net.shift)
    V = np.r_[1, 1 / np.cumprod(ratio)]
    for _ in range(200):
        current = np.conj((net.load_p[-1] + 1j * net.load_q[-1]) / V[-1])
        series = current / np.r_[np.cumprod(ratio[:0:-1].conj())[::-1], 1]
        for k in range(net.n_branch):
            V[k + 1] = V[k] / ratio[k] - (net.r[k] + 1j * net.x[k]) * series[k]
    return V


def test_a_load_behind_a_tapped_leg_of_any_stiffness():
    rng = np.random.default_rng(0)
    for z in np.logspace(-7, -1, 19):
        net = Network(
            bus_ids=[1, 2, 3, 4],
            from_bus=[1, 2, 3],
            to_bus=[2, 3, 4],
            r=[0.01, z * rng.choice([0, 1]), 0],
            x=[0.1, z, 0.22],
            tap=[1, rng.uniform(0.9, 1.1), 1],
            shift=np.radians([0, rng.choice([0, 0, 10, -30, 150]), 0]),
            load_p=[0, 0, 0, 0.4],
            load_q=[0, 0, 0, 0.15],
            stored_vm=[1, *rng.uniform(0.9, 1.1, 3)],
            stored_va=np.radians([0, -3, rng.choice([-3, 0]), -8]),
        )
        for flat_start in (False, True):
            flow = sepy.solve_power_flow(net, flat_start=flat_start)
            assert flow.voltage == pytest.approx(swept(net), abs=1e-6), z


def with_star_points(net, rng):
    """Begin every fifth branch with a stiff tapped leg, and undo its ratio in the branch."""
    split = np.arange(0, net.n_branch, 5)
    stars = net.bus_ids.max() + 1 + np.arange(len(split))
    z = 10 ** rng.uniform(-7, -6, len(split))
    tap = rng.uniform(0.9, 1.1, len(split))
    shift = np.radians(rng.choice([0, 0, 10, -30], len(split)))
    new = {"bus_ids": stars, "bus_types": 1, "bus_areas": 1, "stored_vm": 1, "stored_va": 0}
    new |= dict.fromkeys(["load_p", "load_q", "shunt_g", "shunt_b", "base_kv"], 0)
    new |= {"from_bus": net.from_bus[split], "to_bus": stars, "in_service": True}
    new |= {"r": z, "x": z, "b": 0, "tap": tap, "shift": shift, "shunt_from": 0, "shunt_to": 0}
    columns = {key: np.r_[getattr(net, key), np.resize(new[key], len(split))] for key in new}
    columns["from_bus"][split] = stars
    columns["tap"][split] /= tap
    columns["shift"][split] -= shift
    return net.replace(bus_names=(), **columns)


@pytest.mark.parametrize("flat_start", [False, True])
@pytest.mark.parametrize("case", ["ieee118", "brazil91"])
def test_star_points_with_no_stored_voltage_leave_a_meshed_grid_as_it_was(case, flat_start):
    net = getattr(sepy.cases, case)()
    starred = with_star_points(net, np.random.default_rng(0))
    flow = sepy.solve_power_flow(starred, flat_start=flat_start)
    assert flow.voltage[: net.n_bus] == pytest.approx(sepy.solve_power_flow(net).voltage, abs=1e-4)
    assert flow.iterations <= 6


def test_a_misfit_in_one_place_keeps_the_solution_stored_elsewhere():
    # Bus 2 can take its load at 0.8 or at 0.6 pu, and the file has chosen.
    net = Network(
        bus_ids=[1, 2, 3],
        from_bus=[1, 1],
        to_bus=[2, 3],
        r=[0, 1e-5],
        x=[0.5, 1e-5],
        tap=[1, 0.95],
        shift=[0, 2],
        load_p=[0, 0.96, 0],
        stored_vm=[1, 0.6, 1],
        stored_va=[0, -np.arccos(0.6), 0],
    )
    flow = sepy.solve_power_flow(net)
    assert flow.vm == pytest.approx([1, 0.6, 1 / 0.95])
    assert flow.iterations <= 1


def two_machines(**columns):
    """A machine sends 1 pu over a reactance of 0.5 pu, at an angle of 30 or of 150 degrees."""
    line = {"bus_ids": [1, 2], "from_bus": [1], "to_bus": [2], "x": 0.5}
    return Network(**line | {"bus_types": [3, 2], "gen_bus": [2], "gen_p": 1} | columns)


def test_the_root_beyond_ninety_degrees_is_passed_over():
    flow = sepy.solve_power_flow(two_machines(stored_va=np.radians([0, 150])))
    assert np.degrees(flow.va) == pytest.approx([0, 30])


def test_a_root_that_is_no_operating_point_is_refused_by_name():
    net = two_machines(bus_types=[3, 3], stored_va=np.radians([0, 150]))
    with pytest.raises(sepy.ConvergenceError, match="over 90 degrees"):
        sepy.solve_power_flow(net)


def test_the_losses_do_not_all_go_to_a_weakly_tied_slack_bus():
    # At no load, the first step sees no losses, and would turn the slack's line by 170 degrees.
    angle, r, x = 0.4, 0.01, 0.02
    V = np.array([1, 1, np.exp(-1j * angle)])
    current = (V[1] - V[2]) / (r + 1j * x)
    net = Network(
        bus_ids=[1, 2, 3],
        bus_types=[3, 2, 2],
        from_bus=[1, 2],
        to_bus=[2, 3],
        r=[0, r],
        x=[0.94, x],
        gen_bus=[2, 3],
        gen_p=[(V[1] * current.conj()).real, -(V[2] * current.conj()).real],
    )
    assert sepy.solve_power_flow(net).voltage == pytest.approx(V, abs=1e-7)
