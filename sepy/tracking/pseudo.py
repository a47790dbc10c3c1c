"""Pseudo-measurements for the part of the grid that a scan does not determine.

Each is an injection as it was last seen, scaled by how the whole load has changed since then. Its
sigma is so wide that it hardly moves what is measured, and it shows in the error bars of the rest.
"""

from dataclasses import replace
from functools import lru_cache
from typing import NamedTuple

import numpy as np
from numpy.typing import ArrayLike

from sepy._frozen import BoolArray, FloatArray, IntArray
from sepy.estimation.problem import Problem
from sepy.grid import Network, State
from sepy.metering import Plan, Scan, measurement_model
from sepy.metering.kinds import THETA, P, Q, V
from sepy.observability.linear import linear_model

_SEEN = 0.1  # the sigma of a forecast injection, as a share of its size and of the mean size
_FROM_THE_FILE = 0.5  # the same, for one that no scan has shown yet
_FLOOR = 5.0  # either is at least this many typical sigmas, since the last estimate had errors too
VOLTAGE_SIGMA = 0.03
FRAME_SIGMA = 1e-5  # of the angle that stands in for the reference when every PMU is lost


class Blind(NamedTuple):
    """What a scan does not determine."""

    injections: BoolArray  # of the shape (2, buses): the active ones, and the reactive ones
    buses: BoolArray  # those outside the largest observable island, or with no known magnitude

    @classmethod
    def nothing(cls, n_bus: int) -> "Blind":
        """That of an observable scan."""
        return cls(np.zeros((2, n_bus), bool), np.zeros(n_bus, bool))


class InjectionForecast:
    """Each injection as it was last seen. Until it is, the network's own data stand in."""

    def __init__(self, net: Network, accuracy: float | None = None) -> None:
        self._accuracy = accuracy or _SEEN
        at = net.find_buses(net.gen_bus)
        generation = np.array(
            [np.bincount(at, own * net.gen_in_service, net.n_bus) for own in (net.gen_p, net.gen_q)]
        )
        loads = np.array([net.load_p, net.load_q])
        self._injections: FloatArray = generation - loads
        self._voltages: FloatArray = np.ones(net.n_bus)

        # A load beside a generator moves by its own size, however little the bus injects.
        self._least_size = np.hypot(*loads)
        sizes = np.hypot(*generation) + self._least_size
        # The file need not say what the slack bus generates, nor any generator's reactive power.
        sizes[at] = np.maximum(sizes[at], sizes[at].sum() / max(len(at), 1))
        sizes[net.bus_index(net.reference_buses)] = np.abs(net.load_p).sum()
        if not loads.any():
            sizes[:] = np.nan
        self._sigmas: FloatArray = (accuracy or _FROM_THE_FILE) * np.array([sizes, sizes])

        self._load: float | None = None  # the sum of the loads, in the latest estimate
        self._load_then: FloatArray = np.full((2, net.n_bus), np.nan)

    def find_blind(self, problem: Problem) -> Blind:
        """Find what could change with no measurement changed, by a null vector of each side."""
        net = problem.model.network
        linear = linear_model(problem.rows)
        sides = linear.sides(problem.padded(problem.used, True))
        angles, magnitudes = (
            linear.factorise(rows, ~free).null_vector(linear.anything)
            for rows, free in zip(sides, problem.model.free, strict=True)
        )

        injections = np.zeros((2, net.n_bus), bool)
        for side, null_vector in enumerate((angles, magnitudes)):
            unobservable = linear.branches_between(null_vector)
            injections[side, net.from_index[unobservable]] = True
            injections[side, net.to_index[unobservable]] = True

        island = linear.groups(angles)
        buses = net.energised & (magnitudes != 0)
        for reference in np.unique(net.reference_index[net.energised]):
            in_this_part = net.reference_index == reference
            largest = np.bincount(island[in_this_part]).argmax()
            buses |= in_this_part & (island != largest)
        return Blind(injections & ~_measured(problem), buses)

    def learn(self, state: State, blind: Blind) -> None:
        """Remember the injections that an estimate has from its own scan."""
        S = state.injections
        seen = ~blind.injections & state.network.energised
        sizes = np.maximum(np.abs(S), self._least_size)
        self._injections = np.where(seen, [S.real, S.imag], self._injections)
        self._sigmas = np.where(seen, self._accuracy * (sizes + sizes.mean()), self._sigmas)
        self._voltages = np.where(state.network.energised, state.vm, self._voltages)
        self._load = float(np.maximum(-S.real, 0).sum())
        self._load_then = np.where(seen, self._load, self._load_then)

    def complete(self, problem: Problem, wanted: BoolArray | None = None) -> Problem:
        """Add forecasts after the measurements: of some injections, or of all but the zero ones.

        A part of the grid that has lost its last voltage, or its last angle, gets one too.
        """
        net = problem.model.network
        if wanted is None:
            may_inject = net.energised & ~np.isin(net.bus_ids, problem.zero_injections)
            wanted = np.array([may_inject, may_inject])
            without_voltage = net.bus_index(net.reference_buses)
        else:
            without_voltage = _parts_without_a_voltage(problem)

        with np.errstate(divide="ignore", invalid="ignore"):
            growth = np.nan_to_num((self._load or np.nan) / self._load_then, nan=1.0, posinf=1.0)
        values = growth * self._injections
        sigmas = self._sigmas + np.abs(values - self._injections)
        # With no load data either, an injection may be as large as the largest measured power.
        powers = problem.scan.values[problem.used & problem.scan.plan.is_kind("P", "Q")]
        sigmas = np.nan_to_num(sigmas, nan=np.abs(powers).max() if len(powers) else 1.0)
        sigmas = np.maximum(sigmas, _FLOOR * problem.typical_sigma if problem.used.any() else 1e-3)

        side, bus = np.nonzero(wanted)
        problem = extended(problem, np.where(side, Q, P), bus, values[wanted], sigmas[wanted])
        voltages = self._voltages[without_voltage]
        problem = extended(problem, V, without_voltage, voltages, VOLTAGE_SIGMA)
        if problem.observable:
            return problem
        unframed = linear_model(problem.rows).unframed_parts(problem.padded(problem.used, True))
        return extended(problem, THETA, unframed, 0.0, FRAME_SIGMA)


