"""The problem that every estimator solves: minimise a loss of ``z - h(x)``, with ``c(x) = 0``.

The symbols are those of chapter 2, with three differences of storage:

- ``x`` has the shape (2, buses): the angles, and then the magnitudes. A reference angle is in it
  too, and never moves.
- ``w`` is the diagonal of ``W``. A measurement that is left out keeps its row, with no weight.
- ``H`` is sparse: it lists the entries that ``model.pattern`` describes, as pairs of derivatives.

The constraints ``c(x) = 0``, if there are any, are further rows after those of the measurements.

On a first reading, take an ordinary scan, with no constraints and no currents. Then ``rows`` is
``model``, ``padded`` changes nothing, and the algorithm is the four methods from `Problem.minimise`
to `Problem.step`.
"""

from collections.abc import Callable, Iterable
from dataclasses import dataclass, replace
from functools import cached_property, lru_cache, partial
from typing import Any

import numpy as np

from sepy._arguments import require_count, require_positive
from sepy._frozen import BoolArray, FloatArray, IntArray
from sepy.errors import ConvergenceError, InputError, name_some, require_choice, warn
from sepy.estimation.currents import add_curvature, idle_angles, in_rectangular_form
from sepy.estimation.diagnosis import why_not_converged, why_singular
from sepy.estimation.iteration import History, Iterate, NotConvergedError, gauss_newton
from sepy.estimation.solvers import EXACT_SIGMA, SOLVERS, solve_step
from sepy.grid import Network, State
from sepy.linalg.ldl import SingularGainError
from sepy.metering import MeasurementModel, Plan, Scan, measurement_model
from sepy.metering.kinds import I_MAG
from sepy.metering.model import UnbalancedNetwork
from sepy.metering.zero_injections import zero_injection_buses
from sepy.observability.guard import is_observable, require_observable
from sepy.observability.rank import why_weak

# loss(r) returns the objective at the residuals r, and the weights for the next step.
Loss = Callable[[FloatArray], tuple[float, FloatArray]]
# step(H, w, r, x) returns dx. H and r have the constraints' rows at their end, and w has not.
Step = Callable[[FloatArray, FloatArray, FloatArray, FloatArray], FloatArray]


