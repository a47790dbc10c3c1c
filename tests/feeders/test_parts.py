"""A feeder's pi section against the equations of the line that it stands for."""

import numpy as np
import pytest
from scipy.linalg import expm

from sepy.feeders.parts import series_element


@pytest.mark.parametrize("ratio", [(1.0, 1.0), (1.05, 0.95)])
def test_a_pi_section_carries_the_currents_of_a_short_distributed_line(ratio):
    Z = np.array([[0.02 + 0.05j, 0.005 + 0.02j], [0.005 + 0.02j, 0.03 + 0.06j]])
    B = np.array([[0.010, -0.003], [-0.003, 0.008]])
    ratio = np.array(ratio)

    # Along the line dV = -Z I and dI = -j B V. Integrate that back from an open far end.
    V_far = np.array([1.0, np.exp(-2j * np.pi / 3)])
    zero = np.zeros((2, 2))
    near = expm(np.block([[zero, Z], [1j * B, zero]])) @ np.r_[V_far, 0, 0]
    V_near, I_near = near[:2] / ratio, near[2:] * ratio  # before the ideal transformer

    element = series_element(["a", "b"], [1, 3], Z, B, ratio)

    assert element.nodes == ("a.1", "a.3", "b.1", "b.3")
    assert np.abs(I_near).min() > 0.008  # all of it is charging current
    assert element.Y @ np.r_[V_near, V_far] == pytest.approx(np.r_[I_near, 0, 0], abs=1e-5)
