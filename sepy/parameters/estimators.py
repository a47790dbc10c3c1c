"""Three estimators of branch parameters, for scans that are free of gross errors."""

from collections.abc import Callable, Iterable, Iterator
from contextlib import contextmanager
from dataclasses import replace
from functools import partial
from typing import Any

import numpy as np

from sepy._arguments import require_count, require_positive
from sepy._frozen import BoolArray, FloatArray
from sepy.errors import ConvergenceError, InputError, UnobservableError, name_some
from sepy.grid import Network, State
from sepy.parameters.archive import Archive, Scans, open_archive
from sepy.parameters.results import AugmentedEstimate, BranchEstimate, by_branch
from sepy.parameters.sensitivity import associated, sensitivities, slopes
from sepy.parameters.unknowns import (
    Names,
    Unknown,
    Unknowns,
    chosen_unknowns,
    label_of,
    listed,
    scales_of,
    values_of,
)

VAGUE = 0.5  # a standard deviation above this share of its scale determines nothing
_NO_INFORMATION = 1000 * VAGUE  # before a fit, the scale itself may be far off
_REFUSALS = (UnobservableError, ConvergenceError)

# A sentence of advice, and the estimate that it would lead to.
_Remedy = tuple[str, Callable[[], object]]


def estimate_augmented(
    net: Network,
    scans: Scans,
    branches: Names,
    *,
    parameters: Names | None = None,
    solver: str = "auto",
    tol: float = 1e-6,
    max_iterations: int = 50,
    exclude: Any = (),
    zero_injections: bool | Iterable[int] = False,
) -> AugmentedEstimate:
    """Minimise ``J`` over the state of every scan and the parameters ``p`` of some branches.

    Eliminating each scan's state from the normal equations leaves, with ``H_p = dh/dp``::

        (sum_t H_p' W S H_p) dp = sum_t H_p' W S r

    The inverse of the matrix on the left is the covariance of the parameters.

    Parameters
    ----------
    net : Network
    scans : Scan or list of Scan
        Free of gross errors. Their plans may differ.
    branches : str or list of str
    parameters : str or list of str, optional
        Some of ``"r"``, ``"x"``, ``"b"`` and ``"tap"``. By default ``x``, and ``r`` unless it is
        exactly zero.
    solver, tol, max_iterations, exclude, zero_injections
        As in `estimate_wls`, for the state of each scan.

    Returns
    -------
    AugmentedEstimate

    Raises
    ------
    UnobservableError
        Naming the parameters that are not determined, and why.
    ConvergenceError
        Either error recommends another call only if that succeeds on these scans.

    References
    ----------
    A. Abur and A. Gómez Expósito, Power System State Estimation, Marcel Dekker, 2004.

    Examples
    --------
    >>> net = sepy.cases.ieee14()
    >>> scan = sepy.simulate(net, sepy.full_plan(net), sepy.solve_power_flow(net), noise=False)
    >>> wrong = net.with_branch("5-6", tap=1.0)
    >>> sepy.estimate_augmented(wrong, scan, "5-6", parameters="tap")["5-6"]
    <Branch 5-6 (augmented): tap = 0.9320 (std 0.00...)>
    """
    archive = open_archive(net, scans, solver, tol, max_iterations, exclude, zero_injections)
    named: list[Unknown] = []
    for label in listed("branches", branches):
        named += chosen_unknowns(net, label, parameters)
    unknowns = tuple(dict.fromkeys(named))  # a branch may be named twice
    if not unknowns:
        raise InputError("Name at least one branch to estimate.")
    with _advising(_fewer_unknowns(archive, unknowns)):
        return _augmented(archive, unknowns)


