"""The measurement model of generalised estimation, in which switch flows are states.

``x`` has a column (angle, magnitude) for each node, and then a column (P, Q) for each switch. The
flows enter linearly, so the model is that of the nodes with a constant matrix added::

    h(x) = h_nodes(x) + C x
"""

from collections.abc import Iterable

import numpy as np

from sepy._frozen import FloatArray, IntArray
from sepy.errors import InputError
from sepy.grid import Network
from sepy.linalg.pattern import analyse_pattern
from sepy.metering import MeasurementModel, Plan
from sepy.metering.kinds import NO_BUS, THETA, P, Q, V
from sepy.metering.zero_injections import zero_injection_plan

# Each state is held where it starts with this sigma, in per unit. That is far too weak to matter,
# except where nothing measures the state, as with the flow around a ring of closed switches.
_GUESS = 10.0

# An entry of C: its row, its column of x, and the coefficients of that column's two states.
Entry = tuple[int, int, float, float]


class SwitchModel:
    """Offers what a `Problem` needs of a `MeasurementModel`.

    Parameters
    ----------
    net : Network
        The nodes. Its last branches are the switches, which have a status but no admittance.
    plan : Plan
    start : ndarray, shape (2, nodes + switches)
    first_status_row : int
        From this row on, if the plan is so long, it has two rows for the status of each switch.
    references : iterable of int, optional
        As in `MeasurementModel`.
    """

    balanced = False  # the DC model and decoupled observability know no switch
    stiff = False
    nominal_vm = 1.0

    def __init__(
        self,
        net: Network,
        plan: Plan,
        start: FloatArray,
        first_status_row: int,
        references: Iterable[int] | None = None,
    ) -> None:
        nodes = MeasurementModel(net, plan, references)
        self._nodes = nodes
        self._start = start
        self.first_status_row = first_status_row
        self.network = net
        self.plan = plan
        self.location = nodes.location
        self.active = nodes.active
        self.residuals = nodes.residuals
        self.unpack = nodes.unpack

        n_switches = start.shape[1] - net.n_bus
        self._switches = np.arange(net.n_branch - n_switches, net.n_branch)
        self.closed = net.in_service[self._switches]
        self.free = np.hstack([nodes.free, np.ones((2, n_switches), bool)])
        self.held = np.where(self.free, _GUESS**-2, 1.0)
        self.n_states = int(self.free.sum())

        entries = np.array(self._flow_entries() + self._status_entries()).reshape(-1, 4)
        self._rows = entries[:, 0].astype(np.int64)
        self._columns = entries[:, 1].astype(np.int64)
        self._C = entries[:, 2:]

        # The Jacobian has the entries of the nodes' model and those of C, sorted by row.
        row_start, node_columns = nodes.row_pattern
        node_rows = np.repeat(np.arange(len(plan)), np.diff(row_start))
        rows = np.concatenate([node_rows, self._rows])
        columns = np.concatenate([node_columns, self._columns])
        self._by_row = np.argsort(rows, kind="stable")
        row_start = np.concatenate([[0], np.cumsum(np.bincount(rows))])
        self.pattern = analyse_pattern(row_start, columns[self._by_row], start.shape[1])

    def _flow_entries(self) -> list[Entry]:
        """Add each switch's flow to its own meters, and to the injections at its two nodes."""
        net = self.network
        where = self.location
        codes = self.plan.codes
        entries: list[Entry] = []
        for j, branch in enumerate(self._switches):
            includes_it = (codes > THETA) & ((where.branch < 0) | (where.branch == branch))
            for node, sign in ((net.from_index[branch], 1), (net.to_index[branch], -1)):
                for i in np.flatnonzero(includes_it & (where.bus == node)).tolist():
                    if codes[i] == P:
                        entries.append((i, net.n_bus + j, sign, 0))
                    elif codes[i] == Q:
                        entries.append((i, net.n_bus + j, 0, sign))
                    else:
                        raise InputError(
                            f"{self.plan.labels[i]} is a current that a switch carries, and only "
                            "powers can be. Leave it out with exclude."
                        )
        return entries

    def _status_entries(self) -> list[Entry]:
        """Subtract the far node's voltage in the two rows of each closed switch."""
        net = self.network
        if len(self.plan) < self.first_status_row + 2 * len(self._switches):
            return []
        entries: list[Entry] = []
        for j, branch in enumerate(self._switches):
            if net.live_branches[branch]:
                angle_row, magnitude_row = self.status_rows(j)
                entries.append((angle_row, net.to_index[branch], -1, 0))
                entries.append((magnitude_row, net.to_index[branch], 0, -1))
        return entries

    def status_rows(self, j: int) -> IntArray:
        """Return the two rows that hold the status of switch ``j``."""
        return self.first_status_row + 2 * j + np.arange(2)

    def constraints(self, zero_injections: tuple[int, ...]) -> Plan:
        """Return the zero injections, and then each status as two rows that are zero.

        An open switch has no P and no Q. For a closed one, the rows are the angle and the
        magnitude at its first node, from which ``C`` subtracts those at its second.
        """
        net = self.network
        k = np.repeat(self._switches, 2)
        closed = net.in_service[k]
        codes = np.where(self.closed[:, np.newaxis], [THETA, V], [P, Q]).ravel()
        statuses = Plan(
            codes,
            net.from_bus[k],
            1.0,
            to_buses=np.where(closed, NO_BUS, net.to_bus[k]),
            circuits=np.where(closed, 0, net.circuits[k]),
        )
        return zero_injection_plan(zero_injections) + statuses

    def with_plan(self, plan: Plan) -> "SwitchModel":
        """Return the model of a plan that begins with the same rows."""
        references = self._nodes.references
        return SwitchModel(self.network, plan, self._start, self.first_status_row, references)

    def flat(self) -> FloatArray:
        """Return the ``x`` to start from."""
        return self._start.copy()

    def linearise(self, x: FloatArray) -> tuple[FloatArray, FloatArray]:
        """Return ``h(x)``, and ``H(x)`` on `pattern`."""
        voltages = x[:, : self.network.n_bus].copy()
        h, H = self._nodes.linearise(voltages)

        terms = np.sum(self._C * x[:, self._columns].T, axis=1)
        Cx = np.bincount(self._rows, terms, minlength=len(h))
        C_free = self._C * self.free[:, self._columns].T  # a held state has no derivative
        return h + Cx, np.vstack([H, C_free])[self._by_row]
