"""Self-checks for chapter 7."""

from numbers import Integral
from typing import Any

import numpy as np
import sympy

from sepy.cases import ieee14, ieee30, ieee57, ieee118, six_bus
from sepy.estimation import estimate_wls
from sepy.grid import Network, solve_power_flow
from sepy.linalg.graph import connected_components
from sepy.linalg.modular import PRIME
from sepy.metering import Plan, full_plan, simulate
from sepy.observability import analyze_observability
from sepy.teaching import Check, Names, Trial, expect, expect_function
from sepy.teaching.ch07 import build
from sepy.teaching.ch07.plans import (
    incidence_matrix,
    jacobian,
    measurement_matrix,
    powers,
    random_powers,
)
from sepy.teaching.function_judge import TrialHint


def exercise_1() -> Check:
    plan = Plan.from_labels(["P(1)", "P(3)", "P(6)", "P(4-5)"])
    result = analyze_observability(six_bus(), plan)
    islands = {frozenset(island) for island in result.islands}
    triangle = {frozenset({1, 2, 3}), frozenset({4, 5, 6})}
    irrelevant, missing = set(result.irrelevant), len(result.suggestions)
    joined = "Which branches does P(3) include? Are they all inside one island?"
    return expect(
        (islands, irrelevant, missing),
        parts=("islands", "irrelevant", "missing"),
        mistakes={
            joined: (triangle, set(), missing),
            "Once P(3) is discarded, can P(1) hold the triangle together alone?": (
                triangle,
                {"P(3)"},
                missing,
            ),
            "Every bus belongs to an island, if only to one of its own.": (
                {island for island in islands if len(island) > 1},
                irrelevant,
                missing,
            ),
            "Look for every injection that includes a branch between two islands.": (
                islands,
                {"P(3)"},
                missing,
            ),
            "The irrelevant injections count again once the islands are joined.": (
                islands,
                irrelevant,
                len(islands) - 1,
            ),
        },
    )


def exercise_2() -> Check:
    x12, x13, x23 = sympy.symbols("x12 x13 x23")
    H = sympy.Matrix([[1 / x12 + 1 / x23, -1 / x23], [-1 / x23, 1 / x13 + 1 / x23]])
    return expect(
        H.det(),
        mistakes={
            "A triangle has more than one spanning tree.": 1 / (x12 * x13),
            "A flow is an angle difference over a reactance.": x12 * x13 + x12 * x23 + x13 * x23,
        },
    )


def exercise_3() -> Check:
    rank = np.linalg.matrix_rank

    def choose(H: Any, candidates: Any) -> list[int]:
        ranks = [rank(np.vstack([H, candidates[:k]])) for k in range(len(candidates) + 1)]
        return np.flatnonzero(np.diff(ranks)).tolist()

    def against_H_alone(H: Any, candidates: Any) -> list[int]:
        return [k for k, row in enumerate(candidates) if rank(np.vstack([H, row])) > rank(H)]

    def last_first(H: Any, candidates: Any) -> list[int]:
        return sorted(len(candidates) - 1 - k for k in choose(H, candidates[::-1]))

    A = incidence_matrix(six_bus())
    B = A.T @ A
    return expect_function(
        choose,
        [
            Trial((A[:1, :3], A[:3, :3]), "a triangle with one flow, and all three on offer"),
            Trial((A[[0, 4]], B[[4, 0, 1, 2, 3, 5]]), "six buses, with injections on offer"),
            Trial((B[[0, 3]], A), "six buses, with flows on offer"),
            Trial((A[:2], A[[2, 4]]), "six buses, with too little on offer"),
        ],
        rules={
            "Go through the candidates in order.": last_first,
            "Take only a candidate that helps.": lambda H, rows: list(range(len(rows))),
        },
        mistakes={"A candidate can repeat one that you have already taken.": against_H_alone},
    )


