"""One side of the linear model, in the arithmetic that a method is asked to work in."""

from collections.abc import Iterable, Sequence
from dataclasses import dataclass
from fractions import Fraction
from typing import Any

import numpy as np
from numpy.typing import NDArray

from sepy._frozen import BoolArray, IntArray
from sepy.linalg.elimination import Elimination, Row
from sepy.linalg.modular import ModularFactor
from sepy.observability.linear import LinearModel
from sepy.observability.results import Matrix, Step

Factor = Elimination | ModularFactor
Matrices = tuple[Matrix, ...]


@dataclass(frozen=True, eq=False)
class Side:
    """The active or the reactive problem. The methods speak of angles for both.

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
        return order[self.linear.part[order] >= 0]

    def jacobian(self, rows: BoolArray) -> dict[int, Row]:
        """Return the rows of ``H``, by the position of their meter."""
        linear, meters = self.linear, np.flatnonzero(rows).tolist()
        if self.fractions:
            return {i: self._unit_row(i) for i in meters}
        start, buses, values = linear.start.tolist(), linear.buses.tolist(), linear.values.tolist()
        return {
            i: {buses[a]: values[a] for a in range(start[i], start[i + 1]) if values[a]}
            for i in meters
        }

    def _unit_row(self, i: int) -> Row:
        linear, net = self.linear, self.linear.network
        own, *others = linear.buses[linear.start[i] : linear.start[i + 1]].tolist()
        if linear.direct[i]:
            return {own: 1}
        if linear.injection[i]:  # parallel branches count one by one
            f, t = net.from_index[net.live_branches], net.to_index[net.live_branches]
            others = [*t[f == own].tolist(), *f[t == own].tolist()]
        return {own: len(others)} | {k: -others.count(k) for k in others} if others else {}

    def factorise_gain(self, rows: BoolArray) -> tuple[Factor, Matrices]:
        """Form ``G = H' W H`` with no reference angle, and factorise it."""
        if not self.fractions:
            return self.linear.factorise(rows), ()
        n, H = self.linear.n, self.jacobian(rows)
        dense = np.array([[row.get(k, 0) for k in range(n)] for row in H.values()], np.int64)
        gain = dense.reshape(-1, n).T @ dense.reshape(-1, n)
        G = {k: {j: g for j, g in enumerate(gain[k].tolist()) if g} for k in self.order.tolist()}
        factor = Elimination(G, n, fractions=True).run(self.order)
        return factor, (
            self.matrix("H", self.linear.labels(rows), H.values()),
            self.matrix("G", self.bus_numbers(self.order), G.values()),
            self.upper(factor),
        )

    def unexplained(self, factor: Factor, candidates: BoolArray) -> BoolArray:
        """Return the candidates that would raise the rank: those that see a null vector."""
        v = factor.null_vector(self.linear.anything)
        if not self.fractions:
            return candidates & (self.linear.readings(v) != 0)
        sees = np.zeros(len(candidates), bool)
        for i, row in self.jacobian(candidates).items():
            sees[i] = sum(value * v[k] for k, value in row.items()) != 0
        return sees

    # For the trace

    def bus_numbers(self, buses: IntArray) -> tuple[int, ...]:
        """Turn positions into the user's numbers."""
        return tuple(self.linear.network.bus_ids[buses].tolist())

    def matrix(
        self, name: str, labels: Sequence[Any], rows: Iterable[Row], *, transposed: bool = False
    ) -> Matrix:
        """Write out sparse rows in full, with a column for each bus."""
        buses, order = self.bus_numbers(self.order), self.order.tolist()
        entries = tuple(tuple(Fraction(row.get(k, 0)) for k in order) for row in rows)
        if transposed:
            columns = tuple(tuple(row[k] for row in entries) for k in range(len(order)))
            return Matrix(name, buses, tuple(labels), columns)
        return Matrix(name, tuple(labels), buses, entries)

    def upper(self, factor: Elimination) -> Matrix:
        """Write out ``U``, with a row of zeros for each zero pivot."""
        rows = (row | {k: int(factor.pivots[k] is not None)} for k, row in factor.upper.items())
        return self.matrix("U", self.bus_numbers(self.order), rows)

    def step(self, groups: NDArray[Any], factor: Factor | None, **findings: Any) -> Step:
        """Record a pass that put the buses into these groups."""
        linear = self.linear
        labels = linear.network.branch_labels
        between = tuple(labels[k] for k in linear.branches_between(groups).tolist())
        return Step(
            side=self.name,
            groups=linear.islands(groups),
            zero_pivots=() if factor is None else self.bus_numbers(factor.zero_pivots),
            **{"unobservable_branches": between} | findings,
        )
