"""The irrelevant-branch and weakly-relevant-branch methods (the paper's sections 4.2 and 4.3).

Both set some of a branch's meters aside, estimate the state from the rest, and then fit the
parameters to the meters set aside with that state held.
"""

from collections.abc import Sequence
from dataclasses import replace

import numpy as np

from sepy._frozen import BoolArray, FloatArray
from sepy.errors import ConvergenceError, InputError, UnobservableError
from sepy.grid import Network
from sepy.parameters.archive import Archive, Scans, open_archive
from sepy.parameters.augmented import joint_covariance, widest_scales
from sepy.parameters.descent import descend, gram, require_determined
from sepy.parameters.results import BranchEstimate, by_branch
from sepy.parameters.unknowns import Names, Unknown, chosen_unknowns, scales_of, values_of

IRRELEVANT, WEAKLY_RELEVANT = "irrelevant", "weakly_relevant"


def estimate_irrelevant_branch(
    net: Network, scans: Scans, branch: str, *, parameters: Names | None = None
) -> BranchEstimate:
    """Estimate the state without any meter that depends on a branch, then fit the branch to them.

    Parameters
    ----------
    net : Network
    scans : Scan or list of Scan
        Free of gross errors. Their plans may differ.
    branch : str
    parameters : str or list of str, optional
        Some of ``"r"``, ``"x"``, ``"b"`` and ``"tap"``. By default ``x``, and ``r`` unless it is
        exactly zero.

    Returns
    -------
    BranchEstimate

    Raises
    ------
    UnobservableError
        If the state needs those meters, or they cannot determine a parameter.
    ConvergenceError
    """
    return fit_branch(
        open_archive(net, scans), chosen_unknowns(net, branch, parameters), IRRELEVANT
    )


def estimate_weakly_relevant_branch(
    net: Network,
    scans: Scans,
    branch: str,
    *,
    parameters: Names | None = None,
    tol: float = 1e-6,
    max_cycles: int = 500,
) -> BranchEstimate:
    """Alternate between the state, without a branch's flow meters, and the branch, from them.

    Parameters
    ----------
    net, scans, branch, parameters
        As in `estimate_irrelevant_branch`.
    tol : float
        Stop when no parameter moves by this much in a cycle, in per unit. The cycle is slow, so
        the paper's 0.001 stops it several times that far from its limit.
    max_cycles : int

    Returns
    -------
    BranchEstimate
        ``cycles`` holds the value after each cycle.

    Raises
    ------
    UnobservableError
        If the state needs those meters, or they cannot determine a parameter.
    ConvergenceError
    """
    if not (0 < tol < np.inf and max_cycles >= 1):
        raise InputError(f"tol and max_cycles must be positive, not {tol}, {max_cycles}.")
    archive, unknowns = open_archive(net, scans), chosen_unknowns(net, branch, parameters)
    return fit_branch(archive, unknowns, WEAKLY_RELEVANT, tol, max_cycles)


def set_aside(archive: Archive, k: int, method: str) -> BoolArray:
    """Mark the readings that a method keeps out of the state estimate."""
    meters = np.zeros(len(archive.plan), bool)
    meters[archive.meters_of(k)] = True
    if method == WEAKLY_RELEVANT:
        meters &= archive.bases[0].location.branch == k
    return archive.used & meters


def obstacle(archive: Archive, k: int, method: str) -> str | None:
    """Say why a method cannot be used on a branch, or return None."""
    aside, label = set_aside(archive, k, method), archive.network.branch_labels[k]
    meters, instead = {
        IRRELEVANT: ("flow and injection meters", "estimate_weakly_relevant_branch"),
        WEAKLY_RELEVANT: ("flow meters", "estimate_augmented"),
    }[method]
    if not aside.any():
        return f"There are no {meters} on branch {label} to determine its parameters."
    for t, kept in enumerate(archive.used & ~aside):
        if not archive.observable(t, kept):
            scan = f" in scans[{t}]" if len(aside) > 1 else ""
            return (
                f"The state is not observable{scan} without the {meters} of {label}. Try {instead}."
            )
    return None


def fit_branch(
    archive: Archive,
    unknowns: Sequence[Unknown],
    method: str,
    tol: float = 1e-6,
    max_cycles: int = 1,
) -> BranchEstimate:
    """Run either method on scans that are already estimated."""
    k, old = unknowns[0][0], archive.network
    if reason := obstacle(archive, k, method):
        raise UnobservableError(reason)
    require_determined(
        joint_covariance(archive, unknowns), 1e4 * scales_of(old, unknowns), old, unknowns
    )
    aside = set_aside(archive, k, method)
    kept, net, cycles = archive.used & ~aside, old, [values_of(old, unknowns)]
    while True:
        archive = archive.estimated(net, kept)
        held, _ = descend(
            replace(archive, used=aside),
            unknowns,
            lambda a: a.slopes(unknowns) * aside,
            lambda a, changed: replace(a, network=changed),
        )
        net = held.network
        cycles.append(values_of(net, unknowns))
        step = np.abs(cycles[-1] - cycles[-2]).max()
        if method == IRRELEVANT or step < tol:
            break
        if len(cycles) > max_cycles:
            raise ConvergenceError(
                f"Branch {net.branch_labels[k]} still moved by {step:.2g} in cycle {max_cycles}. "
                "Raise max_cycles, or use estimate_augmented."
            )
    covariance = _covariance(archive.estimated(net), unknowns, aside)
    require_determined(covariance, widest_scales(old, net, unknowns), net, unknowns)
    return by_branch(net, unknowns, np.array(cycles), covariance, method)[k]


def _covariance(archive: Archive, unknowns: Sequence[Unknown], aside: BoolArray) -> FloatArray:
    """Carry every meter's noise to the parameters, directly or by way of the held state.

    To first order the method solves ``L' (e - H_p dp) = 0``, in weighted units. ``L`` is ``H_p``
    on the meters set aside, and on the others minus what the state passes on from them.
    """
    slopes = archive.slopes(unknowns)
    L = slopes * aside - archive.absorbed(slopes * aside)
    response = np.linalg.pinv(gram(L, slopes), rcond=1e-300)
    return response @ gram(L) @ response.T
