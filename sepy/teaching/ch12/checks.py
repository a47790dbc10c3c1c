"""Self-checks for chapter 12."""

import math
from functools import cache, partial
from typing import Any

import numpy as np
import sympy

from sepy import cases
from sepy.grid import Network, solve_power_flow
from sepy.metering import Plan, full_plan, simulate
from sepy.parameters import estimate_augmented
from sepy.teaching import Check, Names, Trial, expect, expect_function
from sepy.teaching.ch01.build import Model, h, make_model
from sepy.teaching.ch02.build import wls
from sepy.teaching.ch12.build import estimate_parameter, parameter_multipliers


def exercise_1() -> Check:
    p12, p13, p23 = 0.9, 0.6, 0.2
    return expect(
        (0.2 * p13 - 0.1 * p12) / p23,
        mistakes={
            "Going round the loop, one branch is crossed against its flow.": (
                (0.2 * p13 + 0.1 * p12) / p23
            ),
            "That is the angle across the branch.": 0.2 * p13 - 0.1 * p12,
        },
    )


def exercise_2() -> Check:
    flows = {f"{kind}({at})" for kind in "PQ" for at in ("4-5", "5-4")}
    injections = {f"{kind}({bus})" for kind in "PQ" for bus in (4, 5)}
    return expect(
        flows | injections,
        mistakes={
            "An injection is a sum of flows.": flows,
            "Reactive power passes through the impedance too.": {
                label for label in flows | injections if label.startswith("P")
            },
            "Does a voltmeter's equation hold an impedance?": flows | injections | {"V(4)", "V(5)"},
        },
    )


def exercise_3() -> Check:
    x, P, sigma_theta, sigma_P = sympy.symbols("x P sigma_theta sigma_P", positive=True)
    return expect(
        (sigma_theta**2 + x**2 * sigma_P**2) / P**2,
        mistakes={
            "The angle is uncertain too.": x**2 * sigma_P**2 / P**2,
            "The flow is uncertain too.": sigma_theta**2 / P**2,
            "That is the standard deviation.": sympy.sqrt(sigma_theta**2 + x**2 * sigma_P**2) / P,
        },
    )


def _many_measurements(arguments: tuple[Any, ...]) -> Trial:
    """A trial with room for half of one m by m matrix."""
    m = len(arguments[0])
    return Trial(
        arguments, f"{m} measurements", names=[_parameters(arguments[1])], most_bytes=4 * m * m
    )


def _parameters(H_p: Any) -> Names:
    return Names.numbered("parameters", "parameter", H_p.shape[1])


def _sensitivity(H: Any, w: Any) -> Any:
    """The m by m matrix S, which the exercises forbid."""
    return np.eye(len(w)) - H @ np.linalg.solve(H.T * w @ H, H.T * w)


def exercise_4() -> Check:
    def covariance(H: Any, H_p: Any, sigma: Any) -> Any:
        A = np.hstack([H, H_p]) / sigma[:, None]
        n = H.shape[1]
        return np.linalg.inv(A.T @ A)[n:, n:]

    def by_forming_S(H: Any, H_p: Any, sigma: Any) -> Any:
        w = sigma**-2
        return np.linalg.inv(H_p.T * w @ _sensitivity(H, w) @ H_p)

    rng = np.random.default_rng(0)

    def problem(m: int, n: int, parameters: int) -> tuple[Any, Any, Any]:
        return rng.normal(size=(m, n)), rng.normal(size=(m, parameters)), rng.uniform(0.1, 1, m)

    small = [problem(9, 3, 2), problem(9, 5, 3)]
    trials = [Trial(given, names=[_parameters(given[1])]) for given in small]
    return expect_function(
        covariance,
        [*trials, _many_measurements(problem(1500, 3, 2))],
        rules={
            "There may be any number of parameters.": lambda H, H_p, s: covariance(
                H, H_p[:, :2], s
            ),
            "Form no matrix of size m by m, not even a diagonal one.": by_forming_S,
        },
        mistakes={
            "That treats the state as known.": lambda H, H_p, s: covariance(H[:, :0], H_p, s),
            "The weights are missing.": lambda H, H_p, s: covariance(H, H_p, np.ones(len(s))),
            "That is the information.": lambda H, H_p, s: np.linalg.inv(covariance(H, H_p, s)),
        },
    )


def exercise_5() -> Check:
    return expect_function(
        lambda p0, p1, p2: (p0 * p2 - p1**2) / (p0 - 2 * p1 + p2),
        [(0.4, 0.3, 0.24), (0.05, 0.08, 0.09)],
        mistakes={
            "That adds only the next step.": lambda p0, p1, p2: p2 + (p2 - p1) ** 2 / (p1 - p0),
            "The last step has been taken already, and you count it again.": lambda p0, p1, p2: (
                p2 + (p2 - p1) / (1 - (p2 - p1) / (p1 - p0))
            ),
        },
    )


def exercise_6() -> Check:
    net = cases.ieee14()
    scan = simulate(net, full_plan(net, both_ends=True), solve_power_flow(net), noise=False)
    found = estimate_augmented(net, scan, "6-13")["6-13"]
    ratio = found.std["x"] / (0.01 * found.new["x"])
    return expect(
        math.ceil(ratio**2),
        mistakes={"The error bar falls more slowly than 1/T.": math.ceil(ratio)},
        rtol=0.02,
    )


