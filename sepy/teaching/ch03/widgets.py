"""The widget of chapter 3: how hard a virtual measurement can be weighted."""

import numpy as np
from ipywidgets import Dropdown, IntSlider
from matplotlib.axes import Axes

from sepy import cases
from sepy.errors import ConvergenceError
from sepy.estimation import Estimate, estimate_wls
from sepy.grid import solve_power_flow
from sepy.metering import Scan, full_plan, simulate
from sepy.plotting import convergence
from sepy.plotting.style import BLUE, ORANGE, axes_or_new
from sepy.teaching import Explorer

_CASES = {"IEEE 14": cases.ieee14, "IEEE 57": cases.ieee57, "IEEE 118": cases.ieee118}
_SOLVERS = {"normal equations": "normal", "Givens": "givens"}
# As in the chapter's figures. Where the curves coincide, the circles show inside the squares.
_LOOKS = {
    "normal equations": {"color": ORANGE, "marker": "s", "markersize": 9},
    "Givens": {"color": BLUE, "marker": "o", "markersize": 5, "linestyle": ":"},
}


def _estimates(case: str, sigma: float) -> dict[str, Estimate]:
    """Estimate with virtual measurements at the zero injections, by each solver that can."""
    net = _CASES[case]()
    zeros = {f"{kind}({bus})": 0.0 for bus in net.zero_injection_buses for kind in "PQ"}
    scan = simulate(net, full_plan(net), solve_power_flow(net), seed=1).without(*zeros)
    found = {}
    for name, solver in _SOLVERS.items():
        try:
            found[name] = estimate_wls(net, scan + Scan.from_labels(zeros, sigma), solver=solver)
        except ConvergenceError:
            continue
    return found


def explore_virtual_meters() -> Explorer:
    """Choose a grid and the sigma of its virtual measurements, and watch both solvers converge."""

    def draw(case: str, digits: int) -> tuple[Axes, str]:
        found, lines = _estimates(case, 10.0**-digits), []
        for name in _SOLVERS:
            if (est := found.get(name)) is None:
                lines.append(f"{name}: no answer.")
                continue
            held = est.network.bus_index(list(est.network.zero_injection_buses))
            left = np.abs(est.injections[held]).max()
            lines.append(f"{name}: {est.iterations} iterations, {left:.0e} pu of false injection.")
        steps = {name: est.history.steps for name, est in found.items()}
        title = rf"{case}, virtual measurements with $\sigma = 10^{{-{digits}}}$ pu"
        ax = convergence(steps, tol=1e-6, title=title, ax=axes_or_new(None))
        for curve, name in zip(ax.lines, steps, strict=False):  # the last line is the tolerance
            curve.set(**_LOOKS[name])
        ax.legend()
        return ax, "\n".join(lines)

    return Explorer(
        draw,
        case=Dropdown(options=list(_CASES), description="grid"),
        digits=IntSlider(2, min=2, max=13, description="-log10 of sigma"),
    )
