"""The linear (DC) measurement model: no losses, small angles, every magnitude 1 pu."""

from functools import lru_cache

import numpy as np

from sepy._frozen import BoolArray, FloatArray
from sepy.errors import InputError, name_some
from sepy.grid import Network
from sepy.metering.kinds import THETA, P
from sepy.metering.model import MeasurementModel


def dc_susceptances(net: Network) -> FloatArray:
    """Return ``1 / (x tap)`` for each live branch. Where there is no ``x``, ``r`` stands in."""
    live = net.live_branches
    reactance = np.where(net.x == 0, net.r, net.x) * net.tap
    return live / np.where(live, reactance, 1.0)  # an open branch may have no impedance


def require_reactances(net: Network) -> None:
    """Raise an InputError for branches that the DC model cannot describe."""
    resistive = np.flatnonzero(net.live_branches & (net.x == 0))
    if len(resistive):
        branches = name_some(net.branch_labels[k] for k in resistive)
        raise InputError(f"The DC model needs a reactance, and there is none on {branches}.")


def dc_powers(net: Network, va: FloatArray) -> tuple[FloatArray, FloatArray]:
    """Return the active injections, and the flows ``(theta_f - theta_t - shift) / (x tap)``."""
    f = net.from_index
    t = net.to_index
    va = np.where(net.energised, va, 0)
    flows = dc_susceptances(net) * (va[f] - va[t] - net.shift)
    leaving = np.bincount(f, flows, net.n_bus) - np.bincount(t, flows, net.n_bus)
    injections = leaving + net.shunt_g * net.energised  # a shunt draws G at 1 pu
    return injections, flows


def dc_values(model: MeasurementModel, va: FloatArray) -> FloatArray:
    """Return the DC model's ``h`` for a model's P and theta measurements, and 0 for others."""
    net = model.network
    where = model.location
    codes = model.plan.codes
    if not (np.count_nonzero(va) or np.count_nonzero(net.shift) or np.count_nonzero(net.shunt_g)):
        return np.zeros(len(codes))  # the usual flat start, in which nothing flows

    injections, flows = dc_powers(net, va)
    flows = np.append(flows, 0)  # for the branch -1 of a measurement at a bus
    direction = np.where(where.at_from, 1, -1)
    power = np.where(where.branch < 0, injections[where.bus], flows[where.branch] * direction)
    angle = va[where.bus]
    h = power * (codes == P) + angle * (codes == THETA)
    return h * where.live


@lru_cache(maxsize=16)
def dc_jacobian(model: MeasurementModel) -> FloatArray:
    """Return the constant ``H`` that goes with `dc_values`, on the model's own pattern."""
    net = model.network

    # A DC flow is to the angles what a current is to the voltages, with b as the admittance.
    b = dc_susceptances(net).astype(complex)
    y = np.array([b, -b, -b, b])
    no_shunts = np.zeros(net.n_bus, complex)
    start, buses, slopes = model._admittance_rows(y, no_shunts)

    kind_of_entry = model.plan.codes.repeat(start[1:] - start[:-1])
    by_angle = np.where(kind_of_entry == P, slopes.real, kind_of_entry == THETA)
    H = np.zeros((len(buses), 2))
    H[:, 0] = by_angle * model.free[0, buses]
    return H


class DCModel(MeasurementModel):
    """A model in which only P and theta measurements count, and only angles are unknown."""

    def _usable(self) -> BoolArray:
        return self.location.live & self.plan.is_kind("P", "theta")

    def _unknowns(self) -> BoolArray:
        free = super()._unknowns()
        free[1] = False  # the magnitudes
        return free

    def linearise(self, x: FloatArray) -> tuple[FloatArray, FloatArray]:
        """Return ``h(x)``, which is zero for the measurements that do not count, and ``H``."""
        return dc_values(self, x[0]), dc_jacobian(self)
