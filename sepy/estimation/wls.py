"""The weighted-least-squares estimator."""

from collections.abc import Iterable
from dataclasses import replace
from typing import Any

import numpy as np

from sepy._frozen import FloatArray
from sepy.errors import ConvergenceError
from sepy.estimation.diagnosis import absurd_buses, contradiction
from sepy.estimation.iteration import History
from sepy.estimation.problem import Loss, Problem, Step, model_of, pose
from sepy.estimation.result import Estimate, make_estimate
from sepy.estimation.screening import WILD, distances
from sepy.estimation.start import flat_start, starts
from sepy.estimation.weak_nodes import with_weak_nodes_held
from sepy.grid import Network, State
from sepy.metering import Scan
from sepy.metering.model import UnbalancedNetwork


def estimate_wls(
    net: Network | UnbalancedNetwork,
    scan: Scan,
    *,
    solver: str = "auto",
    tol: float = 1e-6,
    max_iterations: int = 50,
    start: State | None = None,
    exclude: Any = (),
    zero_injections: bool | Iterable[int] = False,
) -> Estimate:
    """Find the state that minimises ``J = r' W r``, where ``r = z - h(x)``, by Gauss-Newton.

    Each step solves the normal equations, and is halved until ``J`` falls::

        (H' W H) dx = H' W r,        W = diag(1 / sigma**2)

    Parameters
    ----------
    net : Network or Feeder
    scan : Scan
        Any mix of SCADA measurements and phasors. Phasors set the angle frame; without them the
        reference bus is at zero.
    solver : {"auto", "normal", "givens"}
        The sparse normal equations, or Givens rotations, which never form ``H' W H``. "auto" takes
        the first, and the second where they lose too many digits.
    tol : float
        Stop when no state moves by this much, in per unit or radians.
    max_iterations : int
    start : State, optional
        The first iterate, such as an earlier estimate. By default, 1 pu with the angles of a DC
        estimate. If a start leads to no sound state, that one and a damped approach are tried.
    exclude : labels, positions or mask, optional
        Measurements to give no weight. They keep their residuals, and are listed as rejected.
    zero_injections : bool or iterable of int
        Buses at which to hold ``P = Q = 0`` exactly; True takes ``net.zero_injection_buses``.
        These constraints count towards observability and the degrees of freedom. They are always
        solved by rotations. A feeder's are part of its model, and always held.

    Returns
    -------
    Estimate
        With zero injections, a `ConstrainedEstimate`, which adds their Lagrange multipliers.

    Raises
    ------
    InputError
        If a measurement does not fit the network.
    UnobservableError
        If the measurements do not determine the state.
    ConvergenceError
        If the iteration does not settle. The message names the cause.

    Warns
    -----
    SepyWarning
        If the best state found is physically absurd.

    References
    ----------
    F. C. Schweppe and J. Wildes, "Power system static-state estimation, part I: exact model",
    IEEE Transactions on Power Apparatus and Systems 89(1), 1970.

    Examples
    --------
    >>> net = sepy.cases.ieee14()
    >>> truth = sepy.solve_power_flow(net)
    >>> estimate = sepy.estimate_wls(net, sepy.simulate(net, sepy.full_plan(net), truth, seed=1))
    >>> estimate.dof, bool(abs(estimate.vm - truth.vm).max() < 0.005)
    (55, True)
    """
    model = model_of(net, scan, feeders=True)  # h(x) and H(x); a feeder is allowed too
    problem = pose(
        net,
        scan,
        solver=solver,
        tol=tol,
        max_iterations=max_iterations,
        start=start,
        exclude=exclude,
        zero_injections=zero_injections,
        model=model,
    )
    history = solve(problem)
    method = "constrained WLS" if problem.zero_injections else "WLS"
    return make_estimate(problem, history, method)


def solve(
    problem: Problem,
    warm: FloatArray | None = None,
    loss: Loss | None = None,
    step: Step | None = None,
) -> History:
    """Minimise from each start in turn, until one leads to a state that a grid could have.

    The first start nearly always does. ``warm``, if given, is tried before the others. If every
    minimum found is absurd, the lowest is returned, provided that it fits the measurements.
    """
    absurd_runs = []
    failures = []
    for x in starts(problem, warm):  # step 1
        try:
            history = problem.minimise(x, loss, step)
        except ConvergenceError as error:
            failures.append(error)
            continue
        history = _in_one_turn(problem, history)  # rarely: an angle has gone round the circle
        if not absurd_buses(problem.model, history.states[-1]).any():
            return history
        absurd_runs.append(history)

    if problem.model.stiff:  # a feeder, where a few weak nodes may be all that is wrong
        held = with_weak_nodes_held(problem)
        if held:
            return held
    if not absurd_runs:
        raise failures[0]
    best = min(absurd_runs, key=lambda run: run.objectives[-1])
    sizes = distances(problem, best.states[-1])
    if sizes.max() > WILD:
        cause = contradiction(problem.scan, sizes)
        raise ConvergenceError(f"The estimate settled only on an absurd state. {cause}")
    return best


def _in_one_turn(problem: Problem, history: History) -> History:
    """Write the last phasors with positive magnitudes, and no whole turn across any branch."""
    net = problem.model.network
    va, vm = history.states[-1, :, : net.n_bus]
    across = va[net.from_index] - va[net.to_index] - net.shift
    widest = np.abs(across[net.live_branches]).max(initial=0)
    if vm.min() > 0 and widest <= np.pi:
        return history

    # The same phasors, each with the angle that is nearest to the flat start's.
    flat = flat_start(problem)[0, : net.n_bus]
    from_flat = np.angle(vm * np.exp(1j * (va - flat)))
    states = history.states.copy()
    states[-1, 0, : net.n_bus] = flat + from_flat
    states[-1, 1, : net.n_bus] = np.abs(vm)
    return replace(history, states=states)
