"""A day of hourly scans on the 91-bus grid, with hidden faults, for chapter 13."""

from dataclasses import dataclass
from functools import cache, lru_cache
from numbers import Integral

import numpy as np

from sepy import cases
from sepy._frozen import BoolArray, IntArray
from sepy.errors import InputError
from sepy.grid import Network, State, solve_power_flow
from sepy.metering import Plan, Scan, full_plan, simulate
from sepy.studies.scenarios import _loaded

__all__ = ["Day", "Faults", "draw_faults", "faulty_day", "true_states"]

HOURS = np.arange(24)
# The load as a share of the base case: a trough before dawn and a peak in the evening.
LOAD = np.interp(HOURS, [0, 4, 9, 15, 19, 23], [0.78, 0.7, 0.9, 0.88, 1.0, 0.82])
_SCATTER = 0.01  # from load to load


@dataclass(frozen=True)
class Day:
    """What the control room has: a database, a full plan, and what arrived in each hour."""

    network: Network
    plan: Plan
    scans: tuple[Scan, ...]


@dataclass(frozen=True)
class Faults:
    """What the control room has to find out.

    Attributes
    ----------
    branch, true_x, factor
        The database holds ``factor * true_x`` as this branch's reactance.
    drifting, onset, rate
        This measurement is right before the hour ``onset``, and then gains ``rate`` sigmas an hour.
    reversed, reversed_hour
        This measurement's sign is wrong in one scan.
    silent, silent_hours
        No measurement from these buses arrives in these hours.
    """

    branch: str
    true_x: float
    factor: float
    drifting: str
    onset: int
    rate: float
    reversed: str
    reversed_hour: int
    silent: tuple[int, ...]
    silent_hours: tuple[int, ...]


@cache
def _grid() -> tuple[Network, Plan, State]:
    """Return the grid, its plan and its base case."""
    net = cases.brazil91()
    return net, full_plan(net, both_ends=True), solve_power_flow(net)


def _day_number(number: int) -> int:
    if isinstance(number, bool) or not isinstance(number, Integral) or number < 0:
        raise InputError(f"A day's number must be a whole number, zero or more, not {number!r}.")
    return int(number)


def _generator(number: int, stream: int) -> np.random.Generator:
    """Give a day's faults, its loads and its noise each a stream of their own."""
    return np.random.default_rng([stream, _day_number(number)])


def _degrees(net: Network) -> IntArray:
    """Count the branches at each bus."""
    return np.bincount(np.concatenate([net.from_index, net.to_index]))


def _meshed(net: Network) -> BoolArray:
    """Mark the branches with two or more others at each end, whose flows are well checked."""
    degree = _degrees(net)
    return (degree[net.from_index] >= 3) & (degree[net.to_index] >= 3)


def _touching(net: Network, buses: IntArray) -> BoolArray:
    """Mark the branches with an end at one of these buses."""
    return np.isin(net.from_bus, buses) | np.isin(net.to_bus, buses)


def _around(net: Network, buses: IntArray) -> IntArray:
    """Return the numbers of these buses and of their neighbours."""
    branches = _touching(net, buses)
    return np.union1d(net.from_bus[branches], net.to_bus[branches])


def _near_branch(net: Network, branch: int) -> BoolArray:
    """Mark the branches that touch this one's ends, or their neighbours."""
    ends = np.array([net.from_bus[branch], net.to_bus[branch]])
    return _touching(net, _around(net, ends))


def draw_faults(number: int) -> Faults:
    """Give the answer to a day. Its four faults lie apart, where the residuals can show them."""
    rng = _generator(number, 0)
    net, _, base = _grid()

    # A bus with three branches falls silent, together with its neighbours.
    centre = rng.choice(net.bus_ids[_degrees(net) == 3], 1)
    silent = _around(net, centre)
    free = ~_touching(net, _around(net, silent))

    # A wrong reactance shows in the angle across its branch, and a wrong meter on a large flow.
    flow = np.abs(base.flows_from.real)
    for_reactance = _meshed(net) & (flow * net.x > 0.05)
    for_meter = flow > 1
    chosen = []
    for suitable in (for_reactance, for_meter, for_meter):
        k = rng.choice(np.flatnonzero(free & suitable))
        chosen.append(k)
        free &= ~_near_branch(net, k)
    branch, drifting, flipped = (net.branch_labels[k] for k in chosen)

    first_silent = int(rng.integers(12, 19))
    return Faults(
        branch=branch,
        true_x=float(net.x[chosen[0]]),
        factor=float(rng.uniform(1.15, 1.3) ** rng.choice([-1, 1])),
        drifting=f"{rng.choice(['P', 'Q'])}({drifting})",
        onset=int(rng.integers(6, 12)),
        rate=float(rng.uniform(1.5, 2.5) * rng.choice([-1, 1])),
        reversed=f"P({flipped})",
        reversed_hour=int(rng.integers(2, 12)),
        silent=tuple(silent.tolist()),
        silent_hours=tuple(range(first_silent, first_silent + 3)),
    )


def true_states(number: int) -> tuple[State, ...]:
    """Solve the real grid for each hour of a day, with 1% of scatter from load to load."""
    return _solved_day(_day_number(number))


@lru_cache(maxsize=4)
def _solved_day(number: int) -> tuple[State, ...]:
    rng = _generator(number, 1)
    net, _, _ = _grid()
    states = []
    for level in LOAD:
        loaded = _loaded(net, level, _SCATTER, rng)
        states.append(solve_power_flow(loaded))
    return tuple(states)


def faulty_day(number: int) -> Day:
    """Simulate 24 hourly scans with a wrong reactance, two faulty meters and a loss of telemetry.

    Parameters
    ----------
    number : int
        Such as a student's number. The same number gives the same day.

    Returns
    -------
    Day
        It holds neither the faults nor the true states: see `draw_faults` and `true_states`.
    """
    faults = draw_faults(number)
    rng = _generator(number, 2)
    net, plan, _ = _grid()
    scans = []
    for hour, truth in enumerate(true_states(number)):
        scan = simulate(net, plan, truth, seed=rng)
        if hour >= faults.onset:
            hours_adrift = hour - faults.onset + 1
            scan = scan.with_error(faults.drifting, faults.rate * hours_adrift)
        if hour == faults.reversed_hour:
            scan = scan.with_error(faults.reversed, factor=-1)
        if hour in faults.silent_hours:
            scan = scan.select(~np.isin(plan.buses, faults.silent))
        scans.append(scan)
    database = net.with_branch(faults.branch, x=faults.factor * faults.true_x)
    return Day(database, plan, tuple(scans))