def estimate_irrelevant_branch(
    net: Network,
    scans: Scans,
    branch: str,
    *,
    parameters: Names | None = None,
    solver: str = "auto",
    tol: float = 1e-6,
    max_iterations: int = 50,
    exclude: Any = (),
    zero_injections: bool | Iterable[int] = False,
) -> BranchEstimate:
    """Estimate the state without the measurements ``A`` of a branch, then fit the branch to them.

    ``A`` holds the flows on the branch and the injections at its ends::

        x = argmin of J(x) without A,        p = argmin of J(x, p) over A alone

    A zero injection at either end depends on the branch too, and so is not held. The arguments and
    errors are those of `estimate_augmented`; the state must be observable without ``A``.

    Returns
    -------
    BranchEstimate

    References
    ----------
    M. B. Do Coutto Filho, J. C. Stacchini de Souza, E. B. M. Meza and D. M. da Silva, "Avaliação
    da consistência de parâmetros de redes elétricas", XX SNPTEE, 2009, section 4.2.

    Examples
    --------
    >>> net = sepy.cases.ieee14()
    >>> scan = sepy.simulate(net, sepy.full_plan(net), sepy.solve_power_flow(net), noise=False)
    >>> sepy.estimate_irrelevant_branch(net.with_branch("7-9", x=0.41), scan, "7-9")
    <Branch 7-9 (irrelevant): x = 0.1100 (std 0.01...)>
    """
    archive = open_archive(net, scans, solver, tol, max_iterations, exclude, zero_injections)
    unknowns = chosen_unknowns(net, branch, parameters)
    with _advising(_other_methods(archive, unknowns, "estimate_irrelevant_branch")):
        return irrelevant_branch(archive, unknowns)


def estimate_weakly_relevant_branch(
    net: Network,
    scans: Scans,
    branch: str,
    *,
    parameters: Names | None = None,
    tol: float = 1e-6,
    max_cycles: int = 500,
    solver: str = "auto",
    max_iterations: int = 50,
    exclude: Any = (),
    zero_injections: bool | Iterable[int] = False,
) -> BranchEstimate:
    """Alternate between the state, without a branch's flows ``A``, and the branch, from them.

    The injections keep a part of the error in the state, so two fits are repeated::

        x = argmin of J(x, p) without A,        p = argmin of J(x, p) over A alone

    Parameters
    ----------
    net, scans, branch, parameters, solver, max_iterations, exclude, zero_injections
        As in `estimate_augmented`.
    tol : float
        Stop when no parameter moves by this much in a cycle, in per unit. Convergence is linear,
        so the distance left can be several times as much.
    max_cycles : int

    Returns
    -------
    BranchEstimate
        ``cycles`` holds the value after each cycle.

    References
    ----------
    Do Coutto Filho and others (2009), as for `estimate_irrelevant_branch`, section 4.3.

    Examples
    --------
    >>> net = sepy.cases.ieee14()
    >>> scan = sepy.simulate(net, sepy.full_plan(net), sepy.solve_power_flow(net), noise=False)
    >>> sepy.estimate_weakly_relevant_branch(net.with_branch("7-9", x=0.41), scan, "7-9")
    <Branch 7-9 (weakly_relevant): x = 0.1100 (std 0.0...)>
    """
    require_positive("tol", tol)
    require_count("max_cycles", max_cycles, least=1)
    state_tol = 1e-7  # here `tol` belongs to the cycles
    archive = open_archive(net, scans, solver, state_tol, max_iterations, exclude, zero_injections)
    unknowns = chosen_unknowns(net, branch, parameters)
    with _advising(_other_methods(archive, unknowns, "estimate_weakly_relevant_branch")):
        return weakly_relevant_branch(archive, unknowns, tol, max_cycles)


# The three methods, on scans that are already estimated


def _augmented(archive: Archive, unknowns: Unknowns) -> AugmentedEstimate:
    """Fit the states and the parameters together."""
    old = archive.network
    _require_information(archive, unknowns)
    fitted, cycles = archive.fitted(unknowns)
    new = fitted.network

    C_p = fitted.covariance(unknowns)  # inv(F)
    doubt = _too_vague(C_p, unknowns, old, new)
    if doubt:
        raise UnobservableError(f"The measurements cannot determine {doubt}. {_WHAT_IT_TAKES}")

    estimates = by_branch(new, unknowns, cycles, C_p, "augmented")
    states = tuple(State(new, *fitted.model.unpack(x)) for x in fitted.states)
    return AugmentedEstimate(
        tuple(estimates.values()), new, states, C_p, fitted.objective, fitted.dof
    )


def irrelevant_branch(archive: Archive, unknowns: Unknowns) -> BranchEstimate:
    """Fit the states without any measurement that depends on a branch, and then the branch."""
    net = archive.network
    k, _ = unknowns[0]

    # A zero injection at either end depends on the branch too.
    ends = (net.from_bus[k], net.to_bus[k])
    held = tuple(bus for bus in archive.problems[0].zero_injections if bus not in ends)
    problems = tuple(replace(problem, zero_injections=held) for problem in archive.problems)
    released = replace(archive, problems=problems)

    rows, _ = associated(archive.model, np.array([k]))
    aside = archive.used & np.isin(np.arange(len(archive.model.plan)), rows)
    rest = _set_aside(released, aside, f"flows and injections of {net.branch_labels[k]}")
    _require_information(archive, unknowns)

    rest = rest.with_states()  # x = argmin of J(x) without A
    rest = _fit_with_states_held(rest, unknowns, aside)  # p = argmin of J(x, p) over A alone
    cycles = [values_of(net, unknowns), values_of(rest.network, unknowns)]
    return _result(net, rest, unknowns, aside, cycles, "irrelevant")


