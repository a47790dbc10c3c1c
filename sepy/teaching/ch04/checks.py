"""Self-checks for chapter 4."""

from functools import partial
from typing import Any

import numpy as np
from scipy.special import ndtri

from sepy import cases
from sepy._frozen import FloatArray
from sepy.estimation import estimate_wls, residual_threshold
from sepy.grid import Network, State, solve_power_flow
from sepy.metering import Scan, add_gross_errors, full_plan, simulate
from sepy.teaching import Check, Names, Trial, expect, expect_function
from sepy.teaching.ch01.build import Model, make_model
from sepy.teaching.ch02.build import wls
from sepy.teaching.ch02.memory import without_square_matrix
from sepy.teaching.ch04.build import normalized_residuals, remove_bad_data


def _omega(H: FloatArray, sigma: FloatArray) -> FloatArray:
    return np.diag(sigma**2) - H @ np.linalg.solve(H.T @ (H / sigma[:, None] ** 2), H.T)


def _linear_problems() -> list[tuple[FloatArray, FloatArray, FloatArray]]:
    """Random ``(H, sigma, r)``, with the residuals of a least-squares fit."""
    rng, problems = np.random.default_rng(0), []
    for m in (6, 9):
        H, sigma = rng.normal(size=(m, 2)), rng.uniform(0.5, 2, m)
        problems.append((H, sigma, _omega(H, sigma) @ (rng.normal(size=m) / sigma)))
    return problems


def _linear_trial(H: FloatArray, *others: Any) -> Trial:
    names = Names.numbered("measurements", "measurement", len(H))
    return Trial((H, *others), f"{len(H)} measurements of {H.shape[1]} states", names=[names])


def exercise_1() -> Check:
    share, error = 1 - 1 / 4, 12.0
    bad, good = share * error, (share - 1) * error
    return expect(
        (bad / share**0.5, good / share**0.5),
        mistakes={
            "Those are weighted residuals: now normalise them.": (bad, good),
            "Divide by a standard deviation, not by a variance.": (bad / share, good / share),
            "The estimate moves towards the bad value, and away from the others.": (error, 0.0),
        },
        parts=("bad", "good"),
        atol=0.05,  # worked on paper, so one decimal is enough
    )


def exercise_2() -> Check:
    def normalised(H: FloatArray, sigma: FloatArray, r: FloatArray) -> FloatArray:
        return r / np.sqrt(np.diag(_omega(H, sigma)))

    check = expect_function(
        normalised,
        [_linear_trial(*problem) for problem in _linear_problems()],
        mistakes={
            "A residual scatters less than its measurement does.": lambda H, sigma, r: r / sigma,
            "Divide by a standard deviation, not by a variance.": lambda H, sigma, r: (
                r / np.diag(_omega(H, sigma))
            ),
        },
    )
    return without_square_matrix(check, wasteful=normalised)


def exercise_3() -> Check:
    est = estimate_wls(cases.three_bus(), cases.three_bus_scan(errors=2))
    k = est.scan.index("P(3)")
    return expect(
        est.objective - est.normalized_residuals[k] ** 2,
        mistakes={
            "The measurement's own term goes, but the other residuals shrink as well.": (
                est.objective - est.weighted_residuals[k] ** 2
            ),
            "That is the reduction in J. What is left?": est.normalized_residuals[k] ** 2,
        },
        rtol=5e-3,
    )


def exercise_4() -> Check:
    def errors(H: FloatArray, sigma: FloatArray, r: FloatArray, suspects: list[int]) -> FloatArray:
        S = _omega(H, sigma) / sigma**2
        return np.linalg.inv(S[np.ix_(suspects, suspects)]) @ r[suspects]

    small, large = _linear_problems()
    trials = []
    for problem, suspects in ((small, [1, 4]), (large, [7, 0, 2])):
        names = Names("suspects", [f"measurement {k}" for k in suspects])
        trials.append(Trial((*problem, suspects), f"the suspects {suspects}", names=[names]))
    return expect_function(
        errors,
        trials,
        mistakes={
            "Each residual also holds a share of the other suspects' errors.": (
                lambda H, sigma, r, s: (r * sigma**2 / np.diag(_omega(H, sigma)))[s]
            ),
            "Give the errors in the units of the measurements, not in sigmas.": (
                lambda H, sigma, r, s: errors(H, sigma, r, s) / sigma[s]
            ),
        },
    )


