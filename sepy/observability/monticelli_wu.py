"""Monticelli and Wu (1985): set every reading to zero, and see which flows can still be non-zero.

As presented in London Jr., *Observabilidade de Sistemas Elétricos de Potência (Métodos)*.
"""

from fractions import Fraction
from typing import Any

import numpy as np

from sepy._frozen import BoolArray, IntArray
from sepy.observability.results import Step
from sepy.observability.side import Factor, Side


def _solve(side: Side, rows: BoolArray) -> tuple[Factor, IntArray, dict[str, Any]]:
    """Put the angles 0, 1, 2, ... at the zero pivots, and group the buses by their solution."""
    linear = side.linear
    factor, matrices = side.factorise_gain(rows)
    first = int((rows & linear.direct).any())  # a metered bus already has the value 0
    pseudo = np.zeros(linear.n, np.int64)
    pseudo[factor.zero_pivots] = first + np.arange(len(factor.zero_pivots))
    theta = factor.null_vector(pseudo)
    angles = tuple(map(Fraction, theta[side.order])) if side.fractions else ()
    return factor, linear.groups(theta), {"angles": angles, "matrices": matrices}


def find_islands(side: Side, rows: BoolArray) -> tuple[IntArray, list[Step]]:
    """Remove branches that carry a flow, and the injections beside them, until none does."""
    linear, net, steps = side.linear, side.linear.network, []
    where = linear.location
    while True:
        # A branch with no flow meter, and no injection at either end, is out from the start.
        injected = np.zeros(linear.n, bool)
        injected[where.bus[rows & linear.injection]] = True
        of_interest = injected[net.from_index] | injected[net.to_index]
        of_interest[where.branch[rows & (where.branch >= 0)]] = True

        factor, groups, trace = _solve(side, rows)
        flowing = [k for k in linear.branches_between(groups).tolist() if of_interest[k]]
        irrelevant = rows & linear.spanning(groups)
        trace["unobservable_branches"] = tuple(net.branch_labels[k] for k in flowing)
        steps.append(side.step(groups, factor, discarded=linear.labels(irrelevant), **trace))
        if not flowing:
            return groups, steps
        rows = rows & ~irrelevant


def restore(side: Side, rows: BoolArray, candidates: BoolArray) -> tuple[list[int], list[Step]]:
    """Add the first candidate beside an unobservable branch, factorise again, and repeat.

    A candidate can lie beside one and still repeat what the meters say. It is passed over.
    """
    linear, rows, steps = side.linear, rows.copy(), []
    added: list[int] = []
    while True:
        factor, groups, trace = _solve(side, rows)
        chosen = np.flatnonzero(side.unexplained(factor, candidates))[:1]
        steps.append(side.step(groups, factor, added=linear.labels(chosen), **trace))
        if len(chosen) == 0:
            return added, steps
        rows[chosen] = True
        added.append(int(chosen[0]))
