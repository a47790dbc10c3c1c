"""Self-checks for chapter 8."""

from collections import defaultdict
from itertools import combinations
from numbers import Integral
from typing import Any

import numpy as np

from sepy.cases import ieee14, ieee30, ieee57, ieee118, six_bus
from sepy.grid import Network
from sepy.linalg.elimination import independent_rows
from sepy.linalg.modular import PRIME
from sepy.metering import Plan, full_plan
from sepy.observability import analyze_observability, find_critical_measurements
from sepy.teaching import Check, Trial, expect, expect_function
from sepy.teaching.ch07.plans import incidence_matrix, jacobian, powers, random_powers
from sepy.teaching.ch08 import build
from sepy.teaching.function_judge import TrialHint

_PLACES = "1-2 2-3 2-4 2-5 4-7 7-8 7-9 6-12 12-13 6 9 14 5-6 1-5 6-13 2 10 13"


def exercise_1() -> Check:
    result = analyze_observability(
        six_bus(), powers("1-3 2-3 4-6"), method="bretas", fractions=True
    )
    (step,) = result.steps
    return expect(
        (set(step.zero_pivots), {frozenset(tree) for tree in step.groups}),
        parts=("zero_pivots", "trees"),
        mistakes={
            "A bus with no measurement has a pivot too, and a tree.": (
                {3, 6},
                {frozenset({1, 2, 3}), frozenset({4, 6})},
            )
        },
    )


def exercise_2() -> Check:
    w = np.array([1.0, 1.0, 0.25])
    H = np.array([[-1.0, 0.0], [1.0, -1.0], [0.0, -1.0]])
    omega = np.diag(1 / w) - H @ np.linalg.solve(H.T * w @ H, H.T)
    r = omega @ (w * [12.0, 0.0, 0.0])
    return expect(
        r / np.sqrt(omega.diagonal()),
        mistakes={
            "Those are the residuals. Divide each by its own standard deviation.": r,
            "A residual's standard deviation is not the sigma of its measurement.": r * np.sqrt(w),
            "Going round the loop, one branch is crossed backwards.": (
                np.abs(r) / np.sqrt(omega.diagonal())
            ),
        },
        names=[powers("1-2 2-3 1-3")],
        atol=0.006,
    )


def exercise_3() -> Check:
    def leverages(H: Any) -> Any:
        return np.diag(H @ np.linalg.pinv(H))

    def critical(H: Any) -> list[int]:
        return np.flatnonzero(leverages(H) > 1 - 1e-9).tolist()

    def alone_at_a_bus(H: Any) -> list[int]:
        return np.flatnonzero(H[:, (H != 0).sum(axis=0) == 1].any(axis=1)).tolist()

    def pivots(H: Any) -> list[int]:
        ranks = [np.linalg.matrix_rank(H[: k + 1]) for k in range(len(H))]
        return np.flatnonzero(np.diff(ranks, prepend=0)).tolist()

    def if_observable(H: Any) -> list[int]:
        needed = H.shape[1] - 1
        rests = [np.delete(H, i, axis=0) for i in range(len(H))]
        return [i for i, rest in enumerate(rests) if np.linalg.matrix_rank(rest) < needed]

    net = six_bus()
    A = incidence_matrix(net)
    B = A.T @ A
    return expect_function(
        critical,
        [
            Trial((A[[0, 0, 2], :3],), "three buses, with one flow measured twice"),
            Trial((A,), "six buses, with every flow"),
            Trial((np.vstack([A, B[4:]]),), "six buses, with every flow and two injections"),
            Trial((np.vstack([B[[0, 4]], A[[0, 4, 5]]]),), "six buses, not observable"),
        ],
        rules={
            "It should work whether or not the plan is observable.": if_observable,
            "Count the rows from 0.": lambda H: [i + 1 for i in critical(H)],
            "Return them in increasing order.": lambda H: critical(H)[::-1],
        },
        mistakes={
            "One can be critical though others involve all its buses.": alone_at_a_bus,
            "Those are the basic measurements. Which could another replace?": pivots,
        },
    )


def exercise_4() -> Check:
    net, plan = ieee14(), powers(_PLACES)
    spare = [label for label in full_plan(net).of_kind("P").labels if label not in plan]

    def judge(answer: Any) -> str | None:
        if isinstance(answer, str) or not all(label in spare for label in answer):
            return "Give a list of labels of spare measurements, with flows named as in full_plan."
        weak = find_critical_measurements(net, plan + Plan.from_labels(answer))
        if weak.critical:
            return "There is still a critical measurement."
        if weak.sets:
            return "There is still a critical set."
        if len(answer) > 4:  # two for bus 8, one for bus 3, and one for buses 10 and 11
            return "That works, but fewer measurements would do."
        return None

    return Check(judge, wrong=[["P(3)"], ["P(8)", "P(3)", "P(11)"], spare])


