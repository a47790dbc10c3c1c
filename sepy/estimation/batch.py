"""Many scans of one plan, on one symbolic analysis."""

from collections.abc import Callable, Iterator, Sequence
from concurrent.futures import Executor, ThreadPoolExecutor
from dataclasses import dataclass
from functools import partial
from numbers import Integral
from typing import TYPE_CHECKING, Any

import numpy as np
from numpy.typing import ArrayLike

from sepy._frozen import BoolArray, FloatArray, IntArray, Tabular
from sepy.errors import ConvergenceError, InputError
from sepy.estimation.gauss_newton import Solver, check_limits, gauss_newton
from sepy.estimation.prepare import meters_in_use
from sepy.estimation.solvers import make_solver
from sepy.estimation.start import initial_state
from sepy.grid import Network
from sepy.linalg.ldl import GainFactor, factorise_gain, transposed_product
from sepy.metering import MeasurementModel, Plan, Scan, measurement_model
from sepy.metering.scan import in_plan_order
from sepy.observability.guard import require_observable

if TYPE_CHECKING:
    import pandas as pd

__all__ = ["Batch", "estimate_batch"]

_CHUNK = 250  # scans in one task


@dataclass(frozen=True, eq=False, repr=False)
class Batch(Tabular):
    """The WLS estimates of many scans.

    Attributes
    ----------
    vm, va : ndarray, shape (scans, buses)
        NaN in the rows that failed.
    objectives, iterations : ndarray, shape (scans,)
    failures : tuple of str
        Why each scan failed, or an empty string.
    """

    vm: FloatArray
    va: FloatArray
    objectives: FloatArray
    iterations: IntArray
    failures: tuple[str, ...]

    @property
    def converged(self) -> BoolArray:
        """Which scans have an estimate."""
        return np.array([not reason for reason in self.failures], bool)

    def summary(self) -> str:
        """Describe the batch in one line."""
        return f"Batch of {len(self.failures)} scans, {np.sum(~self.converged)} failed"

    def to_frame(self) -> "pd.DataFrame":
        """Return one row for each scan."""
        import pandas as pd

        table = {"objective": self.objectives, "iterations": self.iterations}
        return pd.DataFrame(table).assign(failure=self.failures).rename_axis("scan")


def estimate_batch(
    net: Network,
    plan: Plan,
    values: ArrayLike,
    *,
    sigmas: ArrayLike | None = None,
    workers: int = 1,
    executor: Executor | None = None,
    tol: float = 1e-6,
    max_iterations: int = 50,
) -> Batch:
    """Estimate many scans of one plan by WLS, each from a flat start.

    A scan that diverges, or has a reading that is not finite, is marked and the rest are kept.

    Parameters
    ----------
    net : Network
    plan : Plan
    values : array_like, shape (scans, meters)
        In the plan's order, or a pandas DataFrame whose columns are the meters' labels.
    sigmas : array_like, shape (meters,), optional
        Standard deviations for all scans. By default, the plan's at each scan's readings.
    workers : int
        The number of threads. The results do not depend on it.
    executor : concurrent.futures.Executor, optional
        Runs the scans instead, in tasks of 250.
    tol, max_iterations
        As in `estimate_wls`.

    Returns
    -------
    Batch

    Raises
    ------
    InputError, UnobservableError
        For faults of the plan, which all scans share.
    """
    model = measurement_model(net, plan)
    values = in_plan_order(plan, values)
    try:
        rows = np.array(values, float)
    except (TypeError, ValueError) as error:
        raise InputError(f"values must be a table of numbers: {error}") from None
    if rows.ndim != 2 or rows.shape[1] != len(plan):
        raise InputError(f"values needs the shape (scans, {len(plan)}), not {rows.shape}.")
    rows[:, ~model.active] = 0.0  # a meter on an open branch is left out, and needs no reading
    check_limits(tol, max_iterations)
    common = None if sigmas is None else Scan(plan, 0.0, sigmas).sigmas
    require_observable(model, meters_in_use(model)[0])
    job = partial(_estimate_rows, model, common, tol, max_iterations)
    chunks = np.array_split(rows, max(1, -(-len(rows) // _CHUNK)))
    return join_batches(list(run_tasks(job, chunks, workers, executor)))


def run_tasks(
    job: Callable[[Any], Any], tasks: Sequence[Any], workers: int, executor: Executor | None
) -> Iterator[Any]:
    """Give the results of the tasks in order: from an executor, from threads, or from here."""
    if not (isinstance(workers, Integral) and workers >= 1):
        raise InputError(f"workers must be a whole number from 1, not {workers!r}.")
    if executor is not None and workers != 1:
        raise InputError("Give workers or an executor, not both.")
    if executor is not None and not hasattr(executor, "map"):
        raise InputError(f"executor must be a concurrent.futures.Executor, not {executor!r}.")
    if executor is not None:
        yield from executor.map(job, tasks)
    elif workers == 1:
        yield from map(job, tasks)
    else:
        with ThreadPoolExecutor(workers) as pool:  # the compiled loops release the GIL
            yield from pool.map(job, tasks)


def join_batches(parts: Sequence[Batch]) -> Batch:
    """Put batches end to end."""
    keys = ("vm", "va", "objectives", "iterations")
    arrays = {key: np.concatenate([getattr(part, key) for part in parts]) for key in keys}
    return Batch(**arrays, failures=tuple(reason for part in parts for reason in part.failures))


def _estimate_rows(
    model: MeasurementModel,
    sigmas: FloatArray | None,
    tol: float,
    max_iterations: int,
    rows: FloatArray,
) -> Batch:
    plan, used = model.plan, model.active
    if sigmas is None and not plan.proportional.any():
        sigmas = plan.sigmas
    solver, flat = make_solver("normal", model), None
    if plan.is_kind("V", "P", "Q").all():  # then the start does not depend on the readings
        flat = initial_state(model, Scan(plan, 0.0), used)
        if sigmas is not None:
            solver = _sharing_the_first_factor(model, solver, flat)
    weights = None if sigmas is None else used / sigmas**2

    states = np.full((len(rows), 2, model.network.n_bus), np.nan)
    objectives, iterations = np.full(len(rows), np.nan), np.zeros(len(rows), np.int64)
    failures, finite = [""] * len(rows), np.atleast_1d(np.isfinite(rows).all(axis=1))
    for k, z in enumerate(rows):
        try:
            x, w = flat, weights
            if x is None or w is None or not finite[k]:
                scan = Scan(plan, z, sigmas)
                x, w = initial_state(model, scan, used), used / scan.sigmas**2
            run = gauss_newton(model, z, w, x, solver, tol=tol, max_iterations=max_iterations)
        except (ConvergenceError, InputError) as error:
            failures[k] = str(error)
        else:
            states[k], objectives[k] = run.states[-1], run.objectives[-1]
            iterations[k] = len(run.steps)
    states[:, :, ~model.network.energised] = np.nan
    return Batch(states[:, 1], states[:, 0], objectives, iterations, tuple(failures))


def _sharing_the_first_factor(model: MeasurementModel, solver: Solver, flat: FloatArray) -> Solver:
    """Wrap a solver so that it factorises the gain of the flat start once, for all scans."""
    first: GainFactor | None = None

    def step(H: FloatArray, w: FloatArray, r: FloatArray, x: FloatArray) -> FloatArray:
        nonlocal first
        if x is not flat:
            return solver(H, w, r, x)
        first = first or factorise_gain(model.pattern, H, w, 1.0 * ~model.free)
        return first.solve(transposed_product(model.pattern, H, w * r))

    return step
