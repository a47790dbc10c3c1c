"""The course's colours and matplotlib settings.

The hues are Okabe and Ito's, which readers with any common colour blindness can tell apart.
"""

import matplotlib as mpl
import matplotlib.pyplot as plt
from cycler import cycler
from matplotlib.axes import Axes
from matplotlib.colors import to_rgb

BLUE = "#0072B2"
ORANGE = "#E69F00"
GREEN = "#009E73"
RED = "#D55E00"
PURPLE = "#CC79A7"
SKY = "#56B4E9"
YELLOW = "#F0E442"
BLACK = "#222222"
GREY = "#777777"
LIGHT_GREY = "#CCCCCC"

PALETTE = (BLUE, ORANGE, GREEN, RED, PURPLE, SKY, YELLOW, BLACK)


def use_style() -> None:
    """Give every later figure the course's colours, fonts and size."""
    mpl.rcParams.update(
        {
            "figure.figsize": (7.0, 3.4),
            "figure.dpi": 90,
            "figure.facecolor": "white",
            "figure.constrained_layout.use": True,
            "font.size": 10,
            "axes.prop_cycle": cycler(color=PALETTE),
            "axes.titlesize": 10.5,
            "axes.edgecolor": GREY,
            "axes.spines.top": False,
            "axes.spines.right": False,
            "axes.grid": True,
            "axes.axisbelow": True,
            "axes.formatter.useoffset": False,
            "grid.color": "#E8E8E8",
            "lines.linewidth": 1.8,
            "lines.markersize": 5,
            "legend.fontsize": 9,
            "legend.edgecolor": "none",
            "legend.framealpha": 0.85,
            "xtick.labelsize": 9,
            "ytick.labelsize": 9,
            "image.cmap": "cividis",
        }
    )


def axes_or_new(ax: Axes | None, size: tuple[float, float] | None = None) -> Axes:
    """The axes given, or else those of a new figure of `size` inches."""
    return ax if ax is not None else plt.subplots(figsize=size, layout="constrained")[1]


def tint(colour: str | tuple[float, ...], strength: float) -> tuple[float, float, float]:
    """A colour mixed with white: strength 1 leaves it as it is, and 0 gives white."""
    red, green, blue = (1 - strength * (1 - part) for part in to_rgb(colour))  # type: ignore[arg-type]
    return red, green, blue
