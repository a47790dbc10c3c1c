"""The record that `eliminate_bad_data` keeps of its passes."""

import math
from dataclasses import asdict, dataclass
from typing import TYPE_CHECKING

from sepy._frozen import Tabular
from sepy.errors import name_some

if TYPE_CHECKING:
    import pandas as pd


@dataclass(frozen=True, kw_only=True)
class EliminationPass:
    """One look at the residuals, and what was done about it.

    Attributes
    ----------
    action : str
        ``removed`` or ``recovered``: the meter failed the test. ``screened``: it was too far
        from a robust first fit to enter least squares at all. ``reinstated``: rejected earlier,
        it is taken back. ``exchanged``: it is rejected in place of those just reinstated, as the
        better explanation. ``critical`` or ``ambiguous``: it failed, but stays, because the state
        needs it or because a rival is as likely to be the bad one. The last pass is ``passed``,
        or ``stopped`` at the limit on rejections.
    meter : str or None
    statistic, threshold : float
        The size of the meter's residual (normalised, unless weighted ones were asked for), and
        the size that fails.
    objective : float
        ``J`` of the estimate that was examined.
    error : float
        The estimate of the meter's error, in sigmas: b-hat with its sign.
    value : float
        The reading less that error, in per unit or radians: the recovered value.
    rivals : tuple of str
        Other meters whose error would explain the same residuals nearly as well.
    """

    action: str
    meter: str | None
    statistic: float
    threshold: float
    objective: float
    error: float = math.nan
    value: float = math.nan
    rivals: tuple[str, ...] = ()


@dataclass(frozen=True, eq=False, repr=False)
class EliminationLog(Tabular):
    """The ``details`` of an estimate from `eliminate_bad_data`.

    Attributes
    ----------
    passes : tuple of EliminationPass
    unresolved : tuple of tuple of str
        The groups of meters known to hold an error that could not be pinned on one of them and
        taken out: a critical set, or a critical meter alone.
    """

    passes: tuple[EliminationPass, ...]
    unresolved: tuple[tuple[str, ...], ...] = ()

    _decimals = 2

    @property
    def clean(self) -> bool:
        """Whether the last test passed with nothing left unresolved."""
        return self.passes[-1].action == "passed" and not self.unresolved

    def summary(self) -> str:
        """Describe the log in one line."""
        count = len(self.passes)
        text = f"Bad-data elimination in {count} pass{'es' * (count > 1)}"
        if self.unresolved:
            groups = name_some(f"{{{name_some(group)}}}" for group in self.unresolved)
            return f"{text}: unresolved error in {groups}"
        return f"{text}: {'no bad data left in sight' if self.clean else 'stopped at the limit'}"

    def to_frame(self) -> "pd.DataFrame":
        """Return a row for each pass, with errors in sigmas."""
        import pandas as pd

        rows = [asdict(step) | {"rivals": name_some(step.rivals)} for step in self.passes]
        table = pd.DataFrame(rows, pd.RangeIndex(1, len(rows) + 1, name="pass"))
        return table.drop(columns="value")
