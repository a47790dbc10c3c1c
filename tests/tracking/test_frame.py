"""What the filter remembers of a scan with phasors, against the textbook's dense matrices."""

import numpy as np
import pytest

import sepy


def test_the_covariance_is_carried_from_the_frame_of_the_pmus_to_that_of_the_reference():
    net = sepy.cases.ieee14()
    truth, plan = sepy.solve_power_flow(net), sepy.full_plan(net)
    turned = sepy.State(net, truth.vm, truth.va + 1.0)
    with_phasors = sepy.simulate(net, plan + sepy.pmu_plan(net, [9]), turned, seed=1)
    scada = sepy.simulate(net, plan, truth, seed=2)
    Q = 1e-8 * np.eye(27)

    first, second = sepy.track(net, [with_phasors, scada], process_noise=Q)

    # The first scan has 28 unknowns. T subtracts the angle of bus 1 from the other 13.
    T = np.eye(28)[1:]
    T[:13, 0] = -1
    C = T @ np.linalg.inv(sepy.estimate_wls(net, with_phasors).gain.toarray()) @ T.T
    H = sepy.measurement_model(net, plan).jacobian(second).toarray() / plan.sigmas[:, None]
    expected = np.sqrt(np.diag(np.linalg.inv(np.linalg.inv(C + Q) + H.T @ H)))
    assert first.va[0] == pytest.approx(1.0, abs=0.01)
    assert np.r_[second.va_std[1:], second.vm_std] == pytest.approx(expected, rel=1e-4)
