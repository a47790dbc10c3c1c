"""Branch parameters as unknowns: choosing them, reading and changing them, and ``dh/dp``."""

from collections.abc import Iterable, Sequence

import numpy as np
from scipy import sparse

from sepy._frozen import FloatArray
from sepy.errors import InputError
from sepy.grid import Network
from sepy.grid.admittance import pi_model
from sepy.metering import MeasurementModel
from sepy.metering.equations import NO_CURRENT
from sepy.metering.kinds import I_ANGLE, I_IM, I_MAG, THETA, P, Q

NAMES = ("r", "x", "b", "tap")
Unknown = tuple[int, str]  # the position of a branch, and the name of one of its parameters
Names = str | Iterable[str]


def check_names(parameters: Names) -> tuple[str, ...]:
    """Return the names of the parameters asked for, in the order of `NAMES`."""
    asked = {parameters} if isinstance(parameters, str) else set(parameters)
    if not asked or asked - set(NAMES):
        raise InputError(f"parameters must be some of {', '.join(NAMES)}, not {parameters!r}.")
    return tuple(name for name in NAMES if name in asked)


def live_branch(net: Network, label: str) -> int:
    """Return the position of a branch, which must be in service."""
    k = net.branch_index(label)
    if not net.live_branches[k]:
        raise InputError(f"Branch {label} is out of service, so no meter depends on it.")
    return k


def fitting_unknowns(net: Network, k: int, names: Iterable[str]) -> list[Unknown]:
    """Keep the parameters that a branch of this kind has.

    A resistance of exactly zero is a modelling choice. A transformer off its nominal ratio gains
    no charging, and a line with charging gains no tap.
    """
    nominal, charged = net.tap[k] == 1, net.b[k] != 0
    has = {"r": net.r[k] != 0, "x": True, "b": nominal or charged, "tap": not (nominal and charged)}
    return [(k, name) for name in names if has[name]]


def held_unknowns(net: Network, k: int) -> list[list[Unknown]]:
    """List what is never changed on this branch, and yet may be what is wrong with it."""
    suspect = {"r": net.r[k] == 0, "shift": net.shift[k] != 0}
    return [[(k, name)] for name, possible in suspect.items() if possible]


def chosen_unknowns(net: Network, label: str, parameters: Names | None) -> list[Unknown]:
    """Return exactly the parameters asked for, or by default the series impedance."""
    k = live_branch(net, label)
    if parameters is None:
        return fitting_unknowns(net, k, ("r", "x"))
    return [(k, name) for name in check_names(parameters)]


def label_of(net: Network, unknown: Unknown) -> str:
    """Write a parameter as ``x(7-9)``."""
    return f"{unknown[1]}({net.branch_labels[unknown[0]]})"


def values_of(net: Network, unknowns: Sequence[Unknown]) -> FloatArray:
    """Read these parameters from a network."""
    return np.array([getattr(net, name)[k] for k, name in unknowns])


def with_values(net: Network, unknowns: Sequence[Unknown], values: FloatArray) -> Network:
    """Return a copy of a network with these parameters changed."""
    columns = {name: getattr(net, name).copy() for _, name in unknowns}
    for (k, name), value in zip(unknowns, values, strict=True):
        columns[name][k] = value
    return net.replace(**columns) if columns else net


def scales_of(net: Network, unknowns: Sequence[Unknown]) -> FloatArray:
    """Return the size against which a change in each parameter counts as large."""
    impedance = np.hypot(net.r, net.x)
    sizes = {"r": impedance, "x": impedance, "b": np.maximum(abs(net.b), 0.1), "tap": net.tap / 5}
    sizes["shift"] = np.full(net.n_branch, 0.2)
    return np.array([sizes[name][k] for k, name in unknowns])


def association(model: MeasurementModel) -> sparse.csr_array:
    """Mark, in a row for each branch, the meters whose equation holds its parameters."""
    net, where = model.network, model.location
    rows = np.flatnonzero(model.active & (model.plan.codes > THETA))
    # A meter's place is its bus or, numbered after the buses, its branch.
    place = np.where(where.branch < 0, where.bus, net.n_bus + where.branch)[rows]
    places = net.n_bus + net.n_branch
    meters = sparse.csr_array((np.ones(len(rows)), (place, rows)), (places, len(model.plan)))
    live = np.flatnonzero(net.live_branches)
    touched = np.concatenate([net.from_index[live], net.to_index[live], net.n_bus + live])
    branches = (np.ones(len(touched)), (np.tile(live, 3), touched))
    return (sparse.csr_array(branches, (net.n_branch, places)) @ meters).sorted_indices()


def derivatives(
    model: MeasurementModel, states: FloatArray, unknown: Unknown, rows: np.ndarray
) -> FloatArray:
    """Return ``dh/dp`` of the meters associated with a branch, with a row for each state.

    A parameter changes only the currents into the two ends of its branch, and a meter at one of
    those ends changes by ``Re(c dI)``, with the same ``c`` as in the Jacobian.
    """
    net, (k, name) = model.network, unknown
    series, ratio = 1 / (net.r[k] + 1j * net.x[k]), net.tap[k] * np.exp(1j * net.shift[k])
    if name == "tap":
        dy = pi_model(series, net.b[k], ratio) * np.array([-2, -1, -1, 0]) / net.tap[k]
    elif name == "shift":
        dy = pi_model(series, net.b[k], ratio) * np.array([0, 1j, -1j, 0])
    else:
        slope = {"r": -1, "x": -1j, "b": 0}[name] * series**2
        dy = pi_model(slope, np.array(float(name == "b")), ratio)

    def phasors(buses: np.ndarray) -> np.ndarray:
        return states[:, 1, buses] * np.exp(1j * states[:, 0, buses])

    ends = np.array([net.from_index[k], net.to_index[k]])
    V, end = phasors(ends), np.where(model.location.bus[rows] == ends[0], 0, 1)
    dI, V_own, codes = (V @ dy.reshape(2, 2).T)[:, end], V[:, end], model.plan.codes[rows]
    c = np.where((codes == P) | (codes == Q), V_own.conj(), 1)
    c *= np.where(codes == Q, 1j, np.where(codes == I_IM, -1j, 1))
    start, buses, y = model._rows
    for j in np.flatnonzero((codes == I_MAG) | (codes == I_ANGLE)):
        entries = slice(start[rows[j]], start[rows[j] + 1])
        current = phasors(buses[entries]) @ y[entries]
        size = np.maximum(abs(current), NO_CURRENT)
        c[:, j] = current.conj() / size * (1 if codes[j] == I_MAG else -1j / size)
    return (c * dI).real
