"""The widgets of chapters 5 and 6: a short tie line, and a bad meter on one."""

import warnings

import numpy as np
from ipywidgets import Dropdown, FloatLogSlider, FloatSlider
from matplotlib.axes import Axes

import sepy
from sepy.plotting import GREY, residual_bars
from sepy.widgets.explorer import Explorer

_METHODS = {"Van Cutsem": "van_cutsem", "Lo": "lo", "Kurzyn": "kurzyn"}


def explore_short_tie() -> Explorer:
    """Change the length of tie line 4-12 of the 30-bus grid, and see its flow's error."""
    base = sepy.cases.ieee30_areas()
    k, plan = base.branch_index("4-12"), sepy.full_plan(base, both_ends=True)

    def draw(length: float) -> tuple[Axes, str]:
        net = base.with_branch("4-12", x=base.x[k] * length)
        truth = sepy.solve_power_flow(net)
        scan = sepy.simulate(net, plan, truth, seed=1)
        runs = [
            sepy.estimate_hierarchical(net, scan, net.areas, method=m) for m in _METHODS.values()
        ]
        errors = [abs(est.flows_from[k] - truth.flows_from[k]) for est in runs]
        ax = residual_bars(list(_METHODS), errors, ylabel="error of the flow on 4-12 (pu)")
        ax.axhline(0.01, color=GREY, ls="--", label=r"one meter's $\sigma$")
        ax.set(yscale="log", ylim=(1e-3, 1))  # fixed, so that the bars are seen to grow
        ax.legend(loc="upper left")
        return ax, f"The reactance is {net.x[k]:.4f} pu. Each flow meter has a sigma of 0.01 pu."

    slider = FloatLogSlider(1.0, min=-2, max=0, step=0.25, description="relative length")
    return Explorer(draw, length=slider)


def explore_tie_error() -> Explorer:
    """Scale one tie-line reading of the 91-bus grid, and see what a coordinator does about it."""
    net = sepy.cases.brazil91()
    truth = sepy.solve_power_flow(net)
    scan = sepy.simulate(net, sepy.full_plan(net, both_ends=True), truth, seed=1)

    def draw(meter: str, factor: float, method: str) -> tuple[Axes, str]:
        bad = scan.with_error(meter, factor=factor)
        with warnings.catch_warnings():
            warnings.simplefilter("ignore", sepy.SepyWarning)  # the sentence says what was found
            est = sepy.estimate_hierarchical(
                net, bad, net.areas, method=method, bad_data="weighted"
            )
        errors = np.degrees(est.va - truth.va)[net.bus_index(net.area_references[1:])]
        ax = residual_bars(
            [f"area {a}" for a in range(2, 6)], errors, ylabel="angle error (degrees)"
        )
        reach = max(1.0, 1.05 * np.abs(errors).max())  # or mere noise would fill the picture
        ax.set(ylim=(-reach, reach))
        return ax, f"Rejected: {', '.join(est.details.coordination.rejected) or 'nothing'}."

    return Explorer(
        draw,
        meter=Dropdown(
            options=["P(48-52)", "P(53-91)", "P(6-11)", "Q(45-50)"], description="meter"
        ),
        factor=FloatSlider(1.0, min=-1, max=2, step=0.1, description="reading times"),
        method=Dropdown(options=_METHODS, description="coordinator"),
    )
