"""Pseudo-measurements for a feeder, whose few meters never determine its state by themselves."""

import numpy as np

from sepy._frozen import BoolArray
from sepy.estimation.problem import Problem
from sepy.feeders import Feeder
from sepy.grid import State
from sepy.metering.kinds import THETA, P, Q, V
from sepy.tracking.pseudo import FRAME_SIGMA, VOLTAGE_SIGMA, Blind, extended


class LoadForecast:
    """What `InjectionForecast` is to a network. The values are those of `Feeder.add_forecasts`."""

    def __init__(self, feeder: Feeder, accuracy: float | None = None) -> None:
        self._feeder = feeder
        self._accuracy = accuracy or 0.3
        self._nominal = feeder.pseudo_measurements(self._accuracy)
        self._last = feeder.power_flow()
        self._nominal_load = _load(self._last)

    def find_blind(self, problem: Problem) -> Blind:
        """Mark the loads that have no meter."""
        plan = problem.scan.plan
        n = len(self._feeder.node_ids)
        injections = np.zeros((2, n), bool)
        injections[:, self._nominal.plan.buses] = True
        for side, code in enumerate((P, Q)):
            metered = problem.used & (plan.codes == code) & (plan.buses < n)
            injections[side, plan.buses[metered]] = False
        return Blind(injections, injections[0] | injections[1])

    def learn(self, state: State, blind: Blind) -> None:
        """Remember the latest estimate."""
        self._last = state

    def complete(self, problem: Problem, wanted: BoolArray | None = None) -> Problem:
        """Add a forecast of each load that has no meter or, without ``wanted``, of every load."""
        meters = problem.scan.select(problem.used)
        forecasts = self._feeder.add_forecasts(meters, self._accuracy)
        values = forecasts.values[len(meters) :]

        # Nominal values mean that no meter shows how high the load is. Then it stays as it was.
        if wanted is None or np.isin(values, self._nominal.values).all():
            meters = meters.select([]) if wanted is None else meters
            level = _load(self._last) / self._nominal_load if self._nominal_load else 1.0
            forecasts = self._feeder.add_forecasts(meters, self._accuracy, level=max(level, 0.01))
        added = slice(len(meters), None)
        codes = forecasts.plan.codes[added]
        nodes = forecasts.plan.buses[added]
        problem = extended(problem, codes, nodes, forecasts.values[added], forecasts.sigmas[added])

        # The source's voltage stands in for the last voltmeter, and its angle for the last PMU.
        source = problem.model.network.reference_index[:1]
        plan = problem.scan.plan
        lost_its_frame = plan.is_kind("theta").any() and THETA not in plan.codes[problem.used]
        if wanted is None or V not in plan.codes[problem.used]:
            problem = extended(problem, V, source, self._last.vm[source], VOLTAGE_SIGMA)
        if lost_its_frame:
            problem = extended(problem, THETA, source, self._last.va[source], FRAME_SIGMA)
        return problem


def _load(state: State) -> float:
    return float(np.maximum(-state.injections.real, 0).sum())
