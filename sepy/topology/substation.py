"""One substation at the level of its switches, in a network that is otherwise reduced to buses."""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from functools import cache
from itertools import combinations
from typing import Any

import numpy as np

from sepy._arguments import require_type
from sepy._frozen import FloatArray, IntArray
from sepy.errors import InputError, name_some
from sepy.estimation.first_estimate import first_estimate
from sepy.estimation.problem import Problem, measurements_in_use, pose
from sepy.estimation.residuals import ResidualAnalysis, residual_threshold
from sepy.linalg.graph import connected_components
from sepy.metering import Scan
from sepy.topology.branches import suspect_branches
from sepy.topology.processor import BusBranchModel, has_injection, process_topology
from sepy.topology.statuses import MOST_TOGETHER, Suspect
from sepy.topology.switch_model import SwitchModel
from sepy.topology.switches import NodeBreakerNetwork

_NO_ADMITTANCE = 1e30  # the reactance that makes a switch a branch in name only

Switches = tuple[int, ...]  # positions in `Substation.names`
Outcome = tuple[int, ...]  # for each circuit, the first circuit that is on its bus


class Substation:
    """Poses the generalised problem for any statuses of one substation's switches.

    Attributes
    ----------
    key : int
    names : list of str
        Its switches, in the order of their states.
    excluded : list of str
        The labels that the user left out.
    sources : list of tuple of str
        For each measurement of the problem, the node-level labels that it came from.
    """

    def __init__(self, grid: NodeBreakerNetwork, scan: Scan, key: int, exclude: Any) -> None:
        require_type("scan", scan, Scan)
        self.excluded = [scan.labels[k] for k in scan.plan.positions(exclude)]
        scan = scan.without(*self.excluded)
        reported = process_topology(grid, scan)
        with_switches = [key for key, nodes in grid.substations.items() if len(nodes) > 1]
        if not (isinstance(key, int | np.integer) and key in with_switches):
            raise InputError(f"substation must be one of {name_some(with_switches)}: {key!r}.")

        self.key = int(key)
        inside = grid.substations[key]
        self.names = [name for name, switch in grid.switches.items() if switch.from_node in inside]
        self._reported = np.array([grid.switches[name].closed for name in self.names])

        expanded = _reduce_the_rest(grid, scan, self.names)
        net = expanded.network
        self._net = net
        self._scan = expanded.scan
        self._inside = np.isin(net.bus_ids, inside)
        self._branches = np.arange(net.n_branch - len(self.names), net.n_branch)  # the switches
        self._passive = tuple(net.bus_ids[net.energised & ~has_injection(net)].tolist())
        self._start = _start(reported, expanded, len(self.names))
        self.sources = list(expanded.sources.values())

        # A circuit is the end of a real branch, a load, a generator or a shunt.
        real = slice(self._branches[0])
        has_circuit = has_injection(net) | (net.shunt_g != 0) | (net.shunt_b != 0)
        has_circuit[net.from_index[real]] = True
        has_circuit[net.to_index[real]] = True
        self._circuits = np.flatnonzero(has_circuit & self._inside)

        # The search asks for these again and again.
        self.problem_with = cache(self._problem_with)
        self._operations = cache(self._list_operations)

    def _problem_with(self, *reversed_names: str) -> "_SubstationProblem":
        """Pose the problem in which the status of these switches is reversed."""
        in_service = self._net.in_service.copy()
        in_service[self._branches] = self._reported ^ np.isin(self.names, reversed_names)
        net = self._net.replace(in_service=in_service)

        first_status_row = len(self._scan) + 2 * len(self._passive)
        model: Any = SwitchModel(net, self._scan.plan, self._start, first_status_row)
        used, _ = measurements_in_use(model, use_dead=True)
        problem = _SubstationProblem(model, self._scan, used, self._passive, station=self)
        problem_without_idle: Any = problem.without_idle_angles()[0]  # `_start` has warned
        return problem_without_idle

    def sites(self, nodes: IntArray) -> IntArray:
        """Put the position of the substation's first node in the place of each of its nodes."""
        return np.where(self._inside[nodes], self._inside.argmax(), nodes)

    def is_near(self, k: int) -> bool:
        """Say whether measurement ``k`` is in the substation, or on a branch that leaves it."""
        plan = self._scan.plan
        ends = [plan.buses[k], plan.to_buses[k]]
        return bool(np.isin(ends, self._net.bus_ids[self._inside]).any())

    def suspects(self, analysis: ResidualAnalysis) -> list[Suspect]:
        """List the switches that may be wrong, alone or together, with the test of each.

        The branches near the largest residuals are listed too, so that no switch is blamed for
        one of them.
        """
        model: Any = analysis.problem.model
        suspects = []
        for switches, outcome in self._operations(tuple(model.closed)).items():
            names = tuple(self.names[j] for j in switches)
            suspects.append(Suspect(names, self.released(analysis, switches), outcome))
        for branch in suspect_branches(analysis):
            if branch.outcome not in self._branches:  # its outcome is its position
                suspects.append(branch._replace(reversible=False))
        return suspects

    def released(self, analysis: ResidualAnalysis, switches: Sequence[int]) -> list[FloatArray]:
        """Return the patterns of error that release the constraints of some statuses."""
        model: Any = analysis.problem.rows
        rows = [row for j in switches for row in model.status_rows(j)]

        # Closing a switch may bring dead nodes to life, whose rows then need not be zero.
        net = model.network
        k = self._branches[list(switches)]
        ends = np.concatenate([net.from_index[k], net.to_index[k]])
        if not (model.closed[list(switches)].any() or net.energised[ends].all()):
            dead = ~net.energised[model.location.bus] & analysis.used
            rows += np.flatnonzero(dead[: model.first_status_row]).tolist()
        return [analysis.unit_error(row) for row in rows]

    def _list_operations(self, closed: tuple[bool, ...]) -> dict[Switches, Outcome]:
        """Give the outcome of reversing each switch, and each few that matter only together.

        In a ring or a bay, one breaker changes no bus: another path joins its two nodes.
        """
        present = self._outcome(closed, ())
        operations: dict[Switches, Outcome] = {}
        for j in range(len(closed)):
            operations[(j,)] = self._outcome(closed, (j,))
        idle = {switches for switches, outcome in operations.items() if outcome == present}
        idle_alone = sorted(j for (j,) in idle)
        for size in range(2, MOST_TOGETHER + 1):
            by_fewer = set(operations.values())
            for switches in combinations(idle_alone, size):
                if not idle.issuperset(combinations(switches, size - 1)):
                    continue  # fewer of them already change the buses
                outcome = self._outcome(closed, switches)
                if outcome == present:
                    idle.add(switches)
                elif outcome not in by_fewer:  # of two ways to the same buses, the simpler
                    operations[switches] = outcome
        return operations

    def _outcome(self, closed: tuple[bool, ...], switches: Switches) -> Outcome:
        """Say which circuits would share a bus, were these switches reversed."""
        net = self._net
        then_closed = np.array(closed)
        then_closed[list(switches)] ^= True
        joining = self._branches[then_closed]
        bus_of = connected_components(net.n_bus, net.from_index[joining], net.to_index[joining])
        buses = bus_of[self._circuits].tolist()
        return tuple(buses.index(bus) for bus in buses)  # numbered so that two can be compared


