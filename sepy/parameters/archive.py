"""Many scans of one grid, each with its estimate, on a network whose parameters can change."""

from collections.abc import Callable, Iterable
from dataclasses import dataclass, replace
from functools import cache, cached_property
from typing import Any

import numpy as np

from sepy._frozen import BoolArray, FloatArray, Frozen
from sepy.errors import ConvergenceError, InputError, SepyError, UnobservableError, name_some
from sepy.estimation.clocks import Clock, WrongClocks
from sepy.estimation.first_estimate import FirstEstimate, first_estimate
from sepy.estimation.iteration import Iterate, NotConvergedError, gauss_newton
from sepy.estimation.problem import Problem, model_of, pose
from sepy.estimation.residuals import CRITICAL_SENSITIVITY, ResidualAnalysis, choose_threshold
from sepy.estimation.wls import solve
from sepy.grid import Network
from sepy.metering import MeasurementModel, Plan, Scan
from sepy.parameters.sensitivity import invert, normal_equations, sensitivities
from sepy.parameters.unknowns import Unknowns, label_of, scales_of, values_of, with_values

Scans = Scan | Iterable[Scan]

_LONGEST_STEP = 0.6  # of the impedance: h depends on 1/z, so a step must not jump across zero
_FARTHEST = 1e3  # an impedance that shrinks or grows by more than this factor is running away


