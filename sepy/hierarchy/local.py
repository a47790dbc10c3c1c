"""The local level: one area's estimate, and its report to the coordinator."""

import os
import time
import warnings
from collections.abc import Callable
from contextlib import nullcontext

import numpy as np

from sepy.errors import ConvergenceError, InputError, UnobservableError
from sepy.estimation import Estimate
from sepy.grid import Network
from sepy.hierarchy.messages import AreaReport
from sepy.hierarchy.split import Area
from sepy.metering import Scan

Estimator = Callable[[Network, Scan], Estimate]


def estimate_area(
    estimator: Estimator, method: str, caller: int, area: Area
) -> tuple[Estimate, AreaReport, float, list[Warning | str]]:
    """Estimate one area, and write the report that this coordinator asks for.

    Also return the seconds taken and, in a process other than the ``caller``, the warnings that
    the user would otherwise never see.
    """
    begin = time.perf_counter()
    with nullcontext() if os.getpid() == caller else warnings.catch_warnings(record=True) as caught:
        try:
            est = estimator(area.network, area.scan)
        except UnobservableError as error:
            raise UnobservableError(
                f"Area {area.name}: {error}", error.islands, error.suggestions
            ) from None
        except (ConvergenceError, InputError) as error:
            raise type(error)(f"Area {area.name}: {error}") from None
    if not isinstance(est, Estimate):
        raise InputError(f"The estimator must return an Estimate, not {type(est).__name__}.")

    at, variances = area.network.bus_index(area.boundary), None
    if method == "van_cutsem":
        variances = np.array([est.va_std[at], est.vm_std[at]]) ** 2
    flows = area.tie_scan.of_kind("P") if method == "lo" else area.tie_scan
    states = np.array([est.va[at], est.vm[at]])
    report = AreaReport(area.name, area.boundary, states, variances, flows)
    return est, report, time.perf_counter() - begin, [doubt.message for doubt in caught or ()]
