"""London, Alberto and Bretas (2007): fill the zero pivots of the transposed Jacobian.

As presented in London Jr., *Observabilidade de Sistemas Elétricos de Potência (Métodos)*. A
column of the transpose is stored as a row of `Elimination`. The candidates ride along as extra
columns, so each has had the factors applied by the time that it is tested.
"""

import numpy as np

from sepy._frozen import BoolArray, IntArray
from sepy.linalg.elimination import Elimination, Row
from sepy.linalg.graph import connected_components
from sepy.linalg.modular import PRIME
from sepy.observability.results import Step
from sepy.observability.side import Matrices, Side


def _matrices(side: Side, H: dict[int, Row], work: Elimination, meters: list[int]) -> Matrices:
    """Write out the transpose of H, and its present state with the pivot columns in front."""
    if not side.fractions:
        return ()
    moved = list(dict.fromkeys([*(i for i in work.pivots.values() if i is not None), *meters]))
    labels = side.linear.plan.labels
    now = (work.lower[i] | work.rest.get(i, {}) for i in moved)
    return (
        side.matrix("H^T", [labels[i] for i in meters], (H[i] for i in meters), transposed=True),
        side.matrix("H_delta^T", [labels[i] for i in moved], now, transposed=True),
    )


def restore(side: Side, rows: BoolArray, candidates: BoolArray) -> tuple[list[int], list[Step]]:
    """Factorise once. Where no meter has a pivot to offer, take the first candidate that has."""
    linear, H = side.linear, side.jacobian(rows | candidates)
    work = Elimination(H, linear.n, fractions=side.fractions)
    meters, waiting = np.flatnonzero(rows).tolist(), np.flatnonzero(candidates)
    added: list[int] = []
    steps = []
    for bus in side.order.tolist():
        offers = work.rows_at(bus)
        pivot = work.best([i for i in offers if rows[i]])
        if pivot is None:
            pivot = offers[0] if offers else None
            tested = waiting if pivot is None else waiting[waiting <= pivot]
            # On a large grid, a list of the candidates that failed would dwarf all else.
            shown = tested if side.fractions else tested[:0]
            steps.append(
                Step(
                    side=side.name,
                    zero_pivots=side.bus_numbers(np.array([bus])),
                    tested=linear.labels(shown),
                    added=linear.labels(np.array(offers[:1], np.int64)),
                    matrices=_matrices(side, H, work, [*meters, *added, *shown.tolist()]),
                )
            )
            added += offers[:1]
            waiting = waiting[waiting != pivot]
        work.eliminate(bus, pivot)
    return added, steps


def find_islands(side: Side, rows: BoolArray) -> tuple[IntArray, list[Step]]:
    """Try a flow on each branch as a candidate. Where it fills no zero pivot, it is known."""
    linear, net, steps = side.linear, side.linear.network, []
    m, where = len(rows), linear.location
    f, t, minus_one = net.from_index, net.to_index, -1 if side.fractions else PRIME - 1
    unmetered = net.live_branches.copy()
    unmetered[where.branch[rows & (where.branch >= 0)]] = False
    flows = {
        m + k: {int(f[k]): 1, int(t[k]): minus_one} for k in np.flatnonzero(unmetered).tolist()
    }
    while True:
        H = side.jacobian(rows)
        work = Elimination(H | flows, linear.n, fractions=side.fractions)
        known = net.live_branches.copy()
        for bus in side.order.tolist():
            offers = work.rows_at(bus)
            pivot = work.best([i for i in offers if i < m])
            if pivot is None:
                for i in offers:
                    known[i - m] = False
                    del work.rest[i]
            work.eliminate(bus, pivot)

        piece = connected_components(linear.n, f[known], t[known])
        anchored = np.isin(piece, piece[where.bus[rows & linear.direct]])
        groups = linear.groups(np.where(anchored, -1, piece))
        irrelevant = rows & linear.spanning(groups)
        discarded, matrices = linear.labels(irrelevant), _matrices(side, H, work, list(H))
        steps.append(side.step(groups, work, discarded=discarded, matrices=matrices))
        if not discarded:
            return groups, steps
        rows = rows & ~irrelevant
