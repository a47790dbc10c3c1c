"""What went wrong with an estimate, in words: why it failed, or why its state is absurd."""

import numpy as np

from sepy._frozen import BoolArray, FloatArray
from sepy.errors import advice, name_some
from sepy.estimation.iteration import History
from sepy.metering import MeasurementModel, Scan

_LOWEST = 0.5  # per unit
_HIGHEST = 1.5
_CONTRADICTION = 10.0  # a weighted residual that noise does not explain
_WIDE = 1e4  # a spread of sigmas, or of impedances, that can ruin the normal equations


def absurd_buses(model: MeasurementModel, x: FloatArray) -> BoolArray:
    """Mark the voltages that no working grid has: far from 1 pu, or 90 degrees from a neighbour."""
    net = model.network
    # x may be a stack of states. Columns after the buses' hold the flows in switches.
    va = x[..., 0, : net.n_bus]
    vm = x[..., 1, : net.n_bus] / model.nominal_vm
    absurd = model.free[1, : net.n_bus] & ((vm < _LOWEST) | (vm > _HIGHEST))

    across = va.take(net.from_index, -1) - va.take(net.to_index, -1) - net.shift
    too_wide = net.live_branches & (np.cos(across) < 0)
    *state, branches = too_wide.nonzero()
    if len(branches):
        absurd[*state, net.from_index[branches]] = True
        absurd[*state, net.to_index[branches]] = True
    return absurd


def why_absurd(model: MeasurementModel, x: FloatArray) -> str | None:
    """Word the warning for an absurd state, or return None for a sound one."""
    absurd = absurd_buses(model, x)
    if not np.count_nonzero(absurd):
        return None
    return (
        f"The estimated voltage is absurd at bus {name_some(model.network.bus_ids[absurd])}: its "
        f"magnitude is outside {_LOWEST} to {_HIGHEST} pu, or its angle over 90 degrees from a "
        "neighbour's. Look for a gross error or a wrong unit, or measure the voltage there."
    )


def why_singular(
    model: MeasurementModel, scan: Scan, used: BoolArray, bus: int, normal_equations: bool
) -> str:
    """Explain a pivot that vanished at the bus in this position."""
    net = model.network
    where = f"near bus {net.bus_ids[bus]}"
    if not normal_equations:
        return (
            f"The Jacobian has lost its rank {where}: the plan is observable in structure, but at "
            "this state the measurements do not determine that voltage. Add a measurement there."
        )
    sigmas = np.where(used, scan.sigmas, np.nan)
    impedances = np.where(net.live_branches, np.hypot(net.r, net.x), np.nan)
    if np.nanmedian(sigmas) > _WIDE * np.nanmin(sigmas):
        cause = f"the sigma of {scan.labels[np.nanargmin(sigmas)]} is far below the others"
    elif np.nanmax(impedances) > _WIDE * np.nanmin(impedances):
        cause = f"branch {net.branch_labels[np.nanargmin(impedances)]} is very short"
    else:
        cause = "the measurements barely determine the voltage there"
    return (
        f"The gain matrix is singular to working precision {where}, because {cause}. "
        'Rotations may still solve the problem: use solver="auto" or "givens".'
    )


def contradiction(scan: Scan, sizes: FloatArray) -> str:
    """Point to the largest of some weighted residuals that noise cannot explain."""
    method = advice("eliminate_bad_data", "--method bad-data")
    return (
        "The measurements contradict each other or the network, most of all at "
        f"{scan.labels[sizes.argmax()]}. Look for a gross error, which {method} would "
        "remove, or for a wrong unit, parameter or branch status."
    )


def why_not_converged(
    model: MeasurementModel, scan: Scan, used: BoolArray, history: History
) -> str:
    """Tell too few iterations from contradictory measurements and from a weak plan."""
    net = model.network
    steps = history.steps
    J = history.objectives
    x = history.states[-1]
    h, _ = model.linearise(np.array(x))
    sizes = np.abs(model.residuals(scan.values, h)) / scan.sigmas * used
    fits = sizes.max() < _CONTRADICTION

    shorter = steps[1:] < 0.9 * steps[:-1]
    shrinking = len(steps) and shorter[-5:].all()
    if shrinking and (fits or J[-1] < 0.9 * J[-2]):
        return "The steps were still shrinking" + advice(": raise max_iterations.", ".")
    if not fits:
        return contradiction(scan, sizes)

    before = history.states[-2] if len(steps) else x
    movement = np.abs(x - before).max(axis=0)[: net.n_bus]
    return (
        "The measurements fit, but barely determine the voltage at bus "
        f"{net.bus_ids[movement.argmax()]}. Add a measurement there."
    )
