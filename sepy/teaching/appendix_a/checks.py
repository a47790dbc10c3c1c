"""Self-checks for appendix A."""

from collections.abc import Callable
from functools import partial
from itertools import combinations
from typing import Any

import numpy as np
from scipy.sparse import coo_array

from sepy import cases
from sepy._frozen import BoolArray, FloatArray
from sepy.teaching import Check, Names, Trial, expect, expect_function
from sepy.teaching.appendix_a.patterns import gain_pattern

Graph = dict[int, set[int]]


def _graph(links: BoolArray) -> Graph:
    return {j: set(np.flatnonzero(row).tolist()) - {j} for j, row in enumerate(links)}


def _fill(graph: Graph, j: int) -> int:
    return sum(i not in graph[k] for i, k in combinations(graph[j], 2))


def _eliminate(graph: Graph, j: int, join: bool = True) -> None:
    neighbours = graph.pop(j)
    for k in neighbours:
        graph[k] = (graph[k] | neighbours if join else graph[k]) - {j, k}


def exercise_1() -> Check:
    ring = np.roll(np.eye(6, dtype=bool), 1, axis=1)
    ring |= ring.T | np.eye(6, dtype=bool)

    def count(links: BoolArray) -> int:
        graph, total = _graph(links), 0
        for j in range(6):
            total += _fill(graph, j)
            _eliminate(graph, j)
        return total

    flows, injections = count(ring), count(ring @ ring)
    return expect(
        (flows, injections),
        mistakes={
            "Count each new link once, not on both sides.": (2 * flows, 2 * injections),
            "A link made by fill-in can cause more fill-in.": (1, injections),
            "An injection links the neighbours of its bus from the start.": (flows, flows),
        },
        parts=("flows", "injections"),
    )


def exercise_2() -> Check:
    def greedy(cost: Callable[[Graph, int], Any], join: bool = True) -> Callable[..., list[int]]:
        def ordering(links: BoolArray) -> list[int]:
            graph, order = _graph(links), []
            while graph:
                order.append(min(graph, key=lambda j: cost(graph, j)))
                _eliminate(graph, order[-1], join)
            return order

        return ordering

    return expect_function(
        greedy(_fill),
        [
            Trial((cases.six_bus().ybus.toarray() != 0,), "the branches of the six-bus network"),
            Trial((gain_pattern(cases.ieee30()),), "the gain matrix of IEEE 30"),
            Trial((cases.ieee57().ybus.toarray() != 0,), "the branches of IEEE 57"),
        ],
        mistakes={
            "That is scheme 2: count the new links, not the neighbours.": greedy(
                lambda graph, j: len(graph[j])
            ),
        },
        rules={
            "Add the fill-in to the graph after each choice.": greedy(_fill, join=False),
            "In a tie, take the lowest position.": greedy(lambda graph, j: (_fill(graph, j), -j)),
        },
    )


def exercise_3() -> Check:
    G = np.array([[2.0, -1, 0], [-1, 2, -1], [0, -1, 2]])
    C = np.linalg.inv(G)
    leverage = C[1, 1] - 2 * C[2, 1] + C[2, 2]
    return expect(
        (np.diag(C), np.diag(C, -1), 1 - leverage),
        mistakes={
            "Mind the minus sign in (A.3).": (np.diag(C), -np.diag(C, -1), 1 - leverage),
            "The two angles of a flow are correlated.": (
                np.diag(C),
                np.diag(C, -1),
                1 - C[1, 1] - C[2, 2],
            ),
            "That is the variance of the fitted flow.": (np.diag(C), np.diag(C, -1), leverage),
        },
        parts=("diagonal", "below", "omega"),
        atol=5e-3,  # worked on paper, so two decimals are enough
    )


def exercise_4() -> Check:
    def contraction(G: FloatArray, n_angles: int) -> float:
        lower = G.copy()
        lower[:n_angles, n_angles:] = 0
        return float(np.abs(np.linalg.eigvals(np.linalg.solve(lower, lower - G))).max())

    rng = np.random.default_rng(0)
    roots = [rng.normal(size=(n, 3 * n)) for n in (5, 8)]
    trials = [Trial((np.array([[2.0, 1], [1, 3]]), 1), "one angle and one magnitude")]
    trials += [Trial((A @ A.T, len(A) // 2 - 1), f"{len(A)} random states") for A in roots]
    return expect_function(
        contraction,
        trials,
        mistakes={
            "An iteration is two half-steps, and the second uses the new angles.": (
                lambda G, n_angles: contraction(G, n_angles) ** 0.5
            ),
            "Give the share of the error that remains.": lambda *p: 1 - contraction(*p),
        },
    )


def exercise_5() -> Check:
    def dc_jacobian(
        N: int, start: Any, end: Any, x: Any, *, parallels: bool = True, at_end: int = -1
    ) -> Any:
        entries = []
        seen = set()
        for i, ends in enumerate(zip(start, end, strict=True)):
            signs = {i: 1}  # the rows that this flow enters
            if parallels or frozenset(ends) not in seen:
                signs[len(x) + ends[0]] = 1
                signs[len(x) + ends[1]] = at_end
            seen.add(frozenset(ends))
            for row, sign in signs.items():
                entries += [(row, ends[0], sign / x[i]), (row, ends[1], -sign / x[i])]
        rows, columns, values = zip(*entries, strict=True)
        return coo_array((values, (rows, columns)), (len(x) + N, N))

    def trial(N: int, start: Any, end: Any, x: Any, about: str, **limit: Any) -> Trial:
        labels = [f"flow {i}" for i in range(len(x))] + [f"injection {k}" for k in range(N)]
        is_flow = np.arange(len(labels)) < len(x)
        rows = Names("measurements", labels, {"flows": is_flow, "injections": ~is_flow})
        names = [rows, Names.numbered("buses", "bus position", N)]
        return Trial((N, np.array(start), np.array(end), np.array(x)), about, names=names, **limit)

    ring = np.arange(600)
    reactances = np.random.default_rng(0).uniform(0.05, 0.5, 600)
    one_square = 8 * 600**2  # the bytes of the smallest dense matrix that could serve
    return expect_function(
        dc_jacobian,
        [
            trial(3, [0, 0, 1], [1, 2, 2], [0.1, 0.2, 0.2], "the three-bus network"),
            trial(4, [0, 1, 2], [1, 0, 1], [0.1, 0.5, 0.2], "parallel lines, and a bus with none"),
            trial(600, ring, np.roll(ring, 1), reactances, "a long ring", most_bytes=one_square),
        ],
        rules={
            "An injection counts every branch of its bus, parallel ones too.": (
                partial(dc_jacobian, parallels=False)
            ),
            "An injection is the sum of the flows that leave its bus.": (
                partial(dc_jacobian, at_end=1)
            ),
            "Make no dense matrix.": lambda *branches: dc_jacobian(*branches).toarray(),
        },
    )