def exercise_5() -> Check:
    net = cases.ieee118()
    est = estimate_wls(net, simulate(net, full_plan(net), solve_power_flow(net), noise=False))
    share, limit = (est.residual_variances / est.scan.sigmas**2).min(), residual_threshold(726)
    margin = ndtri(0.9)
    return expect(
        (limit + margin) / share**0.5,
        mistakes={
            "An error of that size is caught only half of the time.": limit / share**0.5,
            "The threshold depends on the number of measurements.": (3 + margin) / share**0.5,
            "Look again at how the sensitivity enters (4.6).": (limit + margin) / share,
        },
        rtol=0.01,
    )


def exercise_6() -> Check:
    net = cases.ieee14()
    truth, plan = solve_power_flow(net), full_plan(net)

    def changed(*buses: int) -> set[str]:
        turned = State(net, truth.vm, truth.va + np.radians(3) * np.isin(net.bus_ids, buses))
        before, after = (simulate(net, plan, x, noise=False).values for x in (truth, turned))
        return {plan.labels[k] for k in np.flatnonzero(np.abs(after - before) > 1e-9)}

    return expect(
        changed(7, 8),
        mistakes={
            "Some of those values stay the same when both angles turn together.": changed(7),
            "What happens to the flow on a branch whose two ends turn together?": (
                changed(7, 8) | {"P(7-8)", "Q(7-8)"}
            ),
            "Reactive power depends on the angles too.": {
                label for label in changed(7, 8) if label.startswith("P")
            },
        },
    )


def _fit_trial(H: FloatArray, z: FloatArray, w: FloatArray, about: str) -> Trial:
    """The arguments of `normalized_residuals` after a linear fit. Measurement 0 is critical."""
    r = z - H @ np.linalg.solve(H.T * w @ H, H.T @ (w * z))
    positions = np.arange(len(z))
    groups = {"critical measurements": positions == 0, "measurements of zero weight": w == 0}
    names = Names("measurements", [f"measurement {k}" for k in positions], groups)
    return Trial((H, r, w), about, names=[names])


def exercise_7a() -> Check:
    rng = np.random.default_rng(1)
    trials = []
    for m, n in ((7, 3), (10, 4)):
        H = rng.normal(size=(m, n))
        w = rng.uniform(1, 9, m)
        # The others barely see the first state. Were they blind to it, the result of a
        # function with no guard would be round-off, and could not be recognised.
        H[:, 0] = 1e-5
        H[0, 0] = 1
        w[3] = 0
        about = f"{m} measurements: the first is critical, and the fourth has no weight"
        trials.append(_fit_trial(H, rng.normal(size=m), w, about))

    H = np.array([[1.0, 0.0], [0.0, 1.0], [0.0, 1.0], [0.0, 1.0]])
    z = np.array([1.02, 0.99, 1.0, 1.04])
    trials.append(_fit_trial(H, z, np.ones(4), "one voltmeter on a bus, and three on another"))

    def normalised(
        H: FloatArray, r: FloatArray, w: FloatArray, *, least: float = 1e-6, power: float = 0.5
    ) -> FloatArray:
        S_ii = 1 - w * np.diag(H @ np.linalg.solve(H.T * w @ H, H.T))
        return np.where(S_ii > least, r * np.sqrt(w) / S_ii**power, 0.0)

    def over_variance(H: FloatArray, r: FloatArray, w: FloatArray) -> FloatArray:
        return r * normalized_residuals(H, np.ones(len(r)), w) ** 2

    def unused_too(H: FloatArray, r: FloatArray, w: FloatArray) -> FloatArray:
        return np.where(w == 0, r, normalized_residuals(H, r, w))

    return expect_function(
        normalized_residuals,
        trials,
        rules={
            "Count an S_ii below 1e-6 as zero, and return zero there.": partial(
                normalised, least=0
            ),
            "Return zero for a measurement of zero weight.": unused_too,
        },
        mistakes={
            "Those are weighted residuals: now normalise them.": lambda H, r, w: r * np.sqrt(w),
            "Divide by a standard deviation, not by a variance.": over_variance,
            "Look again at how S_ii enters (4.5).": partial(normalised, power=1),
            "Keep the signs.": lambda *p: np.abs(normalized_residuals(*p)),
        },
        rtol=1e-4,
    )


