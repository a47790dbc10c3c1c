"""Many scans of one plan, on one symbolic analysis and, where it serves, one factorisation."""

import math
from collections.abc import Callable, Iterable, Iterator, Sequence
from concurrent.futures import Executor, ThreadPoolExecutor
from dataclasses import dataclass, replace
from functools import partial
from typing import TYPE_CHECKING, Any

import numpy as np
from numpy.typing import ArrayLike

from sepy._arguments import require_count
from sepy._frozen import BoolArray, FloatArray, IntArray, Tabular
from sepy.errors import InputError, SepyError, counted
from sepy.estimation.constant_gain import ConstantGain, no_solutions, solve_scans, typical_gain
from sepy.estimation.diagnosis import why_absurd
from sepy.estimation.problem import Problem, pose
from sepy.estimation.start import given_start
from sepy.estimation.wls import solve
from sepy.grid import Network, State
from sepy.metering import Plan, Scan, measurement_model
from sepy.metering.scan import in_plan_order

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
        return f"Batch of {counted(len(self.failures), 'scan')}, {np.sum(~self.converged)} failed"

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
    solver: str = "auto",
    start: State | None = None,
    exclude: Any = (),
    zero_injections: bool | Iterable[int] = False,
) -> Batch:
    """Estimate many scans of one plan, each as `estimate_wls` would.

    Scans of one plan have nearly the same gain matrix. So ``G`` is factorised once, at the estimate
    of their median, and each scan iterates from there with its own exact gradient::

        G dx = H(x)' W r(x)

    That ends on the scan's own optimum. Where it is slow, and wherever zero injections are held,
    each step factorises its own ``G``. A scan that still does not converge quickly is estimated
    alone, as all are with polar currents, a ``start`` or ``solver="givens"``.

    A scan that does not converge, ends on an absurd state or has a value that is not finite is
    marked as failed, and the rest are kept.

    Parameters
    ----------
    net : Network
    plan : Plan
    values : array_like, shape (scans, measurements)
        In the plan's order, or a pandas DataFrame whose columns are the measurements' labels.
    sigmas : array_like, shape (measurements,), optional
        Standard deviations for all scans. By default, the plan's at each scan's values.
    workers : int
        The number of threads. The results do not depend on it.
    executor : concurrent.futures.Executor, optional
        Runs the scans instead, in tasks of 250.
    solver, tol, max_iterations, start, exclude, zero_injections
        As in `estimate_wls`.

    Returns
    -------
    Batch

    Raises
    ------
    InputError, UnobservableError
        For faults of the plan, which all scans share.

    Examples
    --------
    >>> net = sepy.cases.ieee14()
    >>> plan, truth = sepy.full_plan(net), sepy.solve_power_flow(net)
    >>> values = [sepy.simulate(net, plan, truth, seed=k).values for k in range(3)]
    >>> sepy.estimate_batch(net, plan, values, zero_injections=True)
    <Batch of 3 scans, 0 failed>
    """
    measurement_model(net, plan)  # refuses anything but a network and a plan that fits it
    z = _table_of(plan, values)

    # Check once what all scans share, on a stand-in for them in which no current is idle.
    stand_in = Scan(plan, 1.0 + 10 * plan.sigmas, sigmas)
    shared = pose(
        net,
        stand_in,
        solver=solver,
        tol=tol,
        max_iterations=max_iterations,
        start=start,
        exclude=exclude,
        zero_injections=zero_injections,
    )
    if start is not None:
        given_start(shared, start)  # a start that is unfit is no fault of one scan
    z[:, ~shared.used] = 0.0  # a measurement that is left out needs no value

    sigmas_vary = sigmas is None and plan.proportional.any()
    common_sigmas = None if sigmas_vary else stand_in.sigmas
    gain = typical_gain(shared, z, common_sigmas)

    n_tasks = max(1, math.ceil(len(z) / _CHUNK))
    job = partial(_estimate_rows, shared, common_sigmas, gain)
    parts = run_tasks(job, np.array_split(z, n_tasks), workers, executor)
    return join_batches(list(parts))


def _table_of(plan: Plan, values: ArrayLike) -> FloatArray:
    """Copy the values into an array with a row for each scan, in the plan's order."""
    values = in_plan_order(plan, values)
    try:
        z = np.array(values, float)
    except (TypeError, ValueError) as error:
        raise InputError(f"values must be a table of numbers: {error}") from None
    if z.ndim != 2 or z.shape[1] != len(plan):
        raise InputError(f"values needs the shape (scans, {len(plan)}), not {z.shape}.")
    return z


def run_tasks(
    job: Callable[[Any], Any], tasks: Sequence[Any], workers: int, executor: Executor | None
) -> Iterator[Any]:
    """Give the results of the tasks in order: from an executor, from threads, or from here."""
    require_count("workers", workers, least=1)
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
    return Batch(
        vm=np.concatenate([part.vm for part in parts]),
        va=np.concatenate([part.va for part in parts]),
        objectives=np.concatenate([part.objectives for part in parts]),
        iterations=np.concatenate([part.iterations for part in parts]),
        failures=tuple(reason for part in parts for reason in part.failures),
    )


def _estimate_rows(
    shared: Problem, sigmas: FloatArray | None, gain: ConstantGain | None, z: FloatArray
) -> Batch:
    """Estimate the scans in the rows of ``z``: together where that works, and the rest alone."""
    net = shared.model.network
    if gain is None:
        states, objectives, iterations = no_solutions(len(z), net.n_bus)
    else:
        states, objectives, iterations = solve_scans(shared, gain, z, sigmas)

    failures = [""] * len(z)
    for k in np.flatnonzero(iterations == 0):
        try:
            scan = Scan(shared.scan.plan, z[k], sigmas)
            problem, _ = replace(shared, scan=scan).without_idle_angles()
            history = solve(problem)
        except SepyError as error:
            failures[k] = str(error)
            continue
        x = history.states[-1]
        absurdity = why_absurd(problem.model, x)
        if absurdity:
            failures[k] = absurdity
            continue
        states[k] = x
        objectives[k] = history.objectives[-1]
        iterations[k] = len(history.steps)

    states[:, :, ~net.energised] = np.nan
    return Batch(
        vm=states[:, 1],
        va=states[:, 0],
        objectives=objectives,
        iterations=iterations,
        failures=tuple(failures),
    )