def exercise_4() -> Check:
    net = ieee14()
    every = full_plan(net).of_kind("P")
    plan = every.select((every.to_buses >= 0) | np.isin(every.buses, [2, 4, 6, 9]))

    def blinding(lost: Any) -> set[int]:
        return {
            bus
            for bus in net.bus_ids.tolist()
            if not analyze_observability(net, plan.select(~lost(bus))).observable
        }

    return expect(
        blinding(lambda bus: plan.buses == bus),
        mistakes={
            "A flow measured at the far end of a branch reports through another link.": blinding(
                lambda bus: (plan.buses == bus) | (plan.to_buses == bus)
            )
        },
    )


def exercise_5() -> Check:
    net = six_bus()
    truth = solve_power_flow(net)
    labels = [f"{kind}({place})" for kind in "PQ" for place in ("1", "4", "1-2", "4-5", "6")]
    scan = simulate(net, Plan.from_labels([*labels, "V(1)"]), truth, noise=False)
    forecast = scan.with_error("P(6)", factor=1.2).with_error("Q(6)", factor=1.2)
    errors = (estimate_wls(net, forecast).flows_from - truth.flows_from).real * net.base_mva
    return expect(
        errors,
        mistakes={"The measurements are exact, but the forecast is not.": np.zeros(6)},
        names=[Names.branches(net)],
        atol=0.06,
    )


def exercise_6a() -> Check:
    rng = np.random.default_rng(0)
    grids = {"four buses, numbered in no order": _renumbered_bridge(), "IEEE 57": ieee57()}
    trials = []
    for about, net in grids.items():
        plan = full_plan(net, both_ends=True).of_kind("P")
        susceptances = rng.integers(2, 100, net.n_branch)
        names = [Names.buses(net), plan]
        trials.append(Trial((net, plan, susceptances), about, names=names))

    def from_end_only(net: Network, plan: Plan, b: Any) -> Any:
        M = measurement_matrix(net, plan)
        return np.where(plan.to_buses[:, None] < 0, M, abs(M)) * b @ incidence_matrix(net)

    def last_parallel_only(net: Network, plan: Plan, b: Any) -> Any:
        A = incidence_matrix(net)
        H = jacobian(net, plan, b)
        for i, row in enumerate(measurement_matrix(net, plan)):
            for k in np.flatnonzero(row):
                H[i, row[k] * A[k] < 0] = -b[k]  # overwrites the entry of the far bus
        return H

    return expect_function(
        build.observability_jacobian,
        trials,
        rules={
            "A flow may be measured at either end.": from_end_only,
            "Use the given susceptances.": lambda net, plan, b: jacobian(net, plan),
            "An injection adds up parallel branches too.": last_parallel_only,
        },
    )


def exercise_6b() -> Check:
    rng = np.random.default_rng(1)
    # Bus 1 is halfway between 2 and 4, so evenly spaced values give it the angle of bus 3.
    small = Network(bus_ids=[1, 2, 3, 4], from_bus=[1, 1, 2], to_bus=[2, 4, 3], x=0.1)
    cases = [(small, powers("1"), np.ones(3, int), "four buses with one injection")]
    large = ieee57()
    for m in (30, 60):
        susceptances = rng.integers(1, 10**6, large.n_branch)
        about = f"IEEE 57 with {m} measurements"
        cases.append((large, random_powers(large, m, rng), susceptances, about))
    trials = [Trial((jacobian(net, plan, b),), about) for net, plan, b, about in cases]

    def judge(function: Any) -> str | None:
        if not callable(function):
            return "Pass the function itself, without calling it."
        for k, (net, plan, b, about) in enumerate(cases, 1):
            H = jacobian(net, plan, b)
            if fault := _null_vector_fault(net, plan, H, function(H.copy())):
                return TrialHint.on(k, f"In trial {k} of {len(cases)} ({about}): {fault}")
        return None

    def counting(H: Any) -> Any:
        basis = sympy.Matrix(H).nullspace()
        theta = sum((k * v for k, v in enumerate(basis)), sympy.zeros(H.shape[1], 1))
        return [angle.p * pow(angle.q, -1, PRIME) % PRIME for angle in theta]

    def unreduced(H: Any) -> Any:
        return build.random_null_vector(H) + PRIME * np.arange(H.shape[1]).astype(object)

    return Check(
        judge,
        wrong=[lambda H: np.ones(H.shape[1], int), lambda H: np.ones(H.shape[1]) / 2],
        rules={
            "Put a random number at each zero pivot.": counting,
            "Back-substitute.": lambda H: np.arange(H.shape[1]) ** 2,
            "Reduce every entry modulo PRIME.": unreduced,
        },
        trials=trials,
    )


