"""Self-checks for chapter 3."""

from functools import partial
from typing import Any

import numpy as np

from sepy import cases
from sepy.estimation import estimate_wls
from sepy.grid import solve_power_flow
from sepy.metering import Plan, full_plan, simulate
from sepy.teaching import Check, Names, Trial, expect, expect_function
from sepy.teaching.ch01.build import h, make_model, state_vector
from sepy.teaching.ch02.build import flat_start, jacobian
from sepy.teaching.ch03.build import constrained_wls, hachtel_step, normalized_multipliers
from sepy.teaching.ch03.scans import LOADED_BUS


def exercise_1() -> Check:
    d = 12.0
    u = np.array([1, 0.5, 2])
    w = 1.0
    row = np.array([2, 3, 8])
    upper, lower = np.linalg.qr([d**0.5 * u, w**0.5 * row], mode="r")
    d_new = upper[0] ** 2
    u_new = upper / upper[0]
    h_new = row - row[0] * u
    w_new = (lower[1] / h_new[1]) ** 2
    return expect(
        (d_new, u_new, w_new, h_new),
        mistakes={
            "The incoming row gives up part of its weight.": (d_new, u_new, w, h_new),
            "The new h is made from the old u.": (d_new, u_new, w_new, row - row[0] * u_new),
            "The pivot grows by a square.": (d + w * row[0], u_new, w_new, h_new),
        },
        parts=("d_new", "u_new", "w_new", "h_new"),
        atol=5e-3,  # worked on paper, so two decimals are enough
    )


def exercise_2() -> Check:
    def condition(x: float) -> float:
        return float(np.linalg.cond(np.array([[1, 0], [0, 1], [1 / x, -1 / x]])) ** 2)

    return expect_function(
        condition,
        [Trial((x,), f"a reactance of {x}") for x in (0.5, 0.1, 1e-3)],
        mistakes={
            "That is the condition number of H, not of G.": lambda x: condition(x) ** 0.5,
            "The angle measurements add to the larger eigenvalue too.": lambda x: condition(x) - 1,
        },
    )


def exercise_3() -> Check:
    def running(H: Any, z: Any, weights: Any) -> Any:
        A, b = H * weights[:, None] ** 0.5, z * weights**0.5
        fits = [np.linalg.lstsq(A[:k], b[:k], rcond=None)[0] for k in range(1, len(z) + 1)]
        return np.array([np.sum((b[:k] - A[:k] @ x) ** 2) for k, x in enumerate(fits, 1)])

    flows = np.array([[0.0, -5], [-10, 0], [5, -5]])
    trials = [
        Trial(
            (flows, np.array([0.77, 0.71, 0.46]), np.full(3, 2500.0)),
            "the three flows of section 3.3, with the first two exchanged",
            names=[Plan.from_labels(["P(1-3)", "P(1-2)", "P(2-3)"])],
        )
    ]
    rng = np.random.default_rng(0)
    for m in (6, 8):
        problem = (rng.normal(size=(m, m - 4)), rng.normal(size=m), rng.uniform(1, 9, m))
        trials.append(Trial(problem, f"{m} random rows", names=[Names.numbered("rows", "row", m)]))
    return expect_function(
        running,
        trials,
        rules={
            "Entry i is the least J of all the rows up to i, and not what row i adds.": (
                lambda *p: np.diff(running(*p), prepend=0)
            ),
            "Each row comes with its weight.": lambda H, z, weights: running(H, z, weights**0),
        },
        mistakes={
            "A weight is not a sigma.": lambda H, z, weights: running(H, z, weights**-2),
        },
    )


def exercise_4() -> Check:
    def constrain(x: Any, C: Any, H_eq: Any) -> tuple[Any, Any]:
        allowed = np.linalg.svd(H_eq)[2][len(H_eq) :].T
        G = np.linalg.inv(C)
        C_new = allowed @ np.linalg.solve(allowed.T @ G @ allowed, allowed.T)
        return C_new @ G @ x, C_new

    def nearest(x: Any, C: Any, H_eq: Any) -> tuple[Any, Any]:
        return x - np.linalg.pinv(H_eq) @ H_eq @ x, constrain(x, C, H_eq)[1]

    rng = np.random.default_rng(0)
    on_paper = (np.array([3.0, 1.0]), np.diag([1.0, 3.0]), np.array([[1.0, -1.0]]))
    trials = [Trial(on_paper, "two independent estimates that must be equal")]
    for n in (3, 5):
        root = rng.normal(size=(n, n + 3))
        problem = (rng.normal(size=n), root @ root.T, rng.normal(size=(n - 2, n)))
        trials.append(Trial(problem, f"{n} correlated states"))
    return expect_function(
        constrain,
        trials,
        parts=("the estimate", "its covariance"),
        mistakes={
            "The well-known states should move less than the others.": nearest,
            "The covariance changes too.": lambda x, C, H_eq: (constrain(x, C, H_eq)[0], C),
        },
    )


