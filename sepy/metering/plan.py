"""A measurement plan: which measurements exist, where, and how accurate they are."""

import difflib
from collections.abc import Iterable, Mapping, Sequence, Sized
from dataclasses import dataclass
from functools import cached_property
from typing import TYPE_CHECKING, Any, NamedTuple

import numpy as np
from numpy.typing import ArrayLike

from sepy._arguments import numbers, require_type
from sepy._frozen import BoolArray, FloatArray, IntArray, Tabular, column, read_only
from sepy.errors import InputError, name_some
from sepy.grid import Network
from sepy.linalg.graph import find_edges
from sepy.metering.kinds import KINDS, NO_BUS, THETA, format_label, kind_code, parse_label

if TYPE_CHECKING:
    import pandas as pd

Sigma = ArrayLike | Mapping[str, float]

# The arrays that hold a value for each measurement, beside `codes`, and their types.
_COLUMNS = {
    "buses": np.int64,
    "sigmas": float,
    "to_buses": np.int64,
    "circuits": np.int64,
    "proportional": bool,
    "repeats": np.int64,
}


class Location(NamedTuple):
    """Where the measurements of a plan are in a network, as positions in its arrays."""

    bus: IntArray
    branch: IntArray  # -1 for a measurement at a bus
    at_from: BoolArray  # whether a branch measurement is at the branch's from end
    live: BoolArray  # False on a bus or branch that is not energised


