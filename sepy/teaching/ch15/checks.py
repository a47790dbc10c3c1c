"""Self-checks for chapter 15."""

from dataclasses import replace
from functools import partial
from typing import Any

import numpy as np

from sepy import cases
from sepy.grid import Network
from sepy.metering import Plan, full_plan
from sepy.teaching import Check, Names, Trial, expect, expect_function
from sepy.teaching.ch01.build import Model, h, make_model, state_vector
from sepy.teaching.ch02.build import jacobian, wls
from sepy.teaching.ch11.checks import one_flow_update, without_pull
from sepy.teaching.ch15.build import kalman_filter, kalman_update
from sepy.teaching.ch15.series import load_noise
from sepy.tracking import load_profiles, simulate_series


def exercise_1() -> Check:
    def settled(Q: float, R: float) -> tuple[float, float, float]:
        C_bar = (Q + np.sqrt(Q**2 + 4 * Q * R)) / 2
        return C_bar / (C_bar + R), np.sqrt(C_bar - Q), np.sqrt(C_bar)

    K, std, std_bar = settled(0.3**2, 2.0**2)
    return expect(
        (K, std),
        parts=("K", "std"),
        mistakes={
            "Q and R are variances.": settled(0.3, 2.0)[:2],
            "That is the forecast's standard deviation.": (K, std_bar),
            "C is a variance.": (K, std**2),
            "The forecast's variance is C + Q, not Q alone.": (0.09 / 4.09, np.sqrt(0.36 / 4.09)),
        },
        rtol=0,
        atol=0.002,
    )


def exercise_2() -> Check:
    def holt(estimates: Any, alpha: float, beta: float, *, without: str = "") -> Any:
        level = 0.0 if without == "first level" else estimates[0]
        trend = estimates[1] - estimates[0] if without == "zero trend" else 0.0
        kept = 0.0 if without == "old trend" else 1 - beta
        forecasts = [level + trend]
        for estimate in estimates[1:]:
            new_level = alpha * estimate + (1 - alpha) * forecasts[-1]
            trend = beta * (new_level - level) + kept * trend
            level = new_level
            forecasts.append(level + trend)
        return np.array(forecasts)

    def one_scan_late(estimates: Any, alpha: float, beta: float) -> Any:
        return np.concatenate([estimates[:1], holt(estimates, alpha, beta)[:-1]])

    rng = np.random.default_rng(0)
    names = [Names.numbered("forecasts", "entry", length) for length in (3, 8)]
    return expect_function(
        holt,
        [
            Trial((np.array([1.0, 2.0, 4.0]), 0.5, 0.25), "three estimates", names=names),
            Trial((rng.normal(1, 1, 8).cumsum(), 0.8, 0.3), names=names),
            Trial((rng.normal(1, 1, 8).cumsum(), 0.4, 0.1), names=names),
        ],
        rules={
            "Start with the first estimate as the level.": partial(holt, without="first level"),
            "Start with no trend.": partial(holt, without="zero trend"),
            "Entry t is the forecast for scan t + 1.": one_scan_late,
        },
        mistakes={
            "The two constants are exchanged.": lambda x, alpha, beta: holt(x, beta, alpha),
            "The trend keeps a part of its old value.": partial(holt, without="old trend"),
            "alpha weights the new estimate.": lambda x, alpha, beta: holt(x, 1 - alpha, beta),
        },
    )


def exercise_3() -> Check:
    def reduction(v: Any, Sigma: Any, E: Any) -> float:
        evidence = E.T @ np.linalg.solve(Sigma, v)
        return float(evidence @ np.linalg.solve(E.T @ np.linalg.solve(Sigma, E), evidence))

    rng = np.random.default_rng(0)
    roots = rng.normal(size=(2, 6, 9))
    return expect_function(
        reduction,
        [(rng.normal(size=6), A @ A.T, rng.normal(size=(6, k + 2))) for k, A in enumerate(roots)],
        rules={
            "E has several columns.": lambda v, Sigma, E: reduction(v, Sigma, E[:, :1]),
        },
        mistakes={
            "The innovations are correlated: use all of Sigma.": lambda v, Sigma, E: reduction(
                v, np.diag(np.diag(Sigma)), E
            ),
            "The patterns must be fitted together, not one by one.": lambda v, Sigma, E: sum(
                reduction(v, Sigma, e[:, None]) for e in E.T
            ),
            "That is what remains of J, and not its reduction.": lambda v, Sigma, E: (
                v @ np.linalg.solve(Sigma, v) - reduction(v, Sigma, E)
            ),
        },
    )


def exercise_4() -> Check:
    net = cases.ieee14()
    places = ["1-2", "2-3", "2-4", "3-4", "4-5", "2-5"]
    model = make_model(net, Plan.from_labels([f"P({place})" for place in places]))
    flat = np.r_[np.zeros(13), np.ones(14)]
    left = 13 - np.linalg.matrix_rank(jacobian(flat, model)[:, :13])
    return expect(
        left,
        mistakes={
            "Flows round a loop are not independent.": 13 - len(places),
            "The reference angle is not a state.": left + 1,
            "That is the number of directions that are closed.": 13 - left,
        },
    )