def weakly_relevant_branch(
    archive: Archive, unknowns: Unknowns, tol: float, max_cycles: int
) -> BranchEstimate:
    """Fit the states without a branch's flows, and the branch to them, until neither moves."""
    net = archive.network
    k, _ = unknowns[0]
    label = net.branch_labels[k]

    aside = archive.used & (archive.model.location.branch == k)
    rest = _set_aside(archive, aside, f"flows of {label}")
    _require_information(archive, unknowns)

    cycles = [values_of(net, unknowns)]
    steps = []
    for _ in range(int(max_cycles)):
        rest = rest.with_states()  # x = argmin of J(x, p) without A
        rest = _fit_with_states_held(rest, unknowns, aside)  # p = argmin of J(x, p) over A alone
        cycles.append(values_of(rest.network, unknowns))
        steps.append(np.abs(cycles[-1] - cycles[-2]).max())
        if steps[-1] < tol:
            return _result(net, rest, unknowns, aside, cycles, "weakly_relevant")

    growing = len(steps) > 1 and steps[-1] >= steps[-2]
    trend = "Its steps are not shrinking." if growing else "It has not settled within max_cycles."
    raise ConvergenceError(
        f"Branch {label} still moved by {steps[-1]:.2g} in cycle {max_cycles}. {trend}"
    )


def _set_aside(archive: Archive, aside: BoolArray, name: str) -> Archive:
    """Take the measurements ``A`` out of the state estimate, if it can do without them."""
    if not aside.any():
        raise UnobservableError(f"The scans do not measure the {name}.")
    try:
        return archive.using(archive.used & ~aside)
    except UnobservableError as error:
        raise UnobservableError(f"{error} without the {name}.") from None


def _fit_with_states_held(rest: Archive, unknowns: Unknowns, aside: BoolArray) -> Archive:
    """Fit the parameters to the measurements set aside: ``(H_p' W H_p) dp = H_p' W r``."""

    def equations(archive: Archive) -> tuple[FloatArray, FloatArray]:
        # H_p and r are divided by the sigmas, which takes the place of W. The scans are stacked.
        of_each_scan = [
            slopes(analysis, unknowns)[:, np.flatnonzero(analysis.problem.used)]
            for analysis in archive.analyses
        ]
        H_p = np.hstack(of_each_scan).T
        r = archive.residuals[aside]
        return H_p.T @ H_p, H_p.T @ r

    def hold_states(archive: Archive) -> Archive:
        return archive

    problems = tuple(
        replace(problem, used=own) for problem, own in zip(rest.problems, aside, strict=True)
    )
    only_aside = replace(rest, problems=problems)
    fitted, _ = only_aside.minimise(unknowns, hold_states, equations)
    return rest.on(fitted.network)


def _result(
    old: Network,
    rest: Archive,
    unknowns: Unknowns,
    aside: BoolArray,
    cycles: list[FloatArray],
    method: str,
) -> BranchEstimate:
    """Give the outcome of two fits its standard deviations, or refuse it if they are too large."""
    C_p = _covariance_of_two_fits(rest, unknowns, aside)
    doubt = _too_vague(C_p, unknowns, old, rest.network)
    if doubt:
        name = method.replace("_", "-")
        raise UnobservableError(f"The {name}-branch method cannot determine {doubt}.")
    (found,) = by_branch(rest.network, unknowns, np.array(cycles), C_p, method).values()
    return found


