"""Self-checks for chapter 2."""

from functools import partial
from typing import Any

import numpy as np

from sepy import cases
from sepy.errors import ConvergenceError
from sepy.estimation import estimate_wls
from sepy.grid import solve_power_flow
from sepy.metering import Plan, Scan, full_plan, simulate
from sepy.teaching import Check, Trial, expect, expect_function
from sepy.teaching.ch01.build import Model, h, make_model, state_vector, voltages
from sepy.teaching.ch01.checks import state_trials
from sepy.teaching.ch02.build import flat_start, jacobian, wls
from sepy.teaching.ch02.memory import without_square_matrix


def exercise_1() -> Check:
    z, sigma = np.array([1.03, 1.00, 0.94]), np.array([0.01, 0.02, 0.04])
    best, std = np.average(z, weights=sigma**-2), np.sum(sigma**-2) ** -0.5
    return expect(
        (best, std),
        mistakes={
            "The meters do not deserve the same weight.": (z.mean(), std),
            "A weight is one over the variance.": (np.average(z, weights=1 / sigma), std),
            "The inverse of the gain is a variance.": (best, std**2),
            "Together, the three beat the best meter.": (best, sigma.min()),
        },
        parts=("v_hat", "v_std"),
        rtol=0,
        atol=5e-4,
    )


def exercise_2() -> Check:
    def solve(H: Any, z: Any, sigma: Any) -> tuple[Any, Any, float]:
        inverse = np.linalg.pinv(H / sigma[:, None])
        x = inverse @ (z / sigma)
        return x, inverse @ inverse.T, float(np.sum(((z - H @ x) / sigma) ** 2))

    def halved(H: Any, z: Any, sigma: Any) -> tuple[Any, Any, float]:
        x, C, J = solve(H, z, sigma)
        return x, C, J / 2

    def with_gain(H: Any, z: Any, sigma: Any) -> tuple[Any, Any, float]:
        x, C, J = solve(H, z, sigma)
        return x, np.linalg.inv(C), J

    def with_square_weights(H: Any, z: Any, sigma: Any) -> tuple[Any, Any, float]:
        root_W = np.diag(1 / sigma)
        return solve(root_W @ H, root_W @ z, np.ones(len(z)))

    rng = np.random.default_rng(0)
    trials = []
    for m, n in ((5, 2), (7, 4)):
        arguments = (rng.normal(size=(m, n)), rng.normal(size=m), rng.uniform(0.1, 1, m))
        trials.append(Trial(arguments, f"{m} measurements of {n} states"))
    check = expect_function(
        solve,
        trials,
        parts=("the estimate", "its covariance", "the objective"),
        mistakes={
            "The weights are missing.": lambda H, z, sigma: solve(H, z, np.ones(len(z))),
            "A weight is one over the variance.": lambda H, z, sigma: solve(H, z, sigma**0.5),
            "J has no factor of one half in this course.": halved,
            "The covariance is not the gain matrix itself.": with_gain,
        },
    )
    return without_square_matrix(check, wasteful=with_square_weights)


def exercise_3() -> Check:
    def added(C: Any, row: Any, sigma: float) -> Any:
        shared = C @ row
        return C - np.outer(shared, shared) / (sigma**2 + row @ shared)

    def by_inverses(C: Any, row: Any, sigma: float) -> Any:
        return np.linalg.inv(np.linalg.inv(C) + np.outer(row, row) / sigma**2)

    rng = np.random.default_rng(0)
    trials = []
    for n in (2, 4):
        root = rng.normal(size=(n, n + 2))
        trials.append(Trial((root @ root.T, rng.normal(size=n), 0.4), f"{n} states"))
    singular = (np.diag([0.0, 1.0, 4.0]), np.array([1.0, -1.0, 0.5]), 0.4)
    trials.append(Trial(singular, "3 states, of which the first is known exactly"))
    return expect_function(
        added,
        trials,
        rules={"Use no matrix inverse.": by_inverses},
        mistakes={
            "A new measurement cannot make the covariance larger.": lambda C, row, sigma: (
                2 * C - added(C, row, sigma)
            ),
            "The denominator needs the measurement's variance.": lambda C, row, sigma: added(
                C, row, sigma**0.5
            ),
        },
    )