@dataclass(frozen=True, eq=False)
class Problem:
    """A scan bound to its network, with the measurements in use, the constraints and the limits.

    Attributes
    ----------
    model : MeasurementModel
    scan : Scan
    used : ndarray of bool
        The measurements that have a weight.
    zero_injections : tuple of int
        The buses at which ``P = Q = 0`` is held.
    solver, tol, max_iterations, start
        As in `estimate_wls`.
    excluded : tuple of str
        The measurements that the user left out.
    solve_step : callable
        Solves each linearised problem. Only multi-area estimation replaces `solvers.solve_step`.
    """

    model: MeasurementModel
    scan: Scan
    used: BoolArray
    zero_injections: tuple[int, ...] = ()
    solver: str = "auto"
    tol: float = 1e-6
    max_iterations: int = 50
    start: State | None = None
    excluded: tuple[str, ...] = ()
    solve_step: Callable[..., FloatArray] = solve_step

    # Gauss-Newton

    def minimise(
        self,
        x: FloatArray,
        loss: Loss | None = None,
        step: Step | None = None,
        *,
        line_search: bool = True,
    ) -> History:
        """Iterate from ``x`` to a minimum of the loss. By default, that is least squares.

        Raises
        ------
        ConvergenceError
            With the cause, as far as the last iterate shows it.
        """
        loss = loss or self.squares
        step = step or self.step
        m = len(self.scan)

        def iterate_at(x: FloatArray) -> Iterate:
            r, H = self.linearise(x)
            J, w = loss(r[:m])
            violation = np.abs(r[m:]).max() if self.n_constraints else 0.0
            # The step costs a factorisation, so it waits until the line search accepts this x.
            return Iterate(J, partial(step, H, w, r, x), violation)

        try:
            with np.errstate(over="ignore", invalid="ignore"):  # reported as divergence
                return gauss_newton(
                    iterate_at,
                    x,
                    tol=self.tol,
                    max_iterations=self.max_iterations,
                    line_search=line_search,
                )
        except SingularGainError as error:
            normal = self.solver == "normal" and not self.n_constraints
            cause = why_singular(self.model, self.scan, self.used, error.column, normal)
            raise ConvergenceError(cause) from None
        except NotConvergedError as error:
            cause = why_not_converged(self.model, self.scan, self.used, error.history)
            error.args = (f"{error} {cause}",)
            raise

    def linearise(self, x: FloatArray) -> tuple[FloatArray, FloatArray]:
        """Return the residuals ``r = z - h(x)`` and the Jacobian ``H`` of all the `rows`."""
        h, H = self.rows.linearise(x)
        r = self.rows.residuals(self.z, h)
        return r, H

    def squares(self, r: FloatArray) -> tuple[float, FloatArray]:
        """The `Loss` of least squares: ``J = r' W r``, with constant weights."""
        w = self.weights
        J = float(np.dot(w * r, r))  # (2.3)
        return J, w

    def step(self, H: FloatArray, w: FloatArray, r: FloatArray, x: FloatArray) -> FloatArray:
        """The Gauss-Newton `Step`: minimise ``sum(w (r - H dx)**2)`` under the constraints."""
        model = self.rows
        solver = self.solver
        if self.n_constraints:
            # Each constraint is a very heavy row, which only rotations can bear.
            w = self.with_heavy_rows(w)
            solver = "givens"
        if self._has_ammeters:  # a current's magnitude needs more than its slope
            model, H, w, r = add_curvature(model, w, r, x)

        # The reference angle has a column of zeros in H. `held` puts a 1 on its diagonal of G.
        return self.solve_step(model, H, w, r, model.held, solver)  # see solvers.py

    def solve_linear(self, x: FloatArray) -> History:
        """Take the one step from ``x`` that solves a problem whose model is linear."""
        m = len(self.scan)
        r, H = self.linearise(x)
        J_before, w = self.squares(r[:m])
        dx = self.step(H, w, r, x)

        r, _ = self.linearise(x + dx)
        J_after, _ = self.squares(r[:m])
        return History(
            states=np.array([x, x + dx]),
            steps=np.array([np.abs(dx).max()]),
            objectives=np.array([J_before, J_after]),
        )

    # The rows: the measurements, and then the constraints

    @cached_property
    def rows(self) -> MeasurementModel:
        """The model of the measurements and, in rows after theirs, of the constraints."""
        if self.zero_injections or not self.model.balanced:  # a feeder always has constraints
            return _with_constraints(self.model, self.zero_injections)
        return self.model

    @cached_property
    def n_constraints(self) -> int:
        """The number of `rows` that must be exactly zero."""
        return len(self.rows.plan) - len(self.model.plan)

    @cached_property
    def z(self) -> FloatArray:
        """The value that each of the `rows` should have."""
        return self.padded(self.scan.values, 0.0)

    @cached_property
    def weights(self) -> FloatArray:
        """The diagonal of ``W``: ``1 / sigma**2`` for a measurement in use, and otherwise zero."""
        return self.used / self.scan.sigmas**2

    @cached_property
    def typical_sigma(self) -> float:
        """The median standard deviation, beside which a measurement may count as exact."""
        return float(np.median(self.scan.sigmas)) if len(self.scan) else 1.0

    @cached_property
    def constraint_sigmas(self) -> float | FloatArray:
        """The sigmas that stand for the constraints' zero."""
        if self.model.stiff:
            return self._constraints.sigmas
        return EXACT_SIGMA * self.typical_sigma

    def padded(self, values: Any, filler: Any) -> Any:
        """Extend an array over the measurements to all the `rows`, with ``filler`` in the rest."""
        if not self.n_constraints:
            return values
        return np.concatenate([values, np.full(self.n_constraints, filler)])

    def with_heavy_rows(self, w: FloatArray) -> FloatArray:
        """Extend the weights of the measurements by those of the constraints."""
        return self.padded(w, self.constraint_sigmas**-2)

    def label(self, k: int) -> str:
        """Name one of the `rows`. A constraint is written as ``P(7) = 0``."""
        m = len(self.scan)
        if k < m:
            return self.scan.plan._label(k)
        return f"{self._constraints._label(k - m)} = 0"

    def labels(self, rows: Iterable[int]) -> tuple[str, ...]:
        """Name some of the `rows`."""
        return tuple(self.label(k) for k in rows)

    def constraint(self, k: int) -> str:
        """Say in words what the constraint in row ``k`` holds."""
        return f"the zero injection {self.label(k)}"

    @property
    def sites(self) -> IntArray:
        """The position of the bus at which each measurement is taken. A PMU serves one site."""
        return self.model.location.bus

    @cached_property
    def _constraints(self) -> Plan:
        return self.model.constraints(self.zero_injections)

    @cached_property
    def _has_ammeters(self) -> bool:
        return bool((self.scan.plan.codes == I_MAG).any())

    # The measurements in use

    @property
    def dof(self) -> int:
        """The degrees of freedom: measurements plus constraints, minus states."""
        return int(self.used.sum()) + self.n_constraints - self.model.n_states

    @property
    def observable(self) -> bool:
        """Whether the measurements in use and the constraints determine the state."""
        return is_observable(self.rows, self.padded(self.used, True))

    def without(self, measurements: Iterable[int]) -> "Problem":
        """Return the problem in which the measurements at these positions have no weight."""
        used = self.used.copy()
        used[list(measurements)] = False
        return replace(self, used=used)

    def dispensable(self, measurements: Iterable[int]) -> list[int]:
        """Choose, in order, the measurements among these that observability can spare."""
        wanted = [int(k) for k in measurements]
        if self.without(wanted).observable:
            return wanted
        spared: list[int] = []
        for k in wanted:
            if self.without([*spared, k]).observable:
                spared.append(k)
        return spared

    def without_idle_angles(self) -> tuple["Problem", str]:
        """Do without the angles of currents near zero, and say what was done, if anything.

        They are left out or, where the state needs them, their phasors are made rectangular.
        """
        idle = self.used & idle_angles(self.model, self.scan)
        if not idle.any():
            return self, ""
        positions = np.flatnonzero(idle)
        labels = name_some(self.labels(positions))
        reason = f"because a current so near zero has no angle: {labels}."

        rest = self.without(positions)
        if rest.observable:
            return rest, f"Left out, {reason}"

        scan = in_rectangular_form(self.model, self.scan, idle)
        model = self.model.with_plan(scan.plan)
        return replace(self, model=model, scan=scan), f"Taken as I_re and I_im, {reason}"


