"""An unbalanced feeder: a network in which each phase of each bus is a node."""

import dataclasses
import difflib
import re
from collections.abc import Iterable
from dataclasses import dataclass
from functools import cached_property
from typing import TYPE_CHECKING, Any, cast

import numpy as np
from numpy.typing import ArrayLike
from scipy import sparse

from sepy._arguments import require_positive, require_type
from sepy._frozen import BoolArray, ComplexArray, FloatArray, Tabular, column
from sepy.errors import ConvergenceError, InputError, warn
from sepy.feeders.circuit import Circuit
from sepy.feeders.forecasts import LEVELS, forecast_doubts, forecast_scan, load_level, unmeasured
from sepy.feeders.model import feeder_model
from sepy.feeders.parts import Element, Load, Source, bus_of
from sepy.feeders.power_flow import PowerFlow
from sepy.grid import Network, State
from sepy.metering import MeasurementModel, Plan, Scan
from sepy.metering.kinds import THETA, kind_code
from sepy.metering.model import UnbalancedNetwork
from sepy.metering.plan import Sigma

if TYPE_CHECKING:
    import pandas as pd


@dataclass(frozen=True, eq=False, repr=False)
class Feeder(Tabular, UnbalancedNetwork):
    """A three-phase feeder, from `read_feeder` or `sepy.cases.ieee13`.

    Voltages are from line to ground, in per unit of ``base_kv``. Powers are for one phase, in per
    unit of 1 MVA, and so in MW and Mvar. A measurement is at a node, as in ``V(632.1)`` and
    ``P(675.3)``, or on the way from a node to a neighbouring bus, as in ``Q(632.1-671)``.

    Attributes
    ----------
    name : str
    node_ids : tuple of str
        The nodes, as bus and phase: ``"632.1"``. Every array of a state follows this order.
    base_kv : ndarray
        The rated line-to-ground voltage of each node.

    Examples
    --------
    >>> feeder = sepy.cases.ieee13()
    >>> truth = feeder.with_load(1.2).power_flow()
    >>> head = [f"{kind}(650.{phase}-rg60)" for kind in "PQ" for phase in (1, 2, 3)]
    >>> plan = feeder.plan(["V(650.1)", *head], sigma=0.002)
    >>> scan = sepy.simulate(feeder, plan, truth, seed=1)
    >>> estimate = sepy.estimate_wls(feeder, feeder.add_forecasts(scan))
    >>> bool((abs(estimate.vm - truth.vm) < 3 * estimate.vm_std).all())
    True
    """

    name: str
    node_ids: tuple[str, ...]
    base_kv: FloatArray
    _elements: tuple[Element, ...]
    _loads: tuple[Load, ...]
    _source: Source
    _solution: ComplexArray | None = None  # the voltages of the script, if it came from one
    _controls: tuple[str, ...] = ()  # those of its regulators and capacitors, which stand still

    base_mva = 1.0

    if TYPE_CHECKING:

        @property
        def _circuit(self) -> Circuit: ...

    @property
    def ybus(self) -> sparse.csr_array:
        """The sparse admittance matrix of the nodes, without the loads and the source."""
        return self._circuit.ybus

    def node_index(self, node: str) -> int:
        """Return the position of a node, such as ``"632.1"``, in `node_ids`."""
        k = self._place(node)
        if k >= len(self.node_ids):
            raise InputError(f"{node} is not a node, such as {self.node_ids[-1]}.")
        return k

    def _place(self, name: str) -> int:
        require_type("A node", name, str)
        measurable = self._circuit.measurable
        for spelling in (name.lower(), name.lower().replace(" ", "")):
            if spelling in measurable:
                return measurable[spelling]
        near = difflib.get_close_matches(name.lower(), measurable)
        hint = f" The nearest are {', '.join(near)}." if near else ""
        raise InputError(f"The feeder has no {name}.{hint}")

    def plan(self, labels: Iterable[str], sigma: Sigma = 0.01) -> Plan:
        """Make a measurement plan from labels such as ``["V(632.1)", "P(632.1-671)"]``.

        ``sigma`` is one value for all, one for each measurement, or a dictionary by kind.
        """
        require_type("labels", labels, Iterable)
        rows = []
        for label in [labels] if isinstance(labels, str) else labels:
            found = re.fullmatch(r"\s*(\w+)\s*\((.+)\)\s*", str(label))
            if not found:
                raise InputError(f'{label!r} is not a label such as "V(632.1)" or "P(632.1-671)".')
            code = kind_code(found[1])
            is_voltage = code <= THETA
            rows.append((code, self.node_index(found[2]) if is_voltage else self._place(found[2])))
        codes, places = np.array(rows, np.int64).reshape(-1, 2).T
        return Plan(codes, places, 1.0, places=self._circuit.places).with_sigmas(sigma)

    def pseudo_measurements(self, accuracy: float = 0.3) -> Scan:
        """Return the injections ``P`` and ``Q`` of the nominal loads, as measurements.

        Each sigma is ``accuracy`` times the value, or times a tenth of the node's apparent power
        if that is more. Where a node has both loads and generators, their errors add in squares.
        A load between two phases is shared by them as in the `power_flow`.
        """
        require_positive("accuracy", accuracy)
        consumption, generation = self._nominal_injections
        return forecast_scan(self._circuit, consumption, generation, accuracy)

    def add_forecasts(
        self, scan: Scan, accuracy: float = 0.3, *, level: float | None = None
    ) -> Scan:
        """Complete a scan of a few meters by a forecast of each load that it does not measure.

        Parameters
        ----------
        scan : Scan
        accuracy : float
            As in `pseudo_measurements`.
        level : float, optional
            The factor on the nominal loads; generators keep their power. By default it is the one
            that the scan's active powers, or else its ammeters, show at the head, or wherever a
            meter sees a fifth of all the load. Without such a meter it is 1.

        Returns
        -------
        Scan
            The given measurements, and then the forecasts.

        Warns
        -----
        SepyWarning
            If the level is so far from the script's that its taps will have moved, or is
            implausible; or if an injection is measured at a node that has no load.

        Examples
        --------
        >>> feeder = sepy.cases.ieee13()
        >>> plan = feeder.plan(["V(650.1)", "P(650.1-rg60)"], sigma=0.002)
        >>> night = sepy.simulate(feeder, plan, feeder.with_load(0.4).power_flow(), noise=False)
        >>> round(feeder.add_forecasts(night)["P(675.1)"] / -0.485, 1)
        0.4
        """
        require_type("scan", scan, Scan)
        require_positive("accuracy", accuracy)
        model = self._model(scan.plan)
        consumption, generation = self._nominal_injections
        if level is None:
            readings = np.array([model.measure(state) for state in self._states_by_level])
            level = load_level(scan, readings, -consumption.real.sum())
        require_positive("level", level)
        for doubt in forecast_doubts(self._circuit, scan, level, self._controls):
            warn(doubt)
        forecasts = forecast_scan(self._circuit, level * consumption, generation, accuracy)
        return scan + unmeasured(forecasts, scan)

    @cached_property
    def _consumes(self) -> BoolArray:
        return np.array([load.power.real >= 0 for load in self._loads], bool)

    @cached_property
    def _nominal_injections(self) -> tuple[ComplexArray, ComplexArray]:
        """The injection at each node from the loads that consume, and from those that generate."""
        V = self.power_flow().voltage
        drawn = self._circuit.drawn
        currents = self._power_flow.load_currents(V)
        consumption = -V * np.conj(drawn @ (currents * self._consumes))
        generation = -V * np.conj(drawn @ (currents * ~self._consumes))
        return consumption, generation

    @cached_property
    def _states_by_level(self) -> list[State]:
        """The power flow with the consumption at each of the `LEVELS`."""
        states = []
        for level in LEVELS:
            loads = [
                load._replace(power=level * load.power) if consumes else load
                for load, consumes in zip(self._loads, self._consumes, strict=True)
            ]
            flow = PowerFlow(self._circuit, loads, self._source, self._solution)
            try:
                states.append(self._state(flow.solve()))
            except ConvergenceError:  # as where an open phase is fed from behind
                states.append(self._state(flow.first_iterate()))
        return states

    def with_load(self, factor: ArrayLike) -> "Feeder":
        """Return a copy with the loads scaled by one factor, or by one for each node.

        A load between two phases takes the factor of the first.
        """
        scale = column("The load factor", factor, len(self.node_ids), float)
        if not np.isfinite(scale).all():
            raise InputError("The load factor must be finite.")
        loads = (
            load._replace(power=load.power * scale[self.node_index(load.node)])
            for load in self._loads
        )
        return dataclasses.replace(self, _loads=tuple(loads))

    def power_flow(self) -> State:
        """Solve the power flow, with fixed taps, by repeating ``Y V = I(V)``.

        Raises
        ------
        ConvergenceError
        """
        return self._nominal

    @cached_property
    def _nominal(self) -> State:
        return self._state(self._power_flow.solve())

    def _state(self, V: ComplexArray) -> State:
        return State(cast(Network, self), np.abs(V), np.angle(V))

    @cached_property
    def _power_flow(self) -> PowerFlow:
        return PowerFlow(self._circuit, self._loads, self._source, self._solution)

    @cached_property
    def _start(self) -> ComplexArray:
        """Voltages near those of any normal state: the script's, or a step of the power flow."""
        return self._power_flow.first_iterate() if self._solution is None else self._solution

    def summary(self) -> str:
        """Describe the feeder in one line."""
        buses = len({bus_of(node) for node in self.node_ids})
        nodes = len(self.node_ids)
        loaded = self._circuit.loaded.sum()
        return f"Feeder {self.name}: {buses} buses, {nodes} nodes, {loaded} of them loaded"

    def to_frame(self) -> "pd.DataFrame":
        """Return the table of nodes."""
        import pandas as pd

        table = {"base_kv": self.base_kv, "loaded": self._circuit.loaded}
        return pd.DataFrame(table, index=pd.Index(self.node_ids, name="node"))

    def _model(self, plan: Plan) -> MeasurementModel:
        require_type("plan", plan, Plan)
        return feeder_model(self, plan)

    # What a State and the estimators ask of a Network. To them a node is a bus, and a branch is a
    # conductor of a line, or the coupled windings of a transformer.

    def __post_init__(self) -> None:
        circuit = Circuit(self.node_ids, self._elements, self._loads, self._source)
        self.__dict__["_circuit"] = circuit
        n = len(self.node_ids)
        from_index = circuit.end_nodes(circuit.wiring.from_ends)
        to_index = circuit.end_nodes(circuit.wiring.to_ends)
        angles = np.angle(self._start)
        self.__dict__.update(
            n_bus=n,
            bus_ids=np.array(self.node_ids),
            bus_names=(),
            energised=np.ones(n, bool),
            reference_buses=self._source.nodes[:1],
            reference_index=np.full(n, circuit.source_nodes[0]),
            branch_labels=circuit.wiring.branch_labels,
            from_index=from_index,
            to_index=to_index,
            shift=angles[from_index] - angles[to_index],
            live_branches=np.ones(len(from_index), bool),
        )
        super().__post_init__()

    def __reduce__(self) -> tuple[Any, ...]:
        return type(self), tuple(self.__getstate__().values())

    def _branch_currents(self, V: ComplexArray) -> tuple[ComplexArray, ComplexArray]:
        """Return the currents that carry all the power of each end, at that end's first node."""
        circuit = self._circuit
        S = circuit.terminal_powers(V)
        from_ends = circuit.wiring.from_ends
        to_ends = circuit.wiring.to_ends
        at_from = np.conj(from_ends @ S / V[circuit.end_nodes(from_ends)])
        at_to = np.conj(to_ends @ S / V[circuit.end_nodes(to_ends)])
        return at_from, at_to
