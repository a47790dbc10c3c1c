"""Give power-grid-model the same per-unit problem that sepy solves."""

from typing import Any

import numpy as np
import power_grid_model as pgm

import sepy

_VOLTS = 1e5  # one rated voltage for all nodes, so that per unit carries over


class Peer:
    """A network and its full plan in power-grid-model's input format."""

    def __init__(
        self, net: sepy.Network, scan: sepy.Scan, *, zero_injections: bool = False
    ) -> None:
        self.net, self.watts = net, net.base_mva * 1e6
        plan, where, ohms = scan.plan, scan.plan.locate(net), _VOLTS**2 / self.watts
        self.v, self.p, self.q = (np.flatnonzero(plan.is_kind(kind)) for kind in "VPQ")
        self.input: dict[str, Any] = {}
        buses = np.arange(net.n_bus)
        self._add("node", net.n_bus, u_rated=_VOLTS)
        branches = self._add(
            "generic_branch",
            net.n_branch,
            from_node=net.from_index,
            to_node=net.to_index,
            from_status=net.live_branches,
            to_status=net.live_branches,
            r1=net.r * ohms,
            x1=net.x * ohms,
            g1=0,
            b1=net.b / ohms,
            k=net.tap,
            theta=net.shift,
        )
        shunts = np.flatnonzero((net.shunt_g != 0) | (net.shunt_b != 0))
        g, b = net.shunt_g[shunts] / ohms, net.shunt_b[shunts] / ohms
        self._add("shunt", len(shunts), node=shunts, status=1, g1=g, b1=b, g0=0, b0=0)
        self._add("source", 1, node=net.bus_index(net.reference_buses[0]), status=1, u_ref=1)
        # The peer holds a zero injection at each node that has no generator or load.
        held = np.isin(net.bus_ids, net.zero_injection_buses) & zero_injections
        self._add("sym_gen", int(np.sum(~held)), node=buses[~held], status=1, type=0)
        self._add(
            "sym_voltage_sensor",
            len(self.v),
            measured_object=where.bus[self.v],
            u_measured=scan.values[self.v] * _VOLTS,
            u_sigma=scan.sigmas[self.v] * _VOLTS,
        )
        at_bus, terminal = where.branch[self.p] < 0, pgm.MeasuredTerminalType
        self._add(
            "sym_power_sensor",
            len(self.p),
            measured_object=np.where(at_bus, where.bus[self.p], branches[where.branch[self.p]]),
            measured_terminal_type=np.where(at_bus, terminal.node, terminal.branch_from),
            p_measured=scan.values[self.p] * self.watts,
            q_measured=scan.values[self.q] * self.watts,
            p_sigma=scan.sigmas[self.p] * self.watts,
            q_sigma=scan.sigmas[self.q] * self.watts,
        )

    def _add(self, component: str, count: int, **columns: Any) -> np.ndarray:
        table = pgm.initialize_array(pgm.DatasetType.input, pgm.ComponentType(component), count)
        table["id"] = sum(map(len, self.input.values())) + np.arange(count)
        for key, values in columns.items():
            table[key] = values
        self.input[pgm.ComponentType(component)] = table
        return table["id"]

    def batch(self, values: np.ndarray) -> dict[str, Any]:
        """Turn one row of readings per scan into an update of the sensors."""
        voltage, power = pgm.ComponentType.sym_voltage_sensor, pgm.ComponentType.sym_power_sensor
        update = {}
        for key in (voltage, power):
            shape = (len(values), len(self.input[key]))
            update[key] = pgm.initialize_array(pgm.DatasetType.update, key, shape)
            update[key]["id"] = self.input[key]["id"]
        update[voltage]["u_measured"] = values[:, self.v] * _VOLTS
        update[power]["p_measured"] = values[:, self.p] * self.watts
        update[power]["q_measured"] = values[:, self.q] * self.watts
        return update

    def estimate(self, update: dict[str, Any] | None = None, workers: int = 1) -> np.ndarray:
        """Build the model and run Newton-Raphson. Return the table of node voltages."""
        result = pgm.PowerGridModel(self.input).calculate_state_estimation(
            calculation_method=pgm.CalculationMethod.newton_raphson,
            error_tolerance=1e-6,
            max_iterations=50,
            update_data=update,
            threading=workers if workers > 1 else -1,
            output_component_types=[pgm.ComponentType.node],
        )
        return result[pgm.ComponentType.node]

    def difference(self, nodes: np.ndarray, vm: np.ndarray, va: np.ndarray) -> float:
        """Return the largest distance between its voltages and ours, in per unit."""
        angles = nodes["u_angle"] - nodes["u_angle"][..., self.net.reference_index]
        return float(np.abs(nodes["u_pu"] * np.exp(1j * angles) - vm * np.exp(1j * va)).max())
