"""The maximum-correntropy estimator of Freitas (2020), chapters 3 and 4."""

import warnings
from dataclasses import replace
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from sepy._frozen import column
from sepy.errors import InputError, SepyWarning, require_choice
from sepy.estimation.bad_data.detection import label_of, threshold_for
from sepy.estimation.prepare import meters_in_use, model_of
from sepy.estimation.result import Estimate
from sepy.estimation.robust.search import Settings, WindowSearch
from sepy.grid import Network, State
from sepy.metering import Scan
from sepy.observability.guard import require_observable

_THESIS_WINDOW = 10.0  # per unit
_THESIS_B_HAT = 3.0


def estimate_correntropy(
    net: Network,
    scan: Scan,
    *,
    solver: str = "givens",
    weights: str = "kernel",
    step: str = "reweighted",
    stop: str = "normalized",
    review: bool = True,
    alpha: float = 0.01,
    threshold: float | None = None,
    initial_window: float | None = None,
    windows: ArrayLike | None = None,
    tol: float = 1e-6,
    max_iterations: int = 100,
    max_passes: int | None = None,
    start: State | None = None,
    exclude: Any = (),
) -> Estimate:
    """Estimate by maximum correntropy, narrowing one Parzen window for each meter.

    A meter that falls outside its window becomes a suspect and has no weight, unless the grid
    needs it to stay observable. A suspect that proves good returns. The defaults are the
    reliable choices; the others are the thesis's own, for comparison.

    Parameters
    ----------
    net : Network
    scan : Scan
    solver : {"givens", "normal"}
    weights : {"kernel", "literal"}
        The Gaussian kernel over the variance, or eq. 3.22 as printed, which also divides by the
        squared window and so reweights the good meters.
    step : {"reweighted", "newton"}
        Use those weights as they are, or with the kernel's curvature (eqs. 3.26 to 3.28). Both
        seek the same maximum. Newton's step is longer, and can overshoot near a window's edge.
    stop : {"normalized", "b_hat"}
        Stop when the largest normalized residual, or that meter's b-hat, is below the threshold.
    review : bool
        At the end, try exchanging suspects for their neighbours, as `eliminate_bad_data` does.
        This is not in the thesis, and is never done with the b-hat rule.
    alpha : float
        The probability that a clean scan loses a meter, with the default stop rule.
    threshold : float, optional
        A fixed threshold in place of the one that ``alpha`` gives. For b-hat the default is 3.
    initial_window : float, optional
        The window of the first pass, in per unit. By default it is infinite, which gives WLS, or
        the thesis's 10 with the literal weights.
    windows : sequence of float, optional
        A fixed schedule, in per unit: all meters share each window in turn, with no stop rule,
        and those outside the last are rejected.
    tol, max_iterations
        For the inner loop of each pass.
    max_passes : int, optional
        By default 30, plus one for every ten meters.
    start, exclude
        As in `estimate_wls`.

    Returns
    -------
    Estimate
        ``rejected`` holds the final suspects, and ``details`` a `WindowLog` of every pass.

    Raises
    ------
    InputError, UnobservableError, ConvergenceError

    Warns
    -----
    SepyWarning
        If a bad meter is critical, or cannot be told from the others of its critical set.
    """
    require_choice("weights", weights, "kernel", "literal")
    require_choice("step", step, "reweighted", "newton")
    require_choice("stop", stop, "normalized", "b_hat")
    literal = weights == "literal"
    if windows is not None and not (initial_window is None and threshold is None):
        raise InputError("A schedule of windows takes no initial_window and no threshold.")
    if initial_window is None:
        initial_window = _THESIS_WINDOW if literal else np.inf
    if windows is None:
        schedule = column("initial_window", initial_window, 1, float)
    else:
        schedule = column("windows", windows, np.size(windows), float)
    if not (len(schedule) and (schedule > 0).all()) or (literal and np.isinf(schedule).any()):
        raise InputError(f"Windows must be positive, and finite for literal weights: {schedule}.")

    model = model_of(net, scan)
    used, excluded = meters_in_use(model, exclude, scan)
    if stop == "b_hat" and threshold is None:
        threshold = _THESIS_B_HAT
    settings = Settings(
        threshold=threshold_for(int(used.sum()), alpha, threshold),
        solver=solver,
        literal=literal,
        newton=step == "newton",
        b_hat=stop == "b_hat",
        review=review and stop != "b_hat",
        tol=tol,
        max_iterations=max_iterations,
        max_passes=30 + len(scan) // 10 if max_passes is None else max_passes,
    )
    search = WindowSearch(model, scan, used, settings)
    require_observable(model, used)
    search.begin(schedule[0], start)
    if windows is None:
        search.adapt()
    else:
        search.follow(schedule[1:])

    estimate, log = search.result()
    for doubt in search.doubts:
        warnings.warn(doubt, SepyWarning, stacklevel=2)
    rejected = excluded + tuple(label_of(scan.plan, k) for k in search.suspects)
    return replace(estimate, used=search.trusted, rejected=rejected, details=log)
