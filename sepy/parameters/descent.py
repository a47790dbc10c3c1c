"""Damped Gauss-Newton on a few parameters, shared by the three estimators."""

from collections.abc import Callable, Sequence

import numpy as np

from sepy._frozen import FloatArray
from sepy.errors import ConvergenceError, UnobservableError, name_some
from sepy.grid import Network
from sepy.parameters.archive import Archive
from sepy.parameters.unknowns import Unknown, label_of, scales_of, values_of, with_values

_LONGEST_STEP = 0.6  # of the impedance: h depends on 1/z, so a step must not jump across zero
_FARTHEST = 1e3  # a value that shrinks or grows by more than this factor is running away
_SETTLED = 1e-8  # a fall in J that is not worth another step
VAGUE = 0.5  # a standard deviation above this share of its scale determines nothing


def gram(columns: FloatArray, others: FloatArray | None = None) -> FloatArray:
    """Return the inner products, over scans and meters, of one set of columns with another."""
    return np.tensordot(columns, columns if others is None else others, ((1, 2), (1, 2)))


def inverse(information: FloatArray, scales: FloatArray) -> FloatArray:
    """Invert an information matrix. A direction with no information gets a vast variance."""
    sizes, vectors = np.linalg.eigh(information * np.outer(scales, scales))
    floor = max(1e-12 * sizes.max(initial=0), 1e-12)
    return (vectors / np.maximum(sizes, floor)) @ vectors.T * np.outer(scales, scales)


def require_determined(
    covariance: FloatArray, scales: FloatArray, net: Network, unknowns: Sequence[Unknown]
) -> None:
    """Raise an UnobservableError that names the parameters whose variance is too large."""
    vague = np.flatnonzero(~(np.diag(covariance) <= (VAGUE * scales) ** 2)).tolist()
    if vague:
        raise UnobservableError(
            f"The meters cannot determine {name_some(label_of(net, unknowns[j]) for j in vague)}. "
            "That takes current in the branch, and a second way to know the voltage across it. "
            "Add meters or scans, or estimate fewer parameters."
        )


def descend(
    archive: Archive,
    unknowns: Sequence[Unknown],
    columns: Callable[[Archive], FloatArray],
    move: Callable[[Archive, Network], Archive],
) -> tuple[Archive, FloatArray]:
    """Minimise the archive's objective over some parameters. Return it, and the iterates.

    ``columns`` gives the slopes of the weighted fitted values, and ``move`` takes the archive to
    a changed network, with the states either held or estimated again.
    """
    first = scales_of(archive.network, unknowns)
    iterates = [values_of(archive.network, unknowns)]
    for _ in range(40):
        net, A = archive.network, columns(archive)
        scales, gradient = scales_of(net, unknowns), np.tensordot(A, archive.misfits)
        C = inverse(gram(A), scales)
        require_determined(C, 1e4 * scales, net, unknowns)  # as yet, only a singular matrix
        step = C @ gradient
        if step @ gradient < _SETTLED * max(archive.objective, 1e-2):
            return archive, np.array(iterates)
        if np.abs(np.log(scales / first)).max() > np.log(_FARTHEST):
            break
        step *= min(1, _LONGEST_STEP / np.abs(step / scales).max())
        for values in iterates[-1] + np.outer(0.5 ** np.arange(8), step):
            trial = move(archive, with_values(net, unknowns, values))
            if trial.objective < archive.objective:
                break
        else:
            if step @ gradient < 1e-3:  # J is level to within the states' own tolerance
                return archive, np.array(iterates)
            break
        archive = trial
        iterates.append(values)
    names = name_some(label_of(archive.network, unknown) for unknown in unknowns)
    raise ConvergenceError(
        f"The estimate of {names} did not settle. The fault may lie elsewhere: in another "
        "branch, a meter or a breaker's status. Otherwise add scans, or estimate fewer parameters."
    )
