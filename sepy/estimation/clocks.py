"""A PMU's wrong clock, as an explanation that competes with single bad measurements.

A clock that is off turns all the phasors of its PMU by one angle. They still agree with each other,
so a test of one measurement at a time may side with them, and reject their good neighbours. The
phasors measured at one bus are taken to share a clock.
"""

from dataclasses import dataclass, field, replace

import numpy as np

from sepy._frozen import BoolArray, FloatArray
from sepy.errors import ConvergenceError, name_some
from sepy.estimation.explanations import Competition, Explanation, most_faults, tie_doubt
from sepy.estimation.problem import Problem
from sepy.estimation.residuals import CRITICAL_SENSITIVITY, ResidualAnalysis
from sepy.estimation.screening import robust_state
from sepy.linalg.ldl import forward_product
from sepy.metering import Scan
from sepy.metering.kinds import I_ANGLE, I_RE, THETA

_DISTRUST = 100.0  # with its sigmas this many times larger, no PMU outvotes the other measurements
_CANDIDATES = 8  # clocks to test in each pass, at one solve each


@dataclass(frozen=True)
class Clock:
    """The clock of the PMU at one bus, as the cause in an `Explanation`."""

    position: int
    bus: int

    @property
    def label(self) -> str:
        """Its name in a warning or a tie."""
        return f"clock({self.bus})"

    def phasors(self, problem: Problem) -> list[int]:
        """List the measurements in use that it turns."""
        at_its_bus = problem.sites == self.position
        return np.flatnonzero(clocked(problem) & at_its_bus).tolist()


def clocked(problem: Problem) -> BoolArray:
    """Mark the measurements in use that a clock turns. A current of exactly zero is virtual."""
    codes = problem.scan.plan.codes
    angles = (codes == THETA) | (codes == I_ANGLE)
    rectangular = (codes >= I_RE) & (problem.scan.values != 0)
    return problem.used & (angles | rectangular)


def has_several_clocks(problem: Problem) -> bool:
    """Say whether any clock can be checked. A lone PMU only sets the frame."""
    if problem.model.stiff:  # a feeder, whose nodes are not grouped by PMU
        return False
    sites = problem.sites[clocked(problem)]
    return len(set(sites)) > 1


def clock_errors(problem: Problem, x: FloatArray) -> tuple[FloatArray, FloatArray]:
    """Return the angle ``phi`` from the state to each bus's phasors, and the errors per radian.

    Turning by ``phi`` adds ``phi`` to an angle. It takes a current's real or imaginary part from
    ``h`` to ``h cos(phi) + g sin(phi)``, where ``g`` is the derivative by a turn of all the angles.
    """
    model = problem.model
    z = problem.scan.values
    rows = clocked(problem)
    bus = problem.sites
    rectangular = model.plan.codes >= I_RE

    h, H = model.linearise(x)
    common_turn = np.array([np.ones_like(x[0]), np.zeros_like(x[1])])
    g = forward_product(model.pattern, H, common_turn)

    # Each measurement votes with a multiple of exp(j phi). A current's angle has a small vote.
    votes = np.where(rectangular, z * (h + 1j * g), np.exp(1j * (z - h)))
    votes[model.plan.codes == I_ANGLE] *= 0.01
    total = np.zeros(len(x[0]), complex)
    np.add.at(total, bus, rows * votes)
    phi = np.angle(total)

    # The change in a rectangular part, over phi: the slope of the chord from 0 to phi.
    half = phi[bus] / 2
    chord = (g * np.cos(half) - h * np.sin(half)) * np.sinc(half / np.pi)

    # An angle's slope is 1. But near half a turn, noise may wrap its residual to phi - 2 pi.
    wrapped = np.abs(model.residuals(z, h) - phi[bus]) > np.pi
    slope = 1 - wrapped * np.pi / np.maximum(np.abs(half), 0.5)
    return phi, np.where(rectangular, chord, slope) * rows


