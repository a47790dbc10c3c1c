"""The record that a search for bad data keeps."""

import math
from dataclasses import asdict, dataclass, field
from typing import TYPE_CHECKING

from sepy._frozen import Tabular
from sepy.errors import counted, name_some
from sepy.estimation.residuals import ResidualAnalysis

if TYPE_CHECKING:
    import pandas as pd

Groups = tuple[tuple[str, ...], ...]


@dataclass(frozen=True, kw_only=True)
class EliminationPass:
    """One look at the residuals, and what was done about it.

    Attributes
    ----------
    action : str
        ``removed`` or ``recovered``: the measurement failed the test. ``screened``: it was too far
        from a robust fit to enter least squares at all. ``reinstated``: rejected earlier, it is
        taken back. ``exchanged``: it is rejected in place of those just reinstated, as the better
        explanation. ``critical``, ``ambiguous`` or ``constraint``: it failed, but stays, because
        the state needs it, it is in a critical set, or it is a zero injection that was to be
        held. The last pass is ``passed``, or ``stopped`` at the limit on rejections.
    measurement : str or None
        Its label, also under the name ``meter``.
    statistic, threshold : float
        The size of its residual (normalised, unless weighted ones were asked for), and the size
        that fails.
    objective : float
        ``J`` of the estimate that was examined.
    error : float
        The estimate of its error, in sigmas: b-hat with its sign.
    value : float
        The measurement less that error, in per unit or radians: the recovered value.
    rivals : tuple of str
        Other measurements whose error would explain the same residuals nearly as well.
    """

    action: str
    meter: str | None
    statistic: float
    threshold: float
    objective: float
    error: float = math.nan
    value: float = math.nan
    rivals: tuple[str, ...] = ()

    @property
    def measurement(self) -> str | None:
        """The label of the measurement that the pass was about."""
        return self.meter


def describe_pass(
    analysis: ResidualAnalysis, action: str, k: int | None, threshold: float, size: float | None
) -> EliminationPass:
    """Record an action on row ``k``. Its ``size`` is by default its normalised residual."""
    error = math.nan
    value = math.nan
    if k is not None and analysis.exact[k]:
        size = abs(analysis.normalized_multiplier(k))
    elif k is not None and analysis.variances[k] > 0:
        r = analysis.residuals[k]
        variance = analysis.variances[k]
        if size is None:
            size = abs(r) / math.sqrt(variance)
        if action not in ("passed", "stopped"):
            # A measurement in use shows only the share S_ii of its error.
            error = r / variance if analysis.used[k] else r
            value = analysis.problem.z[k] - error * analysis.sigmas[k]
    return EliminationPass(
        action=action,
        meter=None if k is None else analysis.problem.label(k),
        statistic=float(size or 0),
        threshold=threshold,
        objective=analysis.objective,
        error=float(error),
        value=float(value),
    )


@dataclass(frozen=True, eq=False, repr=False)
class EliminationLog(Tabular):
    """The ``details`` of an estimate from `eliminate_bad_data`, `estimate_huber` or `estimate_lav`.

    Attributes
    ----------
    passes : tuple of EliminationPass
    unresolved : tuple of tuple of str
        Where an error is known to be, and was kept: a critical set, or one measurement or zero
        injection that could not go.
    ties : tuple of tuple of str
        Each group starts with a rejected measurement, and goes on with others that would explain
        the residuals as well. The error may be in any of them.
    clocks : dict of int to float
        The bus of each PMU whose phasors were rejected together, for a wrong clock, and the angle
        in radians by which they are turned. A tie names such a fault as ``clock(6)``.
    """

    passes: tuple[EliminationPass, ...]
    unresolved: Groups = ()
    ties: Groups = ()
    clocks: dict[int, float] = field(default_factory=dict)

    _decimals = 2

    @property
    def clean(self) -> bool:
        """Whether the last test passed, with nothing left unresolved and nothing guessed."""
        return self.passes[-1].action == "passed" and not (self.unresolved or self.ties)

    def summary(self) -> str:
        """Describe the log in one line."""
        text = f"Bad data elimination in {counted(len(self.passes), 'pass')}"
        if self.clocks:
            text += f", after a wrong clock at bus {name_some(self.clocks)}"
        for what, groups in (("unresolved error in", self.unresolved), ("a tie in", self.ties)):
            if groups:
                in_braces = ["{" + name_some(group) + "}" for group in groups]
                return f"{text}: {what} {name_some(in_braces)}"
        ending = "no bad data left in sight" if self.clean else "stopped at the limit"
        return f"{text}: {ending}"

    def to_frame(self) -> "pd.DataFrame":
        """Return a row for each pass, with errors in sigmas."""
        import pandas as pd

        rows = [asdict(step) | {"rivals": name_some(step.rivals)} for step in self.passes]
        table = pd.DataFrame(rows, pd.RangeIndex(1, len(rows) + 1, name="pass"))
        return table.drop(columns="value")
