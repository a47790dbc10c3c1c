"""The augmented-state estimator: parameters as extra unknowns beside every scan's state.

The normal equations have a block ``G_t`` for each scan, bordered by the parameters. Eliminating
the states leaves a system of the parameters' size, with the matrix ``sum_t H_p' W S_t H_p``. So
the ordinary sparse factors serve, and the cost grows in proportion to the number of scans.
"""

from collections.abc import Iterable, Sequence

import numpy as np

from sepy._frozen import FloatArray
from sepy.errors import InputError
from sepy.grid import Network, State
from sepy.parameters.archive import Archive, Scans, open_archive
from sepy.parameters.descent import descend, gram, inverse, require_determined
from sepy.parameters.results import AugmentedEstimate, by_branch
from sepy.parameters.unknowns import Names, Unknown, chosen_unknowns, scales_of


def estimate_augmented(
    net: Network, scans: Scans, branches: str | Iterable[str], *, parameters: Names | None = None
) -> AugmentedEstimate:
    """Minimise ``J`` over the state of every scan and the parameters of some branches.

    Parameters
    ----------
    net : Network
    scans : Scan or list of Scan
        Free of gross errors. Their plans may differ.
    branches : str or list of str
    parameters : str or list of str, optional
        Some of ``"r"``, ``"x"``, ``"b"`` and ``"tap"``. By default ``x``, and ``r`` unless it is
        exactly zero.

    Returns
    -------
    AugmentedEstimate

    Raises
    ------
    UnobservableError
        Naming the parameters that the meters cannot determine.
    ConvergenceError
    """
    archive = open_archive(net, scans)
    labels = [branches] if isinstance(branches, str) else branches
    unknowns = list(dict.fromkeys(u for b in labels for u in chosen_unknowns(net, b, parameters)))
    if not unknowns:
        raise InputError("Name at least one branch to estimate.")
    archive, cycles = fit_jointly(archive, unknowns)
    found, covariance = archive.network, joint_covariance(archive, unknowns)
    require_determined(covariance, widest_scales(net, found, unknowns), net, unknowns)
    estimates = tuple(by_branch(found, unknowns, cycles, covariance, "augmented").values())
    states = tuple(State(found, *archive.bases[0].unpack(x)) for x in archive.states)
    dof = archive.dof - len(unknowns)
    return AugmentedEstimate(estimates, found, states, covariance, archive.objective, dof)


def fit_jointly(archive: Archive, unknowns: Sequence[Unknown]) -> tuple[Archive, FloatArray]:
    """Return the archive at the least ``J`` over states and parameters, and the iterates."""
    if not unknowns:
        return archive, np.empty((1, 0))
    return descend(archive, unknowns, lambda a: a.signatures(unknowns), Archive.estimated)


def joint_covariance(archive: Archive, unknowns: Sequence[Unknown]) -> FloatArray:
    """Return the covariance of parameters that are estimated together with the states."""
    return inverse(gram(archive.signatures(unknowns)), scales_of(archive.network, unknowns))


def widest_scales(old: Network, new: Network, unknowns: Sequence[Unknown]) -> FloatArray:
    """Return each parameter's scale before or after a correction, whichever is larger."""
    return np.maximum(scales_of(old, unknowns), scales_of(new, unknowns))