def exercise_4() -> Check:
    net = cases.ieee14()
    scan = simulate(net, full_plan(net), solve_power_flow(net), seed=1)
    before = estimate_wls(net, scan)
    after = estimate_wls(net, Scan(scan.plan, scan.values, 3 * scan.sigmas))
    state, spread = after.vm[-1] / before.vm[-1], after.vm_std[-1] / before.vm_std[-1]
    objective = after.objective / before.objective
    return expect(
        (state, spread, objective),
        mistakes={
            "A standard deviation is the root of a variance.": (state, spread**2, objective),
            "J is a sum of squares.": (state, spread, objective**0.5),
            "The sigmas are in the denominator of J.": (state, spread, 1 / objective),
        },
        parts=("state_factor", "std_factor", "objective_factor"),
        rtol=0.02,
    )


def exercise_5() -> Check:
    net = cases.ieee14()
    truth = solve_power_flow(net)
    tree = "1-2 2-3 2-4 1-5 5-6 4-7 7-8 7-9 9-10 6-11 6-12 6-13 9-14"
    labels = ["V(1)", *(f"{kind}({branch})" for branch in tree.split() for kind in "PQ")]

    def total_variance(extra: str) -> float:
        plan = Plan.from_labels([*labels, extra], {"V": 0.004, "P": 0.01, "Q": 0.01})
        estimate = estimate_wls(net, simulate(net, plan, truth, noise=False))
        return float(np.sum(estimate.va_std**2))

    ranked = sorted((f"P({bus})" for bus in net.bus_ids), key=total_variance)
    return expect(
        ranked[0],
        mistakes={
            "That one helps least: look for the smallest sum.": ranked[-1],
            "That is a good place, but another is better.": ranked[1],
        },
    )


