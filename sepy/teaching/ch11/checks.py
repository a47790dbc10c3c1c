"""Self-checks for chapter 11."""

from functools import partial
from typing import Any

import numpy as np

import sepy
from sepy.teaching import Check, Trial, expect, expect_function
from sepy.teaching.ch01.build import Model, h, make_model, state_vector
from sepy.teaching.ch02.build import jacobian, wls
from sepy.teaching.ch11.build import check_against_prior, wls_with_prior


def exercise_1() -> Check:
    values, weights = np.array([1.010, 1.016]), np.array([0.003, 0.001]) ** -2
    sigma = weights.sum() ** -0.5
    return expect(
        (np.average(values, weights=weights), sigma),
        rtol=0,
        atol=5e-6,
        parts=("the estimate", "its standard deviation"),
        mistakes={
            "The PMU deserves more weight than the prior.": (values.mean(), sigma),
            "A weight is one over the variance.": (np.average(values, weights=weights**0.5), sigma),
        },
    )


def exercise_2() -> Check:
    covariance, variance = 0.9 * 0.003**2, 0.003**2
    return expect(
        covariance / (variance + 0.001**2) * 0.006,
        rtol=0.01,
        rules={"Use the full covariance of the prior, and not its diagonal.": 0.0},
        mistakes={"Allow both for the PMU's own error and for a correlation below 1.": 0.9 * 0.006},
    )


def exercise_3() -> Check:
    def offset(pmu: np.ndarray, prior: np.ndarray) -> float:
        return float(np.median(np.angle(np.exp(1j * (pmu - prior)))))

    prior = np.array([0.0, 0.2, 0.3, -0.1, 0.25])
    pmu = np.angle(np.exp(1j * (prior + 3 + np.array([0.001, -0.002, 0, -0.9, 0.003]))))
    across_zero = np.array([0.004, -0.003, 0.002, 1.1, -0.001])
    return expect_function(
        offset,
        [
            Trial((pmu, prior), "an offset near pi"),
            Trial((prior - np.array([0.5, 0.51, 0.49, 2, 0.52]), prior), "a negative offset"),
            Trial((-pmu, -prior), "an offset near minus pi"),
            Trial((across_zero + prior, prior), "an offset near zero"),
        ],
        rules={
            "Wrap the differences first.": lambda pmu, prior: np.median(pmu - prior),
            "Wrap them into the range from minus pi to pi.": lambda pmu, prior: np.median(
                (pmu - prior) % (2 * np.pi)
            ),
            "Wrap each difference, and not only their median.": lambda pmu, prior: np.angle(
                np.exp(1j * np.median(pmu - prior))
            ),
            "The differences are PMU minus prior.": lambda pmu, prior: -offset(pmu, prior),
            "Return the offset with its sign.": lambda pmu, prior: abs(offset(pmu, prior)),
            "Take the median, since one wild angle drags a mean.": lambda pmu, prior: np.mean(
                np.angle(np.exp(1j * (pmu - prior)))
            ),
        },
    )


def exercise_4() -> Check:
    net = sepy.cases.ieee14()
    truth = sepy.solve_power_flow(net)
    scada, phasors = (
        sepy.simulate(net, plan, truth, noise=False)
        for plan in (sepy.full_plan(net), sepy.pmu_plan(net, [2, 13]))
    )
    same = np.isclose(
        sepy.estimate_hybrid(net, scada, phasors).vm_std, sepy.estimate_wls(net, scada).vm_std
    )
    return expect(
        set(net.bus_ids[same].tolist()),
        mistakes={"A PMU observes its neighbours too.": set(net.bus_ids.tolist()) - {2, 13}},
    )


def exercise_5() -> Check:
    def deviations(k: int, std: float, sigma: float, correlation: float = 1) -> tuple[float, float]:
        sigmas = np.r_[np.full(k, std), sigma]
        covariance, weights = np.diag(sigmas**2), sigmas**-2 / np.sum(sigmas**-2)
        covariance[:k, :k] += correlation * std**2 * (1 - np.eye(k))
        return np.sum(sigmas**-2) ** -0.5, np.sqrt(weights @ covariance @ weights)

    independent = partial(deviations, correlation=0)
    return expect_function(
        deviations,
        [(5, 0.003, 0.001), (2, 0.01, 0.02)],
        parts=("the reported deviation", "the true one"),
        rules={
            "The priors share one error, which does not average out.": independent,
            "There are k priors.": lambda k, std, sigma: deviations(1, std, sigma),
            "Return standard deviations, and not variances.": lambda *given: tuple(
                np.square(deviations(*given))
            ),
        },
    )


