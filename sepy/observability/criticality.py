"""Critical measurements and critical sets."""

from collections import defaultdict
from collections.abc import Iterable
from dataclasses import dataclass
from typing import TYPE_CHECKING

import numpy as np

from sepy._frozen import BoolArray, IntArray, Tabular
from sepy.errors import name_some
from sepy.grid import Network
from sepy.linalg.modular import PRIME, products, sums
from sepy.metering import MeasurementModel, Plan, Scan
from sepy.metering.kinds import I_ANGLE, I_MAG, THETA
from sepy.observability.linear import (
    LinearModel,
    linear_model,
    model_with_constraints,
    random_numbers,
)

if TYPE_CHECKING:
    import pandas as pd


@dataclass(frozen=True, repr=False)
class Criticality(Tabular):
    """The weak spots of a measurement plan.

    Attributes
    ----------
    critical : tuple of str
        The measurements whose loss lowers the rank. An error in one cannot be detected.
    sets : tuple of tuple of str
        The critical sets: when any one member is lost, all the others become critical. An error
        in one of them can be detected, but not told apart from an error in another.
    """

    critical: tuple[str, ...]
    sets: tuple[tuple[str, ...], ...]

    def summary(self) -> str:
        """Describe the result in one line."""
        return f"Critical measurements: {len(self.critical)}; critical sets: {len(self.sets)}"

    def to_frame(self) -> "pd.DataFrame":
        """Return a row for the critical measurements, and one for each critical set."""
        import pandas as pd

        groups = {"critical": self.critical}
        for number, members in enumerate(self.sets, start=1):
            groups[f"set {number}"] = members
        rows = [(len(group), name_some(group, 12)) for group in groups.values()]
        return pd.DataFrame(rows, index=list(groups), columns=["size", "meters"])


def find_critical_measurements(
    net: Network, meters: Scan | Plan, *, zero_injections: bool | Iterable[int] = False
) -> Criticality:
    """Find the critical measurements and the critical sets, on both sides of the linear model.

    Let the columns of ``Z`` span the dependencies among the measurements, ``Z' H = 0``. Then::

        i is critical                    if  row i of Z is zero
        i and j are in one critical set  if  rows i and j of Z are proportional

    The grid need not be observable: a measurement is then critical if its loss hides still more.
    The only theta of a part is critical, unless currents show the frame too: nothing checks it.

    Parameters
    ----------
    net : Network
    meters : Scan or Plan
    zero_injections : bool or iterable of int
        As in `estimate_wls`. Each such bus counts as a P and a Q injection, which the result
        does not list.

    Returns
    -------
    Criticality

    References
    ----------
    London, Alberto and Bretas (2007), "Analysis of measurement set qualitative characteristics for
    state estimation purposes".

    Examples
    --------
    >>> from sepy.cases import six_bus
    >>> plan = Plan.from_labels(["P(1-2)", "P(1-3)", "P(2-3)", "P(3-4)"])
    >>> found = find_critical_measurements(six_bus(), plan)
    >>> found.critical, found.sets
    (('P(3-4)',), (('P(1-2)', 'P(1-3)', 'P(2-3)'),))
    """
    model, measured = model_with_constraints(net, meters, zero_injections)
    critical, set_index = critical_structure(model, model.active)
    linear = linear_model(model)
    sets = []
    for k in range(set_index.max(initial=-1) + 1):
        members = linear.labels(measured & (set_index == k))
        if len(members) > 1:  # a zero injection cannot be lost, so it is no member
            sets.append(members)
    return Criticality(linear.labels(measured & critical), tuple(sets))


find_critical_meters = find_critical_measurements


