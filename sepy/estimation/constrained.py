"""Zero injections as exact equality constraints: ``estimate_wls(..., zero_injections=True)``.

Each constraint is a row after the meters' rows, with a reading of zero and no weight in the
objective. Only the linear solver treats it differently.
"""

from collections.abc import Iterable
from dataclasses import dataclass
from functools import cached_property, lru_cache, partial
from typing import Any

import numpy as np
from scipy import sparse

from sepy._frozen import BoolArray, FloatArray, read_only
from sepy.errors import ConvergenceError, InputError, name_some
from sepy.estimation.currents import steady_currents
from sepy.estimation.gauss_newton import Solver, gauss_newton
from sepy.estimation.result import Estimate
from sepy.estimation.solvers import givens_rotations, variances_by_rotation
from sepy.estimation.start import initial_state
from sepy.grid import Network, State
from sepy.grid.validation import bus_list
from sepy.metering import MeasurementModel, Plan, Scan, measurement_model
from sepy.metering.kinds import P, Q
from sepy.observability.guard import require_observable

__all__ = ["ConstrainedEstimate"]

# Rotations take a constraint as a row this much heavier than the heaviest meter. The variances
# are then right to about eight digits; the state itself is corrected until it is exact.
_HEAVIER = 1e8
_CORRECTIONS = 10


@dataclass(frozen=True, eq=False, repr=False, kw_only=True)
class ConstrainedEstimate(Estimate):
    """An `Estimate` that holds some injections at exactly zero.

    Its degrees of freedom, standard deviations and normalised residuals allow for the
    constraints. ``jacobian`` and ``gain`` are those of the meters alone.

    Attributes
    ----------
    zero_injections : tuple of int
        The buses at which ``P = Q = 0``.
    """

    zero_injections: tuple[int, ...]

    @property
    def dof(self) -> int:
        """The degrees of freedom of ``J``: meters plus constraints, minus states."""
        return super().dof + 2 * len(self.zero_injections)

    @cached_property
    def multipliers(self) -> FloatArray:
        """The Lagrange multipliers, with a row for P, a row for Q and a column for each bus.

        Letting a bus inject a small ``p`` would change ``J`` by ``2 * multiplier * p``.
        """
        model, H, weights, rows = self._with_constraints()
        r = np.concatenate([self.residuals, np.zeros(rows.stop - rows.start)])
        return read_only(_solve_lagrange(model, rows, H, weights, r)[1].reshape(2, -1))

    def _with_constraints(self) -> tuple[MeasurementModel, FloatArray, FloatArray, slice]:
        model = _extended(self.model, self.zero_injections)
        rows = slice(len(self.scan), len(model.plan))
        weights = np.zeros(rows.stop)
        weights[: rows.start] = self.used / self.scan.sigmas**2
        return model, model.linearise(model.pack(self))[1], weights, rows

    def _find_variances(self) -> tuple[FloatArray, FloatArray]:
        model, H, weights, rows = self._with_constraints()
        weights[rows] = _HEAVIER * weights.max()
        states, fitted = variances_by_rotation(model, H, weights)
        return states, fitted[: rows.start]

    def summary(self) -> str:
        """Describe the estimate in one line."""
        return f"{super().summary()}; zero injection at bus {name_some(self.zero_injections)}"


def constrained_buses(net: Network, zero_injections: bool | Iterable[int]) -> tuple[int, ...]:
    """Read the ``zero_injections`` option as bus numbers, and refuse any that cannot be held."""
    if isinstance(zero_injections, bool | np.bool_):
        buses = list(net.zero_injection_buses) if zero_injections else []
        if buses and not (net.load_p.any() or net.load_q.any()):
            raise InputError(
                "The network has no load data to show where the zero injections are. "
                "List their bus numbers in zero_injections."
            )
    else:
        buses = bus_list("zero_injections", zero_injections)
    if not buses:
        return ()
    held = np.zeros(net.n_bus, bool)
    held[net.bus_index(buses)] = True
    if (dead := held & ~net.energised).any():
        raise InputError(f"Zero-injection bus {name_some(net.bus_ids[dead])} is not energised.")
    if (starved := held & ~np.isin(net.reference_index, net.reference_index[~held])).any():
        raise InputError(
            f"Bus {name_some(net.bus_ids[starved])} cannot all have a zero injection: "
            "nothing would supply that part of the grid."
        )
    return tuple(net.bus_ids[held].tolist())


