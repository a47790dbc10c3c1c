import numpy as np
import pytest

import sepy
from sepy import Network


def two_buses(**columns):
    return Network(**{"bus_ids": [1, 2], "from_bus": [1], "to_bus": [2], "x": 0.5, **columns})


def test_two_buses_have_the_closed_form_solution():
    flow = sepy.solve_power_flow(two_buses(load_p=[0, 0.8]))
    angle = np.arcsin(2 * 0.8 * 0.5) / 2  # with no reactive load, V = cos(angle)
    assert flow.va == pytest.approx([0, -angle])
    assert flow.vm == pytest.approx([1, np.cos(angle)])


def test_a_load_beyond_the_nose_raises():
    with pytest.raises(sepy.ConvergenceError, match="with_load"):
        sepy.solve_power_flow(two_buses(load_p=[0, 1.1]))


def test_generators_on_one_bus_add_up_unless_switched_off():
    net = two_buses(
        bus_types=[3, 2],
        gen_bus=[2, 2, 2],
        gen_p=[9, 0.2, 0.3],
        gen_vm=[1.3, 1.04, 1.04],
        gen_in_service=[0, 1, 1],
    )
    flow = sepy.solve_power_flow(net)
    assert (flow.injections[1].real, flow.vm[1]) == pytest.approx((0.5, 1.04))


def test_ieee14_from_a_flat_start_gives_the_archive_solution():
    net = sepy.cases.ieee14()
    flow = sepy.solve_power_flow(net, flat_start=True)
    assert flow.vm == pytest.approx(net.stored_vm, abs=0.0015)
    assert np.degrees(flow.va) == pytest.approx(np.degrees(net.stored_va), abs=0.02)
    assert flow.injections[0].real == pytest.approx(2.324, abs=0.0005)


def test_a_delta_wye_shift_only_turns_the_angles_behind_it():
    plain = sepy.solve_power_flow(two_buses(load_p=[0, 0.5]))
    net = two_buses(load_p=[0, 0.5], shift=np.radians(150))
    flow = sepy.solve_power_flow(net)
    assert flow.va[1] == pytest.approx(plain.va[1] - np.radians(150))
    estimate = sepy.estimate_wls(net, sepy.simulate(net, sepy.full_plan(net), flow, noise=False))
    assert estimate.va == pytest.approx(flow.va)


@pytest.mark.parametrize("degrees", [60, 150])
def test_a_stored_point_that_ignores_a_new_shift_does_not_collapse(degrees):
    net = sepy.cases.ieee14()
    plain = sepy.solve_power_flow(net)
    shifted = sepy.solve_power_flow(net.with_branch("7-8", shift=np.radians(degrees)))
    turn = np.where(net.bus_ids == 8, np.exp(-1j * np.radians(degrees)), 1)  # bus 8 is a spur
    assert shifted.voltage == pytest.approx(plain.voltage * turn, abs=1e-7)
