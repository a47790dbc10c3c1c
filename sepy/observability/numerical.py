"""Observable islands from a triangular factorisation.

Each method takes the rows of one side. It returns a group number for each bus, and its passes.
All are as presented in London Jr., *Observabilidade de Sistemas Elétricos de Potência (Métodos)*.
"""

import numpy as np

from sepy._frozen import BoolArray, IntArray
from sepy.linalg.graph import connected_components
from sepy.observability.results import Step
from sepy.observability.side import Side


def monticelli_wu(side: Side, rows: BoolArray) -> tuple[IntArray, list[Step]]:
    """Set every measurement to zero, and see which flows can still be non-zero.

    1. Leave out the branches that have no flow measurement and no injection at either end.
    2. Factorise ``G = H' H = U' D U``.
    3. Solve ``U theta = 0``, with the angles 0, 1, 2, ... at the zero pivots.
    4. If no branch carries a flow, buses of equal angle form the islands.
    5. Otherwise discard the injections beside the branches that do, and repeat.

    References
    ----------
    Monticelli and Wu (1985), "Network observability: identification of observable islands and
    measurement placement".
    """
    linear = side.linear
    net = linear.network
    where = linear.location
    steps = []
    while True:
        # Step 1.
        injection_buses = where.bus[rows & linear.injection]
        has_injection = np.isin(np.arange(net.n_bus), injection_buses)
        of_interest = has_injection[net.from_index] | has_injection[net.to_index]
        measured_branches = where.branch[rows & (where.branch >= 0)]
        of_interest[measured_branches] = True

        # Steps 2 and 3.
        factor, matrices = side.factorise_gain(rows)
        groups, theta = side.solve_for_zero_measurements(factor, rows)

        # Steps 4 and 5. A branch carries a flow if the angles at its ends differ.
        between = linear.branches_between(groups)
        flowing = tuple(net.branch_labels[k] for k in between if of_interest[k])
        irrelevant = rows & linear.spanning(groups)

        step = side.step(
            groups,
            factor,
            angles=theta,
            unobservable_branches=flowing,
            discarded=linear.labels(irrelevant),
            matrices=matrices,
        )
        steps.append(step)
        if not flowing:
            return groups, steps
        rows = rows & ~irrelevant


def factorisation_paths(
    side: Side, rows: BoolArray, *, of_gain: bool, confirm: bool
) -> tuple[IntArray, list[Step]]:
    """Read the islands from the factorisation paths, ``next(j) = min {k > j: U[j, k] != 0}``.

    1. Factorise ``G = U' D U`` (Bretas), or ``H = L U`` (Benedito, London and Bretas).
    2. Follow the paths. They form one tree for each zero pivot.
    3. If no injection is irrelevant, the trees are the islands.
    4. Otherwise discard those that are, and repeat.

    The published rule calls an injection irrelevant when its buses lie on different trees. That
    depends on the order of the buses, so with ``confirm`` a random null vector decides instead.

    References
    ----------
    Bretas (1996), "Network observability: theory and algorithms based on triangular factorization
    and path graph concepts". Benedito, London and Bretas (2009), "A unified algorithm for
    observability and redundancy analysis".
    """
    linear = side.linear
    factorise = side.factorise_gain if of_gain else side.factorise_jacobian
    steps = []
    while True:
        factor, matrices = factorise(rows)
        trees, paths = side.path_trees(factor)
        groups = factor.null_vector(linear.anything) if confirm else trees
        irrelevant = rows & linear.injection & linear.spanning(groups)

        discarded = linear.labels(irrelevant)
        step = side.step(trees, factor, paths=paths, discarded=discarded, matrices=matrices)
        steps.append(step)
        if not discarded:
            return trees, steps
        rows = rows & ~irrelevant


def london(side: Side, rows: BoolArray) -> tuple[IntArray, list[Step]]:
    """Test the flow on every unmeasured branch as a candidate pseudo-measurement.

    1. Factorise ``H' = U' H_delta'``, with a further column for each such flow.
    2. A flow that could fill a zero pivot is not determined: its branch is unobservable.
    3. The other branches join the buses into islands.
    4. Discard the injections that span two islands, and repeat until there are none.

    References
    ----------
    London, Alberto and Bretas (2007), "Analysis of measurement set qualitative characteristics for
    state estimation purposes".
    """
    linear = side.linear
    net = linear.network
    where = linear.location
    f = net.from_index
    t = net.to_index

    # The flow on an unmeasured branch k is row m + k, after the m measurements.
    m = len(rows)
    unmeasured = np.setdiff1d(np.flatnonzero(net.live_branches), where.branch[rows])
    flows = {m + k: {int(f[k]): 1, int(t[k]): -1} for k in unmeasured.tolist()}

    steps = []
    while True:
        # Steps 1 and 2.
        H = side.jacobian(rows)
        factor = side.elimination(H | flows)
        observable = net.live_branches.copy()
        for bus in side.order.tolist():
            nonzero = factor.rows_at(bus)
            measurements = [i for i in nonzero if i < m]
            pivot = factor.choose_pivot(measurements)
            if pivot is None:  # a zero pivot, which only candidate flows could fill
                for i in nonzero:
                    observable[i - m] = False
                    del factor.rest[i]
            factor.eliminate(bus, pivot)

        # Steps 3 and 4. The pieces with a measured voltage share its frame, and are one island.
        piece = connected_components(net.n_bus, f[observable], t[observable])
        measured_buses = where.bus[rows & linear.direct]
        anchored = np.isin(piece, piece[measured_buses])
        groups = linear.groups(np.where(anchored, -1, piece))
        irrelevant = rows & linear.spanning(groups)

        discarded = linear.labels(irrelevant)
        matrices = side.transposes(H, factor, list(H))
        steps.append(side.step(groups, factor, discarded=discarded, matrices=matrices))
        if not discarded:
            return groups, steps
        rows = rows & ~irrelevant
