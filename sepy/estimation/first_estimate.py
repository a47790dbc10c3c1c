"""The estimate from which every search for faults starts.

Residual tests linearise at the estimate, so they need one that is roughly right. Least squares
usually gives it. Two faults can prevent that, and are dealt with first: a PMU's wrong clock, whose
phasors outvote their neighbours, and a value so wild that it drags the whole state away.
"""

import contextlib
from collections.abc import Callable
from typing import NamedTuple

import numpy as np

from sepy._frozen import FloatArray
from sepy.errors import ConvergenceError, name_some
from sepy.estimation.clocks import WrongClocks, has_several_clocks
from sepy.estimation.iteration import History
from sepy.estimation.problem import Problem
from sepy.estimation.residuals import ResidualAnalysis
from sepy.estimation.rivals import at_fault
from sepy.estimation.screening import FAR, WILD, distances, far_from, is_sound, robust_state
from sepy.estimation.wls import solve

# fit(problem, x) estimates from the state x, or from a cold start if x is None.
Fit = Callable[[Problem, FloatArray | None], History]


class FirstEstimate(NamedTuple):
    """A sound estimate, and what had to be set aside to get it."""

    problem: Problem  # without the phasors of any wrong clock
    clocks: WrongClocks
    screened: list[int]  # the wild measurements, the worst first
    history: History
    analysis: ResidualAnalysis  # without those phasors and those measurements


def first_estimate(
    problem: Problem,
    threshold: float,
    fit: Fit = solve,
    *,
    clocks: bool = True,
    most: int | None = None,
    wild: float = WILD,
) -> FirstEstimate:
    """Estimate from every measurement or, if that cannot be tested, from as many as possible.

    Parameters
    ----------
    problem : Problem
    threshold : float
        The normalised residual at which a measurement fails.
    fit : callable
        The estimator. By default, least squares.
    clocks : bool
        Whether to look for wrong clocks.
    most : int, optional
        The most measurements that may be screened out.
    wild : float
        A weighted residual that makes an estimate unfit to test.

    Raises
    ------
    ConvergenceError
        If there is no estimate even without the wildest measurements.
    """
    # Without phasor measurements (chapter 10) there is no clock, and this loop is skipped.
    wrong_clocks = WrongClocks()
    while clocks and has_several_clocks(problem):
        with contextlib.suppress(ConvergenceError):
            history = fit(problem, None)
            analysis = ResidualAnalysis(problem, history.states[-1])
            if is_sound(problem, analysis.x) and np.abs(analysis.normalized).max() <= threshold:
                return FirstEstimate(problem, wrong_clocks, [], history, analysis)
        problem, all_gone = wrong_clocks.set_one_aside(problem, threshold)
        if not all_gone:
            break

    failure = None
    screened: list[int] = []
    try:
        history = fit(problem, None)  # WLS from every measurement, which is usually all it takes
    except ConvergenceError as error:
        failure = error

    if failure or not is_sound(problem, history.states[-1], wild):
        try:
            screened, history = _screen(problem, fit, most, wild)
        except ConvergenceError:
            if failure:  # otherwise a doubtful estimate is still something to test
                raise ConvergenceError(
                    f"{failure} Screening out wild measurements did not help: the one at fault "
                    "may be critical."
                ) from None

    analysis = ResidualAnalysis(problem.without(screened), history.states[-1])
    return FirstEstimate(problem, wrong_clocks, screened, history, analysis)


def _screen(problem: Problem, fit: Fit, most: int | None, wild: float) -> tuple[list[int], History]:
    """Leave out what is furthest from a robust fit, and estimate from the rest.

    Few more go than must, since the others may be the very evidence of a wrong model.
    """
    x = robust_state(problem)
    far = far_from(problem, x, FAR)[:most]

    count = max(int(np.sum(distances(problem, x)[far] > wild)), 1)
    while count < len(far):
        rest = problem.without(far[:count])
        with contextlib.suppress(ConvergenceError):
            history = fit(rest, x.copy())
            if is_sound(rest, history.states[-1], wild):
                return far[:count], history
        count *= 2
    return far, fit(problem.without(far), x)


def other_causes(analysis: ResidualAnalysis, threshold: float, wild: float = WILD) -> list[str]:
    """Word the warnings for a method that tests an estimate as it is, and knows one kind of fault.

    A wrong clock, a wild value and a false zero injection would each mislead it.
    """
    problem = analysis.problem
    sizes = np.abs(analysis.normalized)
    if sizes.max() <= threshold:
        return []

    causes = []
    if has_several_clocks(problem) or not is_sound(problem, analysis.x, wild):
        with contextlib.suppress(ConvergenceError):
            first = first_estimate(problem, threshold, wild=wild)
            causes += [f"{clock.label} looks wrong" for clock in first.clocks.found]
            if first.screened:
                causes.append(f"The error in {name_some(problem.labels(first.screened))} is wild")
    blamed = at_fault(analysis, int(sizes.argmax())).cause
    if not causes and blamed >= len(problem.scan):
        causes.append(f"The measurements contradict {problem.constraint(blamed)}")
    return [
        f"{cause}, which this method cannot allow for: it may blame what is sound. Run "
        "eliminate_bad_data first."
        for cause in causes
    ]
