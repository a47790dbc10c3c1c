"""A whole series at once: a `Tracker` is fed each scan, with the switchings known before it."""

import bisect
from collections.abc import Iterable, Iterator, Mapping
from typing import Any

from numpy.typing import ArrayLike

from sepy._arguments import require_type
from sepy.errors import InputError, warn
from sepy.estimation import Estimate
from sepy.feeders import Feeder
from sepy.grid import Network
from sepy.metering import Scan
from sepy.tracking.events import report_events
from sepy.tracking.tracker import Statuses, Tracker


def track(
    net: Network | Feeder,
    scans: Iterable[Scan] | Mapping[Any, Scan],
    *,
    method: str = "kalman",
    zero_injections: bool | Iterable[int] = False,
    switching: Mapping[Any, Statuses] | None = None,
    correct_topology: bool = False,
    forecast_accuracy: float | None = None,
    process_noise: ArrayLike | None = None,
    alpha: float = 0.01,
    threshold: float | None = None,
    tol: float = 1e-6,
    max_iterations: int = 50,
    progress: bool = False,
) -> list[Estimate]:
    """Estimate the state at each of a series of scans, from that scan and those before it.

    The last estimate is the forecast, with the covariance ``C_prior = C + Q``. The new estimate
    and its covariance are those of the iterated extended Kalman filter::

        minimise  r' W r + (x - x_prior)' inv(C_prior) (x - x_prior)
        C = inv(inv(C_prior) + H' W H)

    Where a scan contradicts the forecast, bad measurements and sudden changes compete to explain
    it. The first are rejected, and the second followed at once. What a scan does not determine
    rests on a forecast, with wider error bars.

    Every method leaves out a frozen RTU and a device that sends zeros, and runs
    `validate_topology` on a scan in which something fails. `report_events` tells the whole story.

    Parameters
    ----------
    net : Network or Feeder
        The filter takes a network of up to 500 buses, and tracking WLS any, or a feeder.
    scans : iterable of Scan, or dict
        In order of time, with any plans. A dictionary from times to scans, as `read_series`
        gives, may have uneven intervals.
    method : {"kalman", "holt", "wls"}
        "holt" forecasts by Holt's smoothing of the level and the trend, with the constants 0.8
        and 0.5. "wls" is `eliminate_bad_data`, started from the last estimate.
    zero_injections : bool or iterable of int
        As in `estimate_wls`.
    switching : dict, optional
        The known switchings by their time, or by their position in a list of scans:
        ``{12: {"4-5": False}, 20: {"4-5": True}}`` opens a branch and closes it again. Those in a
        table of `read_series` come with its scans.
    correct_topology : bool
        Follow a switching that was not made known. By default it is only named.
    forecast_accuracy : float, optional
        The sigma of a forecast injection, as a share of its size. By default 0.3 on a feeder, whose
        unmetered loads are always forecast. On a network it is 0.1, or 0.5 for one not yet seen.
    process_noise : float or array_like, optional
        A fixed ``Q``: one variance for all the states, or a matrix over the angles (but the
        reference's) and then the magnitudes. By default it is mapped from changes of load through
        the power flow, and its size is learnt from the scans.
    alpha, threshold
        As in `eliminate_bad_data`.
    tol, max_iterations
        As in `estimate_wls`.
    progress : bool
        Show a progress bar.

    Returns
    -------
    list of Estimate
        ``rejected`` holds the labels of the bad data, and ``details`` a `TrackingLog`.

    Raises
    ------
    InputError
        Naming the scan.
    ConvergenceError
        If the first scan has no estimate. A later one is given the forecast, with a warning.

    Warns
    -----
    SepyWarning
        Once for each kind of trouble: an unreported switching, frozen values, something that fails
        scan after scan, or two explanations that the data cannot tell apart.

    References
    ----------
    A. S. Debs and R. E. Larson, "A dynamic estimator for tracking the state of a power system",
    IEEE Transactions on Power Apparatus and Systems 89(7), 1970.

    A. M. Leite da Silva, M. B. Do Coutto Filho and J. F. de Queiroz, "State forecasting in
    electric power systems", IEE Proceedings C 130(5), 1983.

    Examples
    --------
    >>> net = sepy.cases.ieee14()
    >>> profiles = sepy.tracking.load_profiles(net, 20, seed=1)
    >>> scans, truths = sepy.simulate_series(net, sepy.full_plan(net), profiles, seed=2)
    >>> scans[-1] = scans[-1].with_error("P(2-4)", sigmas=20)
    >>> last = sepy.track(net, scans)[-1]
    >>> last.details.verdict, last.rejected
    ('bad data', ('P(2-4)',))
    """
    tracker = Tracker(
        net,
        method=method,
        zero_injections=zero_injections,
        correct_topology=correct_topology,
        forecast_accuracy=forecast_accuracy,
        process_noise=process_noise,
        alpha=alpha,
        threshold=threshold,
        tol=tol,
        max_iterations=max_iterations,
    )
    estimates = list(follow(tracker, scans, switching, progress=progress))
    if estimates:
        for message in report_events(estimates).warnings():
            warn(message)
    return estimates


def follow(
    tracker: Tracker,
    scans: Iterable[Scan] | Mapping[Any, Scan],
    switching: Mapping[Any, Statuses] | None = None,
    *,
    progress: bool = False,
) -> Iterator[Estimate]:
    """Give the estimates of `track` one at a time, and leave the warnings to a report."""
    require_type("progress", progress, bool)
    if isinstance(scans, Scan | str) or not isinstance(scans, Iterable):
        raise InputError(f"scans must be a series of scans, not a {type(scans).__name__}.")
    timed: Any = list(scans.items() if isinstance(scans, Mapping) else enumerate(scans))
    known = _by_scan(switching, [time for time, _ in timed])
    if progress:
        from tqdm.auto import tqdm

        timed = tqdm(timed, unit="scan")
    for k, (time, scan) in enumerate(timed):
        yield tracker._update(scan, time, known.get(k))


def _by_scan(switching: Mapping[Any, Statuses] | None, times: list[Any]) -> dict[int, Statuses]:
    """Give each known switching to the first scan that is not before it."""
    require_type("switching", switching, Mapping, optional=True)
    known: dict[int, Statuses] = {}
    try:
        for time, statuses in sorted((switching or {}).items()):
            k = bisect.bisect_left(times, time)
            if k == len(times):
                raise InputError(f"The switching at {time} comes after the last scan.")
            known[k] = {**known.get(k, {}), **statuses}
    except TypeError:
        raise InputError(
            'switching must map times like those of the scans to statuses, as {12: {"4-5": False}}.'
        ) from None
    return known
