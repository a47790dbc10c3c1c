"""Areas for a network that has none."""

from collections import deque
from numbers import Integral

import numpy as np
from scipy import sparse
from scipy.sparse import csgraph

from sepy._arguments import require_type
from sepy.errors import InputError
from sepy.grid import Network


def find_areas(net: Network, count: int) -> dict[int, int]:
    """Split the energised buses into connected areas of similar size.

    The areas grow in turn, one bus at a time, from seeds that are far from each other.

    Parameters
    ----------
    net : Network
    count : int
        The number of areas: at least one for each energised part.

    Returns
    -------
    dict
        The area of each bus number, from 1. Area 1 holds the reference bus.

    Examples
    --------
    >>> sepy.find_areas(sepy.cases.three_bus(), 3)
    {1: 1, 2: 2, 3: 3}
    """
    require_type("net", net, Network)
    seeds = net.bus_index(net.reference_buses).tolist()
    most = int(net.energised.sum())
    if not (isinstance(count, Integral) and len(seeds) <= count <= most):
        raise InputError(
            f"count must be a whole number from {len(seeds)} to {most}, not {count!r}."
        )

    f = net.from_index[net.live_branches]
    t = net.to_index[net.live_branches]
    one_way = sparse.csr_matrix((np.ones(len(f)), (f, t)), (net.n_bus, net.n_bus))
    graph = (one_way + one_way.T).tocsr()

    # Each new seed is the bus that is farthest from all the seeds so far.
    while len(seeds) < count:
        hops = csgraph.dijkstra(graph, indices=seeds, unweighted=True, min_only=True)
        farthest = np.where(net.energised, hops, -1).argmax()
        seeds.append(int(farthest))

    # A breadth-first search from each seed. The areas take turns to claim one bus.
    area_of: dict[int, int] = {}
    frontiers = [deque([seed]) for seed in seeds]
    while any(frontiers):
        for area, frontier in enumerate(frontiers, 1):
            while frontier and frontier[0] in area_of:  # claimed in the meantime
                frontier.popleft()
            if frontier:
                bus = frontier.popleft()
                area_of[bus] = area
                neighbours = graph.indices[graph.indptr[bus] : graph.indptr[bus + 1]]
                frontier.extend(neighbours.tolist())
    return {int(net.bus_ids[bus]): area_of[bus] for bus in sorted(area_of)}