def pose(
    net: Network | UnbalancedNetwork,
    scan: Scan,
    *,
    solver: str = "auto",
    tol: float = 1e-6,
    max_iterations: int = 50,
    start: State | None = None,
    exclude: Any = (),
    zero_injections: bool | Iterable[int] = False,
    model: MeasurementModel | None = None,
    use_dead: bool = False,
) -> Problem:
    """Check the arguments that all estimators share, and make an observable `Problem` of them.

    ``model`` replaces the scan's own AC model. With ``use_dead``, a measurement on an open branch
    or a dead bus stays in use, with ``h = 0``, so that ``J`` can be compared between topologies.

    Raises
    ------
    InputError, UnobservableError
    """
    model = model or model_of(net, scan)
    require_choice("solver", solver, *SOLVERS)
    require_positive("tol", tol)
    require_count("max_iterations", max_iterations, least=1)
    if model.balanced:
        held_buses = zero_injection_buses(model.network, zero_injections)
    elif isinstance(zero_injections, bool):
        held_buses = ()
    else:
        raise InputError("zero_injections takes no list for a feeder: its own are always held.")
    used, excluded = measurements_in_use(model, exclude, use_dead)

    problem = Problem(
        model,
        scan,
        used,
        zero_injections=held_buses,
        solver=solver,
        tol=tol,
        max_iterations=max_iterations,
        start=start,
        excluded=excluded,
    )
    problem, note = problem.without_idle_angles()
    if note:
        warn(note)
    require_observable(problem.rows, problem.padded(problem.used, True))
    if problem.model.stiff:
        doubt = why_weak(problem.rows, problem.with_heavy_rows(problem.weights))
        if doubt:
            warn(doubt)
    return problem


def model_of(
    net: Network | UnbalancedNetwork, scan: Scan, *, feeders: bool = False
) -> MeasurementModel:
    """Return the measurement model of a scan. A method that takes ``feeders`` says so."""
    if isinstance(net, UnbalancedNetwork) and not feeders:
        raise InputError(
            "This method needs a balanced Network. A feeder is estimated by estimate_wls or "
            "eliminate_bad_data."
        )
    if not isinstance(scan, Scan):
        raise InputError(
            f"An estimator needs a Scan of measurements, not a {type(scan).__name__}. "
            "Make one with simulate or read_measurements."
        )
    return measurement_model(net, scan.plan)


def measurements_in_use(
    model: MeasurementModel, exclude: Any = (), use_dead: bool = False
) -> tuple[BoolArray, tuple[str, ...]]:
    """Return the mask of the measurements to use and the labels excluded, warning of dead ones."""
    plan = model.plan
    used = model.active.copy()
    dead = ~model.location.live
    if use_dead:
        used |= dead & ~plan.is_kind("theta", "I_angle")  # zero has no angle
    elif dead.any():
        labels = name_some(plan.labels[k] for k in np.flatnonzero(dead))
        warn(f"Left out, because the branch is out of service or the bus not energised: {labels}.")

    positions = plan.positions(exclude)
    used[positions] = False
    excluded = dict.fromkeys(plan.labels[k] for k in positions)  # each once, in the order given
    return used, tuple(excluded)


@lru_cache(maxsize=16)
def _with_constraints(model: MeasurementModel, buses: tuple[int, ...]) -> MeasurementModel:
    return model.with_plan(model.plan + model.constraints(buses))
