"""The widgets of chapter 6: a bad measurement on a tie line."""

import warnings

import numpy as np
from ipywidgets import Dropdown, FloatSlider
from matplotlib.axes import Axes

import sepy
from sepy.plotting import residual_bars
from sepy.teaching import Explorer
from sepy.teaching.ch05.boundary import coordinate
from sepy.teaching.ch06.figures import two_ends
from sepy.teaching.ch06.reports import local_level

_METHODS = {"Van Cutsem": "van_cutsem", "Lo": "lo", "Kurzyn": "kurzyn", "Schur": "schur"}


def explore_bad_end() -> Explorer:
    """Spoil the from end of a tie line, and see how often the residuals point to that end."""
    net = sepy.cases.brazil91()
    plan = sepy.full_plan(net, both_ends=True)
    scan = sepy.simulate(net, plan, sepy.solve_power_flow(net), noise=False)
    split, _, messages = local_level(net, scan)
    Omega = coordinate(messages).Omega
    draws = np.random.default_rng(0).normal(size=(300, 2))

    def draw(line: str, error: float) -> tuple[Axes, str]:
        k = split.ties.branch_index(line)
        pair = messages.ends[k]
        block = Omega[np.ix_(pair, pair)]
        sensitivity = block[:, 0] / messages.flows.sigmas[pair[0]] ** 2  # a column of S
        r = sensitivity * error / 100 + draws @ np.linalg.cholesky(block).T
        sizes = np.abs(r) / np.sqrt(np.diag(block))
        wrong = np.mean(sizes[:, 1] > sizes[:, 0])
        ax = two_ends(sizes, f"Normalised residuals on {line}")
        verdict = f"The sound end is blamed in {wrong:.0%} of the scans."
        return ax, f"The reactance is {split.ties.x[k]:.3f} pu. {verdict}"

    return Explorer(
        draw,
        line=Dropdown(options=["53-91", "48-52", "60-83", "24-29"], description="tie line"),
        error=FloatSlider(10, min=5, max=60, step=5, description="error (MW)"),
    )


def explore_tie_error() -> Explorer:
    """Scale one tie flow of the 91-bus grid, and see what a coordinator does about it."""
    net = sepy.cases.brazil91()
    truth = sepy.solve_power_flow(net)
    scan = sepy.simulate(net, sepy.full_plan(net, both_ends=True), truth, seed=1)

    def draw(meter: str, factor: float, method: str) -> tuple[Axes, str]:
        bad = scan.with_error(meter, factor=factor)
        with warnings.catch_warnings(record=True) as doubts:
            warnings.simplefilter("always", sepy.SepyWarning)
            est = sepy.estimate_hierarchical(
                net, bad, net.areas, method=method, bad_data="normalized"
            )
        errors = np.degrees(est.va - truth.va)[net.bus_index(net.area_references[1:])]
        ax = residual_bars(
            [f"area {a}" for a in range(2, 6)], errors, ylabel="angle error (degrees)"
        )
        reach = max(1.0, 1.05 * np.abs(errors).max())  # or mere noise would fill the picture
        ax.set(ylim=(-reach, reach))
        verdict = f"Rejected: {', '.join(est.rejected) or 'nothing'}."
        return ax, f"{verdict} Warning: {doubts[0].message}" if doubts else verdict

    return Explorer(
        draw,
        meter=Dropdown(options=["P(48-52)", "P(53-91)", "P(6-11)", "Q(45-50)"], description="flow"),
        factor=FloatSlider(1.0, min=-1, max=2, step=0.1, description="multiplied by"),
        method=Dropdown(options=_METHODS, description="coordinator"),
    )