def estimate_constrained(
    model: MeasurementModel,
    scan: Scan,
    buses: tuple[int, ...],
    used: BoolArray,
    rejected: tuple[str, ...],
    *,
    solver: str,
    start: State | None,
    **stopping: Any,
) -> Estimate:
    """Do the work of `estimate_wls` where there are constraints."""
    whole = _extended(model, buses)
    rows, zeros = slice(len(scan), len(whole.plan)), np.zeros(2 * len(buses))
    counted = np.concatenate([used, zeros == 0])
    require_observable(whole, counted)

    z = np.concatenate([scan.values, zeros])
    as_meters = Scan(whole.plan, z, np.concatenate([scan.sigmas, zeros + scan.sigmas.min()]))
    x = initial_state(whole, as_meters, counted, start)
    step = steady_currents(partial(_lagrange if solver == "normal" else _rotations, rows), whole)
    weights = np.concatenate([used / scan.sigmas**2, zeros])
    history = gauss_newton(whole, z, weights, x, step, **stopping)
    fields = {"used": used, "rejected": rejected, "zero_injections": buses}
    return ConstrainedEstimate._at_end(history, model, scan, method="constrained WLS", **fields)


@lru_cache(maxsize=4)
def _extended(model: MeasurementModel, buses: tuple[int, ...]) -> MeasurementModel:
    """Return the model with a row for P at each of these buses, and then one for Q."""
    constraints = Plan(np.repeat([P, Q], len(buses)), np.tile(buses, 2), 1.0)
    return measurement_model(model.network, model.plan + constraints)


def _solve_lagrange(
    model: MeasurementModel, rows: slice, H: FloatArray, w: FloatArray, r: FloatArray
) -> tuple[FloatArray, FloatArray]:
    """Solve ``[[G, -E'], [E, 0]] [dx, mu] = [H' W r, r_E]``, where ``E`` is ``H[rows]``."""
    from scipy.sparse.linalg import splu

    J, n = model.to_sparse(H), model.n_states
    G, E = J.T @ sparse.diags_array(w) @ J, J[rows]
    scale = G.diagonal().mean() / abs(E).max(axis=1).toarray().ravel().mean()  # like with like
    system = sparse.block_array([[G, -scale * E.T], [scale * E, None]], format="csc")
    try:
        solution = splu(system).solve(np.concatenate([J.T @ (w * r), scale * r[rows]]))
    except RuntimeError:
        raise ConvergenceError(
            "The constrained normal equations are singular to working precision. Look for a "
            'gross error, or try solver="givens".'
        ) from None
    dx = np.zeros(model.free.shape)
    dx[model.free] = solution[:n]
    return dx, scale * solution[n:]


def _lagrange(rows: slice, model: MeasurementModel) -> Solver:
    """Make the solver of the normal equations, bordered by the constraints."""
    return lambda H, w, r, x: _solve_lagrange(model, rows, H, w, r)[0]


def _rotations(rows: slice, model: MeasurementModel) -> Solver:
    """Make the solver that weights the constraints heavily, and then corrects what is left.

    A heavy row still gives way a little. Moving its target the other way by as much, and solving
    again, shrinks the miss by the ratio of the weights each time (the method of multipliers).
    """
    solve, (row_start, buses) = givens_rotations(model), model.row_pattern
    entries = slice(row_start[rows.start], row_start[rows.stop])
    first = row_start[rows] - entries.start

    def step(H: FloatArray, w: FloatArray, r: FloatArray, x: FloatArray) -> FloatArray:
        w, target = w.copy(), r.copy()
        w[rows] = _HEAVIER * w.max()
        size = np.add.reduceat(np.abs(H[entries]).sum(axis=1), first)
        for _ in range(_CORRECTIONS):
            dx = solve(H, w, target, x)
            moved = np.add.reduceat((H[entries] * dx.T[buses[entries]]).sum(axis=1), first)
            miss = r[rows] - moved
            if np.all(np.abs(miss) <= 1e-14 * size * (1 + np.abs(dx).max())):
                return dx
            target[rows] += miss
        raise ConvergenceError(
            "The zero injections cannot all be met. Check that list, and look for a gross error."
        )

    return step
