"""How accurate a plan is, by estimating many simulated scans of one state."""

from concurrent.futures import Executor
from dataclasses import dataclass
from functools import partial
from numbers import Integral
from typing import TYPE_CHECKING

import numpy as np
from numpy.typing import ArrayLike

from sepy._arguments import generator, require_type
from sepy._frozen import FloatArray, Tabular, column
from sepy.errors import InputError
from sepy.estimation.batch import Batch, estimate_batch, join_batches, run_tasks
from sepy.estimation.problem import Problem
from sepy.estimation.start import given_start
from sepy.grid import Network, State
from sepy.metering import Plan, Scan, measurement_model, simulate

if TYPE_CHECKING:
    import pandas as pd

_CHUNK = 250  # runs that share one stream of random numbers, whoever works on them


def voltage_error(estimate: State | Batch, truth: State) -> float | FloatArray:
    """Return ``M_V``, the root-mean-square error of the voltage phasors (Freitas, eq. 6.2).

    Parameters
    ----------
    estimate : Estimate or Batch
    truth : State
        In the same angle frame.

    Returns
    -------
    float or ndarray
        In per unit, over the energised buses; for a batch, one value for each scan.
    """
    require_type("estimate", estimate, State, Batch)
    require_type("truth", truth, State)
    ids = truth.network.bus_ids
    # A batch does not name its buses, so only their number can be compared.
    own = estimate.network.bus_ids if isinstance(estimate, State) else ids
    if estimate.vm.shape[-1] != len(ids) or not np.array_equal(own, ids):
        raise InputError("The estimate and the truth belong to networks with other buses.")
    estimated = estimate.vm * np.exp(1j * estimate.va)
    errors = (estimated - truth.voltage)[..., truth.network.energised]
    return np.sqrt(np.mean(np.abs(errors) ** 2, axis=-1))


@dataclass(frozen=True, eq=False, repr=False)
class MonteCarlo(Tabular):
    """The outcome of a Monte Carlo study.

    Attributes
    ----------
    truth : State
        In the frame of the estimates.
    batch : Batch
        Every run's estimate, with NaN for those that failed.
    """

    truth: State
    batch: Batch

    _decimals = 6

    @property
    def failed(self) -> int:
        """The number of runs without an estimate."""
        return int(np.sum(~self.batch.converged))

    @property
    def m_v(self) -> FloatArray:
        """Each run's `voltage_error`; NaN where it failed."""
        return np.asarray(voltage_error(self.batch, self.truth))

    @property
    def vm_errors(self) -> FloatArray:
        """The error of each magnitude, with a row for each run."""
        return self.batch.vm - self.truth.vm

    @property
    def va_errors(self) -> FloatArray:
        """The error of each angle, wrapped, with a row for each run."""
        errors = self.batch.va - self.truth.va
        return (errors + np.pi) % (2 * np.pi) - np.pi

    def summary(self) -> str:
        """Give the mean of M_V over the runs that converged, with its 95% interval."""
        good = self.m_v[self.batch.converged]
        text = f"Monte Carlo of {len(self.m_v)} runs, {self.failed} failed"
        if len(good) > 1:
            half_width = 1.96 * good.std(ddof=1) / np.sqrt(len(good))
            text += f": M_V = {good.mean():.3e} +- {half_width:.0e} pu (95%)"
        return text

    def to_frame(self) -> "pd.DataFrame":
        """Return each bus's bias and standard deviation, over the runs that converged."""
        import pandas as pd

        buses = pd.Index(self.truth.network.bus_ids, name="bus")
        vm = pd.DataFrame(self.vm_errors, columns=buses)
        va = pd.DataFrame(np.degrees(self.va_errors), columns=buses)
        return pd.DataFrame(
            {
                "vm_bias": vm.mean(),
                "vm_std": vm.std(),
                "va_bias_deg": va.mean(),
                "va_std_deg": va.std(),
            }
        )


def monte_carlo(
    net: Network,
    plan: Plan,
    truth: State,
    runs: int,
    *,
    seed: int | np.random.Generator | None = None,
    noise: ArrayLike | None = None,
    workers: int = 1,
    executor: Executor | None = None,
    progress: bool = True,
) -> MonteCarlo:
    """Simulate and estimate many scans of one true state.

    Parameters
    ----------
    net : Network
    plan : Plan
    truth : State
    runs : int
    seed : int or numpy.random.Generator, optional
        The same seed gives the same numbers, whatever the workers or the executor.
    noise : array_like, optional
        The standard deviations of the errors drawn, if they differ from the plan's, which
        remain the weights.
    workers, executor
        As in `estimate_batch`. A Dask client's ``get_executor()`` reaches other machines.
    progress : bool
        Show a progress bar.

    Returns
    -------
    MonteCarlo
    """
    from tqdm import tqdm

    if not (isinstance(runs, Integral) and runs >= 1):
        raise InputError(f"runs must be a whole number from 1, not {runs!r}.")
    require_type("progress", progress, bool)

    exact = simulate(net, plan, truth, noise=False)
    if isinstance(noise, bool | np.bool_):  # as in simulate
        noise = exact.sigmas * noise
    spread = exact.sigmas if noise is None else column("noise", noise, len(plan), float)
    usable = np.isfinite(spread) & (spread >= 0)
    plan._refuse(~usable, "The noise must be finite, from 0")

    sizes = [min(_CHUNK, runs - done) for done in range(0, runs, _CHUNK)]
    streams = generator(seed).spawn(len(sizes))
    tasks = list(zip(streams, sizes, strict=True))
    run_chunk = partial(_run_chunk, net, exact, spread)
    parts = []
    with tqdm(total=runs, unit="run", disable=not progress, leave=False) as bar:
        for part in run_tasks(run_chunk, tasks, workers, executor):
            parts.append(part)
            bar.update(len(part.failures))  # which has an entry for every run

    # Without phasors, the estimates have their reference bus at zero, wherever the truth has it.
    model = measurement_model(net, plan)
    va, vm = given_start(Problem(model, exact, model.active), truth)
    return MonteCarlo(State(net, vm, va), join_batches(parts))


def _run_chunk(
    net: Network, exact: Scan, spread: FloatArray, task: tuple[np.random.Generator, int]
) -> Batch:
    """Simulate and estimate some runs, given their stream of random numbers and their count."""
    rng, runs = task
    errors = rng.standard_normal((runs, len(exact)))
    values = exact.values + spread * errors
    return estimate_batch(net, exact.plan, values, sigmas=exact.sigmas)
