"""Values that arrive, but are no measurements: those of a frozen RTU, and a dead device's zeros."""

import numpy as np

from sepy._frozen import BoolArray, FloatArray, IntArray
from sepy.metering import MeasurementModel, Scan
from sepy.metering.kinds import I_MAG, KINDS, THETA, P, Q, V

_RARE = 0.1  # a value that repeats more often than this has a dead band, or few digits
_FALSE_ALARM = 1e-3  # the chance, in one scan, that some device repeats by coincidence
_SHORTEST_PAUSE = 3  # scans, for a device whose values may repeat for good reasons
_DUE = 3.0  # the dead bands by which one of them should have moved by then


def zeros(model: MeasurementModel, scan: Scan, present: BoolArray) -> BoolArray:
    """Mark the exact zeros at each energised bus whose voltage reads exactly zero."""
    zero = present & model.active & (scan.values == 0)
    bus = model.location.bus
    return zero & np.isin(bus, bus[zero & (scan.plan.codes == V)])


class FreezeWatch:
    """Finds the devices whose values all repeat, digit for digit, while the others' move.

    A device is the RTU of a bus, or its PMU. Where values are noisy, one repeat of two of them is
    proof enough. Where they have a dead band, a device must pause for twice as long as it ever
    has, and until the load has changed by more than it could miss.

    Attributes
    ----------
    all_repeat : bool
        Whether the latest scan repeats the one before in every value. That says nothing about any
        one device, since a simulation without noise does so too.
    """

    def __init__(self) -> None:
        self.all_repeat = False
        # For each quantity that has been measured: its latest value, whether that has ever changed,
        # and how often since then it has been compared, and has repeated.
        self._quantities: IntArray = np.zeros(0, np.int64)
        self._last: FloatArray = np.zeros(0)
        self._has_moved: BoolArray = np.zeros(0, bool)
        self._compared: FloatArray = np.zeros(0)
        self._repeated: FloatArray = np.zeros(0)
        self._pauses: _Pauses | None = None

    def frozen(self, model: MeasurementModel, scan: Scan, present: BoolArray) -> BoolArray:
        """Take in the next scan, and mark the measurements of its frozen devices."""
        rows = np.flatnonzero(present)
        quantity = self._positions(_quantities(model)[rows])
        codes = scan.plan.codes[rows]
        device = _devices(model)[rows]
        n_devices = 2 * model.network.n_bus

        # Two meters on one quantity are compared by their sum. A zero repeats on an open line.
        now = np.bincount(quantity, scan.values[rows], len(self._last))[quantity]
        before = self._last[quantity]
        comparable = ~np.isnan(before) & ((now != 0) | (before != 0))
        same = comparable & (now == before)
        moved = comparable & ~same
        self._last = _with(self._last, quantity, now)
        self.all_repeat = bool(same.any() and not moved.any())

        def any_at_device(mask: BoolArray) -> BoolArray:
            return np.bincount(device[mask], minlength=n_devices) > 0

        pauses = self._pauses or _Pauses(n_devices)
        if moved.any():
            live = any_at_device(moved)
            paused = any_at_device(same) & ~live

            # How unlikely each repeat is, as minus the logarithm of its chance.
            chance = self._chance_of_a_repeat(quantity)
            telling = same & self._has_moved[quantity] & (chance < _RARE)
            surprise = np.zeros(n_devices)
            np.add.at(surprise, device, -np.log(chance) * telling)

            # Injections alone, or a voltage alone, may be constants that were never telemetered.
            is_power = (codes == P) | (codes == Q)
            is_flow = model.location.branch[rows] >= 0
            telemetered = any_at_device(same & (is_flow | self._has_moved[quantity]))
            telemetered |= any_at_device(same & is_power) & any_at_device(same & (codes == V))

            # Each device's largest power, in dead bands. No step is shorter than the dead band.
            sigmas = scan.sigmas[rows]
            steps = np.abs(now - before)[moved] / sigmas[moved]
            dead_band = max(float(np.quantile(steps, 0.1)), 1.0) * sigmas
            size = np.zeros(n_devices)
            np.maximum.at(size, device, same * is_power * np.abs(now) / dead_band)

            powers = comparable & is_power & ~pauses.frozen[device]
            load_before = np.abs(before[powers]).sum()
            growth = np.abs(now[powers]).sum() / load_before if load_before else 1.0
            pauses = pauses.after(live, paused, surprise, size * telemetered, growth)

            counted = comparable & self._has_moved[quantity] & ~pauses.frozen[device]
            self._compared = _with(self._compared, quantity, self._compared[quantity] + counted)
            repeats = self._repeated[quantity] + (counted & same)
            self._repeated = _with(self._repeated, quantity, repeats)
            self._has_moved = _with(self._has_moved, quantity[moved], True)
        self._pauses = pauses

        frozen = np.zeros(len(scan), bool)
        frozen[rows] = pauses.frozen[device]
        return frozen

    def _positions(self, quantities: IntArray) -> IntArray:
        """Find some quantities in the records, and make room for those that are new."""
        new = np.unique(quantities[~np.isin(quantities, self._quantities)])
        if len(new):
            at = np.searchsorted(self._quantities, new)
            self._quantities = np.insert(self._quantities, at, new)
            self._last = np.insert(self._last, at, np.nan)
            self._has_moved = np.insert(self._has_moved, at, False)
            self._compared = np.insert(self._compared, at, 0)
            self._repeated = np.insert(self._repeated, at, 0)
        return np.searchsorted(self._quantities, quantities)

    def _chance_of_a_repeat(self, quantity: IntArray) -> FloatArray:
        """Return how often a value has repeated: itself, or those of its kind if that is more."""
        kind = self._quantities % len(KINDS)
        repeats = np.bincount(kind, self._repeated, len(KINDS))
        comparisons = np.bincount(kind, self._compared, len(KINDS))
        of_its_kind = (repeats + 0.5) / (comparisons + 1)  # never zero, and 1/2 to begin with
        its_own = self._repeated[quantity] / np.maximum(self._compared[quantity], 1)
        return np.maximum(of_its_kind[kind[quantity]], its_own)


