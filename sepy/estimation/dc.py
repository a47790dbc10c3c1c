"""The linear (DC) estimator of angles from active power."""

import warnings

import numpy as np

from sepy._frozen import ComplexArray
from sepy.errors import SepyWarning, name_some
from sepy.estimation.gauss_newton import gauss_newton
from sepy.estimation.prepare import meters_in_use, model_of
from sepy.estimation.result import Estimate
from sepy.estimation.solvers import normal_equations
from sepy.estimation.start import initial_state
from sepy.grid import Network
from sepy.metering import Scan
from sepy.metering.dc_model import DCModel, dc_powers
from sepy.observability.guard import require_observable


class _DCEstimate(Estimate):
    """An estimate whose flows and injections follow the DC model too."""

    def _powers(self) -> tuple[ComplexArray, ComplexArray, ComplexArray]:
        injections, flows = dc_powers(self.network, self.va)
        return injections.astype(complex), flows.astype(complex), -flows.astype(complex)


def estimate_dc(net: Network, scan: Scan) -> Estimate:
    """Estimate the angles by linear least squares, with every magnitude at 1 pu.

    A branch carries ``P = (theta_from - theta_to - shift) / (x tap)``, with no losses.

    Parameters
    ----------
    net : Network
    scan : Scan
        Its P and theta meters count. Any others are left out with a warning, which
        ``scan.of_kind("P")`` avoids.

    Returns
    -------
    Estimate

    Raises
    ------
    UnobservableError
        If those meters do not determine the angles.
    """
    model = DCModel(net, model_of(net, scan).plan)
    if len(others := np.flatnonzero(~scan.plan.is_kind("P", "theta"))):
        labels = name_some(scan.labels[k] for k in others)
        message = f"The DC estimator uses only P and theta meters. Left out: {labels}."
        warnings.warn(message, SepyWarning, stacklevel=2)
    used, _ = meters_in_use(model)
    require_observable(model, used)
    x, weights = initial_state(model, scan, used), used / scan.sigmas**2
    # The model is linear, so the first step lands on the optimum however long it is.
    history = gauss_newton(
        model, scan.values, weights, x, normal_equations(model), tol=1e300, max_iterations=1
    )
    return _DCEstimate._at_end(history, model, scan, method="DC", used=used)
