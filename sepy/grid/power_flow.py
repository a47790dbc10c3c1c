"""Newton's power flow, which gives the course its true states."""

import warnings
from collections.abc import Iterator
from dataclasses import dataclass

import numpy as np
from scipy import sparse
from scipy.sparse.linalg import MatrixRankWarning, spsolve

from sepy._frozen import BoolArray, FloatArray
from sepy.errors import ConvergenceError, InputError, counted
from sepy.grid.drops import drops, fit_drops, idle_drops
from sepy.grid.network import BusType, Network
from sepy.grid.state import State, flat_angles
from sepy.grid.validation import require_number

_COLLAPSED = 0.2  # per unit: the equations have roots down there, but no grid works at one
_MISFIT = 20.0  # per unit: a start with this mismatch at a bus does not fit the branches there

# How far one step may trust the linearisation.
_MAGNITUDE_STEP = 0.3  # as a share of a bus's magnitude
_ANGLE_STEP = 0.7  # radians, across a branch


@dataclass(frozen=True, eq=False, repr=False)
class PowerFlow(State):
    """A solved power flow: a `State`, and the largest mismatch at each iterate in per unit."""

    mismatches: FloatArray

    @property
    def iterations(self) -> int:
        """The number of Newton steps taken."""
        return len(self.mismatches) - 1

    def summary(self) -> str:
        """Describe the power flow in one line."""
        iterations = counted(self.iterations, "iteration")
        return f"Power flow of {self.network.n_bus} buses, solved in {iterations}"


def solve_power_flow(
    net: Network, *, flat_start: bool = False, tol: float = 1e-8, max_iterations: int = 30
) -> PowerFlow:
    """Solve the power flow by Newton's method, with fixed taps and no reactive limits.

    Generators on one bus add up, and the first in service sets the voltage. A PV bus without a
    generator in service is a PQ bus. Each energised part has its reference angle at zero.

    Where the start does not fit the taps and shifts of stiff branches, it is fitted to them first.
    If it leads to no solution, the voltages of the network without load are tried. Long steps are
    shortened.

    Parameters
    ----------
    net : Network
    flat_start : bool
        Start from 1 pu and zero angles, not from the operating point stored with the network.
    tol : float
        The largest power mismatch to accept, in per unit.
    max_iterations : int
        From each start.

    Returns
    -------
    PowerFlow
        With NaN voltages at buses that are not energised.

    Raises
    ------
    ConvergenceError
        If no solution is found. A root with a bus under 0.2 pu, or with over 90 degrees across a
        branch's impedance, is no operating point and does not count.
    """
    if not isinstance(net, Network):
        raise InputError(f"net must be a Network, not a {type(net).__name__}.")
    if not isinstance(flat_start, bool | np.bool_ | int | None):
        raise InputError(f"flat_start must be True or False, not {flat_start!r}.")
    if not isinstance(max_iterations, int | np.integer):
        raise InputError(f"max_iterations must be a whole number, not {max_iterations!r}.")
    require_number("tol", tol)
    if not (tol > 0 and max_iterations >= 1):
        raise InputError(f"tol and max_iterations must be positive, not {tol}, {max_iterations}.")

    equations = _Equations(net)
    found_a_root = False
    iterations = 0
    smallest = np.inf
    with np.errstate(all="ignore"), warnings.catch_warnings():
        warnings.simplefilter("ignore", MatrixRankWarning)  # shows as a mismatch that is NaN
        for vm, va in _starts(equations, flat_start):
            converged, mismatches = _newton(equations, vm, va, tol, max_iterations)
            if converged and _is_operating_point(net, vm, va):
                vm[~net.energised] = np.nan
                va[~net.energised] = np.nan
                return PowerFlow(net, vm, va, mismatches)
            found_a_root |= converged
            iterations = max(iterations, len(mismatches) - 1)
            smallest = np.fmin.reduce(mismatches, initial=smallest)

    if found_a_root:
        outcome = "found only a collapsed voltage, or over 90 degrees across a branch"
    else:
        outcome = (
            f"did not converge in {iterations} iterations (smallest mismatch {smallest:.3g} pu)"
        )
    raise ConvergenceError(
        f"The power flow {outcome}. The load may be more than the network can carry: try "
        "net.with_load(0.5), and check that impedances and powers are in per unit."
    )


