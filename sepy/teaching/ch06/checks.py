"""Self-checks for chapter 6."""

import warnings
from functools import partial
from typing import Any

import numpy as np
from scipy import stats

import sepy
from sepy.teaching import Check, Names, Trial, expect, expect_function
from sepy.teaching.ch05.build import condense, multi_area_wls, share_out
from sepy.teaching.ch05.checks import extended, unseen_area, unseen_grid
from sepy.teaching.ch06.build import area_residuals, multi_area_removal


def exercise_1() -> Check:
    z, resistance, vm = 4.0, 0.005, 1.02
    losses = resistance * (z / vm) ** 2
    return expect(
        losses - z,
        rules={
            "Allow for the losses.": -z,
            "The current is the power divided by the voltage.": resistance * z**2 - z,
        },
        mistakes={"Less arrives than was sent.": -z - losses},
        rtol=0,
        atol=0.001,
    )


def exercise_2() -> Check:
    sigmas, error = np.array([0.01, 0.03]), 0.5
    shares = sigmas**2 / np.sum(sigmas**2)
    return expect(
        error * shares / sigmas,
        mistakes={
            "Divide each residual by its own sigma.": error * shares,
            "Those are the normalised residuals.": np.full(2, error / np.linalg.norm(sigmas)),
        },
        names=[Names("measurements", ["the first measurement", "the second measurement"])],
    )


def exercise_3() -> Check:
    def suspects(angles: Any, fewest: int = 3, limit: float = 0.25, by: str = "") -> set[int]:
        order, found = np.argsort(angles), set()
        for k, j in ((order[0], order[1]), (order[-1], order[-2])):
            neighbour = np.median(angles) if by == "median" else angles[j]
            scale = angles[k] if by == "itself" else neighbour
            if len(order) >= fewest and abs(angles[k] - neighbour) > limit * abs(scale):
                found.add(int(k))
        return found

    lists = (
        [4.1, 5.3, 4.0, 4.2],  # 26% above its neighbour
        [-4.0, -4.96, -3.9],  # 24%
        [3.1, 4.0, 4.1],  # 22.5% of its neighbour, but 29% of itself
        [4.8, 4.0, 7.0, 5.8, 3.3],  # evenly spread, with both ends far from the median
        [5.0, 9.0],
        [-1.0, -3.0, -3.1, -7.0],
        [4.0, 9.0, 4.1],  # the shortest list that can decide
    )
    return expect_function(
        suspects,
        [Trial((np.array(angles),), f"the angles {angles}") for angles in lists],
        rules={"With two lines there is no majority.": partial(suspects, fewest=2)},
        mistakes={
            "Three lines are enough to decide.": partial(suspects, fewest=4),
            "The 25% is a share of the neighbour.": partial(suspects, by="itself"),
            "Compare with the neighbour, not the median.": partial(suspects, by="median"),
            "Your limit is below 25%.": partial(suspects, limit=0.2),
            "Your limit is above 25%.": partial(suspects, limit=0.3),
        },
    )


def exercise_4() -> Check:
    net = sepy.cases.ieee30_areas()
    truth, plan = sepy.solve_power_flow(net), sepy.full_plan(net, both_ends=True)
    scans = [sepy.simulate(net, plan, truth, seed=seed) for seed in range(40)]
    replies = [
        sepy.estimate_hierarchical(net, scan, net.areas, method="lo").details.coordination
        for scan in scans
    ]
    mean = np.mean([reply.objective for reply in replies])
    return expect(
        mean / replies[0].dof, rtol=0.03, mistakes={"Divide by the degrees of freedom.": mean}
    )


def exercise_5() -> Check:
    net, pair = sepy.cases.brazil91(), {"P(48-52)", "P(52-48)"}
    plan = sepy.full_plan(net, both_ends=True)
    scan = sepy.simulate(net, plan, sepy.solve_power_flow(net), seed=1)
    for meter in pair:
        scan = scan.with_error(meter, factor=1.5)
    run = partial(
        sepy.estimate_hierarchical, net, scan, net.areas, method="lo", bad_data="weighted"
    )
    rules = {"plain", "modified", "balance"}
    with warnings.catch_warnings():
        warnings.simplefilter("ignore", sepy.SepyWarning)
        acting = {rule for rule in rules if pair & set(run(rule=rule).rejected)}
    return expect(
        acting,
        mistakes={
            "What do the two measurements add up to?": rules,
            "By how much does each measurement deviate from its computed flow?": {"plain"},
        },
    )


def exercise_4b() -> Check:
    def inflation(J: Any, dof: int, level: float = 0.99) -> float:
        return float(np.quantile(J, level) / sepy.chi_square_threshold(dof))

    rng = np.random.default_rng(0)
    return expect_function(
        inflation,
        [Trial((rng.gamma(3, dof, 5000), dof), f"{dof} degrees of freedom") for dof in (10, 34)],
        mistakes={
            "The mean says nothing of the tail.": lambda J, dof: J.mean() / dof,
            "Divide by the threshold, not by the mean.": lambda J, dof: np.quantile(J, 0.99) / dof,
            "One clean scan in a hundred may fail.": partial(inflation, level=0.95),
        },
        rtol=0.01,
    )