def one_flow_update() -> Trial:
    """One new flow on three buses, with a prior whose errors are strongly correlated.

    The first step lowers three states and leaves the other two alone. So it misleads a test for
    convergence that ignores signs, or that is content with one small entry.
    """
    net = sepy.cases.three_bus()
    model = make_model(net, sepy.Plan.from_labels(["P(1-2)"]))
    x = state_vector(sepy.solve_power_flow(net))
    together = np.array([1.0, 0, 1, 1, 0])  # theta(2), V(1) and V(2)
    C = 0.02**2 * (np.outer(together, together) + 0.05 * np.eye(5))
    arguments = (model, h(x, model) + 1.0, np.array([0.2**-2]), x, np.linalg.inv(C))
    return Trial(arguments, "three buses and one new flow", names=[net])


def _updates() -> list[Trial]:
    """Priors from a full scan, and a few accurate measurements taken in a different state."""
    updates = [one_flow_update()]
    for seed, net in enumerate((sepy.cases.ieee30(), sepy.cases.ieee57())):
        truth = sepy.solve_power_flow(net)
        plan = sepy.full_plan(net)
        old = sepy.simulate(net, plan, truth, seed=seed)
        x, _, H = wls(make_model(net, plan), old.values, old.sigmas**-2)
        G = H.T / old.sigmas**2 @ H

        few = plan.select(np.arange(seed, len(plan), 7))
        few = few.with_sigmas(np.linspace(0.001, 0.003, len(few)))
        later = sepy.State(net, 0.98 * truth.vm, 1.3 * truth.va)
        new = sepy.simulate(net, few, later, seed=seed + 2)
        arguments = (make_model(net, few), new.values, new.sigmas**-2, x, G)
        updates.append(Trial(arguments, f"IEEE {net.n_bus}", names=[few, net]))
    return updates


def without_pull(model: Model, z: Any, w: Any, x: Any, G_prior: Any) -> Any:
    """The update without the prior's term on the right, which merely damps the steps."""
    for _ in range(50):
        H = jacobian(x, model)
        G = G_prior + H.T * w @ H
        dx = np.linalg.solve(G, H.T @ (w * (z - h(x, model))))
        x = x + dx
        if np.abs(dx).max() < 1e-8:
            break
    return x, G


def exercise_6a() -> Check:
    def diagonal(model: Model, z: Any, w: Any, x: Any, G: Any) -> Any:
        return wls_with_prior(model, z, w, x, np.diag(np.diag(G)))

    def old_information(model: Model, z: Any, w: Any, x: Any, G: Any) -> Any:
        return wls_with_prior(model, z, w, x, G)[0], G

    def with_covariance(*given: Any) -> Any:
        x, G = wls_with_prior(*given)
        return x, np.linalg.inv(G)

    return expect_function(
        wls_with_prior,
        _updates(),
        parts=("x", "G"),
        rules={
            "The prior is on the right side of (11.2) as well as on the left.": without_pull,
            "Repeat until no entry of the step is large in size.": partial(
                wls_with_prior, tol=np.inf
            ),
            "Return the information of the prior and the measurements together.": old_information,
            "Return the information matrix, and not the covariance.": with_covariance,
        },
        mistakes={"Keep the whole of G_prior.": diagonal},
        rtol=1e-4,
        atol=1e-5,
    )


def exercise_6b() -> Check:
    def prior_alone(model: Model, z: Any, w: Any, x: Any, G: Any) -> Any:
        H = jacobian(x, model)
        return (z - h(x, model)) / np.sqrt(np.diag(H @ np.linalg.solve(G, H.T)))

    def over_variance(model: Model, z: Any, w: Any, x: Any, G: Any) -> Any:
        return check_against_prior(model, z, w, x, G) ** 2 / (z - h(x, model))

    return expect_function(
        check_against_prior,
        _updates(),
        rules={
            "In (11.5), the prior has an error too.": lambda model, z, w, x, G: (
                (z - h(x, model)) * w**0.5
            ),
            "In (11.5), the measurement has an error too.": prior_alone,
            "Divide by a standard deviation, and not by a variance.": over_variance,
            "Keep the sign.": lambda *arguments: np.abs(check_against_prior(*arguments)),
        },
        rtol=1e-4,
        atol=1e-6,
    )
