"""Build your own estimator, chapter 8: critical measurements and sets, exactly."""

from collections.abc import Sequence
from typing import Any

import numpy as np
from numpy.typing import NDArray

from sepy._frozen import IntArray
from sepy.grid import Network
from sepy.linalg.modular import PRIME
from sepy.metering import Plan
from sepy.teaching.ch07.build import observability_jacobian


def dependency_matrix(H: IntArray) -> NDArray[Any]:
    """Return ``Z``, a basis of the ``u`` with ``u' H = 0``, modulo the prime."""
    T = H.T.astype(object) % PRIME  # a row for each bus, a column for each measurement
    basic = {}  # the measurement that gives each bus its pivot
    for j in range(len(T)):
        if not T[j].any():
            continue
        i = np.flatnonzero(T[j])[0]
        basic[j] = i
        T[j] = T[j] * pow(T[j, i], -1, PRIME) % PRIME
        for k in range(j + 1, len(T)):
            if T[k, i] != 0:
                T[k] = (T[k] - T[k, i] * T[j]) % PRIME

    # Each other measurement begins a column. Back substitution fills the basic rows.
    identity = np.eye(len(H), dtype=object)
    Z = np.delete(identity, list(basic.values()), axis=1)
    for j, i in reversed(basic.items()):
        Z[i] = -T[j] @ Z % PRIME
    return Z


def classify_measurements(
    net: Network, plan: Plan, zero_injections: Sequence[int]
) -> tuple[list[str], list[list[str]]]:
    """Return the critical measurements and critical sets of a plan of active powers."""
    constraints = Plan.from_labels(f"P({bus})" for bus in zero_injections)
    susceptances = np.random.default_rng(0).integers(1, 10**6, net.n_branch)
    H = observability_jacobian(net, plan + constraints, susceptances)
    Z = dependency_matrix(H)

    critical = []
    by_direction: dict[tuple[int, ...], list[str]] = {}
    for label, row in zip(plan.labels, Z[: len(plan)], strict=True):
        if not row.any():  # it is in no dependency, so nothing checks it
            critical.append(label)
            continue
        # Proportional rows become equal when each is divided by its first entry.
        first_entry = row[row != 0][0]
        direction = row * pow(first_entry, -1, PRIME) % PRIME
        by_direction.setdefault(tuple(direction), []).append(label)
    sets = [group for group in by_direction.values() if len(group) > 1]
    return critical, sets
