"""Competing explanations of the residuals: the one loop under every search for faults.

An explanation, be it a bad measurement, a wrong clock, a wrong parameter or a wrong switch, is
judged by how much it would reduce ``J``. It must earn a price for each unknown that it brings. For
one measurement, the reduction is the square of its normalised residual and the price the square of
the threshold: so the largest normalised residual test of chapter 4 is the simplest case.
"""

import math
from abc import ABC, abstractmethod
from collections.abc import Iterable, Sequence
from typing import Any, NamedTuple

import numpy as np

from sepy._frozen import BoolArray, FloatArray
from sepy.errors import name_some

# However alike two explanations are, noise puts the wrong one ahead by more than 3**2 no more
# often than a normal variable exceeds 3 in size: once in 370 times. A smaller lead is a tie.
TIE = 9.0
_NONLINEARITY = 0.02  # the share of a reduction that the linearised model may have wrong


class Explanation(NamedTuple):
    """A possible cause of the residuals, the reduction in ``J`` that it gives, and its unknowns."""

    cause: Any
    reduction: float
    unknowns: int = 1


class Competition(ABC):
    """The loop of identification. A subclass says what may be wrong, and what to do about it.

    Attributes
    ----------
    threshold : float
        The normalised residual at which one measurement fails.
    refitted : bool
        Whether the reductions come from new estimates, and not from a linearised test.
    """

    threshold: float
    refitted = False

    def run(self) -> None:
        """Act on the best explanation, again and again, until the review changes nothing."""
        while True:
            explanations = self.explanations()
            # The best one, and any that are nearly as good. None is left once the test passes.
            tied = identify(explanations, self.threshold, refitted=self.refitted)
            if tied and self.has_room() and self.adopt(tied):
                continue
            if not self.review():
                return

    @abstractmethod
    def explanations(self) -> list[Explanation]:
        """List what could explain the present residuals."""

    @abstractmethod
    def has_room(self) -> bool:
        """Say whether one more fault may be accepted."""

    @abstractmethod
    def adopt(self, tied: list[Explanation]) -> bool:
        """Act on the best explanation, which is first, or on one of the rest, which tie with it.

        Return whether the search should go on.
        """

    def review(self) -> bool:
        """Reconsider the earlier decisions. Return whether any was changed."""
        return False


def identify(
    explanations: Iterable[Explanation], threshold: float, *, refitted: bool = False
) -> list[Explanation]:
    """Return the best explanation and then those that tie with it; none if no price is earned."""

    def surplus(explanation: Explanation) -> float:
        return explanation.reduction - price(explanation.unknowns, threshold)

    ranked = sorted(explanations, key=surplus, reverse=True)
    if not ranked:
        return []
    best = surplus(ranked[0])
    if best <= 0:
        return []
    return [other for other in ranked if ties_with(best, surplus(other), refitted=refitted)]


def price(unknowns: int, threshold: float) -> float:
    """Return the reduction that noise gives these unknowns as rarely as it passes ``threshold``."""
    from scipy.special import chdtri

    chance = math.erfc(threshold / math.sqrt(2))  # that a normal variable is larger in size
    if unknowns <= 1 or chance == 0:
        return unknowns * threshold**2
    return float(chdtri(unknowns, chance))  # the chi-square value with that chance above it


def ties_with(best: float, other: Any, *, refitted: bool = False) -> Any:
    """Say whether a reduction in ``J`` is too close to the best one to be ruled out.

    Reductions that were ``refitted``, by estimating again, need no allowance for linearisation.
    """
    allowance = 0.0 if refitted else _NONLINEARITY * best
    return other > best - allowance - TIE


def most_faults(dof: int) -> int:
    """Return how many faults a search may accept in one scan before it blames something larger."""
    return max(dof // 3, 10)


def to_take_back(sizes: FloatArray, rejected: BoolArray, threshold: float) -> BoolArray:
    """Mark the rejected measurement that fits best, if it would now pass the test.

    ``sizes`` are the normalised residuals, with a row for each scan if there are several. Only one
    measurement of a scan comes back at a time, since two that fit alone may not fit together.
    """
    sizes = np.where(rejected, np.abs(sizes), np.inf)
    best = np.arange(sizes.shape[-1]) == sizes.argmin(axis=-1, keepdims=True)
    return best & (sizes <= threshold)


def tie_doubt(group: Sequence[str]) -> str:
    """Word the warning for a measurement that was only the likeliest of several."""
    return (
        f"{group[0]} was taken to be bad, but an error in {name_some(group[1:])} would explain the "
        "residuals about as well. If that is where it is, the estimate is affected."
    )
