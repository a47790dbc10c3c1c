"""One side of the linear model, and the operations that the methods perform on it."""

from collections.abc import Iterable, Sequence
from dataclasses import dataclass
from fractions import Fraction
from typing import Any

import numpy as np

from sepy._arguments import require_type
from sepy._frozen import BoolArray, IntArray
from sepy.errors import InputError, require_choice
from sepy.linalg.elimination import Elimination, Row
from sepy.linalg.graph import connected_components
from sepy.linalg.modular import ModularFactor
from sepy.metering import MeasurementModel
from sepy.observability.linear import LinearModel, linear_model
from sepy.observability.results import Matrix, Step

Factor = Elimination | ModularFactor
Matrices = tuple[Matrix, ...]
_MOST_BUSES_IN_FRACTIONS = 120


def sides_of(
    model: MeasurementModel, measured: BoolArray, side: str | None, fractions: bool
) -> list["Side"]:
    """Read the options: return the active side, and then the reactive side if it is wanted."""
    require_choice("side", side, "both", "active", None)
    require_type("fractions", fractions, bool)
    if fractions and model.network.n_bus > _MOST_BUSES_IN_FRACTIONS:
        raise InputError(
            f"fractions=True keeps dense matrices, for at most {_MOST_BUSES_IN_FRACTIONS} buses, "
            f"and this network has {model.network.n_bus}. The default arithmetic is exact too."
        )
    if side is None and measured.any():
        is_dc = model.plan.is_kind("P", "theta")
        if is_dc[measured].all():
            side = "active"
    names = ["active"] if side == "active" else ["active", "reactive"]
    return [Side(linear_model(model), name, fractions) for name in names]


