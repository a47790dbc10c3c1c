"""Block diagrams for chapters 5 and 11: who estimates what, and what they pass on."""

from typing import Any

from matplotlib.axes import Axes

from sepy.plotting.style import BLACK, BLUE, GREEN, GREY, ORANGE, PURPLE, SKY, axes_or_new, tint


def two_levels(*, ax: Axes | None = None) -> Axes:
    """Draw three areas under a coordinator, with the messages that pass between them."""
    ax = _blank(ax, (7.4, 3.1))
    centre = _box(ax, (0.5, 0.86), "coordinator\nknows only the tie lines", PURPLE)
    for number, (x, colour) in enumerate(zip((0.17, 0.5, 0.83), (SKY, ORANGE, GREEN), strict=True)):
        area = _box(ax, (x, 0.14), f"area {number + 1}\nown network, own meters", colour)
        _arrow(ax, area, centre, bend=-0.12)
        _arrow(ax, centre, area, bend=-0.12, dashed=True)
    ax.text(0.01, 0.62, "up (solid):\nboundary voltages,\ntie-line readings", va="center")
    ax.text(
        0.99, 0.62, "down (dashed):\nan angle for each area,\ntie flows", ha="right", va="center"
    )
    return ax


def two_stages(*, ax: Axes | None = None) -> Axes:
    """Draw the hybrid estimator: SCADA, then the phasors, then the tracing back."""
    ax = _blank(ax, (7.8, 2.9))
    scada = _box(ax, (0.07, 0.5), "SCADA\nscan", GREY)
    first = _box(ax, (0.29, 0.5), "first stage\nWLS, unchanged", BLUE)
    second = _box(ax, (0.69, 0.5), "second stage\ncorrentropy", ORANGE)
    phasors = _box(ax, (0.69, 0.92), "phasor scan", GREY)
    result = _box(ax, (0.93, 0.5), "estimate", GREEN)
    tracing = _box(ax, (0.38, 0.07), "tracing: which meter spoiled the prior?", PURPLE)
    for start, end in ((scada, first), (first, second), (phasors, second), (second, result)):
        _arrow(ax, start, end)
    _arrow(ax, second, tracing, dashed=True)
    _arrow(ax, tracing, scada, dashed=True)
    ax.text(0.5, 0.55, "the prior: a state\nand its variances", ha="center", va="bottom")
    return ax


def _blank(ax: Axes | None, size: tuple[float, float]) -> Axes:
    ax = axes_or_new(ax, size)
    ax.set(xlim=(0, 1), ylim=(0, 1))
    ax.set_axis_off()
    return ax


def _box(ax: Axes, centre: tuple[float, float], text: str, colour: str) -> Any:
    frame = {"boxstyle": "round,pad=0.6", "facecolor": tint(colour, 0.3), "edgecolor": colour}
    return ax.text(*centre, text, ha="center", va="center", bbox=frame)


def _arrow(ax: Axes, start: Any, end: Any, bend: float = 0.0, dashed: bool = False) -> None:
    """Join the edges of two boxes."""
    look = {
        "arrowstyle": "-|>",
        "color": BLACK,
        "linestyle": "--" if dashed else "-",
        "connectionstyle": f"arc3,rad={bend}",
        "patchA": start.get_bbox_patch(),
        "patchB": end.get_bbox_patch(),
    }
    ax.annotate("", end.get_position(), start.get_position(), arrowprops=look, zorder=4)
