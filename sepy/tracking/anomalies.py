"""Bad data or a sudden change? Each is an explanation of the innovations, and they compete."""

from collections.abc import Iterator, Mapping
from dataclasses import dataclass, field
from typing import NamedTuple

import numpy as np

from sepy._frozen import FloatArray
from sepy.errors import name_some
from sepy.estimation.explanations import Competition, Explanation, price
from sepy.estimation.iteration import History
from sepy.estimation.problem import Problem
from sepy.estimation.residuals import CRITICAL_SENSITIVITY
from sepy.tracking.correction import Correction, Prior, correct

Jumps = Mapping[int | None, FloatArray]


class Change(NamedTuple):
    """A sudden change of the inputs at one bus, or of all the loads if that is None."""

    bus: int | None


@dataclass
class Account:
    """One way to account for a scan: what was set aside, and the estimate from the rest.

    ``cost`` is ``J`` plus the price of each explanation. ``problem`` lacks the rejected
    measurements, and ``prior`` has forgotten what the changes made obsolete. An account of the
    scan alone has no prior. ``variances`` and ``leverage`` are those of `ResidualAnalysis`.
    """

    problem: Problem
    prior: Prior | None
    history: History
    cost: float
    rejected: list[int]
    changes: list[Change] = field(default_factory=list)
    doubts: list[str] = field(default_factory=list)
    variances: FloatArray = field(default_factory=lambda: np.zeros(0))
    leverage: FloatArray = field(default_factory=lambda: np.zeros(0))

    @property
    def voltages(self) -> tuple[FloatArray, FloatArray]:
        """The estimated magnitudes and angles."""
        return self.problem.model.unpack(self.history.states[-1])

    @property
    def restarted(self) -> bool:
        """Whether the past was given up."""
        return self.prior is None


def explain(
    problem: Problem, prior: Prior, jumps: Jumps, threshold: float, budget: float
) -> Account:
    """Adopt the best explanation of the innovations, until none earns its price.

    The tests are made at the forecast, which no gross error has displaced, and move from it only
    to follow a change. The search gives up once the prices paid exceed the ``budget``.
    """
    search = _InnovationSearch(problem, prior, jumps, threshold, budget)
    search.run()
    history = correct(search.problem, search.prior, search.x)
    cost = history.objectives[-1] + search.paid
    return Account(
        search.problem, search.prior, history, cost, search.rejected, search.changes, search.doubts
    )


class _InnovationSearch(Competition):
    """The competition between bad measurements and sudden changes, in one scan."""

    def __init__(
        self, problem: Problem, prior: Prior, jumps: Jumps, threshold: float, budget: float
    ) -> None:
        self.problem = problem
        self.prior = prior
        self.x = prior.x
        self.jumps = dict(jumps)
        self.threshold = threshold
        self.budget = budget
        self.paid = 0.0
        self.rejected: list[int] = []
        self.changes: list[Change] = []
        self.doubts: list[str] = []
        self._standing = self._test()

    def _test(self) -> list[Explanation]:
        here = Correction(self.problem, self.prior, self.x)
        return list(_explanations(here, self.jumps))

    def explanations(self) -> list[Explanation]:
        return self._standing

    def has_room(self) -> bool:
        return self.paid <= self.budget

    def adopt(self, tied: list[Explanation]) -> bool:
        best, *rivals = tied
        self.paid += price(best.unknowns, self.threshold)
        if isinstance(best.cause, Change):
            self.changes.append(best.cause)
            self.prior = _forget(self.prior, self.jumps.pop(best.cause.bus))
            self.x = correct(self.problem, self.prior, self.x).states[-1]
            # Which of two buses changed hardly matters to the estimate.
            rivals = [rival for rival in rivals if not isinstance(rival.cause, Change)]
        else:
            self.rejected.append(best.cause)
            self.problem = self.problem.without([best.cause])
        self._standing = self._test()

        # A true rival explains the same innovations, so little is now left for it.
        left = {each.cause: each.reduction for each in self._standing}
        rivals = [each for each in rivals if left.get(each.cause, 0) < each.reduction / 2]
        if rivals:
            first = _in_words(self.problem, best.cause)
            others = [_in_words(self.problem, each.cause) for each in rivals]
            self.doubts.append(
                f"The innovations were put down to {first}, but {name_some(others, 3)} would "
                "explain them about as well. If that is the cause, the estimate is affected."
            )
        return True


def _explanations(here: Correction, jumps: Jumps) -> Iterator[Explanation]:
    """Give the reduction in ``J`` from an error in each measurement, and from each jump.

    For a measurement it is the square of the normalised residual, with the forecast counted among
    the measurements. For a jump along the columns of ``D`` it is ``g' D inv(D' M D + I) D' g``,
    where ``I`` says that each of its inputs may move by about 1 pu.
    """
    problem = here.problem
    r = (here.r - here.H @ here.dx) / problem.scan.sigmas
    S = 1 - here.leverage
    for i in np.flatnonzero(problem.used & (S > CRITICAL_SENSITIVITY)).tolist():
        yield Explanation(i, r[i] ** 2 / S[i])
    for bus, D in jumps.items():
        evidence = D.T @ here.g
        unknowns = D.shape[1]
        size = np.linalg.solve(D.T @ here.M @ D + np.eye(unknowns), evidence)
        yield Explanation(Change(bus), float(evidence @ size), unknowns)


def _forget(prior: Prior, D: FloatArray) -> Prior:
    """Add ``D D'`` to the forecast's covariance, by Woodbury's formula for its inverse."""
    GD = prior.G @ D
    forgotten = GD @ np.linalg.solve(D.T @ GD + np.eye(D.shape[1]), GD.T)
    return Prior(prior.x, prior.G - forgotten)


def _in_words(problem: Problem, cause: int | Change) -> str:
    if not isinstance(cause, Change):
        return f"an error in {problem.label(cause)}"
    return "a change of all the loads" if cause.bus is None else f"a change at bus {cause.bus}"
