"""The widgets of chapter 6: a bad measurement on a tie line."""

import numpy as np
from ipywidgets import Dropdown, FloatSlider
from matplotlib.axes import Axes

import sepy
from sepy.teaching import Explorer
from sepy.teaching.ch05.boundary import coordinate
from sepy.teaching.ch06.figures import two_ends
from sepy.teaching.ch06.released import explore_tie_error  # noqa: F401 (its released path)
from sepy.teaching.ch06.reports import local_level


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