def exercise_5() -> Check:
    net = cases.ieee57()
    scan = simulate(net, full_plan(net), solve_power_flow(net), seed=1)
    real = scan.without(*(f"{kind}({bus})" for bus in net.zero_injection_buses for kind in "PQ"))
    free, metered = estimate_wls(net, real), estimate_wls(net, scan)
    held = estimate_wls(net, real, zero_injections=True)
    ratio = held.va_std.mean() / free.va_std.mean()
    return expect(
        (held.dof, ratio),
        mistakes={
            "Each constraint adds a degree of freedom.": (free.dof, ratio),
            "Compare standard deviations, not variances.": (held.dof, ratio**2),
            "Take the measurements at the zero injections out of both estimates.": (
                held.dof,
                held.va_std.mean() / metered.va_std.mean(),
            ),
        },
        parts=("dof", "ratio"),
        atol=5e-3,  # two decimals of the ratio are enough
        rtol=0,
    )


def _linear_problems() -> list[Trial]:
    """Problems ``(H, r, w)``: the chapter's, and random ones with a row left out."""
    H = np.array([[-10.0, 0], [0, -5], [15, -5]])
    on_paper = (H, np.array([0.53, 0.73, 0]), np.array([2500, 2500, np.inf]))
    labels = Plan.from_labels(["P(1-2)", "P(1-3)", "P(2)"])
    trials = [Trial(on_paper, "the chapter's problem (3.1)", names=[labels])]

    rng = np.random.default_rng(1)
    for m, n, constraints in ((8, 3, [1, 5]), (7, 4, [0]), (6, 2, [])):
        w = rng.uniform(1, 9, m)
        w[constraints] = np.inf
        w[3] = 0
        groups = {"constraints": np.isinf(w), "rows that are left out": w == 0}
        rows = Names("rows", [f"row {i}" for i in range(m)], groups)
        problem = (rng.normal(size=(m, n)), rng.normal(size=m), w)
        trials.append(Trial(problem, f"{m} random rows, with one left out", names=[rows]))
    return trials


def _finite(w: Any, weight: float) -> Any:
    return np.where(np.isinf(w), weight, w)


def exercise_6a() -> Check:
    def with_weights(H: Any, r: Any, w: Any) -> Any:
        return hachtel_step(H, r, np.divide(1, w, out=w.copy(), where=(w > 0) & (w < np.inf)))

    def shortened(H: Any, r: Any, w: Any) -> Any:
        return hachtel_step(H[w > 0], r[w > 0], w[w > 0])

    return expect_function(
        hachtel_step,
        _linear_problems(),
        mistakes={
            "R holds variances, not weights.": with_weights,
            "Return the step first, and then the multipliers.": lambda *p: hachtel_step(*p)[::-1],
        },
        rules={
            "Give a multiplier for every row: zero for one that is left out.": shortened,
            "A row of infinite weight is a constraint: keep it, with no variance.": (
                lambda H, r, w: hachtel_step(H, r, _finite(w, 0))
            ),
            "A row of zero weight stays out of the matrix.": (
                lambda H, r, w: hachtel_step(H, r, np.where(w == 0, np.inf, w))
            ),
        },
        parts=("dx", "mu"),
    )


