"""The check that every estimator makes before it starts."""

import numpy as np

from sepy._frozen import BoolArray
from sepy.errors import UnobservableError
from sepy.linalg.graph import connected_components
from sepy.linalg.ldl import SingularGainError, factorise_gain
from sepy.metering import MeasurementModel
from sepy.metering.kinds import I_ANGLE, I_IM, I_MAG, I_RE, THETA, P, Q, V


def require_observable(model: MeasurementModel, used: BoolArray) -> None:
    """Raise an UnobservableError unless the used meters determine the model's free states."""
    if not (_flows_span_the_grid(model, used) or _full_rank(model, used)):
        raise UnobservableError("The meters do not determine the state of every bus.")


def _flows_span_the_grid(model: MeasurementModel, used: BoolArray) -> bool:
    """Try the quick proof: metered branches join every bus to a known angle and magnitude."""
    net, codes, where = model.network, model.plan.codes, model.location
    for free, flow, direct in zip(model.free, (P, Q), (THETA, V), strict=True):
        branches = where.branch[used & (codes == flow) & (where.branch >= 0)]
        part = connected_components(net.n_bus, net.from_index[branches], net.to_index[branches])
        known = np.zeros(net.n_bus, bool)
        known[part[where.bus[used & (codes == direct)]]] = True
        known[part[~free]] = True
        if not known[part].all():
            return False
    return True


def _full_rank(model: MeasurementModel, used: BoolArray) -> bool:
    (start, buses), codes, net = model.row_pattern, model.plan.codes, model.network
    row = np.repeat(np.arange(len(codes)), np.diff(start))
    own = buses[start[:-1]][row]
    b = np.where(buses == own, 0, -1.5 - np.sin(own * buses + own + buses) / 2)
    b[start[:-1]] = np.where(codes <= THETA, 1, -np.bincount(row, b, len(codes)))
    sides = [np.isin(codes, (THETA, P, I_RE, I_ANGLE)), np.isin(codes, (V, Q, I_IM, I_MAG))]
    H = np.column_stack(
        [b * side[row] * free[buses] for side, free in zip(sides, model.free, strict=True)]
    )
    diagonal = 1.0 * ~model.free
    if not (used & (codes == THETA)).any():
        diagonal[0, net.bus_index(net.reference_buses)] = 1.0
    try:
        factor = factorise_gain(model.pattern, H, 1.0 * used, diagonal)
    except SingularGainError:
        return False
    return bool(factor.blocks[model.pattern.start[:-1]].max() < 1e8)