def _unseen_series(net: Network) -> tuple[Model, Any, Any, Any]:
    """Six scans, with an error of each sign in two of them; and the process noise."""
    plan = full_plan(net)
    scans, truths = simulate_series(net, plan, load_profiles(net, 6, seed=3), seed=4)
    scans[2] = scans[2].with_error("P(12)", 20)
    scans[4] = scans[4].with_error("Q(2-4)", -20)
    Q = load_noise(net, state_vector(truths[0])) + 1e-6 * np.eye(2 * net.n_bus - 1)
    return make_model(net, plan), np.array([scan.values for scan in scans]), plan.sigmas**-2, Q


def exercise_5a() -> Check:
    net = cases.ieee30()
    model, Z, w, Q = _unseen_series(net)
    x, _, H = wls(model, Z[0], w)
    C = np.linalg.inv(H.T @ (w[:, None] * H)) + Q

    def one_step(model: Model, z: Any, w: Any, x_bar: Any, C_bar: Any) -> Any:
        H = jacobian(x_bar, model)
        C = np.linalg.inv(np.linalg.inv(C_bar) + H.T @ (w[:, None] * H))
        return x_bar + C @ H.T @ (w * (z - h(x_bar, model))), C

    def with_gain(*given: Any) -> Any:
        x, C = kalman_update(*given)
        return x, np.linalg.inv(C)

    def weighted_by_covariance(model: Model, z: Any, w: Any, x_bar: Any, C_bar: Any) -> Any:
        return kalman_update(model, z, w, x_bar, np.asarray(np.linalg.inv(C_bar), float))

    def forecast_only_damps(model: Model, z: Any, w: Any, x_bar: Any, C_bar: Any) -> Any:
        x, G = without_pull(model, z, w, x_bar, np.linalg.inv(C_bar))
        return x, np.linalg.inv(G)

    def all_in(model: Model, z: Any, w: Any, x_bar: Any, C_bar: Any) -> Any:
        return kalman_update(model, z, np.where(w == 0, w.max(), w), x_bar, C_bar)

    small = one_flow_update()
    *measurements_and_forecast, G_bar = small.arguments
    far = x * np.where(np.arange(len(x)) < len(x) // 2, 0.5, 1)
    return expect_function(
        kalman_update,
        [
            replace(small, arguments=(*measurements_and_forecast, np.linalg.inv(G_bar))),
            Trial((model, Z[1], w, far, 100 * C), "IEEE 30, with a poor forecast", names=[net]),
            Trial(
                (model, Z[1], w * (model.bus < 10), x, C),
                "IEEE 30, with most weights zero",
                names=[net],
            ),
        ],
        parts=("x", "C"),
        rules={
            "The forecast is on the right side of (15.4) as well as on the left.": (
                forecast_only_damps
            ),
            "Repeat until no entry of the step is large in size.": one_step,
            "Return the covariance, and not the gain matrix.": with_gain,
            "A weight of zero leaves a measurement out.": all_in,
        },
        mistakes={
            "The forecast's weight is the inverse of its covariance.": weighted_by_covariance
        },
        rtol=1e-4,
        atol=1e-8,
    )


def _filter(model: Model, Z: Any, w: Any, Q: Any, threshold: float, *, without: str) -> Any:
    """The filter, without one of its steps."""
    x, _, H = wls(model, Z[0], w)
    C = np.zeros_like(Q) if without == "first covariance" else np.linalg.inv(H.T * w @ H)
    estimates = [x]
    for z in Z[1:]:
        C_bar = C + Q
        H = jacobian(x, model)
        variances = 1 / w
        if without != "forecast's variance":
            variances = variances + np.sum((H @ C_bar) * H, axis=1)
        normalised = (z - h(x, model)) / np.sqrt(variances)
        sizes = normalised if without == "size" else np.abs(normalised)
        passed = sizes <= threshold
        x, C = kalman_update(model, z, w * passed, x, C_bar)
        if without == "taking back":
            w = np.where(passed, w, 1e-30)
        estimates.append(x)
    return np.array(estimates)


def exercise_5b() -> Check:
    def trial(net: Network, threshold: float) -> Trial:
        about = f"six scans of IEEE {net.n_bus}, and a threshold of {threshold:g}"
        names = [Names.numbered("scans", "scan", 6), net]
        return Trial((*_unseen_series(net), threshold), about, names=names)

    return expect_function(
        kalman_filter,
        [trial(cases.ieee14(), 2.0), trial(cases.ieee30(), 4.0)],
        rules={
            "Start from WLS on the first row, with its covariance.": partial(
                _filter, without="first covariance"
            ),
            "Add Q to the covariance before each scan.": lambda m, Z, w, Q, limit: kalman_filter(
                m, Z, w, 0 * Q, limit
            ),
            "Leave out the measurements that fail the test.": lambda m, Z, w, Q, limit: (
                kalman_filter(m, Z, w, Q, np.inf)
            ),
            "Normalise each innovation: the forecast has an error too.": partial(
                _filter, without="forecast's variance"
            ),
            "Test the size of an innovation, whatever its sign.": partial(_filter, without="size"),
            "Leave a measurement out for that scan only.": partial(_filter, without="taking back"),
            "Use the threshold that is given.": lambda m, Z, w, Q, limit: kalman_filter(m, Z, w, Q),
            "Return a row for the first scan too.": lambda *given: kalman_filter(*given)[1:],
        },
        rtol=0,
        atol=1e-6,
    )
