"""The linear (DC) estimator of angles from active power."""

from typing import Any

import numpy as np

from sepy._frozen import ComplexArray
from sepy.errors import name_some, warn
from sepy.estimation.problem import model_of, pose
from sepy.estimation.result import Estimate, make_estimate
from sepy.estimation.start import flat_start
from sepy.grid import Network
from sepy.metering import Scan
from sepy.metering.dc_model import DCModel, dc_powers, require_reactances


class _DCEstimate(Estimate):
    """An estimate whose flows and injections follow the DC model too."""

    def _powers(self) -> tuple[ComplexArray, ComplexArray, ComplexArray]:
        injections, flows = dc_powers(self.network, self.va)
        flows_from = flows.astype(complex)
        flows_to = -flows_from  # no losses
        return injections.astype(complex), flows_from, flows_to


def estimate_dc(net: Network, scan: Scan, *, solver: str = "auto", exclude: Any = ()) -> Estimate:
    """Estimate the angles by linear least squares, with every magnitude at 1 pu.

    A branch carries ``P = (theta_from - theta_to - shift) / (x tap)``, with no losses. So ``H`` is
    constant, and one solution of ``(H' W H) dtheta = H' W r`` is the optimum.

    Parameters
    ----------
    net : Network
    scan : Scan
        Its P and theta measurements count. Any others are left out with a warning, which
        ``scan.of_kind("P")`` avoids.
    solver, exclude
        As in `estimate_wls`.

    Returns
    -------
    Estimate

    Raises
    ------
    UnobservableError
        If those measurements do not determine the angles.

    References
    ----------
    F. C. Schweppe and D. B. Rom, "Power system static-state estimation, part II: approximate
    model", IEEE Transactions on Power Apparatus and Systems 89(1), 1970.

    Examples
    --------
    >>> net = sepy.Network(bus_ids=[1, 2], from_bus=[1], to_bus=[2], x=0.1)
    >>> scan = sepy.Scan.from_labels({"P(1-2)": 0.52, "P(2-1)": -0.48})
    >>> sepy.estimate_dc(net, scan).va.round(3).tolist()
    [0.0, -0.05]
    """
    model = DCModel(net, model_of(net, scan).plan)
    require_reactances(net)
    others = np.flatnonzero(~scan.plan.is_kind("P", "theta"))
    if len(others):
        labels = name_some(scan.labels[k] for k in others)
        warn(f"The DC estimator uses only P and theta measurements. Left out: {labels}.")
    problem = pose(net, scan, solver=solver, exclude=exclude, model=model)

    # (H' W H) dtheta = H' W r, once: H does not depend on the angles.
    history = problem.solve_linear(flat_start(problem))
    return make_estimate(problem, history, "DC", kind=_DCEstimate)