@dataclass(frozen=True, eq=False, repr=False)
class Archive(Frozen):
    """Scans laid on one plan, in which a measurement that a scan lacks has no weight.

    Arrays have a row for each scan, and a column for each measurement.
    """

    problems: tuple[Problem, ...]
    states: FloatArray
    present: BoolArray
    free: Unknowns = ()  # the parameters that are estimated together with the states
    wrong_clocks: tuple[WrongClocks, ...] = ()  # what the first estimate of each scan found

    @property
    def model(self) -> MeasurementModel:
        """The model of the common plan."""
        return self.problems[0].model

    @property
    def network(self) -> Network:
        """The network, with the latest values of its parameters."""
        return self.model.network

    @property
    def used(self) -> BoolArray:
        """The measurements that have a weight."""
        return np.array([problem.used for problem in self.problems])

    @property
    def dof(self) -> int:
        """Measurements and constraints, minus states and free parameters."""
        return sum(problem.dof for problem in self.problems) - len(self.free)

    @cached_property
    def analyses(self) -> list[ResidualAnalysis]:
        """The residual analysis of each scan."""
        return [ResidualAnalysis(*pair) for pair in zip(self.problems, self.states, strict=True)]

    @cached_property
    def residuals(self) -> FloatArray:
        """Each residual over its sigma, whether or not it was used."""
        m = len(self.model.plan)
        return np.array([analysis.residuals[:m] for analysis in self.analyses]) * self.present

    @property
    def objective(self) -> float:
        """The sum of ``J`` over the scans."""
        return float(np.sum(self.residuals[self.used] ** 2))

    def covariance(self, unknowns: Unknowns) -> FloatArray:
        """Return the covariance of parameters that are estimated together with the states."""
        F, _ = normal_equations(self.analyses, unknowns)
        return invert(F, scales_of(self.network, unknowns))

    @cached_property
    def normalized(self) -> FloatArray:
        """The normalised residuals, allowing for the free parameters. Zero where critical."""
        variances = np.array([analysis.variances for analysis in self.analyses])
        if self.free:
            # The parameters absorb a further share of each error, as the states do.
            A = np.array([sensitivities(analysis, self.free) for analysis in self.analyses])
            leverage = np.sum(A * (self.covariance(self.free) @ A), axis=1)
            used = np.array([analysis.used for analysis in self.analyses])
            variances += np.where(used, -leverage, leverage)
        variances = variances[:, : len(self.model.plan)]
        variances = np.where(variances > CRITICAL_SENSITIVITY, variances, np.inf)
        return self.residuals / np.sqrt(variances)

    def pooled(self, counted: BoolArray) -> FloatArray:
        """Add each measurement's normalised residuals over ``T`` scans, and divide by sqrt(T)."""
        total = np.sum(self.normalized * counted, axis=0)
        T = np.maximum(counted.sum(axis=0), 1)
        return total / np.sqrt(T)

    def turned_phasors(self) -> dict[Clock, BoolArray]:
        """Mark, for each wrong clock, the phasors that the first estimates set aside with it."""
        masks: dict[Clock, BoolArray] = {}
        for t, wrong in enumerate(self.wrong_clocks):
            phasors = np.array(wrong.phasors, np.int64)
            sites = self.model.location.bus[phasors]
            for clock in wrong.found:
                mask = masks.setdefault(clock, np.zeros_like(self.present))
                mask[t, phasors[sites == clock.position]] = True
        return masks

    def on(self, net: Network) -> "Archive":
        """Change the network, and hold the states."""

        @cache
        def model(old: MeasurementModel) -> MeasurementModel:
            new = MeasurementModel(net, old.plan, old.references)
            new.pattern = old.pattern  # parameters do not change the sparsity
            return new

        problems = tuple(replace(problem, model=model(problem.model)) for problem in self.problems)
        return replace(self, problems=problems)

    def using(self, used: BoolArray) -> "Archive":
        """Change the measurements in use, and hold the states. They must remain observable."""
        problems = tuple(replace(p, used=u) for p, u in zip(self.problems, used, strict=True))
        losing = (self.used & ~used).any(axis=1)
        for t in np.flatnonzero(losing):
            if not problems[t].observable:
                where = f" in scans[{t}]" if len(used) > 1 else ""
                raise UnobservableError(f"The state is not observable{where}")
        return replace(self, problems=problems)

    def releasing(self, bus: int) -> "Archive":
        """Stop holding one bus's injection at zero. The states must remain observable."""
        held = tuple(other for other in self.problems[0].zero_injections if other != bus)
        problems = tuple(replace(problem, zero_injections=held) for problem in self.problems)
        if not all(problem.observable for problem in problems):
            raise UnobservableError(f"The state needs the zero injection at bus {bus}.")
        return replace(self, problems=problems)

    def with_states(self) -> "Archive":
        """Estimate each state again, and hold the parameters."""
        states = []
        for problem, x in zip(self.problems, self.states, strict=True):
            states.append(solve(problem, x.copy()).states[-1])
        return replace(self, states=np.array(states))

    def fitted(self, free: Unknowns) -> tuple["Archive", FloatArray]:
        """Estimate the states and these parameters. Return the archive, and the iterates."""
        if not free:
            return replace(self, free=()).with_states(), np.empty((1, 0))

        def equations(archive: Archive) -> tuple[FloatArray, FloatArray]:
            return normal_equations(archive.analyses, free)

        return replace(self, free=free).minimise(free, Archive.with_states, equations)

    def minimise(
        self,
        unknowns: Unknowns,
        respond: Callable[["Archive"], "Archive"],
        equations: Callable[["Archive"], tuple[FloatArray, FloatArray]],
    ) -> tuple["Archive", FloatArray]:
        """Run Gauss-Newton on some parameters, in units of their scales.

        ``respond`` lets the states follow, and ``equations`` gives ``F dp = g`` for the step.
        """
        latest = self  # each estimate of the states starts from the one before
        unit = scales_of(self.network, unknowns)
        names = name_some(label_of(self.network, unknown) for unknown in unknowns)
        failure = ConvergenceError(
            f"The estimate of {names} did not settle. The fault may lie in another branch, a "
            "measurement or a breaker's status. Otherwise add scans, or estimate fewer parameters."
        )

        def linearise(u: FloatArray) -> Iterate:
            nonlocal latest
            net = with_values(self.network, unknowns, u * unit)
            here = respond(latest.on(net))
            latest = here
            scales = scales_of(here.network, unknowns)

            def step() -> FloatArray:
                if np.abs(np.log(scales / unit)).max() > np.log(_FARTHEST):
                    raise failure
                F, g = equations(here)
                dp = invert(F, scales) @ g
                too_long = np.abs(dp / scales).max() / _LONGEST_STEP
                return dp / max(too_long, 1) / unit

            return Iterate(here.objective, step)

        u = values_of(self.network, unknowns) / unit
        try:
            history = gauss_newton(linearise, u, tol=1e-4, max_iterations=40)
        except NotConvergedError:
            raise failure from None
        return latest, history.states * unit