class _Equations:
    """The power flow's equations: P where the angle is unknown, and Q where the magnitude is.

    Attributes
    ----------
    scheduled : ndarray of complex
        Generation minus load at each bus.
    angles, magnitudes : ndarray of int
        The positions of the buses at which each is unknown.
    stored_vm : ndarray
        The stored magnitudes, with the set voltage wherever a generator holds one.
    """

    def __init__(self, net: Network) -> None:
        self.net = net
        self.Y = net.ybus

        running = net.gen_in_service
        gen_at = net.find_buses(net.gen_bus[running])
        generation = net.gen_p + 1j * net.gen_q
        self.scheduled = -(net.load_p + 1j * net.load_q)
        np.add.at(self.scheduled, gen_at, generation[running])

        buses = np.arange(net.n_bus)
        is_slack = (net.bus_types == BusType.SLACK) | (net.reference_index == buses)
        is_pv = (net.bus_types == BusType.PV) & np.isin(buses, gen_at)
        holds_voltage = is_slack | is_pv
        self.angles = buses[net.energised & ~is_slack]
        self.magnitudes = buses[net.energised & ~holds_voltage]

        vm = np.where(net.stored_vm > 0, net.stored_vm, 1.0)
        gen_buses, first = np.unique(gen_at, return_index=True)
        set_voltage = net.gen_vm[running][first]
        vm[gen_buses] = np.where(holds_voltage[gen_buses], set_voltage, vm[gen_buses])
        self.stored_vm = vm

        self.bus_of_row = np.concatenate([self.angles, self.magnitudes])

    def mismatch(self, vm: FloatArray, va: FloatArray) -> FloatArray:
        """Return the scheduled less the calculated powers: every P, and then every Q."""
        V = vm * np.exp(1j * va)
        error = self.scheduled - V * (self.Y @ V).conj()
        return np.concatenate([error.real[self.angles], error.imag[self.magnitudes]])

    def jacobian(self, vm: FloatArray, va: FloatArray) -> sparse.csc_array:
        """Differentiate the calculated powers by the unknown angles and magnitudes."""
        diag = sparse.diags_array
        Y = self.Y
        unit = np.exp(1j * va)
        V = vm * unit
        current = Y @ V

        # S = V conj(Y V), where dV = j V dtheta + unit d|V|.
        by_angle = diag(1j * V) @ (diag(current) - Y @ diag(V)).conj()
        by_magnitude = diag(V) @ (Y @ diag(unit)).conj() + diag(current.conj() * unit)

        columns = [by_angle.tocsr()[:, self.angles], by_magnitude.tocsr()[:, self.magnitudes]]
        dS = sparse.hstack(columns, format="csr")
        dP = dS[self.angles].real
        dQ = dS[self.magnitudes].imag
        return sparse.vstack([dP, dQ], format="csc")


def _starts(equations: _Equations, flat_start: bool) -> Iterator[tuple[FloatArray, FloatArray]]:
    """Yield the ``vm`` and ``va`` to start from: first the start asked for, then one at no load."""
    net = equations.net
    angles = equations.angles
    stored_va = net.stored_va - net.stored_va[net.reference_index]
    flat_va = stored_va.copy()
    flat_va[angles] = flat_angles(net)[angles]
    flat_vm = equations.stored_vm.copy()
    flat_vm[equations.magnitudes] = 1.0

    vm = flat_vm if flat_start else equations.stored_vm
    va = flat_va if flat_start or not stored_va.any() else stored_va

    # Keep what the start says of the flows, except around the buses at which it is far off.
    too_large = np.abs(equations.mismatch(vm, va)) > _MISFIT
    misfit = np.zeros(net.n_bus, bool)
    misfit[equations.bus_of_row[too_large]] = True
    yield _unloaded(equations, vm, va, misfit[net.from_index] | misfit[net.to_index])

    # An edit of the network may have left the whole of the stored point behind.
    yield _unloaded(equations, flat_vm, flat_va, net.live_branches)


def _unloaded(
    equations: _Equations, vm: FloatArray, va: FloatArray, branches: BoolArray
) -> tuple[FloatArray, FloatArray]:
    """Return voltages at which some branches are nearly idle, and the rest carry what they did."""
    net = equations.net
    of_magnitude, of_angle = idle_drops(net, vm, va, branches)
    log_factor = fit_drops(net, of_magnitude, equations.magnitudes)
    turn = fit_drops(net, of_angle, equations.angles)
    return vm * np.exp(log_factor), va + turn


def _newton(
    equations: _Equations, vm: FloatArray, va: FloatArray, tol: float, max_iterations: int
) -> tuple[bool, FloatArray]:
    """Improve ``vm`` and ``va`` in place. Return whether they converged, and the mismatches."""
    # Beside a very short branch, round-off alone leaves a mismatch above any usual tolerance.
    round_off = 4 * np.finfo(float).eps * abs(equations.Y).sum(axis=1)
    allowed = np.maximum(tol, round_off[equations.bus_of_row])

    largest = []
    for iteration in range(max_iterations + 1):
        mismatch = equations.mismatch(vm, va)
        largest.append(np.abs(mismatch).max(initial=0.0))
        converged = bool((np.abs(mismatch) < allowed).all())
        if converged or iteration == max_iterations or not np.isfinite(largest[-1]):
            break
        step = spsolve(equations.jacobian(vm, va), mismatch)
        d_vm, d_va = _limited(equations, vm, step)
        vm += d_vm
        va += d_va
    return converged, np.array(largest)


def _limited(
    equations: _Equations, vm: FloatArray, step: FloatArray
) -> tuple[FloatArray, FloatArray]:
    """Return a step's change of ``vm`` and of ``va``, shortened lest it leap to another root."""
    net = equations.net
    n_angles = len(equations.angles)
    d_va = np.zeros(net.n_bus)
    d_va[equations.angles] = step[:n_angles]
    d_vm = np.zeros(net.n_bus)
    d_vm[equations.magnitudes] = step[n_angles:]

    overshoot = np.abs(d_vm / vm).max() / _MAGNITUDE_STEP
    if overshoot > 1:
        d_vm /= overshoot
        d_va /= overshoot

    # A start without losses sends them all to the slack bus, perhaps through one weak branch.
    # So only the branches that would turn too far are held back, and the rest take their step.
    turns = drops(net, d_va)
    excess = turns - np.clip(turns, -_ANGLE_STEP, _ANGLE_STEP)
    return d_vm, d_va - fit_drops(net, excess, equations.angles)


def _is_operating_point(net: Network, vm: FloatArray, va: FloatArray) -> bool:
    """Tell whether a grid could work at this root of the equations."""
    across_impedance = (drops(net, va) - net.shift)[net.live_branches]
    collapsed = vm[net.energised] <= _COLLAPSED
    out_of_step = np.cos(across_impedance) < 0
    return not (collapsed.any() or out_of_step.any())