def _cleaning_trial(net: Network, scan: Scan, threshold: float, about: str) -> Trial:
    arguments = (make_model(net, scan.plan), scan.values, scan.sigmas**-2, threshold)
    return Trial(arguments, about, names=[net], members=Names.measurements(scan.plan))


def _cleaning_trials() -> list[Trial]:
    """Scans on which each step of the test matters. Those without noise do not rest on luck."""

    def scan_of(net: Network, **options: Any) -> Scan:
        return simulate(net, full_plan(net), solve_power_flow(net), **options)

    ieee14, ieee30, ieee118 = cases.ieee14(), cases.ieee30(), cases.ieee118()
    exact = scan_of(ieee14, noise=False)
    # As in the chapter's opening, the good P(4-5) has the largest weighted residual.
    opening = exact.with_error("P(5)", sigmas=20).with_error("P(4-5)", sigmas=2)
    # Only its normalised residual is above the threshold.
    hidden = exact.with_error("P(4)", sigmas=-10)
    quiet = scan_of(ieee30, seed=2)
    smeared = quiet.with_error("P(6)", sigmas=30).with_error("Q(12)", sigmas=-25)
    noisy, _ = add_gross_errors(scan_of(ieee118, seed=3), 3, seed=3)
    return [
        _cleaning_trial(cases.three_bus(), cases.three_bus_scan(errors=2), 4.0, "three buses"),
        _cleaning_trial(ieee14, opening, 4.0, "IEEE 14, much as in section 4.1"),
        _cleaning_trial(ieee14, hidden, 4.0, "IEEE 14, with a modest error"),
        _cleaning_trial(ieee30, quiet, 4.0, "IEEE 30, with noise alone"),
        _cleaning_trial(ieee30, smeared, 4.0, "IEEE 30, with gross errors"),
        _cleaning_trial(ieee30, smeared, 100.0, "the same, with a threshold of 100"),
        _cleaning_trial(ieee118, noisy, 4.5, "IEEE 118, with gross errors"),
    ]


def exercise_7b() -> Check:
    def removal(model: Model, z: FloatArray, w: FloatArray, threshold: float, **steps: Any) -> Any:
        x, rejected = remove_bad_data(model, z, w, threshold, **steps)
        return x, set(rejected)

    def all_at_once(model: Model, z: FloatArray, w: FloatArray, threshold: float) -> Any:
        _, r, H = wls(model, z, w)
        fails = np.abs(normalized_residuals(H, r, w)) > threshold
        return wls(model, z, w * ~fails)[0], set(np.flatnonzero(fails).tolist())

    def one_pass(model: Model, z: FloatArray, w: FloatArray, threshold: float) -> Any:
        first = remove_bad_data(model, z, w, threshold)[1][:1]
        kept = ~np.isin(np.arange(len(w)), first)
        return wls(model, z, w * kept)[0], set(first)

    def first_estimate(model: Model, z: FloatArray, w: FloatArray, threshold: float) -> Any:
        return wls(model, z, w)[0], removal(model, z, w, threshold)[1]

    def spoils_w(model: Model, z: FloatArray, w: FloatArray, threshold: float) -> Any:
        x, rejected = removal(model, z, w, threshold)
        w[list(rejected)] = 0
        return x, rejected

    return expect_function(
        removal,
        _cleaning_trials(),
        rules={
            "Judge by normalised residuals, and not by weighted ones.": partial(
                removal, normalize=lambda H, r, w: r * np.sqrt(w)
            ),
            "Find the largest in size: a negative residual can be bad too.": partial(
                removal, normalize=lambda *fit: np.maximum(normalized_residuals(*fit), 0)
            ),
            "Use the threshold that is given.": lambda model, z, w, _: removal(model, z, w, 4.0),
            "Reject only the largest, and then estimate again.": all_at_once,
            "Repeat until the largest is within the threshold.": one_pass,
            "Return the final estimate.": first_estimate,
            "Leave the caller's w as it was.": spoils_w,
        },
        parts=("x", "rejected"),
        unchanged=("w",),
        rtol=1e-5,
        atol=1e-5,
    )