@dataclass(frozen=True, eq=False, repr=False, init=False)
class Plan(Tabular):
    """A list of measurements. `from_labels` and `full_plan` are the usual ways to make one.

    A plan names buses by the user's numbers, so it fits any network that has them.

    Parameters
    ----------
    kinds : sequence of str
        ``V``, ``theta``, ``P``, ``Q``, ``I``, ``I_angle``, ``I_re`` or ``I_im``.
    buses : sequence of int
        The bus where each measurement is taken.
    sigmas : array_like
        Standard deviations, in per unit or radians; accuracies where ``proportional``.
    to_buses : sequence of int, optional
        The far end of the measured branch, or -1 for a quantity at the bus. A power or current
        at a bus is the injection.
    circuits : sequence of int, optional
        Which of several parallel branches, from 1; 0 where there is only one.
    proportional : bool or sequence of bool
        Where True, the standard deviation is ``sigma * sqrt(1 + value**2)``.
    names : sequence of str, optional
        The user's own tags, accepted wherever a label is.
    repeats : sequence of int, optional
        The number in the label of a second or later measurement on one quantity, as in ``V(2)[2]``.
        By default they count up in order.
    places : sequence of str, optional
        For a feeder, whose `Feeder.plan` fills it in: the names that ``buses`` are positions in.

    Attributes
    ----------
    codes : ndarray
        Each measurement's kind, as its position in `KINDS`.
    """

    codes: IntArray
    buses: IntArray
    sigmas: FloatArray
    to_buses: IntArray
    circuits: IntArray
    proportional: BoolArray
    repeats: IntArray
    names: tuple[str, ...]
    places: tuple[str, ...] = ()

    def __init__(
        self,
        kinds: ArrayLike,
        buses: ArrayLike,
        sigmas: ArrayLike,
        *,
        to_buses: ArrayLike = NO_BUS,
        circuits: ArrayLike = 0,
        proportional: ArrayLike = False,
        names: Sequence[str] = (),
        repeats: ArrayLike = 1,
        places: Sequence[str] = (),
    ) -> None:
        require_type("places", places, tuple)
        require_type("names", names, Sized)
        m = np.size(buses)
        fields = self.__dict__  # the class is frozen, so its fields are set through this

        codes = np.asarray(kinds)
        if codes.dtype.kind != "i":  # given by name
            looked_up = [kind_code(kind) for kind in codes.ravel().tolist()]
            codes = np.reshape(looked_up, codes.shape)
        codes = column("kinds", codes, m, np.int64)
        fields["codes"] = codes

        if np.asarray(proportional).dtype.kind not in "biuf":
            raise InputError(f"proportional must be True or False, not {proportional!r}.")
        given = {
            "buses": buses,
            "sigmas": sigmas,
            "to_buses": to_buses,
            "circuits": circuits,
            "proportional": proportional,
            "repeats": repeats,
        }
        for name, dtype in _COLUMNS.items():
            fields[name] = column(name, given[name], m, dtype)
        fields["names"] = tuple(map(str, names)) if any(names) else ()
        fields["places"] = places

        if places and not ((self.buses >= 0) & (self.buses < len(places))).all():
            raise InputError(f"buses must be positions among the {len(places)} places.")
        if len(names) not in (0, m):
            raise InputError(f"There are {len(names)} names for {m} measurements.")
        if ((codes < 0) | (codes >= len(KINDS))).any():
            raise InputError(f"The kinds of measurement are {', '.join(KINDS)}.")
        on_branch = self.to_buses != NO_BUS
        is_voltage = codes <= THETA
        self._refuse(on_branch & is_voltage, "A voltage is measured at a bus, with no 'to'")
        self._refuse(self.circuits < 0, "Circuits count from 1")
        self._refuse(~on_branch & (self.circuits != 0), "A measurement at a bus has no circuit")
        self._check_sigmas(self.sigmas)

    @classmethod
    def from_labels(
        cls, labels: Iterable[str], sigma: Sigma = 0.01, *, proportional: ArrayLike = False
    ) -> "Plan":
        """Make a plan from labels such as ``["V(1)", "P(2)", "Q(42-49#2)"]``.

        Parameters
        ----------
        labels : iterable of str
        sigma : float, sequence of float, or dict
            One value for all, for each measurement, or for each kind (``{"V": 0.004, ...}``).
        proportional : bool or sequence of bool
            Where True, the standard deviation is ``sigma * sqrt(1 + value**2)``.

        Returns
        -------
        Plan
        """
        require_type("labels", labels, Iterable)
        if isinstance(labels, str):
            labels = [labels]
        rows = [parse_label(label) for label in labels]
        table = np.array(rows, np.int64).reshape(-1, 5)  # five columns, even with no rows
        codes, buses, to, circuits, repeats = table.T
        plan = cls(codes, buses, 1.0, to_buses=to, circuits=circuits, repeats=repeats)
        return plan.with_sigmas(sigma, proportional=proportional)

    def __len__(self) -> int:
        return len(self.codes)

    def __contains__(self, label: str) -> bool:
        try:
            self.index(label)
        except InputError:
            return False
        return True

    @cached_property
    def kinds(self) -> np.ndarray:
        """The kind of each measurement, as an array of strings."""
        return read_only(np.array(KINDS)[self.codes])

    @cached_property
    def _keys(self) -> dict[tuple[int, ...], int]:
        """Map each measurement's (code, bus, to, circuit, repeat), made unique, to its position."""
        keys: dict[tuple[int, ...], int] = {}
        latest: dict[tuple[int, ...], int] = {}  # the last number handed out for each quantity
        circuits = np.maximum(self.circuits, 1)  # a lone branch answers to circuit 1 too
        columns = np.array([self.codes, self.buses, self.to_buses, circuits, self.repeats])
        for k, key in enumerate(zip(*columns.tolist(), strict=True)):
            while key in keys:  # one more measurement of this quantity takes the next number
                quantity = key[:4]
                repeat = max(key[4], latest.get(quantity, 0)) + 1
                latest[quantity] = repeat
                key = (*quantity, repeat)
            keys[key] = k
        return keys

    @cached_property
    def labels(self) -> tuple[str, ...]:
        """Each measurement's unique label: ``V(2)``, ``P(1-3)``, ``Q(42-49#2)``, ``V(2)[2]``."""
        if self.places:
            return tuple(
                format_label(code, self.places[bus], repeat=repeat)
                for code, bus, _, _, repeat in self._keys
            )
        # The keys count a lone branch as circuit 1, and its label shows no circuit.
        rows = zip(self._keys, self.circuits.tolist(), strict=True)
        return tuple(
            format_label(code, bus, to, circuit, repeat)
            for (code, bus, to, _, repeat), circuit in rows
        )

    def _label(self, k: int) -> str:
        """Return ``labels[k]`` without writing all the labels of a large plan."""
        code = int(self.codes[k])
        bus = int(self.buses[k])
        to = int(self.to_buses[k])
        alike = (self.codes == code) & (self.buses == bus) & (self.to_buses == to)
        circuits = np.maximum(self.circuits[alike], 1)
        repeated = len(set(circuits)) < len(circuits)
        if self.places or repeated:  # a repeat's number depends on the measurements before it
            return self.labels[k]
        return format_label(code, bus, to, int(self.circuits[k]), int(self.repeats[k]))

    def index(self, label: str) -> int:
        """Return the position of the measurement with this label or name."""
        require_type("A label", label, str)
        if self.names.count(label) > 1:
            raise InputError(f"Several measurements are named {label!r}: use a label instead.")
        if label and label in self.names:
            return self.names.index(label)
        k = self._find_label(label)
        if k is not None:
            return k
        near = difflib.get_close_matches(str(label), self.labels + self.names)
        hint = f" The nearest are {', '.join(near)}." if near else ""
        raise InputError(f"There is no measurement {label}.{hint}")

    def _find_label(self, label: str) -> int | None:
        """Return the position of the measurement with this label, or None."""
        if self.places:
            return self.labels.index(label) if label in self.labels else None
        try:
            code, bus, to, circuit, repeat = parse_label(label)
        except InputError:
            return None
        k = self._keys.get((code, bus, to, max(circuit, 1), repeat))
        if k is not None and self.circuits[k] and not circuit:
            return None  # among parallel branches, the label must say which
        return k

    def positions(self, meters: Any) -> IntArray:
        """Return the positions of measurements given by label, by position or as a boolean mask."""
        if isinstance(meters, str | int | np.integer):
            meters = [meters]
        if not isinstance(meters, Iterable):
            raise InputError(f"Choose measurements by label, position or mask, not by {meters!r}.")
        chosen = meters if isinstance(meters, np.ndarray) else list(meters)
        if len(chosen) == 0:
            return np.empty(0, np.int64)
        if isinstance(chosen[0], str):
            return np.array([self.index(label) for label in chosen])
        try:
            return np.arange(len(self))[chosen]  # NumPy reads positions and masks alike
        except (IndexError, ValueError) as error:
            raise InputError(
                f"These do not select among {len(self)} measurements: {error}."
            ) from None

    def select(self, meters: Any) -> "Plan":
        """Return the plan of some measurements (labels, positions or a mask), with their labels."""
        keep = self.positions(meters)
        columns = {name: getattr(self, name)[keep] for name in _COLUMNS}
        columns["repeats"] = self._unique_repeats[keep]  # so that V(2)[2] stays so without V(2)
        names = [self.names[k] for k in keep] if self.names else ()
        return Plan(self.codes[keep], names=names, places=self.places, **columns)

    @cached_property
    def _unique_repeats(self) -> IntArray:
        """The number that each measurement has in its label, among those of its quantity."""
        return np.array([key[4] for key in self._keys], np.int64)

    def _others(self, labels: Sequence[str]) -> IntArray:
        """Return the positions of all the measurements but these."""
        if any(isinstance(label, list | tuple) for label in labels):
            raise InputError("Give the labels one by one, or a list of them as without(*labels).")
        return np.delete(np.arange(len(self)), self.positions(labels))

    def without(self, *labels: str) -> "Plan":
        """Return the plan without these measurements."""
        return self.select(self._others(labels))

    def is_kind(self, *kinds: str) -> BoolArray:
        """Return a mask of the measurements of these kinds."""
        wanted = np.zeros(len(KINDS), bool)
        wanted[[kind_code(kind) for kind in kinds]] = True
        return wanted[self.codes]

    def of_kind(self, *kinds: str) -> "Plan":
        """Return the plan of the measurements of these kinds."""
        return self.select(self.is_kind(*kinds))

    def with_sigmas(self, sigma: Sigma, *, proportional: ArrayLike = False) -> "Plan":
        """Return the same measurements with other accuracies, given as in `from_labels`."""
        if isinstance(sigma, Mapping):
            by_code = {kind_code(kind): value for kind, value in sigma.items()}
            has_sigma = np.isin(self.codes, list(by_code))
            self._refuse(~has_sigma, "No sigma is given for the kind of")
            sigma = [by_code[code] for code in self.codes.tolist()]
        columns = {name: getattr(self, name) for name in _COLUMNS}
        columns["sigmas"] = sigma
        columns["proportional"] = proportional
        return Plan(self.codes, names=self.names, places=self.places, **columns)

    def sigmas_at(self, values: FloatArray) -> FloatArray:
        """Return the standard deviation of each measurement at these values."""
        values = numbers("values", values)
        scaled = self.sigmas * np.hypot(1, values)  # sigma sqrt(1 + value^2)
        return np.where(self.proportional, scaled, self.sigmas)

    def __add__(self, other: "Plan") -> "Plan":
        if not isinstance(other, Plan):
            return NotImplemented
        if self.places != other.places:
            raise InputError(
                "Measurements of a feeder can be joined only to others of that feeder."
            )
        codes = np.concatenate([self.codes, other.codes])
        columns = {
            name: np.concatenate([getattr(self, name), getattr(other, name)]) for name in _COLUMNS
        }
        names: list[str] = []
        for plan in (self, other):
            names.extend(plan.names or [""] * len(plan))
        return Plan(codes, names=names, places=self.places, **columns)

    def locate(self, net: Network) -> Location:
        """Find each measurement's bus and branch in a network.

        Raises
        ------
        InputError
            Naming the measurements whose bus or branch is unknown, or whose circuit is ambiguous.
        """
        require_type("net", net, Network)
        if self.places:
            raise InputError("These measurements are of a feeder, and not of a Network.")
        on_branch = self.to_buses != NO_BUS
        bus = net.find_buses(self.buses)
        far = net.find_buses(self.to_buses)
        self._refuse(bus < 0, "The network does not have the bus of")
        self._refuse(on_branch & (far < 0), "The network does not have the far bus of")

        # The branch of each measurement, and how many branches join its two buses.
        circuit = self.circuits
        branch, count = find_edges(net.n_bus, net.from_index, net.to_index, bus, far, circuit)
        self._refuse(on_branch & (count == 0), "The network does not have the branch of")
        self._refuse(circuit > count, "The network does not have the circuit of")
        ambiguous = (count > 1) & (circuit == 0)
        self._refuse(ambiguous, "Parallel branches need a circuit number (#1, #2, ...) in")

        measured = branch[on_branch]
        at_from = np.zeros(len(self), bool)
        at_from[on_branch] = net.from_index[measured] == bus[on_branch]
        live = net.energised[bus]
        live[on_branch] = net.live_branches[measured]
        return Location(bus, branch, at_from, live)

    def _refuse(self, wrong: BoolArray, problem: str) -> None:
        """Raise an InputError that names the measurements for which something is wrong."""
        if wrong.any():
            at = np.flatnonzero(wrong)
            names = self.names or [""] * len(self)
            meters = name_some(f"{self.labels[k]} {names[k]}".strip() for k in at)
            raise InputError(f"{problem}: {meters}.")

    def _check_sigmas(self, sigmas: FloatArray) -> None:
        # Outside these bounds the weight 1/sigma^2 overflows or vanishes.
        usable = (sigmas > 1e-100) & (sigmas < 1e100)
        self._refuse(~usable, "Sigma must be positive and finite")

    def summary(self) -> str:
        """Describe the plan in one line."""
        return f"Plan of {self._census()}"

    def _census(self) -> str:
        """Count the measurements, as in ``5 measurements (1 V, 4 P)``."""
        counts = np.bincount(self.codes, minlength=len(KINDS))
        by_kind = [f"{count} {kind}" for count, kind in zip(counts, KINDS, strict=True) if count]
        return f"{len(self)} measurements ({', '.join(by_kind)})"

    def to_frame(self) -> "pd.DataFrame":
        """Return the table of measurements, with sigma in per unit or radians."""
        import pandas as pd

        table: dict[str, Any] = {"name": self.names} if self.names else {}
        table["kind"] = self.kinds
        table["sigma"] = self.sigmas
        if self.proportional.any():
            table["proportional"] = self.proportional
        return pd.DataFrame(table, index=pd.Index(self.labels, name="meter"))
