"""Ready-made plans: SCADA measurements everywhere, and PMUs at chosen buses."""

from collections.abc import Iterable

import numpy as np

from sepy._arguments import require_type
from sepy._frozen import BoolArray, IntArray, column
from sepy.errors import InputError, name_some
from sepy.grid import Network
from sepy.grid.validation import bus_list
from sepy.metering.kinds import I_ANGLE, I_IM, I_MAG, I_RE, THETA, P, Q, V
from sepy.metering.plan import Plan


def full_plan(
    net: Network,
    *,
    both_ends: bool = False,
    sigma_v: float = 0.004,
    sigma_power: float = 0.01,
    proportional: bool = False,
) -> Plan:
    """Measure V, P and Q at each energised bus, and P and Q on each live branch.

    Parameters
    ----------
    net : Network
    both_ends : bool
        Measure the flows at the to end as well as at the from end.
    sigma_v, sigma_power : float
        Standard deviations, in per unit.
    proportional : bool
        Read them as accuracies: the standard deviation is ``sigma * sqrt(1 + value**2)``.

    Returns
    -------
    Plan
        All the V measurements, then the P and the Q injections, then the P and the Q flows.
    """
    require_type("net", net, Network)
    require_type("both_ends", both_ends, bool)
    live = net.live_branches
    at_buses = _at_buses((V, P, Q), net.bus_ids[net.energised])
    flows = _on_branches(net, (P, Q), at_from=live, at_to=live & bool(both_ends))
    plan = at_buses + flows

    of_voltages = column("sigma_v", sigma_v, len(plan), float)
    of_powers = column("sigma_power", sigma_power, len(plan), float)
    sigmas = np.where(plan.codes == V, of_voltages, of_powers)
    return plan.with_sigmas(sigmas, proportional=proportional)


def pmu_plan(
    net: Network,
    buses: Iterable[int],
    *,
    sigma: float = 0.001,
    polar: bool = False,
    proportional: bool = False,
) -> Plan:
    """Place PMUs, each measuring its bus's voltage phasor and the current in every branch there.

    Parameters
    ----------
    net : Network
    buses : iterable of int
        The numbers of the buses that have a PMU.
    sigma : float
        The standard deviation of every channel, in per unit or radians.
    polar : bool
        Give the currents as ``I`` and ``I_angle``, not as ``I_re`` and ``I_im``.
    proportional : bool
        Read sigma as an accuracy: the standard deviation is ``sigma * sqrt(1 + value**2)``.

    Returns
    -------
    Plan
    """
    require_type("net", net, Network)
    require_type("polar", polar, bool)
    at = net.bus_index(bus_list("buses", buses))
    count = np.bincount(at, minlength=net.n_bus)
    if (count > 1).any():
        raise InputError(f"A PMU bus is listed twice: {name_some(net.bus_ids[count > 1])}.")

    has_pmu = count > 0
    at_from = net.live_branches & has_pmu[net.from_index]
    at_to = net.live_branches & has_pmu[net.to_index]
    current_kinds = (I_MAG, I_ANGLE) if polar else (I_RE, I_IM)
    voltages = _at_buses((V, THETA), net.bus_ids[at])
    currents = _on_branches(net, current_kinds, at_from, at_to)
    plan = voltages + currents
    return plan.with_sigmas(sigma, proportional=proportional)


def _at_buses(codes: tuple[int, ...], buses: IntArray) -> Plan:
    """Measure each kind in turn at these buses. The caller sets the sigmas."""
    kinds = np.repeat(codes, len(buses))
    return Plan(kinds, np.tile(buses, len(codes)), 1.0)


def _on_branches(
    net: Network, codes: tuple[int, ...], at_from: BoolArray, at_to: BoolArray
) -> Plan:
    """Measure each kind in turn at these from ends, and then at these to ends."""
    near = np.concatenate([net.from_bus[at_from], net.to_bus[at_to]])
    far = np.concatenate([net.to_bus[at_from], net.from_bus[at_to]])
    circuits = np.concatenate([net.circuits[at_from], net.circuits[at_to]])
    return Plan(
        np.repeat(codes, len(near)),
        np.tile(near, len(codes)),
        1.0,
        to_buses=np.tile(far, len(codes)),
        circuits=np.tile(circuits, len(codes)),
    )