def exercise_6a() -> Check:
    def residuals(
        H: Any,
        r: Any,
        w: Any,
        inner: Any,
        boundary: Any,
        C_b: Any,
        *,
        follow: bool = True,
        least: float = 1e-6,
    ) -> Any:
        H_i = H[:, inner]
        inner_part = H_i @ np.linalg.solve(H_i.T * w @ H_i, H_i.T)
        E = H[:, boundary] - follow * (inner_part * w @ H[:, boundary])
        S_ii = np.abs(1 - w * np.diag(inner_part + E @ C_b @ E.T))
        return np.where(S_ii < least, 0.0, r * np.sqrt(w / np.maximum(S_ii, 1e-16)))

    def masked(H: Any, r: Any, w: Any, inner: Any, boundary: Any, C_b: Any, keep: float) -> Any:
        return area_residuals(H, r, w, inner, boundary, keep * np.diag(np.diag(C_b)))

    def unweighted_too(H: Any, r: Any, w: Any, *rest: Any) -> Any:
        return np.where(w == 0, r, area_residuals(H, r, w, *rest))

    def drawn(seed: int) -> Trial:
        H, r, w, inner, boundary = unseen_area(seed)
        w[seed] = 0.0
        G_c = condense(H, r, w, inner, boundary)[0] + 5 * np.eye(boundary.sum())
        about = "a random area, in which one weight is zero"
        return Trial((H, r, w, inner, boundary, np.linalg.inv(G_c)), about, names=[rows(12)])

    def rows(count: int) -> Names:
        return Names.numbered("rows", "row", count)

    # The second inner state is measured once. That residual is not quite zero, as after iterating.
    H = np.array([[-1.0, 0.0, 1.0], [1.0, 0.0, 0.0], [0.0, 1.0, -1.0]])
    inner = np.array([True, True, False])
    tiny = Trial(
        (H, np.array([0.5, -1.0, 1e-5]), np.ones(3), inner, ~inner, np.array([[0.5]])),
        "three measurements, of which one is critical",
        names=[rows(3)],
    )
    return expect_function(
        area_residuals,
        [tiny, drawn(0), drawn(1)],
        rules={
            "The boundary states are uncertain too: use C_b.": partial(masked, keep=0.0),
            "The inner states follow the boundary, so (6.6) has E, and not H_b.": partial(
                residuals, follow=False
            ),
            "Return zero for a critical measurement.": partial(residuals, least=0.0),
            "Return zero for a measurement whose weight is zero.": unweighted_too,
            "Keep the signs.": lambda *given: np.abs(area_residuals(*given)),
        },
        mistakes={
            "Those are the weighted residuals.": lambda H, r, w, *_: r * np.sqrt(w),
            "Use the whole of C_b, not its diagonal.": partial(masked, keep=1.0),
        },
    )


def exercise_6b() -> Check:
    def removal(
        model: Any,
        z: Any,
        w: Any,
        area: Any,
        threshold: float,
        *,
        copy: bool = True,
        at_once: bool = False,
    ) -> Any:
        parts, boundary = share_out(model, area)
        w = w.copy() if copy else w
        x = None
        rejected: list[int] = []
        while True:
            x, r, H, G_c = multi_area_wls(model, z, w, area, x)
            C_b: Any = np.linalg.inv(G_c)
            sizes = np.zeros(len(z))
            for rows, inner in parts:
                sizes[rows] = abs(area_residuals(H[rows], r[rows], w[rows], inner, boundary, C_b))
            reports = [int(np.argmax(sizes * rows)) for rows, _ in parts]
            failing = [k for k in reports if sizes[k] > threshold]
            if not failing:
                return x, rejected
            removed = failing if at_once else [int(sizes.argmax())]
            rejected += removed
            w[removed] = 0.0

    def by_weighted(H: Any, r: Any, w: Any, *_: Any) -> Any:
        return r * np.sqrt(w)

    def at_four(model: Any, z: Any, w: Any, area: Any, threshold: float) -> Any:
        return multi_area_removal(model, z, w, area, 4.0)

    net = sepy.cases.ieee14()
    three = unseen_grid(net, 3, {"P(4-5)": -25.0, "Q(9)": 12.0, "P(13-14)": 18.0})
    # An injection has a high leverage, so its weighted residual understates its error.
    hidden = unseen_grid(net, 3, {"P(4)": 12.0}, noise=False)
    smeared = unseen_grid(net, 3, {"P(4-9)": 100.0, "Q(13)": -9.0}, noise=False)
    return expect_function(
        multi_area_removal,
        [
            extended(three, 4.0, about="with three errors"),
            extended(hidden, 6.5, about="with one error, no noise and a threshold of 6.5"),
            extended(smeared, 12.0, about="with two errors, no noise and a threshold of 12"),
        ],
        rules={
            "Remove one measurement at a time, and not one in each area.": partial(
                removal, at_once=True
            ),
            "Set the weights to zero in a copy of w.": partial(removal, copy=False),
            "Test the normalised residuals.": partial(multi_area_removal, normalize=by_weighted),
            "An error may be negative: compare magnitudes.": partial(
                multi_area_removal, normalize=lambda *given: area_residuals(*given).clip(0)
            ),
            "Use the threshold that is given.": at_four,
        },
        mistakes={
            "Nothing was rejected.": lambda model, z, w, area, _: multi_area_removal(
                model, z, w, area, np.inf
            ),
        },
        parts=("x", "rejected"),
        unchanged=("w",),
        rtol=1e-5,
        atol=1e-5,
    )


def exercise_7() -> Check:
    correlation = 0.9
    quantile = stats.norm.ppf(0.99)
    outside = correlation / (1 - correlation)  # the variance of P_0, with sigma = 1 MW
    return expect(
        quantile * np.sqrt(2 + 4 * outside),
        rules={"The two meters have noise too.": quantile * np.sqrt(4 * outside)},
        mistakes={
            "P_0 enters the difference twice, so its variance counts four times.": (
                quantile * np.sqrt(2 + 2 * outside)
            ),
            "Only one tail leads to the wrong end.": (
                stats.norm.ppf(0.995) * np.sqrt(2 + 4 * outside)
            ),
        },
        rtol=0.01,
    )
