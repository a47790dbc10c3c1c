"""What the notebooks use beside the library: self-checks, widgets and the chapters' own figures.

All that belongs to chapter 4 is in ``sepy.teaching.ch04``, as the modules ``checks``, ``widgets``,
``figures`` and ``build``. A student calls `check` and `trial_input`; the rest is for authors.
"""

from sepy.teaching.expectations import Check, expect, expect_function
from sepy.teaching.explorer import Explorer
from sepy.teaching.names import Names
from sepy.teaching.trials import Trial
from sepy.teaching.verdicts import check, trial_input

__all__ = [
    "Check",
    "Explorer",
    "Names",
    "Trial",
    "check",
    "expect",
    "expect_function",
    "trial_input",
]