def _covariance_of_two_fits(rest: Archive, unknowns: Unknowns, aside: BoolArray) -> FloatArray:
    """Carry the noise of every measurement to the parameters, directly or through the state.

    Both methods end where ``H_p' r = 0``, over the measurements set aside and in units of their
    sigmas. An error ``dp`` moves those residuals by ``S H_p dp``. Noise gives them the covariance
    ``I + H inv(G) H' = 2 I - S``, since the state was fitted without them. So::

        C_p = inv(response) noise inv(response)'
        response = H_p' S H_p,        noise = H_p' (2 I - S) H_p
    """
    n_p = len(unknowns)
    response = np.zeros((n_p, n_p))
    noise = np.zeros((n_p, n_p))
    for analysis, own in zip(rest.analyses, aside, strict=True):
        A = np.flatnonzero(own)
        H_p = slopes(analysis, unknowns)[:, A].T
        S_H_p = sensitivities(analysis, unknowns)[:, A].T
        S = np.reshape([analysis.column(int(i))[A] for i in A], (len(A), len(A)))
        response += H_p.T @ S_H_p
        noise += H_p.T @ (2 * np.eye(len(A)) - S) @ H_p
    inverse = np.linalg.pinv(response, rcond=1e-300)  # a weak response must give a large C_p
    return inverse @ noise @ inverse.T


# Refusals: their causes, and what would help

_WHAT_IT_TAKES = "That takes current in the branch, and a second way to know the voltage across it."


def vague(covariance: FloatArray, unknowns: Unknowns, old: Network, new: Network) -> BoolArray:
    """Mark the estimates whose standard deviation is too large for them to mean anything."""
    scales = np.maximum(scales_of(old, unknowns), scales_of(new, unknowns))
    precise = np.diag(covariance) <= (VAGUE * scales) ** 2
    return ~precise  # so NaN is vague too


def _too_vague(covariance: FloatArray, unknowns: Unknowns, old: Network, new: Network) -> str:
    """Name the estimates that are `vague`, with the evidence, or return an empty string."""
    lost = np.flatnonzero(vague(covariance, unknowns, old, new))
    if not len(lost):
        return ""
    names = name_some(label_of(old, unknowns[j]) for j in lost)
    stds = name_some(f"{np.sqrt(abs(covariance[j, j])):.2g}" for j in lost)
    return f"{names} from so few scans: a standard deviation of {stds} pu is too large"


def _require_information(archive: Archive, unknowns: Unknowns) -> None:
    """Refuse, before any fit, the parameters of which the scans say nothing to any method."""
    net = archive.network
    variances = np.diag(archive.covariance(unknowns))
    informed = variances <= (_NO_INFORMATION * scales_of(net, unknowns)) ** 2
    if not informed.all():
        names = name_some(label_of(net, unknowns[j]) for j in np.flatnonzero(~informed))
        raise UnobservableError(f"The measurements cannot determine {names}. {_WHAT_IT_TAKES}")


@contextmanager
def _advising(remedies: Iterable[_Remedy]) -> Iterator[None]:
    """Add to a refusal the first of these remedies that works. Each is tried, to be sure."""
    try:
        yield
    except _REFUSALS as refusal:
        advice = "Add measurements near the branch."
        for sentence, estimate in remedies:
            try:
                estimate()
            except _REFUSALS:
                continue
            advice = sentence
            break
        refusal.args = (f"{refusal} {advice}",)
        raise


def _other_methods(archive: Archive, unknowns: Unknowns, failed: str) -> Iterator[_Remedy]:
    """Offer the other two methods for one branch, and then fewer of its parameters."""
    methods: dict[str, Callable[[Archive, Unknowns], object]] = {
        "estimate_weakly_relevant_branch": partial(
            weakly_relevant_branch, tol=1e-6, max_cycles=500
        ),
        "estimate_augmented": _augmented,
        "estimate_irrelevant_branch": irrelevant_branch,
    }
    for name, method in methods.items():
        if name != failed:
            yield f"Try {name}.", partial(method, archive, unknowns)
    yield from _fewer_unknowns(archive, unknowns)


def _fewer_unknowns(archive: Archive, unknowns: Unknowns) -> Iterator[_Remedy]:
    """Offer the augmented method for one branch at a time, or for one kind of parameter."""
    branches = list(dict.fromkeys(k for k, _ in unknowns))
    names = list(dict.fromkeys(name for _, name in unknowns))

    def one_branch_at_a_time() -> None:
        for branch in branches:
            _augmented(archive, tuple((k, name) for k, name in unknowns if k == branch))

    if len(branches) > 1:
        yield "Try one branch at a time, if the others can be trusted.", one_branch_at_a_time
    if len(names) > 1:
        for name in sorted(names, key=lambda name: name != "x"):  # the reactance matters most
            advice = f'Try estimate_augmented with parameters="{name}", if the rest can be trusted.'
            yield advice, partial(_augmented, archive, tuple((k, name) for k in branches))