def exercise_5() -> Check:
    net, plan = ieee14(), powers(_PLACES).without("P(6-13)")
    critical = find_critical_measurements(net, plan).critical

    def only_on_paper(pair: tuple[str, str]) -> bool:
        rest = plan.without(*pair)
        deficient = np.linalg.matrix_rank(jacobian(net, rest)) < net.n_bus - 1
        return bool(deficient) and analyze_observability(net, rest).observable

    (pair,) = filter(only_on_paper, combinations(plan.without(*critical).labels, 2))
    return expect(
        set(pair), mistakes={"That set is critical whatever the reactances.": {"P(2)", "P(2-3)"}}
    )


def exercise_6a() -> Check:
    rng, net = np.random.default_rng(0), ieee30()
    b = rng.integers(1, 10**6, net.n_branch)
    small = jacobian(six_bus(), powers("1-2 1-3 2-3 1 4-5"), np.arange(2, 8))
    trials = [Trial((small,), "six buses, not observable")]
    for m in (28, 45):
        H = jacobian(net, random_powers(net, m, rng), b)
        trials.append(Trial((H,), f"IEEE 30 with {m} measurements"))

    def judge(function: Any) -> str | None:
        if not callable(function):
            return "Pass the function itself, without calling it."
        for k, trial in enumerate(trials, 1):
            (H,) = trial.arguments
            if fault := _dependency_fault(H, function(H.copy())):
                return TrialHint.on(k, f"In trial {k} of {len(trials)} ({trial.about}): {fault}")
        return None

    def as_if_observable(H: Any) -> Any:
        count = max(len(H) - (H.shape[1] - 1), 0)
        return build.dependency_matrix(H)[:, :count]

    return Check(
        judge,
        wrong=[lambda H: build.dependency_matrix(H)[:, 1:]],
        rules={
            "Solve for the basic entries.": lambda H: np.eye(len(H), dtype=int),
            "The plan need not be observable.": as_if_observable,
            "Reduce modulo PRIME.": lambda H: build.dependency_matrix(H) + PRIME,
        },
        trials=trials,
    )


def _dependency_fault(H: Any, answer: Any) -> str | None:
    """What keeps an answer from being a basis of the dependencies, with its zeros in view."""
    Z = np.array(answer, object)
    if Z.ndim != 2 or len(Z) != len(H) or not all(isinstance(x, Integral) for x in Z.flat):
        return "return a matrix of whole numbers, with a row for each measurement."
    Z = np.frompyfunc(int, 1, 1)(Z)
    failing = np.flatnonzero((Z.T @ H.astype(object) % PRIME != 0).any(axis=1))
    if len(failing):
        return (
            f"u'H is not zero modulo the prime for {len(failing)} of your {Z.shape[1]} columns, "
            f"first for column {failing[0]}. Check the elimination and the back substitution."
        )
    if not Z.shape[1] == _rank(Z) == len(H) - _rank(H):
        return "it needs m - rank(H) independent columns, even if the plan is unobservable."
    if ((Z != 0) & (Z % PRIME == 0)).any():
        return "a multiple of PRIME stands where part (b) must see a zero. Reduce modulo PRIME."
    return None


def _rank(matrix: Any) -> int:
    """The rank modulo the prime."""
    rows = [{k: x % PRIME for k, x in enumerate(row) if x % PRIME} for row in matrix.tolist()]
    return len(independent_rows(rows))


def exercise_6b() -> Check:
    rng = np.random.default_rng(1)
    trials = [
        Trial((six_bus(), powers("1-2 1-3 2-3 3-4 4-5 4-6 5"), [3]), "six buses"),
        Trial((ieee14(), powers(_PLACES).without("P(6-13)"), []), "the plan of exercise 8.5"),
    ]
    for net, m in ((ieee30(), 33), (ieee57(), 70), (ieee118(), 150)):
        arguments = (net, random_powers(net, m, rng), list(net.zero_injection_buses))
        trials.append(Trial(arguments, f"IEEE {net.n_bus}"))

    def found(net: Network, plan: Plan, buses: list[int]) -> tuple[set[str], set[Any]]:
        weak = find_critical_measurements(net, plan, zero_injections=buses)
        return set(weak.critical), set(map(frozenset, weak.sets))

    def as_measurements(net: Network, plan: Plan, buses: list[int]) -> Any:
        return found(net, plan + powers(" ".join(map(str, buses))), [])

    def unit_susceptances(net: Network, plan: Plan, buses: list[int]) -> Any:
        H = jacobian(net, plan + powers(" ".join(map(str, buses))))
        rows = build.dependency_matrix(H)[: len(plan)]
        critical = set()
        groups = defaultdict(set)
        for label, row in zip(plan.labels, rows, strict=True):
            if row.any():
                groups[tuple(row * pow(row[row != 0][0], -1, PRIME) % PRIME)].add(label)
            else:
                critical.add(label)
        return critical, {frozenset(group) for group in groups.values() if len(group) > 1}

    return expect_function(
        found,
        trials,
        rules={
            "A zero injection is a row of the Jacobian.": lambda n, p, _: found(n, p, []),
            "A zero injection cannot be lost, so leave it out of both lists.": as_measurements,
            "Draw the susceptances at random.": unit_susceptances,
        },
        parts=("critical measurements", "critical sets"),
    )
