"""What a feeder is made of, in per unit. A node is one phase of one bus, such as ``"632.1"``."""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from sepy._frozen import ComplexArray

BALANCED = np.exp(-2j * np.pi / 3 * np.arange(3))  # phases 1, 2 and 3 of a balanced set
GROUND = ""  # in the place of a node


class Element(NamedTuple):
    """A line, transformer or capacitor. The currents into it at its nodes are ``Y V``.

    ``paths`` has a number for each node. Power passes between the nodes that share one: the two
    ends of a conductor, or all the windings on one core. A shunt needs none.
    """

    nodes: tuple[str, ...]
    Y: np.ndarray
    paths: tuple[int, ...] = ()


class Load(NamedTuple):
    """A load from ``node`` to ``other``, which may be the `GROUND`. A generator's is negative.

    It draws ``power * (V / rated V) ** exponent``: 0 is constant power, 1 constant current and 2
    constant impedance.
    """

    node: str
    other: str
    power: complex
    exponent: int = 0


class Source(NamedTuple):
    """A balanced voltage, whose phase 1 is ``voltage``, behind the 3 x 3 impedance ``Z``."""

    nodes: tuple[str, ...]
    voltage: complex
    Z: ComplexArray


def bus_of(node: str) -> str:
    """Return the bus of a node."""
    return node.rpartition(".")[0]


def phase_of(node: str) -> str:
    """Return the number of a node within its bus, as text."""
    return node.rpartition(".")[2]


def series_element(
    ends: Sequence[str], phases: Sequence[int], Z: np.ndarray, B: np.ndarray, ratio: np.ndarray
) -> Element:
    """Make a coupled pi section that has an ideal step-up ``ratio`` in each phase at its start."""
    series = np.linalg.inv(Z)
    shunt = 0.5j * B  # half of the charging stands at each end
    Y = np.block([[series + shunt, -series], [-series, series + shunt]])
    turns = np.concatenate([ratio, np.ones(len(phases))])
    nodes = tuple(f"{bus}.{phase}" for bus in ends for phase in phases)
    return Element(nodes, Y * np.outer(turns, turns), paths=(*phases, *phases))
