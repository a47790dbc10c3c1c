"""One scan of a series by itself: the search for bad data, with forecasts where it must."""

from collections.abc import Iterable
from dataclasses import dataclass, field, replace
from typing import Any

import numpy as np

from sepy._frozen import BoolArray
from sepy.errors import ConvergenceError
from sepy.estimation.diagnosis import absurd_buses
from sepy.estimation.identification import Search
from sepy.estimation.problem import Problem, model_of
from sepy.estimation.residuals import choose_threshold
from sepy.grid import Network, State
from sepy.metering import Scan
from sepy.metering.zero_injections import zero_injection_buses
from sepy.observability.guard import require_observable
from sepy.observability.rank import why_weak
from sepy.tracking.feeder_loads import LoadForecast
from sepy.tracking.pseudo import Blind, InjectionForecast


@dataclass(frozen=True)
class Settings:
    """The options that hold for every scan, as in `eliminate_bad_data`."""

    alpha: float = 0.01
    threshold: float | None = None
    tol: float = 1e-6
    max_iterations: int = 50
    zero_injections: bool | tuple[int, ...] = False

    def zero_injections_in(self, net: Network) -> bool | Iterable[int]:
        """Return the option for a network in which a switching may have left some buses dead."""
        if isinstance(self.zero_injections, bool):
            return self.zero_injections
        return [bus for bus in self.zero_injections if net.energised[net.bus_index(bus)]]

    def pose(self, net: Any, scan: Scan, usable: BoolArray, start: State | None) -> Problem:
        """Make a scan's problem, which need not be observable."""
        model = model_of(net, scan, feeders=True)
        held = zero_injection_buses(net, self.zero_injections_in(net)) if model.balanced else ()
        return Problem(
            model,
            scan,
            usable & model.active,
            zero_injections=held,
            tol=self.tol,
            max_iterations=self.max_iterations,
            start=start,
        )


@dataclass
class Snapshot:
    """What a scan says without the scans before it, as far as it can.

    Attributes
    ----------
    problem : Problem
        With the scan's own measurements only.
    search : Search
        Its problem has any forecasts in rows after those.
    blind : Blind
    failed : bool
        Whether the measurements gave no estimate, so that the forecasts stand alone.
    notes : list of str
        Warnings, beside the search's own.
    """

    problem: Problem
    search: Search
    blind: Blind
    failed: bool = False
    notes: list[str] = field(default_factory=list)

    @property
    def rejected(self) -> list[int]:
        """The positions of the bad measurements. A forecast that was wrong is not among them."""
        return [k for k in self.search.rejected if k < len(self.problem.scan)]

    @property
    def inconsistent(self) -> bool:
        """Whether bad data are known to remain in the estimate, or to have prevented one."""
        ambiguous = any(step.action in ("ambiguous", "stopped") for step in self.search.passes)
        return self.failed or ambiguous or bool(self.search.kept)

    @property
    def contradicts_a_constraint(self) -> bool:
        """Whether the measurements show an injection where none should be."""
        return any(k >= len(self.search.problem.scan) for k in self.search.kept)


def take_snapshot(
    problem: Problem, forecast: InjectionForecast | LoadForecast, settings: Settings
) -> Snapshot:
    """Estimate as `eliminate_bad_data` does, with forecasts for what the scan leaves open.

    Raises
    ------
    ConvergenceError
        If there is no estimate, and no earlier one.
    """
    problem, note = problem.without_idle_angles()
    notes = [note] if note else []
    threshold = choose_threshold(problem.used, settings.alpha, settings.threshold)

    def search_in(completed: Problem) -> Search:
        require_observable(completed.rows, completed.padded(completed.used, True))
        search = Search(completed, threshold, model_checked=True)
        search.eliminate()
        return search

    blind = Blind.nothing(problem.model.network.n_bus)
    completed = problem
    if not problem.observable:
        blind = forecast.find_blind(problem)
        completed = forecast.complete(problem, blind.injections)
    if completed.model.stiff and problem.start is None:  # once is enough: it takes a factorisation
        weak = why_weak(completed.rows, completed.with_heavy_rows(completed.weights))
        notes += [weak] if weak else []

    try:
        first = Snapshot(problem, search_in(completed), blind, notes=notes)
        if not _is_absurd(first.search):
            return first
    except ConvergenceError as error:
        failure = error
        first = None

    # A wild value that is critical cannot be rejected, until every injection has a forecast.
    try:
        search = search_in(forecast.complete(problem))
        if not _is_absurd(search):
            second = Snapshot(problem, search, blind, notes=notes)
            second.blind = forecast.find_blind(problem.without(second.rejected))
            return second
    except ConvergenceError:
        pass
    if first:
        return first
    if problem.start is None:
        raise failure

    nothing = replace(problem, used=np.zeros_like(problem.used))
    search = search_in(forecast.complete(nothing))
    notes.append(f"No estimate was found, so the state is a forecast. {failure}")
    return Snapshot(nothing, search, forecast.find_blind(nothing), failed=True, notes=notes)


def _is_absurd(search: Search) -> bool:
    return bool(absurd_buses(search.problem.model, search.x).any())
