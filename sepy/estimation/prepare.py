"""What every estimator does first: bind the scan, choose the meters, check observability."""

import warnings
from typing import Any

import numpy as np

from sepy._frozen import BoolArray
from sepy.errors import InputError, SepyWarning, name_some
from sepy.estimation.currents import idle_angles
from sepy.grid import Network
from sepy.metering import MeasurementModel, Scan, measurement_model


def model_of(net: Network, scan: Scan) -> MeasurementModel:
    """Return the measurement model of a scan."""
    if not isinstance(scan, Scan):
        raise InputError(
            f"An estimator needs a Scan of readings, not a {type(scan).__name__}. "
            "Make one with simulate or read_measurements."
        )
    return measurement_model(net, scan.plan)


def meters_in_use(
    model: MeasurementModel, exclude: Any = (), scan: Scan | None = None
) -> tuple[BoolArray, tuple[str, ...]]:
    """Return the mask of the meters to use and the labels excluded, warning of useless ones."""
    plan, used = model.plan, model.active.copy()
    useless = {"the branch is out of service or the bus not energised": ~model.location.live}
    if scan is not None:
        useless["a current so near zero has no angle"] = used & idle_angles(model, scan)
    for reason, meters in useless.items():
        if meters.any():
            labels = name_some(plan.labels[k] for k in np.flatnonzero(meters))
            warnings.warn(f"Left out, because {reason}: {labels}.", SepyWarning, stacklevel=3)
            used &= ~meters
    excluded = plan.positions(exclude)
    used[excluded] = False
    return used, tuple(dict.fromkeys(plan.labels[k] for k in excluded))