def faulty_database() -> Network:
    """The database of exercise 12.7. It is kept here so that the notebook does not give it away."""
    net = cases.ieee14()
    return net.with_branch("4-9", tap=net.tap[net.branch_index("4-9")] + 0.06)


def exercise_7() -> Check:
    return expect(
        ("4-9", "tap"),
        parts=("the branch", "the parameter"),
        mistakes={
            "Look at which kind of measurement has the large residuals: P or Q?": ("4-9", "x"),
            "It fits fairly well, but is the new value possible?": ("4-9", "r"),
        },
    )


def exercise_8a() -> Check:
    rng = np.random.default_rng(0)

    def problem(m: int, n: int) -> tuple[Any, Any, Any, Any]:
        H = rng.normal(size=(m, n))
        H_p = rng.normal(size=(m, 3))
        z = rng.normal(size=m)
        w = rng.uniform(1, 50, m)
        r = z - H @ np.linalg.solve(H.T * w @ H, H.T @ (w * z))
        H_p[:, 0] *= -np.sign(H_p[:, 0] @ (w * r))  # so that one multiplier is surely negative
        return H, H_p, r, w

    def by_forming_S(H: Any, H_p: Any, r: Any, w: Any) -> Any:
        F = H_p.T * w @ _sensitivity(H, w) @ H_p
        return H_p.T @ (w * r) / np.sqrt(np.diag(F))

    small = [problem(9, 3), problem(12, 5)]
    trials = [Trial(given, names=[_parameters(given[1])]) for given in small]
    right = parameter_multipliers
    return expect_function(
        right,
        [*trials, _many_measurements(problem(1500, 4))],
        rules={
            "Normalise each multiplier.": lambda H, H_p, r, w: H_p.T @ (w * r),
            "Keep the sign, which says which way to move.": lambda *given: abs(right(*given)),
            "Form no matrix of size m by m, not even a diagonal one.": by_forming_S,
        },
        mistakes={
            "That treats the state as known.": lambda H, H_p, r, w: right(H[:, :0], H_p, r, w),
            "That is the reduction in J, which has no sign.": lambda *given: right(*given) ** 2,
        },
    )


def _model_at(net: Network, plan: Plan, branch: str, name: str, p: float) -> Model:
    return make_model(net.with_branch(branch, **{name: p}), plan)


@cache
def _archives() -> list[Trial]:
    """A wrong tap on IEEE 30, and a reactance four times too large on IEEE 14."""
    trials = []
    for about, net, branch, name, p in (
        ("a tap on IEEE 30", cases.ieee30(), "4-12", "tap", 1.0),
        ("a reactance on IEEE 14, four times too large", cases.ieee14(), "2-4", "x", 0.7),
    ):
        plan = full_plan(net)
        states = [solve_power_flow(net.with_load(factor)) for factor in (0.6, 1.1)]
        Z = np.array([simulate(net, plan, s, seed=t).values for t, s in enumerate(states)])
        model_at = partial(_model_at, net, plan, branch, name)
        trials.append(Trial((model_at, p, Z, plan.sigmas**-2.0), about))
    return trials


def _sums(model_at: Any, p: float, Z: Any, w: Any) -> tuple[float, float, float]:
    """The sums g and F of (12.9), and what F would be if the states were known."""
    model = model_at(p)
    above = model_at(p + 1e-6)
    below = model_at(p - 1e-6)
    g = F = F_known = 0.0
    for z in Z:
        x, r, H = wls(model, z, w)
        H_p = (h(x, above) - h(x, below)) / 2e-6
        g += H_p @ (w * r)
        F += H_p * w @ _sensitivity(H, w) @ H_p
        F_known += w @ H_p**2
    return g, F, F_known


def exercise_8b() -> Check:
    def one_step(model_at: Any, p: float, Z: Any, w: Any) -> tuple[float, float]:
        g, F, _ = _sums(model_at, p, Z, w)
        return p + g / F, F**-0.5

    def states_known(model_at: Any, p: float, Z: Any, w: Any) -> tuple[float, float]:
        p, _ = estimate_parameter(model_at, p, Z, w)
        _, _, F_known = _sums(model_at, p, Z, w)
        return p, F_known**-0.5

    def averaged(model_at: Any, p: float, Z: Any, w: Any) -> tuple[float, float]:
        p, std = estimate_parameter(model_at, p, Z, w)
        return p, std * np.sqrt(len(Z))

    def variance(model_at: Any, p: float, Z: Any, w: Any) -> tuple[float, float]:
        p, std = estimate_parameter(model_at, p, Z, w)
        return p, std**2

    return expect_function(
        estimate_parameter,
        _archives(),
        parts=("p", "std"),
        rules={
            "Every scan adds to both sums.": lambda f, p, Z, w: estimate_parameter(f, p, Z[-1:], w),
            "Each scan's state is unknown too, so F needs S.": states_known,
            "Return the standard deviation, and not the variance.": variance,
        },
        mistakes={
            "Information adds over the scans: do not average it.": averaged,
            "One step is not enough: repeat until the step is small in size.": one_step,
        },
        rtol=1e-3,
    )
