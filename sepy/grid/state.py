"""The state of a network, and the flows and injections that follow from it."""

from dataclasses import dataclass
from functools import cached_property
from typing import TYPE_CHECKING

import numpy as np
from scipy import sparse
from scipy.sparse import csgraph

from sepy._frozen import ComplexArray, FloatArray, Tabular, column, read_only
from sepy.grid.network import Network

if TYPE_CHECKING:
    import pandas as pd

_LARGE_SHIFT = np.radians(25)  # just under the 30 degrees of a delta-wye bank


@dataclass(frozen=True, eq=False, repr=False)
class State(Tabular):
    """The complex voltage at every bus of a network.

    Parameters
    ----------
    network : Network
    vm, va : array_like
        Magnitudes in per unit and angles in radians, in the order of ``network.bus_ids``.
        Results hold NaN at buses that are not energised.
    """

    network: Network
    vm: FloatArray
    va: FloatArray

    def __post_init__(self) -> None:
        for name in ("vm", "va"):
            values = column(name, getattr(self, name), self.network.n_bus, float)
            self.__dict__[name] = values  # the class is frozen
        super().__post_init__()

    @property
    def voltage(self) -> ComplexArray:
        """The voltage phasors."""
        return self.vm * np.exp(1j * self.va)

    def _powers(self) -> tuple[ComplexArray, ComplexArray, ComplexArray]:
        """Return the complex power injected at each bus, and into each end of each branch."""
        net = self.network
        V = np.where(net.energised, self.voltage, 0)  # a dead bus's NaN would spread
        injected = V * (net.ybus @ V).conj()

        I_f, I_t = net._branch_currents(V)
        S_f = V[net.from_index] * I_f.conj()
        S_t = V[net.to_index] * I_t.conj()
        live = net.live_branches
        return injected, np.where(live, S_f, 0), np.where(live, S_t, 0)

    @cached_property
    def _cached_powers(self) -> tuple[ComplexArray, ...]:
        return tuple(read_only(power) for power in self._powers())

    @property
    def injections(self) -> ComplexArray:
        """Generation minus load at each bus, as ``P + jQ``."""
        return self._cached_powers[0]

    @property
    def flows_from(self) -> ComplexArray:
        """The power into each branch at its from end, as ``P + jQ``."""
        return self._cached_powers[1]

    @property
    def flows_to(self) -> ComplexArray:
        """The power into each branch at its to end, as ``P + jQ``."""
        return self._cached_powers[2]

    def summary(self) -> str:
        """Describe the state in one line."""
        return f"State of {self.network.n_bus} buses"

    def to_frame(self) -> "pd.DataFrame":
        """Return the voltage (angles in degrees) and the injection at each bus."""
        import pandas as pd

        net = self.network
        S = self.injections
        table = pd.DataFrame(
            {"vm_pu": self.vm, "va_deg": np.degrees(self.va), "p_pu": S.real, "q_pu": S.imag},
            index=pd.Index(net.bus_ids, name="bus"),
        )
        if not net.energised.all():
            table["energised"] = net.energised
        if len(net.reference_buses) > 1:
            reference = pd.Series(net.bus_ids[net.reference_index], table.index, dtype="Int64")
            table["reference_bus"] = reference.where(net.energised)
        return table

    def branch_frame(self) -> "pd.DataFrame":
        """Return the power into each branch at both ends, in per unit."""
        import pandas as pd

        S_f = self.flows_from
        S_t = self.flows_to
        return pd.DataFrame(
            {"p_from": S_f.real, "q_from": S_f.imag, "p_to": S_t.real, "q_to": S_t.imag},
            index=pd.Index(self.network.branch_labels, name="branch"),
        )


def flat_angles(net: Network) -> FloatArray:
    """Return the angles of a flat start: zero, but for large shifts such as a delta-wye bank's.

    They are followed along the shortest branches, so that what a loop leaves over falls on a long
    one and drives little current.
    """
    angles = np.zeros(net.n_bus)
    large = np.abs(net.shift) > _LARGE_SHIFT
    if not np.count_nonzero(large):
        return angles

    live = net.live_branches
    f = net.from_index[live]
    t = net.to_index[live]
    shifts = (net.shift * large)[live]
    rise = dict(zip(zip(t, f, strict=True), shifts, strict=True))  # of the angle, from bus to bus
    rise |= dict(zip(zip(f, t, strict=True), -shifts, strict=True))

    # The minimum tree of the negated admittances is the tree of the shortest branches.
    admittances = 1 / np.hypot(net.r, net.x)[live]
    graph = sparse.csr_matrix((-admittances, (f, t)), (net.n_bus, net.n_bus))
    tree = csgraph.minimum_spanning_tree(graph)
    for root in net.bus_index(net.reference_buses):
        order, parents = csgraph.breadth_first_order(tree, root, directed=False)
        for bus in order[1:]:
            parent = parents[bus]
            angles[bus] = angles[parent] + rise[parent, bus]
    return angles