def _constrained_problems() -> list[Trial]:
    """Problems ``(model, z, w)``, some with a start, on which each rule of 3.6b matters."""
    net = cases.three_bus()
    scan = simulate(net, full_plan(net), solve_power_flow(net), noise=False)
    model = make_model(net, scan.plan)
    names = [net, scan]

    # Holding V(1) at 1 pu makes that entry of the first step zero, while the others are large.
    z = scan.values.copy()
    w = scan.sigmas**-2
    z[scan.index("V(1)")] = 1.0
    w[scan.index("V(1)")] = np.inf
    z[scan.index("P(2)")] += 0.05
    w[scan.index("P(2)")] = np.inf
    above = constrained_wls(model, z, w)[0] + 0.1  # every entry of the first step is negative
    trials = [
        Trial((model, z, w), "three buses, with V(1) and P(2) held", names=names),
        Trial((model, z, w, above), "three buses, from a start that is too high", names=names),
        # A common factor moves no minimum, but outweighs any large number that stands in for inf.
        Trial((model, z, 1e12 * w), "three buses, with very large weights", names=names),
    ]

    net = cases.ieee30()
    truth = solve_power_flow(net)
    scan = simulate(net, full_plan(net), truth, seed=7).with_error("P(12)", sigmas=30)
    model = make_model(net, scan.plan)
    zeros = [f"{kind}({bus})" for bus in net.zero_injection_buses for kind in "PQ"]
    z = scan.values.copy()
    w = scan.sigmas**-2
    z[scan.plan.positions(zeros)] = 0
    w[scan.plan.positions(zeros)] = np.inf
    w[scan.index("P(12)")] = 0
    # A start one whole turn away leads to the same voltages, with angles that show it was used.
    turned = state_vector(truth) + 2 * np.pi * (flat_start(model) == 0)
    about = "IEEE 30 from a given start, with its zero injections held and one row left out"
    return [*trials, Trial((model, z, w, turned), about, names=[net, scan])]


def exercise_6b() -> Check:
    def estimator(
        model: Any,
        z: Any,
        w: Any,
        x: Any = None,
        *,
        for_inf: float = np.inf,
        starts_from_x: bool = True,
        size: Any = lambda dx: np.abs(dx).max(),
        returns_all: bool = True,
    ) -> tuple[Any, Any, Any]:
        if x is None or not starts_from_x:
            x = flat_start(model)
        for _ in range(50):
            dx, _ = hachtel_step(jacobian(x, model), z - h(x, model), _finite(w, for_inf))
            x = x + dx
            if size(dx) < 1e-8:
                break
        rows = (w > 0) | returns_all
        return x, (z - h(x, model))[rows], jacobian(x, model)[rows]

    return expect_function(
        constrained_wls,
        _constrained_problems(),
        rules={
            "A row of infinite weight is a constraint.": partial(estimator, for_inf=0),
            "Hold each constraint exactly: no large weight can stand in for inf.": (
                partial(estimator, for_inf=1e10)
            ),
            "Start from x when it is given.": partial(estimator, starts_from_x=False),
            "Repeat until the step is small.": partial(estimator, size=lambda dx: 0),
            "Judge the entries of a step by their size, whatever their sign.": (
                partial(estimator, size=np.max)
            ),
            "Stop only when every entry of the step is small.": (
                partial(estimator, size=lambda dx: np.abs(dx).min())
            ),
            "Return r and H for every row, also one that is left out.": (
                partial(estimator, returns_all=False)
            ),
        },
        parts=("x", "r", "H"),
        rtol=1e-5,
        atol=1e-5,
    )


def exercise_6c() -> Check:
    def over_variance(H: Any, r: Any, w: Any) -> Any:
        mu = hachtel_step(H, r, w)[1]
        return normalized_multipliers(H, r, w) ** 2 / np.where(w > 0, mu, 1)

    return expect_function(
        normalized_multipliers,
        _linear_problems(),
        mistakes={
            "Divide by a standard deviation, not by a variance.": over_variance,
            "Keep the signs.": lambda *p: np.abs(normalized_multipliers(*p)),
        },
        rules={
            "Divide each multiplier by its standard deviation.": lambda *p: hachtel_step(*p)[1],
            "Give a value for every row: zero for one that is left out.": (
                lambda H, r, w: normalized_multipliers(H, r, w)[w > 0]
            ),
            "A constraint has a normalised multiplier too.": (
                lambda H, r, w: normalized_multipliers(H, r, w) * np.isfinite(w)
            ),
        },
    )


def exercise_6d() -> Check:
    position = int(cases.ieee118().bus_index([LOADED_BUS])[0])
    return expect(
        LOADED_BUS,
        mistakes={"Give the bus's number, and not its position in an array.": position},
    )