@dataclass(frozen=True, eq=False, kw_only=True)
class _SubstationProblem(Problem):
    """A problem on a `SwitchModel`, whose rows are named as the user knows them."""

    station: Substation

    @property
    def observable(self) -> bool:
        """True, since the model holds every state by a weak guess."""
        return True

    @property
    def sites(self) -> IntArray:
        """The bus of each measurement, with all of the substation as one."""
        return self.station.sites(self.model.location.bus)

    def label(self, k: int) -> str:
        """Name a measurement by its nodes, and a status by its switch."""
        if k < len(self.scan):
            return "+".join(self.station.sources[k])
        if self._switch(k) < 0:
            return super().label(k)
        return f"the status of {self.station.names[self._switch(k)]}"

    def constraint(self, k: int) -> str:
        """Say in words what the constraint in row ``k`` holds."""
        return super().constraint(k) if self._switch(k) < 0 else self.label(k)

    def _switch(self, k: int) -> int:
        """Return the switch whose status is in row ``k``; a negative number if there is none."""
        model: Any = self.model
        return (k - model.first_status_row) // 2


def _reduce_the_rest(grid: NodeBreakerNetwork, scan: Scan, names: list[str]) -> BusBranchModel:
    """Turn these switches into closed branches with no admittance, and process all the others."""
    own = {name: grid.switches[name]._replace(closed=True) for name in names}
    others = {name: switch for name, switch in grid.switches.items() if name not in own}
    nodes = replace(grid, switches=own).as_branches(x=_NO_ADMITTANCE)
    return process_topology(NodeBreakerNetwork(nodes, others), scan)


def _start(reported: BusBranchModel, expanded: BusBranchModel, n_switches: int) -> FloatArray:
    """Give each node the voltage of its bus under the reported statuses, and no switch a flow."""
    problem = pose(reported.network, reported.scan, zero_injections=True, use_dead=True)
    x = first_estimate(problem, residual_threshold(len(problem.scan))).analysis.x

    bus_of = {node: bus for bus, nodes in reported.nodes.items() for node in nodes}
    positions = reported.network.bus_index([bus_of[node] for node in expanded.nodes])
    return np.hstack([x[:, positions], np.zeros((2, n_switches))])
