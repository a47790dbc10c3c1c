"""Figures in one style: the one-line diagram and the charts that several chapters share.

Every function takes an optional ``ax`` and returns the axes it drew on. A chapter's own figures
are in its package, imported as ``from sepy.teaching.ch02 import figures``.
"""

from sepy.plotting.charts import convergence, matrix_pattern, residual_bars, voltage_profile
from sepy.plotting.diagram import one_line
from sepy.plotting.layout import bus_positions
from sepy.plotting.series import series_overview
from sepy.plotting.style import (
    BLACK,
    BLUE,
    GREEN,
    GREY,
    LIGHT_GREY,
    ORANGE,
    PALETTE,
    PURPLE,
    RED,
    SKY,
    YELLOW,
    use_style,
)

__all__ = [
    "BLACK",
    "BLUE",
    "GREEN",
    "GREY",
    "LIGHT_GREY",
    "ORANGE",
    "PALETTE",
    "PURPLE",
    "RED",
    "SKY",
    "YELLOW",
    "bus_positions",
    "convergence",
    "matrix_pattern",
    "one_line",
    "residual_bars",
    "series_overview",
    "use_style",
    "voltage_profile",
]