def _null_vector_fault(net: Network, plan: Plan, H: Any, answer: Any) -> str | None:
    """What keeps an answer from being a null vector whose equal entries are the islands."""
    v = np.array(answer, object)
    if v.shape != (net.n_bus,) or not all(isinstance(entry, Integral) for entry in v):
        return "return a whole number for each column of H, and no floating point."
    v = np.array([int(entry) for entry in v], object)
    rows = np.flatnonzero(H.astype(object) @ v % PRIME)
    if len(rows):
        return (
            f"H v is not zero modulo the prime in {len(rows)} of {len(H)} rows, first in that of "
            f"{plan.labels[rows[0]]}. Check the back substitution, and that nothing overflows."
        )
    distinct = len(set(v % PRIME))
    if distinct != len(analyze_observability(net, plan).islands):
        return "that is a null vector, but it gives two islands one value. Is it random?"
    if len(set(v)) != distinct:
        return "buses of one island differ by a multiple of PRIME. Reduce every entry modulo PRIME."
    return None


def exercise_6c() -> Check:
    rng, square = np.random.default_rng(3), _renumbered_bridge()
    trials = [
        Trial((square, powers("40 20 40-20")), "a bridge of four buses"),
        Trial((square, powers("40 7-20")), "four buses with two measurements"),
    ]
    for net, m in ((ieee30(), 26), (ieee57(), 55), (ieee118(), 125)):
        trials.append(Trial((net, random_powers(net, m, rng)), f"IEEE {net.n_bus}"))

    def found(net: Network, plan: Plan, **options: Any) -> tuple[set[Any], set[str]]:
        seen = analyze_observability(net, plan, **options)
        return set(map(frozenset, seen.islands)), set(seen.irrelevant)

    def unit_susceptances(net: Network, plan: Plan) -> tuple[set[Any], set[str]]:
        return found(net, plan, fractions=net.n_bus <= 30)

    def positions(net: Network, plan: Plan) -> tuple[set[Any], set[str]]:
        islands, irrelevant = found(net, plan)
        return {frozenset(net.bus_index(list(buses)).tolist()) for buses in islands}, irrelevant

    def none_irrelevant(net: Network, plan: Plan) -> tuple[set[Any], set[str]]:
        return found(net, plan)[0], set()

    def whatever_is_touched(net: Network, plan: Plan) -> tuple[set[Any], set[str]]:
        touched = measurement_matrix(net, plan).any(axis=0)
        piece = connected_components(net.n_bus, net.from_index[touched], net.to_index[touched])
        return {frozenset(net.bus_ids[piece == k].tolist()) for k in piece}, set()

    return expect_function(
        found,
        trials,
        rules={
            "Draw the susceptances at random.": unit_susceptances,
            "Return bus numbers, and not positions.": positions,
            "List the irrelevant injections.": none_irrelevant,
        },
        mistakes={"An injection does not make all its branches observable.": whatever_is_touched},
        parts=("islands", "irrelevant"),
    )


def _renumbered_bridge() -> Network:
    f, t = [40, 7, 20, 40, 40], [7, 20, 13, 13, 20]
    return Network(bus_ids=[40, 7, 20, 13], from_bus=f, to_bus=t, x=0.1)
