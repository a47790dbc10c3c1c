"""The check that every estimator makes before it starts, and what it suggests if that fails."""

from weakref import WeakKeyDictionary

import numpy as np

from sepy._frozen import BoolArray
from sepy.errors import InputError, UnobservableError, advice, name_some
from sepy.grid import Network
from sepy.linalg.elimination import Row, independent_rows
from sepy.linalg.graph import connected_components
from sepy.metering import MeasurementModel
from sepy.metering.kinds import THETA, P, Q, V, format_label
from sepy.observability.linear import Islands, LinearModel, linear_model
from sepy.observability.rank import has_full_rank, why_undetermined

# The verdicts on each model's latest masks. They go when the model goes.
_VERDICTS: WeakKeyDictionary[MeasurementModel, dict[bytes, bool]] = WeakKeyDictionary()
_MOST_VERDICTS = 256


def is_observable(model: MeasurementModel, used: BoolArray) -> bool:
    """Say whether the used measurements determine the model's free states: ``rank H = n``.

    Parameters
    ----------
    model : MeasurementModel
    used : ndarray of bool
        A mask over the model's measurements.

    Returns
    -------
    bool

    Examples
    --------
    >>> import sepy
    >>> net = sepy.cases.six_bus()
    >>> plan = sepy.full_plan(net)
    >>> model = sepy.measurement_model(net, plan)
    >>> is_observable(model, plan.is_kind("P", "V")), is_observable(model, plan.is_kind("P", "Q"))
    (True, False)
    """
    if not isinstance(model, MeasurementModel):
        raise InputError(f"Expected a MeasurementModel, not {type(model).__name__}.")
    used = np.asarray(used)
    if used.dtype != bool or used.shape not in ((), model.active.shape):
        raise InputError(f"used must be True or False for each of {len(model.plan)} measurements.")
    used = used & model.active
    verdicts = _VERDICTS.setdefault(model, {})
    key = np.packbits(used).tobytes()
    verdict = verdicts.get(key)
    if verdict is None:
        if len(verdicts) >= _MOST_VERDICTS:
            verdicts.clear()
        if model.balanced:
            verdict = _flows_span_the_grid(model, used) or _full_rank(model, used)
        else:
            verdict = has_full_rank(model, used)
        verdicts[key] = verdict
    return verdict


def _flows_span_the_grid(model: MeasurementModel, used: BoolArray) -> bool:
    """Try the quick proof: measured flows join every bus to a known angle and magnitude."""
    net = model.network
    codes = model.plan.codes
    where = model.location
    # The angles by the active flows, and then the magnitudes by the reactive ones.
    for free, flow, direct in zip(model.free, (P, Q), (THETA, V), strict=True):
        branches = where.branch[used & (codes == flow) & (where.branch >= 0)]
        part = connected_components(net.n_bus, net.from_index[branches], net.to_index[branches])
        known = np.zeros(net.n_bus, bool)  # by part: it has a measured value, or a held one
        known[part[where.bus[used & (codes == direct)]]] = True
        known[part[~free]] = True
        if not known[part].all():
            return False
    return True


def _full_rank(model: MeasurementModel, used: BoolArray) -> bool:
    """Count zero pivots exactly. A part that only currents tie to a frame is allowed one."""
    linear = linear_model(model)
    floating = len(linear.floating_parts(used))
    for rows, free, allowed in zip(linear.sides(used), model.free, (floating, 0), strict=True):
        if free.any() and len(linear.factorise(rows, ~free).zero_pivots) > allowed:
            return False
    return not (floating and len(linear.unframed_parts(used)))


def require_observable(model: MeasurementModel, used: BoolArray) -> None:
    """Raise an UnobservableError, with the islands and a remedy, unless `is_observable`."""
    if is_observable(model, used):
        return
    if model.balanced:
        raise _unobservable(model, used & model.active)
    raise UnobservableError(why_undetermined(model, used))


def _unobservable(model: MeasurementModel, used: BoolArray) -> UnobservableError:
    """Make the error that says what is left open in a balanced network, and what would close it."""
    linear = linear_model(model)
    ids = model.network.bus_ids
    active_rows, reactive_rows = linear.sides(used)
    # Changes of the state that no measurement would notice.
    angles = linear.factorise(active_rows, ~model.free[0]).null_vector(linear.anything)
    magnitudes = linear.factorise(reactive_rows, ~model.free[1]).null_vector(linear.anything)
    islands = linear.islands(linear.groups(angles))
    unframed = linear.unframed_parts(used)
    suggestions = suggest_measurements(linear, used, reactive=bool(magnitudes.any()))

    findings = ["The measurements do not determine the state."]
    if len(islands) > len(model.network.reference_buses):
        findings.append(f"They leave {len(islands)} observable islands: {name_islands(islands)}.")
    if magnitudes.any():
        findings.append(f"Nothing fixes the magnitude at bus {name_some(ids[magnitudes != 0])}.")
    if len(unframed):
        findings.append(f"Nothing ties bus {name_some(ids[unframed])} to the phasors' frame.")
    tools = advice(" See also analyze_observability, restore_observability and estimate_islands.")
    findings.append(f"Adding {name_some(suggestions)} would restore observability.{tools}")
    return UnobservableError(" ".join(findings), islands, suggestions)


def name_islands(islands: Islands) -> str:
    """Write the first few islands for a message."""
    return name_some((f"{{{name_some(island, 12)}}}" for island in islands), 6)


def suggest_measurements(
    linear: LinearModel, used: BoolArray, *, reactive: bool
) -> tuple[str, ...]:
    """Name flows that join the islands, and voltage measurements for what those leave open.

    Each one raises the rank, so none can be spared. Reactive flows are tried only on the
    branches that get an active one, since a transducer gives both.
    """
    net = linear.network
    active_rows, reactive_rows = linear.sides(used)

    factor = linear.factorise(active_rows, ~linear.free[0])
    between = linear.branches_between(factor.null_vector(linear.anything)).tolist()
    # A candidate's remainder is the part of its row that the present rows do not span.
    remainders = [factor.remainder(row) for row in _flow_rows(net, P, between).values()]
    branches = [between[k] for k in independent_rows(remainders)]
    labels = list(_flow_rows(net, P, branches))
    labels += [format_label(THETA, bus) for bus in net.bus_ids[linear.unframed_parts(used)]]
    if not reactive:
        return tuple(labels)

    factor = linear.factorise(reactive_rows, ~linear.free[1])
    candidates = _flow_rows(net, Q, branches)
    for bus in np.sort(factor.zero_pivots):
        candidates[format_label(V, net.bus_ids[bus])] = {bus: 1}
    remainders = [factor.remainder(row) for row in candidates.values()]
    names = list(candidates)
    labels += [names[k] for k in independent_rows(remainders)]
    return tuple(labels)


def _flow_rows(net: Network, kind: int, branches: list[int]) -> dict[str, Row]:
    """Return the linear row of a flow on each of these branches, by its label."""
    rows = {}
    for k in branches:
        label = format_label(kind, net.from_bus[k], net.to_bus[k], net.circuits[k])
        rows[label] = {net.from_index[k]: 1, net.to_index[k]: -1}
    return rows
