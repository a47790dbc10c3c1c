"""Figures and matrix displays for chapters 7 and 8."""

from collections.abc import Iterable, Mapping, Sequence
from fractions import Fraction
from typing import Any

import matplotlib.pyplot as plt
import numpy as np
from matplotlib.axes import Axes
from matplotlib.figure import Figure
from numpy.typing import ArrayLike

from sepy.plotting.style import BLACK, BLUE, GREY, ORANGE, PALETTE, RED, axes_or_new, tint


class Matrices:
    """Matrices of whole numbers or fractions, which a notebook shows side by side.

    Parameters
    ----------
    named : mapping
        Each matrix under its symbol, written in LaTeX.
    """

    def __init__(self, named: Mapping[str, ArrayLike]) -> None:
        self._named = {
            name: [[Fraction(entry) for entry in row] for row in np.atleast_2d(matrix).tolist()]
            for name, matrix in named.items()
        }

    def __repr__(self) -> str:
        return "\n".join(
            f"{name} =\n" + "\n".join(" ".join(f"{e!s:>6}" for e in row) for row in rows)
            for name, rows in self._named.items()
        )

    def _repr_latex_(self) -> str:
        def written(rows: list[list[Fraction]]) -> str:
            body = r" \\ ".join(" & ".join(map(str, row)) for row in rows)
            return rf"\left[\begin{{array}}{{{'r' * len(rows[0])}}} {body} \end{{array}}\right]"

        parts = (f"{name} = {written(rows)}" for name, rows in self._named.items())
        return r"$\displaystyle " + r", \quad ".join(parts) + "$"


def hidden_motion(
    angles: Mapping[int, float],
    flows: Mapping[str, float],
    readings: Mapping[str, float],
    *,
    limit: float = 1.0,
) -> Figure:
    """Show a change of the angles, beside what it does to the branch flows and to the meters.

    Parameters
    ----------
    angles, flows, readings : mapping
        The changes by bus, branch and meter, in radians and per unit.
    limit : float
        The end of the scale of powers. That of the angles, in radians, is a tenth of it.

    Returns
    -------
    Figure
    """
    figure, axes = plt.subplots(1, 3, figsize=(8.4, 2.7), layout="constrained")
    degrees = {bus: float(np.degrees(angle)) for bus, angle in angles.items()}
    panels: list[tuple[Mapping[Any, float], str, str, str, float]] = [
        (degrees, "The angles", "bus", GREY, float(np.degrees(limit / 10))),
        (flows, "The real flows", "branch", BLUE, limit),
        (readings, "What the meters see", "meter", ORANGE, limit),
    ]
    for ax, (values, title, name, colour, end) in zip(axes, panels, strict=True):
        names, heights = [str(key) for key in values], list(values.values())
        ax.bar(names, heights, color=colour, width=0.6)
        ax.plot(names, heights, "o", color=colour)  # so that a change of zero shows too
        ax.axhline(0, color=BLACK, linewidth=0.8)
        unit = "degrees" if name == "bus" else "pu"
        ax.set(title=title, xlabel=name, ylabel=f"change ({unit})", ylim=(-end, end))
        ax.tick_params(axis="x", labelsize=8)
    return figure


def path_trees(
    buses: Iterable[int],
    paths: Mapping[int, int] | Iterable[tuple[int, int]],
    *,
    islands: Iterable[Iterable[int]] = (),
    title: str | None = None,
    ax: Axes | None = None,
) -> Axes:
    """Draw factorisation paths from left to right, each tree ending in a square at its root.

    Parameters
    ----------
    buses : iterable of int
        In the order of elimination, which is their order across the page.
    paths : mapping or pairs
        The next bus on the path of each bus that has one.
    islands : iterable of iterables, optional
        The true islands. Those of several buses get a colour each.
    title : str, optional
    ax : Axes, optional

    Returns
    -------
    Axes
    """
    order, following = [int(bus) for bus in buses], dict(paths)
    x, y = {bus: k for k, bus in enumerate(order)}, _lanes(order, following)
    depth = max(y.values())
    ax = axes_or_new(ax, (1.4 + 0.45 * len(order), 0.95 + 0.4 * depth))
    several = [group for group in map(tuple, islands) if len(group) > 1]
    fill = {bus: tint(PALETTE[k % 7], 0.45) for k, group in enumerate(several) for bus in group}
    for bus in order:
        shape = "o" if bus in following else "s"
        ax.plot(x[bus], y[bus], shape, ms=17, mec=BLACK, mfc=fill.get(bus, "white"), clip_on=False)
        ax.text(x[bus], y[bus], str(bus), ha="center", va="center_baseline", fontsize=9)
        if (to := following.get(bus)) is not None:
            bend = "arc3" if y[bus] == y[to] else "angle,angleA=0,angleB=90,rad=6"
            arrow = {"arrowstyle": "-|>", "shrinkA": 9, "shrinkB": 9, "connectionstyle": bend}
            ax.annotate("", (x[to], y[to]), (x[bus], y[bus]), arrowprops=arrow | {"color": BLACK})
    ax.set(xlim=(-0.6, len(order) - 0.4), ylim=(depth + 0.6, -0.6))
    ax.set_title(title or "", loc="left")
    ax.set_axis_off()
    return ax


def _lanes(order: list[int], following: dict[int, int]) -> dict[int, int]:
    """Split the trees into unbranched runs, and put each in the first lane that has room."""
    x, runs = {bus: k for k, bus in enumerate(order)}, []
    left = set(order)
    for bus in order:
        run = []
        while bus in left:
            left.remove(bus)
            run.append(bus)
            bus = following.get(bus, bus)
        if run:
            runs.append((run, set(range(x[run[0]], x[bus] + 1))))
    lanes: list[set[int]] = [set() for _ in runs]
    y = {}
    for run, span in runs:
        lane = next(k for k, taken in enumerate(lanes) if not taken & span)
        lanes[lane] |= span
        y.update(dict.fromkeys(run, lane))
    return y


def pivot_sizes(
    cases: Mapping[str, tuple[Sequence[float], Sequence[float]]], *, ax: Axes | None = None
) -> Axes:
    """Compare computed pivots that should be non-zero with those that should be zero.

    Parameters
    ----------
    cases : mapping
        For each grid's name, the two lists of pivots in that order.
    ax : Axes, optional

    Returns
    -------
    Axes
    """
    ax, rng = axes_or_new(ax, (7.0, 3.0)), np.random.default_rng(0)
    kinds = (("truly non-zero", BLUE, "o", -0.17), ("truly zero", RED, "x", 0.17))
    for k, both in enumerate(cases.values()):
        for pivots, (name, colour, marker, offset) in zip(both, kinds, strict=True):
            height = k + offset + rng.uniform(-0.1, 0.1, len(pivots))
            size, label = np.maximum(np.abs(pivots), 1e-18), None if k else name
            ax.semilogx(size, height, marker, color=colour, ms=3.5, alpha=0.6, label=label)
    ax.set_yticks(range(len(cases)), list(cases))
    ax.set(xlabel="size of the computed pivot, relative to its diagonal entry of $G$")
    ax.legend(loc="lower center", bbox_to_anchor=(0.5, 1), ncols=2)
    return ax