class _Pauses:
    """For each device: how long all its values have stood still, and whether that is too long."""

    def __init__(self, n_devices: int) -> None:
        self.length = np.zeros(n_devices, np.int64)
        self.longest = np.zeros(n_devices, np.int64)  # of its earlier pauses
        self.surprise = np.zeros(n_devices)  # summed over this pause
        self.growth = np.ones(n_devices)  # of the sum of all the powers, over this pause
        self.frozen = np.zeros(n_devices, bool)

    def after(
        self,
        live: BoolArray,
        paused: BoolArray,
        surprise: FloatArray,
        size: FloatArray,
        growth: float,
    ) -> "_Pauses":
        """Return the record one scan later."""
        new = _Pauses(len(live))
        new.longest = np.maximum(self.longest, self.length * (live & ~self.frozen))
        new.length = np.where(live, 0, self.length + paused)
        new.surprise = np.where(live, 0.0, self.surprise + surprise)
        new.growth = np.where(new.length > 0, self.growth * growth, 1.0)

        no_coincidence = new.surprise > np.log(np.sum(live | paused) / _FALSE_ALARM)
        too_long = new.length >= np.maximum(_SHORTEST_PAUSE, 2 * new.longest)
        overdue = np.abs(new.growth - 1) * size > _DUE
        new.frozen = ~live & (self.frozen | no_coincidence | (too_long & overdue))
        return new


def _quantities(model: MeasurementModel) -> IntArray:
    """Give each measured quantity a number that does not depend on the plan."""
    where = model.location
    terminal = (where.branch + 1) * model.network.n_bus + where.bus
    return terminal * len(KINDS) + model.plan.codes


def _devices(model: MeasurementModel) -> IntArray:
    """Number each measurement's device: twice the position of its bus, plus 1 for a PMU."""
    codes = model.plan.codes
    bus = model.location.bus
    is_magnitude = (codes == V) | (codes == I_MAG)
    at_a_pmu = np.isin(bus, bus[codes == THETA])
    of_a_pmu = np.where(is_magnitude, at_a_pmu, (codes != P) & (codes != Q))
    return 2 * bus + of_a_pmu


def _with(array: np.ndarray, positions: IntArray, values: object) -> np.ndarray:
    """Change a copy of an array, so that a scan that fails can be forgotten."""
    changed = array.copy()
    changed[positions] = values
    return changed
