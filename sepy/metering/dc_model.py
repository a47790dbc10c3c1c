"""The linear (DC) measurement model: no losses, small angles, every magnitude 1 pu."""

from functools import cached_property

import numpy as np

from sepy._frozen import BoolArray, ComplexArray, FloatArray
from sepy.errors import InputError, name_some
from sepy.grid import Network
from sepy.metering.kinds import THETA, P
from sepy.metering.model import MeasurementModel


def dc_susceptances(net: Network) -> FloatArray:
    """Return ``1 / (x tap)`` for each live branch, and zero for the others."""
    live = net.live_branches
    if (resistive := np.flatnonzero(live & (net.x == 0))).size:
        branches = name_some(net.branch_labels[k] for k in resistive)
        raise InputError(f"The DC model needs a reactance, and there is none on {branches}.")
    return live / np.where(live, net.x * net.tap, 1.0)


def dc_powers(net: Network, va: FloatArray) -> tuple[FloatArray, FloatArray]:
    """Return the active injections, and the flows ``(theta_f - theta_t - shift) / (x tap)``."""
    f, t, va = net.from_index, net.to_index, np.where(net.energised, va, 0)
    flows = dc_susceptances(net) * (va[f] - va[t] - net.shift)
    leaving = np.bincount(f, flows, net.n_bus) - np.bincount(t, flows, net.n_bus)
    return leaving + net.shunt_g * net.energised, flows


class DCModel(MeasurementModel):
    """A measurement model in which only P and theta meters count, and only angles are unknown."""

    def _usable(self) -> BoolArray:
        return self.location.live & self.plan.is_kind("P", "theta")

    def _unknowns(self) -> BoolArray:
        return super()._unknowns() & [[True], [False]]

    def _admittances(self) -> tuple[ComplexArray, ComplexArray]:
        b = dc_susceptances(self.network).astype(complex)
        return np.array([b, -b, -b, b]), np.zeros(self.network.n_bus, complex)

    @cached_property
    def _constant_jacobian(self) -> FloatArray:
        start, buses, b = self._rows
        codes = np.repeat(self.plan.codes, np.diff(start))
        slopes = np.where(codes == P, b.real, codes == THETA) * self.free[0, buses]
        return np.column_stack([slopes, np.zeros(len(slopes))])

    def linearise(self, x: FloatArray) -> tuple[FloatArray, FloatArray]:
        """Return ``h(x)``, which is zero for the meters that do not count, and the constant H."""
        where = self.location
        injections, flows = dc_powers(self.network, x[0])
        on_branch = np.append(flows, 0)[where.branch] * np.where(where.at_from, 1, -1)
        power = np.where(where.branch < 0, injections[where.bus], on_branch)
        h = np.where(self.plan.codes == P, power, x[0, where.bus])
        return h * self.active, self._constant_jacobian
