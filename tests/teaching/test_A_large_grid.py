import numpy as np
import pytest

import sepy
from sepy.teaching.appendix_a.large_grid import tiled_scan


@pytest.mark.parametrize(("copies", "ties"), [(1, 0), (2, 2), (5, 10)])
def test_the_copies_make_one_grid_whose_ties_carry_nothing(copies, ties):
    net, scan = tiled_scan(copies)
    assert (net.n_bus, net.n_branch) == (118 * copies, 186 * copies + ties)
    assert len(net.reference_buses) == 1 and net.energised.all()

    est = sepy.estimate_wls(net, scan)
    assert abs(est.objective - est.dof) < 4 * np.sqrt(2 * est.dof)
    on_ties = scan.plan.locate(net).branch >= 186 * copies
    assert np.all(np.abs(scan.values[on_ties]) < 4 * scan.sigmas[on_ties])
