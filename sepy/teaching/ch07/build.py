"""Build your own estimator, chapter 7: an island finder that is exact on large grids."""

from typing import Any

import numpy as np
from numpy.typing import NDArray

from sepy._frozen import IntArray
from sepy.grid import Network
from sepy.linalg.modular import PRIME
from sepy.metering import Plan


def observability_jacobian(net: Network, plan: Plan, susceptances: IntArray) -> IntArray:
    """Return ``H = M diag(susceptances) A`` for a plan of active powers."""
    buses = np.eye(net.n_bus, dtype=np.int64)
    A = buses[net.from_index] - buses[net.to_index]  # a row for each branch

    # An injection adds up the flows that leave its bus, and a flow is just one of them.
    where = plan.locate(net)
    branch = where.branch[:, None]
    counts = (branch == -1) | (branch == np.arange(net.n_branch))
    M = A.T[where.bus] * counts
    return (M * susceptances) @ A


def random_null_vector(H: IntArray) -> NDArray[Any]:
    """Return a random ``v`` with ``H v = 0``, modulo the prime ``2**61 - 1``."""
    U = (H.T @ H).astype(object) % PRIME  # Python's integers never overflow
    n = len(U)

    # Gaussian elimination. To divide is to multiply by an inverse modulo the prime.
    for j in range(n):
        if U[j, j] == 0:
            continue
        U[j] = U[j] * pow(U[j, j], -1, PRIME) % PRIME
        for k in range(j + 1, n):
            if U[k, j] != 0:
                U[k] = (U[k] - U[k, j] * U[j]) % PRIME

    # The zero pivots keep their random angles, and back substitution gives the rest.
    v = np.random.default_rng(0).integers(1, PRIME, n).astype(object)
    for j in reversed(range(n)):
        if U[j, j] != 0:
            v[j] = -U[j, j + 1 :] @ v[j + 1 :] % PRIME
    return v


def observable_islands(net: Network, plan: Plan) -> tuple[list[list[int]], list[str]]:
    """Return the islands of a plan of active powers, and its irrelevant injections."""
    susceptances = np.random.default_rng(0).integers(1, 10**6, net.n_branch)
    H = observability_jacobian(net, plan, susceptances)
    v = random_null_vector(H)

    distinct_angles = dict.fromkeys(v)
    islands = [net.bus_ids[v == angle].tolist() for angle in distinct_angles]
    irrelevant = []
    for label, row in zip(plan.labels, H, strict=True):
        angles_seen = set(v[row != 0])
        if len(angles_seen) > 1:  # it reaches into another island
            irrelevant.append(label)
    return islands, irrelevant