def exercise_7a() -> Check:
    def without_own_bus(x: Any, model: Model) -> Any:
        """The derivative through the current alone, with the voltage that multiplies it held."""
        V_k = voltages(x, model)[model.bus]

        def held(x: Any) -> Any:
            S = V_k * np.conj(model.Y_m @ voltages(x, model))
            return np.select(
                [model.kinds == "P", model.kinds == "Q"], [S.real, S.imag], h(x, model)
            )

        return np.column_stack([held(x + d) - held(x - d) for d in 1e-5 * np.eye(len(x))]) / 2e-5

    def own_bus_only_in(columns: str, x: Any, model: Model) -> Any:
        is_angle = np.arange(len(x)) < len(x) // 2
        is_right = is_angle if columns == "angles" else ~is_angle
        return np.where(is_right, jacobian(x, model), without_own_bus(x, model))

    def magnitudes_first(x: Any, model: Model) -> Any:
        return np.roll(jacobian(x, model), model.Y_m.shape[1], axis=1)

    def not_divided(x: Any, model: Model) -> Any:
        scale = np.where(np.arange(len(x)) < len(x) // 2, 1, x)
        return jacobian(x, model) * np.where(model.kinds[:, None] == "V", 1, scale)

    return expect_function(
        jacobian,
        state_trials(),
        rules={
            "A measurement's own angle stands in every term: add its extra part.": partial(
                own_bus_only_in, "magnitudes"
            ),
            "A measurement's own magnitude stands in every term: add its extra part.": partial(
                own_bus_only_in, "angles"
            ),
        },
        mistakes={
            "The reference is not always the first bus.": lambda x, model: jacobian(
                x, model._replace(reference=0)
            ),
            "A measurement's own bus appears in every term: add its extra part.": without_own_bus,
            "The angles' columns come first.": magnitudes_first,
            "A derivative by a magnitude divides the term by that magnitude.": not_divided,
            "The row of a voltage magnitude holds a 1.": lambda x, model: (
                jacobian(x, model) * (model.kinds[:, None] != "V")
            ),
        },
        atol=1e-6,
    )


def _wls_trials() -> list[Trial]:
    """Problems on which each rule of the iteration matters."""

    def problem(net: Any, seed: int) -> tuple[Model, Any, Any, Any, list[Any]]:
        """A noisy scan with one gross error, whose weight is zero; the true state; the names."""
        truth = solve_power_flow(net)
        scan = simulate(net, full_plan(net, both_ends=True), truth, seed=seed)
        scan = scan.with_error("P(12)", sigmas=30)
        w = scan.sigmas**-2
        w[scan.index("P(12)")] = 0
        return make_model(net, scan.plan), scan.values, w, state_vector(truth), [net, scan.plan]

    model, z, w, _, names = problem(cases.ieee118(), seed=6)
    large = Trial((model, z, w), "IEEE 118, with one weight of zero", names=names)

    # A start one whole turn away leads to the same voltages, with angles that show it was used.
    model, z, w, x_true, names = problem(cases.ieee30(), seed=5)
    turned = x_true + 2 * np.pi * (flat_start(model) == 0)
    started = Trial((model, z, w, turned), "IEEE 30, from a given start", names=names)

    # From here every entry of the first step is negative.
    net = cases.three_bus()
    scan = cases.three_bus_scan(errors=1)
    model = make_model(net, scan.plan)
    w = scan.sigmas**-2
    above = wls(model, scan.values, w)[0] + 0.05
    about = "three buses, from a start that is too high in every entry"
    small = Trial((model, scan.values, w, above), about, names=[net, scan.plan])

    # With no redundancy, two magnitudes settle in one step while the other states still move.
    in_use = np.isin(scan.labels, ["V(1)", "V(2)", "P(2)", "P(3)", "Q(3)"])
    about = "three buses, with the five measurements of section 1.10"
    uneven = Trial((model, scan.values, w * in_use), about, names=[net, scan.plan])

    # One bus with a conductance, so that h = (V, V**2). The residuals at V = 1 make each step
    # -0.9 times the last. So a loop with no limit ends too, after some 160 steps.
    model = Model(np.array(["V", "P"]), np.array([0, 0]), np.ones((2, 1), complex), 0)
    arguments = (model, np.array([5.5, -1.25]), np.ones(2), np.array([1.1]))
    slow = Trial(arguments, "one bus, with wild values that need over 50 steps", raises=Exception)
    return [large, started, small, uneven, slow]


def exercise_7b() -> Check:
    def iterate(
        model: Model, z: Any, w: Any, x: Any = None, *, size: Any = np.abs, raises: bool = True
    ) -> Any:
        x = flat_start(model) if x is None else x
        for _ in range(50):
            # With no tolerance to meet, wls takes exactly one step.
            before = x
            x, r, H = wls(model, z, w, before, tol=np.inf)
            if size(x - before).max() < 1e-8:
                return x, r, H
        if raises:
            raise ConvergenceError("Gauss-Newton did not converge in 50 steps.")
        return x, r, H

    def rows_dropped(model: Model, z: Any, w: Any, x: Any = None) -> Any:
        x, r, H = wls(model, z, w, x)
        return x, r[w > 0], H[w > 0]

    def residuals_reversed(model: Model, z: Any, w: Any, x: Any = None) -> Any:
        x, r, H = wls(model, z, w, x)
        return x, -r, H

    def weighted_by(change: Any) -> Any:
        return lambda model, z, w, x=None: wls(model, z, change(w), x)

    return expect_function(
        wls,
        _wls_trials(),
        rules={
            "Start from x when it is given.": lambda model, z, w, x=None: wls(model, z, w),
            "Repeat until the step is small: one is not enough.": partial(wls, tol=np.inf),
            "Test the size of the step's entries, whatever their sign.": partial(
                iterate, size=np.positive
            ),
            "Go on until all the entries of the step are small: one is not enough.": partial(
                iterate, size=lambda dx: np.abs(dx).min()
            ),
            "Raise an error if 50 steps are not enough.": partial(iterate, raises=False),
            "A weight of zero leaves a measurement out.": weighted_by(
                lambda w: np.where(w == 0, np.median(w), w)
            ),
            "Return a row for every measurement, whatever its weight.": rows_dropped,
        },
        mistakes={
            "The weights are missing.": weighted_by(np.sign),
            "w holds the weights themselves: do not square them.": weighted_by(np.square),
            "A residual is measured minus estimated.": residuals_reversed,
        },
        parts=("x", "r", "H"),
        rtol=1e-5,
        atol=1e-5,
    )