def _measured(problem: Problem) -> BoolArray:
    """Mark the active and the reactive injections that are measured, or held at zero."""
    rows = problem.rows
    at_a_bus = problem.padded(problem.used, True) & (rows.location.branch < 0)
    measured = np.zeros((2, rows.network.n_bus), bool)
    for side, code in enumerate((P, Q)):
        measured[side, rows.location.bus[at_a_bus & (rows.plan.codes == code)]] = True
    return measured


def _parts_without_a_voltage(problem: Problem) -> IntArray:
    """Return the position of the reference bus of each part that has no voltage in use."""
    net = problem.model.network
    measured = problem.model.location.bus[problem.used & (problem.scan.plan.codes == V)]
    return np.setdiff1d(net.reference_index[net.energised], net.reference_index[measured])


def extended(
    problem: Problem, codes: ArrayLike, buses: IntArray, values: ArrayLike, sigmas: ArrayLike
) -> Problem:
    """Return the problem with further measurements, at the buses in these positions."""
    if not len(buses):
        return problem
    net = problem.model.network
    scan = problem.scan
    codes, values, sigmas, _ = np.broadcast_arrays(codes, values, sigmas, buses)
    numbers = buses if scan.plan.places else net.bus_ids[buses]  # a feeder's plan has positions
    plan = _longer_plan(scan.plan, tuple(codes.tolist()), tuple(numbers.tolist()))
    longer = Scan(plan, np.append(scan.values, values), np.append(scan.sigmas, sigmas))
    used = np.append(problem.used, np.ones(len(buses), bool))
    return replace(problem, model=measurement_model(net, plan), scan=longer, used=used)


@lru_cache(maxsize=8)  # the same RTU stays lost for many scans, which then share one plan
def _longer_plan(plan: Plan, codes: tuple[int, ...], buses: tuple[int, ...]) -> Plan:
    return plan + Plan(codes, buses, 1.0, names=["forecast"] * len(buses), places=plan.places)
