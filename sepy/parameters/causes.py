"""What may be wrong in an archive of scans: each cause's forecast, and its trial by a new fit."""

import contextlib
from collections.abc import Iterator
from typing import NamedTuple

import numpy as np

from sepy.errors import ConvergenceError, UnobservableError
from sepy.estimation.explanations import Explanation
from sepy.estimation.rivals import nearby_exact_rows
from sepy.grid import Network
from sepy.parameters.archive import Archive
from sepy.parameters.unknowns import Unknowns, unknowns_of, values_of, with_values

FAILURES = (ConvergenceError, UnobservableError)
_MEASUREMENTS = 12  # that are offered for their gross errors, and as many for their bias
_OPEN = 1e4  # a branch with this many times its reactance is as good as open


class Cause(NamedTuple):
    """Some wrong parameters of one branch, one bad measurement, or one false zero injection."""

    unknowns: Unknowns = ()
    broken: bool = False  # the branch is really open, or its reactance has the other sign
    measurement: int | None = None
    scans: tuple[int, ...] = ()  # in which the measurement is bad
    bus: int | None = None  # whose injection was held at zero


def parameter_groups(net: Network) -> list[Unknowns]:
    """List each parameter of each live branch alone, and its resistance with its reactance."""
    groups: list[Unknowns] = []
    for k in np.flatnonzero(net.live_branches).tolist():
        resistance = (k, "r")
        groups.append((resistance,))
        for unknown in unknowns_of(net, k, ("x", "b", "tap", "shift")):
            groups.append((unknown,))
        if net.r[k]:  # a wrong length changes both
            groups.append((resistance, (k, "x")))
    return groups


def bad_measurements(archive: Archive, threshold: float) -> list[Explanation]:
    """Forecast what each measurement explains: by its gross errors alone, or by a steady bias."""
    used = archive.used
    forecasts: dict[Cause, Explanation] = {}

    # Gross errors are of any size, so each is an unknown.
    squares = (archive.normalized * used) ** 2
    for i in np.argsort(-squares.sum(axis=0))[:_MEASUREMENTS].tolist():
        gross = np.flatnonzero(squares[:, i] > threshold**2)
        if len(gross):
            cause = Cause(measurement=i, scans=tuple(gross.tolist()))
            forecasts[cause] = Explanation(cause, squares[gross, i].sum(), len(gross))

    # A bias is one unknown for all the scans.
    bias = archive.pooled(used) ** 2
    for i in np.argsort(-bias)[:_MEASUREMENTS].tolist():
        scans = np.flatnonzero(used[:, i])
        cause = Cause(measurement=i, scans=tuple(scans.tolist()))
        forecasts.setdefault(cause, Explanation(cause, bias[i]))
    return list(forecasts.values())


def false_zero_injections(archive: Archive, threshold: float) -> list[Explanation]:
    """Forecast what a load would explain, at each held bus near the largest residual."""
    held = archive.problems[0].zero_injections
    sizes = np.abs(archive.normalized * archive.used)
    if not held or sizes.max() <= threshold:
        return []
    t, k = np.unravel_index(sizes.argmax(), sizes.shape)
    m = len(archive.model.plan)

    # The constraints' rows follow the measurements': P at each held bus, and then Q at each.
    rows = [row for row in nearby_exact_rows(archive.analyses[t], int(k)) if row >= m]
    forecasts = []
    for j in sorted({(row - m) % len(held) for row in rows}):
        reduction = 0.0
        for analysis in archive.analyses:
            load = [analysis.unit_error(m + j), analysis.unit_error(m + len(held) + j)]
            reduction += analysis.reduction(load)
        forecasts.append(Explanation(Cause(bus=held[j]), reduction, 2 * len(archive.analyses)))
    return forecasts


def trials(archive: Archive, cause: Cause, original: Network) -> Iterator[tuple[Cause, Archive]]:
    """Estimate again as if this were the cause, and keep the fit if a grid could have it."""
    with contextlib.suppress(*FAILURES):
        used = archive.used
        if cause.scans:
            used[cause.scans, cause.measurement] = False
        rest = archive.using(used) if cause.bus is None else archive.releasing(cause.bus)
        fit, _ = rest.fitted(archive.free + cause.unknowns)
        if _keeps_its_signs(fit.network, original, cause.unknowns):
            yield cause, fit

    # No fit reaches an open branch or the other sign, since the way leads through infinity or zero.
    if [name for _, name in cause.unknowns] == ["x"]:
        net = archive.network
        k = cause.unknowns[0][0]
        both = ((k, "x"), (k, "b"))
        as_if_open = [_OPEN * net.x[k], 0]
        other_sign = [-net.x[k], net.b[k]]
        fits = []
        for values in (as_if_open, other_sign):
            changed = with_values(net, both, np.array(values))
            with contextlib.suppress(*FAILURES):
                fits.append(archive.on(changed).with_states())
        if fits:
            yield Cause(both, broken=True), min(fits, key=lambda fit: fit.objective)


def _keeps_its_signs(net: Network, original: Network, unknowns: Unknowns) -> bool:
    impedances = tuple((k, name) for k, name in unknowns if name in ("r", "x"))
    signs = np.where(values_of(original, impedances) < 0, -1, 1)
    return bool(np.all(signs * values_of(net, impedances) >= 0))


def rival_causes(cause: Cause, tied: list[Explanation]) -> list[Cause]:
    """Keep the tied causes that put the fault somewhere else."""

    def is_same_fault(other: Cause) -> bool:
        if not cause.unknowns:
            return (other.measurement, other.bus) == (cause.measurement, cause.bus)
        overlap = not set(cause.unknowns).isdisjoint(other.unknowns)
        return overlap and (cause.broken or not other.broken)

    return [each.cause for each in tied if not is_same_fault(each.cause)]