@dataclass(frozen=True, eq=False)
class Side:
    """The active (P-theta) or the reactive (Q-V) problem. The methods speak of angles for both.

    With ``fractions``, reactances and weights are 1 and buses are taken in the network's order,
    as on paper. Otherwise they are random numbers modulo the prime, in a fill-reducing order.
    """

    linear: LinearModel
    name: str
    fractions: bool

    @property
    def order(self) -> IntArray:
        """The energised buses, in the order of elimination."""
        order = np.arange(self.linear.n) if self.fractions else self.linear.pattern.order
        energised = self.linear.part >= 0
        return order[energised[order]]

    def jacobian(self, rows: BoolArray) -> dict[int, Row]:
        """Return the rows of ``H``, by the position of their measurement."""
        linear = self.linear
        # As Python's integers, which do not overflow in the elimination.
        values = (linear.unit_values if self.fractions else linear.values).tolist()
        start = linear.start.tolist()
        buses = linear.buses.tolist()
        H = {}
        for i in np.flatnonzero(rows).tolist():
            entries = range(start[i], start[i + 1])
            H[i] = {buses[entry]: values[entry] for entry in entries if values[entry]}
        return H

    def elimination(self, rows: dict[int, Row]) -> Elimination:
        """Begin a Gaussian elimination in this side's arithmetic."""
        return Elimination(rows, self.linear.n, fractions=self.fractions)

    def factorise_gain(self, rows: BoolArray) -> tuple[Factor, Matrices]:
        """Form ``G = H' W H`` with no reference angle, and factorise it as ``U' D U``."""
        if not self.fractions:
            return self.linear.factorise(rows), ()

        H = self.jacobian(rows)
        dense = np.zeros((len(H), self.linear.n), np.int64)
        for position, row in enumerate(H.values()):
            for bus, value in row.items():
                dense[position, bus] = value
        gain = dense.T @ dense
        G = {}
        for bus in self.order.tolist():
            G[bus] = {other: value for other, value in enumerate(gain[bus].tolist()) if value}
        factor = self.elimination(G).run(self.order)

        shown_H = self._of_measurements("H", H, shown=H)
        shown_G = self._matrix("G", self.bus_numbers(self.order), G.values())
        return factor, (shown_H, shown_G, self._upper(factor))

    def factorise_jacobian(self, rows: BoolArray) -> tuple[Factor, Matrices]:
        """Factorise ``H = L U``. A zero pivot stands for an angle pseudo-measurement at its bus."""
        H = self.jacobian(rows)
        factor = self.elimination(H).run(self.order)
        if not self.fractions:
            return factor, ()
        pivots_first = [*factor.pivot_rows, *factor.rest]
        shown_H = self._of_measurements("H", H, shown=H)
        shown_L = self._of_measurements("L", factor.lower, shown=pivots_first)
        return factor, (shown_H, shown_L, self._upper(factor))

    def solve_for_zero_measurements(
        self, factor: Factor, rows: BoolArray
    ) -> tuple[IntArray, tuple[Fraction, ...]]:
        """Put 0, 1, 2, ... at the zero pivots. Return the groups of equal angle, and the angles."""
        any_bus_measured = (rows & self.linear.direct).any()
        first = 1 if any_bus_measured else 0  # a measured bus already has the value 0
        pseudo = np.zeros(self.linear.n, np.int64)
        pseudo[factor.zero_pivots] = first + np.arange(len(factor.zero_pivots))
        theta = factor.null_vector(pseudo)
        shown = tuple(map(Fraction, theta[self.order])) if self.fractions else ()
        return self.linear.groups(theta), shown

    def path_trees(self, factor: Factor) -> tuple[IntArray, tuple[tuple[int, int], ...]]:
        """Return each bus's tree, and the links. Paths that end on a measured bus are one tree."""
        parents = factor.parents
        children = np.flatnonzero(parents >= 0)
        tree = connected_components(self.linear.n, children, parents[children])
        ends_on_zero_pivot = np.isin(tree, tree[factor.zero_pivots])
        trees = self.linear.groups(np.where(ends_on_zero_pivot, tree, -1))
        links = zip(self.bus_numbers(children), self.bus_numbers(parents[children]), strict=True)
        return trees, tuple(links)

    def raises_rank(self, factor: Factor, candidates: BoolArray) -> BoolArray:
        """Return the candidates with ``H_i v != 0``, for a random null vector ``v``."""
        linear = self.linear
        v = factor.null_vector(linear.anything)
        if self.fractions:
            terms = linear.unit_values * v[linear.buses]
            Hv = np.add.reduceat(terms, linear.start[:-1])  # the sum of each row
        else:
            Hv = linear.times(v)
        return candidates & (Hv != 0)

    # The trace of a method

    def step(self, groups: IntArray, factor: Factor | None, **findings: Any) -> Step:
        """Record a pass that put the buses into these groups."""
        if "unobservable_branches" not in findings:
            labels = self.linear.network.branch_labels
            between = self.linear.branches_between(groups).tolist()
            findings["unobservable_branches"] = tuple(labels[k] for k in between)
        return Step(
            side=self.name,
            groups=self.linear.islands(groups),
            zero_pivots=() if factor is None else self.bus_numbers(factor.zero_pivots),
            **findings,
        )

    def bus_numbers(self, buses: IntArray) -> tuple[int, ...]:
        """Turn positions into the user's numbers."""
        return tuple(self.linear.network.bus_ids[buses].tolist())

    def transposes(self, H: dict[int, Row], factor: Elimination, shown: list[int]) -> Matrices:
        """Write out ``H'``, and what the elimination has made of it, pivot columns first."""
        if not self.fractions:
            return ()
        reduced = {}
        for i in [*factor.pivot_rows, *shown]:
            # Its entries at the buses that are eliminated, and at those that are not yet.
            reduced[i] = factor.lower[i] | factor.rest.get(i, {})
        before = self._of_measurements("H^T", H, shown)
        after = self._of_measurements("H_delta^T", reduced, shown=reduced)
        return before.transposed(), after.transposed()

    def _matrix(self, name: str, labels: Sequence[Any], rows: Iterable[Row]) -> Matrix:
        """Write sparse rows out in full, with the buses in the order of elimination."""
        order = self.order.tolist()
        entries = []
        for row in rows:
            entries.append(tuple(Fraction(row.get(bus, 0)) for bus in order))
        return Matrix(name, tuple(labels), self.bus_numbers(self.order), tuple(entries))

    def _of_measurements(self, name: str, rows: dict[int, Row], shown: Iterable[int]) -> Matrix:
        """Write out some of the rows, under the labels of their measurements."""
        labels = [self.linear.plan.labels[i] for i in shown]
        return self._matrix(name, labels, [rows[i] for i in shown])

    def _upper(self, factor: Elimination) -> Matrix:
        """Write out ``U``, whose diagonal is 1, or 0 at a zero pivot."""
        rows = []
        for bus, row in factor.upper.items():
            diagonal = 0 if factor.pivots[bus] is None else 1
            rows.append(row | {bus: diagonal})
        return self._matrix("U", self.bus_numbers(self.order), rows)