def clock_explanations(analysis: ResidualAnalysis) -> list[Explanation]:
    """Give the reduction in ``J`` from each of the likeliest wrong clocks.

    A clock whose weighted errors are ``e`` would reduce ``J`` by::

        (e' r)**2 / (e' S e)

    That holds for a turn of any size, if the analysis is at a state that it has not displaced.
    """
    problem = analysis.problem
    if not has_several_clocks(problem):
        return []
    m = len(problem.scan)
    bus = problem.sites
    _, errors = clock_errors(problem, analysis.x)
    e = errors / problem.scan.sigmas * analysis.used[:m]
    evidence = np.bincount(bus, e * analysis.residuals[:m]) ** 2

    # Shortlist them with the diagonal of S in the place of S.
    rough_variance = np.bincount(bus, e**2 * analysis.variances[:m])
    rough = evidence / np.maximum(rough_variance, 1.0)
    shortlist = np.argsort(-rough)[: min(_CANDIDATES, np.count_nonzero(rough))]

    explanations = []
    for k in shortlist.tolist():
        own = problem.padded(e * (bus == k), 0.0)
        variance = own @ analysis.project(own)
        if variance > CRITICAL_SENSITIVITY * (own @ own):  # otherwise it only sets the frame
            clock = Clock(k, int(problem.model.network.bus_ids[k]))
            explanations.append(Explanation(clock, float(evidence[k] / variance)))
    return explanations


class _ClockSearch(Competition):
    """The largest normalised residual test on one linearisation, with the clocks competing.

    The linearisation is at a robust fit that hardly uses the phasors, so it holds for any turn.

    Attributes
    ----------
    found : list of Clock
        The first wrong clock, if any, and those that tie with it.
    """

    def __init__(self, problem: Problem, threshold: float) -> None:
        scan = problem.scan
        sigmas = np.where(clocked(problem), _DISTRUST, 1) * scan.sigmas
        distrustful = replace(problem, scan=Scan(scan.plan, scan.values, sigmas))
        x = robust_state(distrustful)

        self.threshold = threshold
        self.analysis = ResidualAnalysis(problem, x).without([])
        self.found: list[Clock] = []
        self._room = most_faults(problem.dof)
        self._tied_before: set[Clock] = set()

    def explanations(self) -> list[Explanation]:
        squares = self.analysis.normalized**2
        if squares.max() <= self.threshold**2:
            return []
        worst = Explanation(int(squares.argmax()), float(squares.max()))
        return [worst, *clock_explanations(self.analysis)]

    def has_room(self) -> bool:
        return self._room > 0

    def adopt(self, tied: list[Explanation]) -> bool:
        """Stop at a clock that wins, or else set the measurement aside.

        In a tie the measurement goes, as the smaller loss. But a clock that ties twice wins, as
        one fault against two.
        """
        clocks = [each.cause for each in tied if isinstance(each.cause, Clock)]
        measurements = [each.cause for each in tied if not isinstance(each.cause, Clock)]
        if clocks and (not measurements or clocks[0] in self._tied_before):
            self.found = clocks
            return False
        self._tied_before.update(clocks[:1])
        self.analysis = self.analysis.without(measurements)
        self._room -= 1
        return True


@dataclass
class WrongClocks:
    """The clocks that were found wrong, the phasors that left with them, and what is in doubt."""

    found: list[Clock] = field(default_factory=list)
    phasors: list[int] = field(default_factory=list)
    ties: list[tuple[str, ...]] = field(default_factory=list)
    unresolved: list[tuple[str, ...]] = field(default_factory=list)
    doubts: list[str] = field(default_factory=list)

    def set_one_aside(self, problem: Problem, threshold: float) -> tuple[Problem, bool]:
        """Return the problem without one wrong clock's phasors, and whether they have all gone."""
        try:
            search = _ClockSearch(problem, threshold)
            search.run()
        except ConvergenceError:  # the first estimate will report it
            return problem, False
        if not search.found:
            return problem, False

        clock = search.found[0]
        self.found.append(clock)
        if len(search.found) > 1:
            tie = tuple(each.label for each in search.found)
            self.ties.append(tie)
            self.doubts.append(tie_doubt(tie))

        own = clock.phasors(problem)
        out = problem.dispensable(own)
        self.phasors += out
        needed = problem.labels(k for k in own if k not in out)
        if needed:
            self.unresolved.append(needed)
            self.doubts.append(
                f"{clock.label} looks wrong, but the state needs {name_some(needed)}. They were "
                "kept, so the estimate is affected."
            )
        excluded = problem.excluded + problem.labels(out)
        rest = replace(problem.without(out), excluded=excluded)
        return rest, not needed

    def turns(self, problem: Problem, x: FloatArray) -> dict[int, float]:
        """Return, by bus, the angle from a state to the phasors of each wrong clock."""
        if not self.phasors:
            return {}
        model = problem.model
        gone = np.isin(range(len(problem.scan)), self.phasors)
        phi, _ = clock_errors(replace(problem, used=gone), x)
        return {int(model.network.bus_ids[k]): float(phi[k]) for k in problem.sites[gone]}
