"""A simulated series: load profiles, a power flow at each time, and its scan."""

import numpy as np
from numpy.typing import ArrayLike

from sepy._arguments import generator, numbers, require_count, require_type
from sepy._frozen import FloatArray
from sepy.errors import ConvergenceError, InputError
from sepy.grid import Network, State, solve_power_flow
from sepy.metering import Plan, Scan, simulate
from sepy.metering.simulation import Seed

_MEMORY = 0.98  # the share of a load's own deviation that lasts to the next scan
_SWING, _PERIOD = 0.05, 400  # of the common trend, in per unit of the load and in scans


def load_profiles(
    net: Network, count: int, *, volatility: float = 0.003, seed: Seed = None
) -> FloatArray:
    """Draw load factors: a slow common swing of 5%, and a mean-reverting walk at each bus.

    Parameters
    ----------
    net : Network
    count : int
        The number of scans.
    volatility : float
        The standard deviation of a load's own change between scans, as a share of that load.
    seed : int or numpy.random.Generator, optional

    Returns
    -------
    ndarray, shape (count, buses)
    """
    require_type("net", net, Network)
    require_count("count", count, least=1)
    spread = numbers("volatility", volatility)
    if spread.ndim or not 0 <= spread < 1:
        raise InputError(f"volatility must be a number from 0 to under 1, not {volatility!r}.")
    own = generator(seed).normal(0, spread, (int(count), net.n_bus))
    for t in range(1, len(own)):
        own[t] += _MEMORY * own[t - 1]
    return 1 + _SWING * np.sin(2 * np.pi * np.arange(count) / _PERIOD)[:, None] + own


def simulate_series(
    net: Network, plan: Plan, profiles: ArrayLike, *, seed: Seed = None
) -> tuple[list[Scan], list[State]]:
    """Solve the power flow for each row of load factors, and simulate its scan.

    The generators follow the total load, and keep their voltages.

    Parameters
    ----------
    net : Network
    plan : Plan
    profiles : array_like, shape (scans, buses) or (scans,)
        What multiplies each bus's load, or all of them, at each time.
    seed : int or numpy.random.Generator, optional

    Returns
    -------
    scans : list of Scan
    truths : list of State

    Examples
    --------
    >>> net = sepy.cases.three_bus()
    >>> scans, truths = sepy.simulate_series(net, sepy.full_plan(net), [1.0, 1.1], seed=1)
    >>> [round(float(truth.injections[2].real), 2) for truth in truths]
    [-1.2, -1.32]
    """
    require_type("net", net, Network)
    factors = numbers("profiles", profiles)
    rng = generator(seed)
    if factors.ndim == 0 or factors.shape[1:] not in ((), (net.n_bus,)):
        raise InputError(
            f"profiles needs a row for each scan, with one factor or {net.n_bus}, but has the "
            f"shape {factors.shape}."
        )
    truths: list[State] = []
    for t, factor in enumerate(factors):
        loaded = net.with_load(factor)
        total = net.load_p.sum()
        share = loaded.load_p.sum() / total if total else 1.0
        try:
            truths.append(solve_power_flow(loaded.replace(gen_p=share * net.gen_p)))
        except ConvergenceError as error:
            raise ConvergenceError(f"Row {t} of the profiles: {error}") from None
    return [simulate(net, plan, truth, seed=rng) for truth in truths], truths