def critical_structure(model: MeasurementModel, used: BoolArray) -> tuple[BoolArray, IntArray]:
    """Classify the used rows of a model.

    Two random columns of ``Z`` are enough: in exact arithmetic, rows that are zero or proportional
    in those two are all but certain to be so in every column.

    Returns
    -------
    critical : ndarray of bool
        For each row of the model, whether it is a critical measurement.
    set_index : ndarray of int
        The number of its critical set, counting from 0, or -1 if it is in none.
    """
    linear = linear_model(model)
    used = used & model.active
    first, second = _two_dependencies(linear, used)
    critical = _allow_for_phasors(linear, used, unchecked=first == 0)

    # Rows of Z are proportional when their two entries are in the same ratio.
    by_ratio = defaultdict(list)
    for i in np.flatnonzero((first != 0) & ~critical).tolist():
        inverse = pow(int(first[i]), -1, PRIME)
        ratio = int(second[i]) * inverse % PRIME
        by_ratio[ratio].append(i)
    sets = [members for members in by_ratio.values() if len(members) > 1]

    set_index = np.full(len(used), -1)
    for k, members in enumerate(sets):
        set_index[members] = k
    return critical, set_index


def _two_dependencies(linear: LinearModel, used: BoolArray) -> tuple[IntArray, IntArray]:
    """Return two random ``u`` with ``u' H = 0``: the weighted residuals of fits to random ``z``."""
    active, reactive = linear.sides(used)
    active_factor = linear.factorise(active, held=~linear.free[0])
    reactive_factor = linear.factorise(reactive, held=~linear.free[1])
    lone = linear.lone_angles(used)

    def dependency(stream: int) -> IntArray:
        z = random_numbers(len(used), stream)
        # Each side's residuals are zero in the rows of the other.
        u = linear.weighted_residuals(active_factor, active, z)
        u = u + linear.weighted_residuals(reactive_factor, reactive, z)
        return np.where(lone, z, u)  # a lone angle is on neither side, so nothing fits it

    first = dependency(3)
    second = dependency(4)
    floating = linear.floating_parts(used)
    if len(floating) == 0:
        return first, second

    # Where only currents show the frame, it is one more column of H, and costs one dependency.
    part = np.maximum(linear.part[linear.location.bus], 0)
    column = linear.frame_rotation() * np.isin(part, floating)

    def times_column(u: IntArray) -> IntArray:
        """Return ``u' column`` over each part, at every row of that part."""
        by_part = sums(part, products(u, column), linear.n)
        return by_part[part]

    third = dependency(5)
    of_third = times_column(third)

    def orthogonal(u: IntArray) -> IntArray:
        """Mix the third dependency into ``u``, so that ``u' column = 0``."""
        mixed = (products(u, of_third) - products(third, times_column(u))) % PRIME
        return np.where(of_third == 0, u, mixed)

    return orthogonal(first), orthogonal(second)


def _allow_for_phasors(linear: LinearModel, used: BoolArray, unchecked: BoolArray) -> BoolArray:
    """Say which of the rows that are in no dependency are critical. Without phasors, all are."""
    codes = linear.plan.codes
    part = linear.part[linear.location.bus]
    active, reactive = linear.sides(used)
    counted = active | reactive
    in_floating_part = np.isin(part, linear.floating_parts(used))
    sets_frame = linear.lone_angles(used) & in_floating_part
    critical = unchecked & (counted | sets_frame)

    # The only theta of a part can be spared if currents show the frame too.
    angles = used & (codes == THETA)
    angles_in_part = np.bincount(part[angles], minlength=linear.n)
    only_angle = angles & (angles_in_part[part] == 1)
    if only_angle.any():
        framed = np.isin(part, linear.framed_by_currents(used))
        critical &= ~(only_angle & framed)

    # Half a polar current does not count, so if one half is critical, the other is too.
    polar = counted & ((codes == I_MAG) | (codes == I_ANGLE))
    if polar.any():
        half = 2 * linear.place + (codes == I_MAG)  # a number for each half of each current
        times_measured = np.bincount(half[polar], minlength=half.max() + 1)
        no_spare = polar & (times_measured[half] == 1)
        critical_places = linear.place[polar & critical]
        critical |= no_spare & np.isin(linear.place, critical_places)
    return critical