def open_archive(
    net: Network,
    scans: Scans,
    solver: str = "auto",
    tol: float = 1e-6,
    max_iterations: int = 50,
    exclude: Any = (),
    zero_injections: bool | Iterable[int] = False,
    *,
    screen: bool = False,
    alpha: float = 0.01,
    threshold: float | None = None,
) -> Archive:
    """Estimate one scan or many.

    With ``screen``, each starts as a search for faults does: without the phasors of a wrong clock,
    which ``alpha`` or ``threshold`` decides, and without measurements that would ruin it.
    """
    scans = list(scans) if isinstance(scans, Iterable) else [scans]
    if not scans:
        raise InputError("There are no scans: give one Scan, or a list of them.")
    if isinstance(zero_injections, Iterable) and iter(zero_injections) is zero_injections:
        zero_injections = list(zero_injections)  # an iterator would serve only the first scan

    def for_each_scan(job: Callable[[int], Any]) -> list[Any]:
        done: list[Any] = []
        try:
            for t in range(len(scans)):
                done.append(job(t))
        except SepyError as error:
            error.args = (f"In scans[{len(done)}]: {error}",) if len(scans) > 1 else error.args
            raise
        return done

    references = for_each_scan(lambda t: model_of(net, scans[t]).references)
    plan, columns = _common_plan([scan.plan for scan in scans])
    model = cache(lambda held: MeasurementModel(net, plan, held))
    excluded = plan.positions(exclude)

    def posed(t: int) -> Problem:
        """Lay one scan on the common plan."""
        scan = scans[t]
        own = columns[scan.plan]
        z = np.zeros(len(plan))
        z[own] = scan.values
        sigmas = np.full(len(plan), np.median(scan.sigmas) if len(own) else 1.0)
        sigmas[own] = scan.sigmas
        absent = np.ones(len(plan), bool)
        absent[own] = False
        absent[excluded] = True
        return pose(
            net,
            Scan(plan, z, sigmas),
            model=model(references[t]),
            solver=solver,
            tol=tol,
            max_iterations=max_iterations,
            exclude=absent,
            zero_injections=zero_injections,
        )

    problems = for_each_scan(posed)
    present = np.array([problem.used for problem in problems])
    if not screen:
        states = for_each_scan(lambda t: solve(problems[t]).states[-1])
        return Archive(tuple(problems), np.array(states), present)

    def screened(t: int) -> FirstEstimate:
        # No residual is too large to keep, since a wrong impedance can leave one of any size.
        limit = choose_threshold(present[t], alpha, threshold)
        return first_estimate(problems[t], limit, wild=np.inf)

    firsts = for_each_scan(screened)
    return Archive(
        problems=tuple(first.analysis.problem for first in firsts),
        states=np.array([first.analysis.x for first in firsts]),
        present=present,
        wrong_clocks=tuple(first.clocks for first in firsts),
    )


def _common_plan(plans: list[Plan]) -> tuple[Plan, dict[Plan, np.ndarray]]:
    """Merge plans into one, and say where the measurements of each have gone."""
    distinct = list(dict.fromkeys(plans))
    if len(distinct) == 1:
        return plans[0], {plans[0]: np.arange(len(plans[0]))}

    # A key says what a measurement is and where. Each new one takes the next column.
    place: dict[tuple[int, ...], int] = {}
    columns = {}
    for plan in distinct:
        own = [place.setdefault(key, len(place)) for key in plan._keys]
        columns[plan] = np.array(own, np.int64)

    codes, buses, to_buses, _, repeats = np.array(list(place)).T
    circuits = np.zeros(len(place), np.int64)
    for plan, own_columns in columns.items():
        circuits[own_columns] = plan.circuits
    common = Plan(codes, buses, 1.0, to_buses=to_buses, circuits=circuits, repeats=repeats)
    return common, columns
