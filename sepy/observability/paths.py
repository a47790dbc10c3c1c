"""Islands from the factorisation paths of the gain matrix, or of the Jacobian.

The first is the method of Bretas (1996) and the second that of Benedito, London and Bretas (2009),
as presented in London Jr., *Observabilidade de Sistemas Elétricos de Potência (Métodos)*. There,
an injection is irrelevant when its buses lie on different trees. But while irrelevant injections
are present, a path can leave its island, and so that rule may discard a good meter or keep a bad
one. Here the trees are confirmed against a null vector, which the same factors give.
"""

from collections.abc import Callable

import numpy as np

from sepy._frozen import BoolArray, IntArray
from sepy.linalg.elimination import Elimination
from sepy.linalg.graph import connected_components
from sepy.observability.results import Step
from sepy.observability.side import Factor, Matrices, Side


def factorise_jacobian(side: Side, rows: BoolArray) -> tuple[Factor, Matrices]:
    """Factorise ``H = L U``. A zero pivot stands for an angle pseudo-measurement at its bus."""
    H = side.jacobian(rows)
    factor = Elimination(H, side.linear.n, fractions=side.fractions).run(side.order)
    if not side.fractions:
        return factor, ()
    pivots_first = [*(i for i in factor.pivots.values() if i is not None), *factor.rest]
    labels = side.linear.labels(np.array(pivots_first, np.int64))
    return factor, (
        side.matrix("H", side.linear.labels(rows), H.values()),
        side.matrix("L", labels, (factor.lower[i] for i in pivots_first)),
        side.upper(factor),
    )


def _trees(side: Side, factor: Factor) -> tuple[IntArray, tuple[tuple[int, int], ...]]:
    """Follow the paths. Those that end on a known voltage, not on a zero pivot, are one tree."""
    linear, parents = side.linear, factor.parents
    children = np.flatnonzero(parents >= 0)
    tree = connected_components(linear.n, children, parents[children])
    trees = linear.groups(np.where(np.isin(tree, tree[factor.zero_pivots]), tree, -1))
    links = zip(side.bus_numbers(children), side.bus_numbers(parents[children]), strict=True)
    return trees, tuple(links)


def find_islands(
    side: Side,
    rows: BoolArray,
    *,
    factorise: Callable[[Side, BoolArray], tuple[Factor, Matrices]],
    confirm: bool = True,
) -> tuple[IntArray, list[Step]]:
    """Discard irrelevant injections and factorise again, until the trees are the islands."""
    linear, steps = side.linear, []
    while True:
        factor, matrices = factorise(side, rows)
        trees, paths = _trees(side, factor)
        judge = factor.null_vector(linear.anything) if confirm else trees
        irrelevant = rows & linear.injection & linear.spanning(judge)
        discarded = linear.labels(irrelevant)
        steps.append(side.step(trees, factor, paths=paths, discarded=discarded, matrices=matrices))
        if not discarded:
            return trees, steps
        rows = rows & ~irrelevant


def restore(side: Side, rows: BoolArray, candidates: BoolArray) -> tuple[list[int], list[Step]]:
    """Add a candidate that joins two trees of the gain matrix, factorise again, and repeat.

    The null vector confirms each choice, and finds a candidate when the trees show none.
    """
    linear, rows, steps = side.linear, rows.copy(), []
    added: list[int] = []
    while True:
        factor, matrices = side.factorise_gain(rows)
        trees, paths = _trees(side, factor)
        useful = side.unexplained(factor, candidates)
        joining = useful & linear.spanning(trees)
        chosen = np.flatnonzero(joining if joining.any() else useful)[:1]
        labels = linear.labels(chosen)
        steps.append(side.step(trees, factor, paths=paths, added=labels, matrices=matrices))
        if len(chosen) == 0:
            return added, steps
        rows[chosen] = True
        added.append(int(chosen[0]))
