"""A widget that only students' copies of released notebooks still use."""

import warnings

import numpy as np
from ipywidgets import Dropdown, FloatSlider
from matplotlib.axes import Axes

import sepy
from sepy.plotting import residual_bars
from sepy.teaching import Explorer

_METHODS = {"Van Cutsem": "van_cutsem", "Lo": "lo", "Kurzyn": "kurzyn", "Schur": "schur"}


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
