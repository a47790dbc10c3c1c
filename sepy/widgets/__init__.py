"""Interactive figures for the chapters.

`Explorer` joins controls to a function that draws. Each chapter's widgets are in a module named
after its topic, imported as ``from sepy.widgets import least_squares``.
"""

from sepy.widgets.explorer import Explorer

__all__ = ["Explorer"]
