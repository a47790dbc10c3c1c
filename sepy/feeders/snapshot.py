"""Make a feeder from a circuit that another program has solved, and check that the two agree."""

import dataclasses
from collections import defaultdict
from collections.abc import Iterator
from typing import NamedTuple

import numpy as np

from sepy._frozen import ComplexArray
from sepy.errors import InputError, name_some
from sepy.feeders.feeder import Feeder
from sepy.feeders.grounding import ground_floating_parts
from sepy.feeders.parts import GROUND, Element, Load, Source, bus_of, phase_of
from sepy.feeders.wiring import Conductors
from sepy.linalg.graph import connected_components

OPEN = 1e-9  # siemens: OpenDSS leaves far less than this in the place of an open conductor
# Beside the highest voltage on the same lines, a phase below the first of these is out of service,
# and a further conductor below the second is a neutral.
_DEAD = 0.25
_NEUTRAL = 0.6
_USUAL = (0.5, 1.8)  # per unit: a delta that is grounded at one corner has 1.73 at the others
_LEAK = 2e-6  # of its current: OpenDSS lets a floating star point leak a little to the ground
_AGREEMENT = 1e-5  # per unit


class Draw(NamedTuple):
    """A load or generator, with the current that it draws through each of its conductors."""

    nodes: tuple[str, ...]
    currents: ComplexArray


class Snapshot(NamedTuple):
    """A solved circuit, in kV, kA and siemens. Its elements may name the ground as a node."""

    name: str
    voltages: dict[str, complex]
    bases: dict[str, float]
    lines: list[Element]  # and all else that keeps the voltage level: capacitors and reactors
    transformers: list[Element]
    draws: list[Draw]
    source: Source
    controls: tuple[str, ...] = ()  # of regulators and capacitors


def feeder_from(snapshot: Snapshot, notes: list[str]) -> Feeder:
    """Return the feeder of a snapshot, in per unit. What a user should know goes into ``notes``."""
    lines = _without_ground(snapshot.lines)
    transformers = _without_ground(snapshot.transformers)
    wired = {node for element in lines + transformers for node in element.nodes}
    if not wired.issuperset(snapshot.source.nodes):
        raise InputError("Nothing is connected to the source, in one phase or more.")

    nodes, neutrals = _sort_nodes(snapshot, lines, transformers)
    feeder = _build(snapshot, lines + transformers, nodes, neutrals)
    kept = {*nodes, *neutrals}
    dead = [node for node in snapshot.voltages if node not in kept and _is_phase(node)]
    if dead:
        notes.append(f"Left out, because the source does not supply them: {name_some(dead)}.")

    V = feeder._start
    grounds = ground_floating_parts(feeder._circuit, nodes, feeder._loads, V)
    if grounds:
        feeder = dataclasses.replace(feeder, _elements=(*feeder._elements, *grounds))
        notes.append(
            f"The network at bus {name_some(bus_of(own.nodes[0]) for own in grounds)} has no "
            "ground. Its voltages to ground are held near the script's: only those from line to "
            "line have a meaning."
        )
    odd = (np.abs(V) < _USUAL[0]) | (np.abs(V) > _USUAL[1])
    if odd.any():
        notes.append(
            f"The voltage is far from 1 pu at {name_some(np.array(nodes)[odd])}. Check the voltage "
            "bases, which SetkVBase can correct, and whether a conductor is open."
        )
    _require_agreement(feeder, V)
    return feeder


def _build(
    snapshot: Snapshot, passive: list[Element], nodes: list[str], neutrals: list[str]
) -> Feeder:
    """Make the feeder that has just these nodes and neutrals."""
    kv = {node: snapshot.bases[node] for node in nodes + neutrals}
    unrated = [node for node, base in kv.items() if not base > 0]
    if unrated:
        raise InputError(
            f"There is no voltage base for {name_some(unrated)}. End the script with "
            "Set VoltageBases=[...] and CalcVoltageBases."
        )

    elements = [
        _in_per_unit(_without_dead(element, snapshot.voltages, kv), kv)
        for element in passive
        if any(node in kv for node in element.nodes)
    ]
    position = {node: k for k, node in enumerate(kv)}
    elements.sort(key=lambda element: max(position[node] for node in element.nodes))

    loads: list[Load] = []
    is_neutral = dict.fromkeys(nodes, False) | dict.fromkeys(neutrals, True)
    for draw in _joined(snapshot.draws, kv):
        loads += _legs(draw, snapshot.voltages, is_neutral)

    heads, voltage, Z = snapshot.source
    head_kv = kv[heads[0]]
    source = Source(heads, voltage / head_kv, Z * Feeder.base_mva / head_kv**2)
    base_kv = np.array([kv[node] for node in nodes])
    V = np.array([snapshot.voltages[node] for node in nodes]) / base_kv
    return Feeder(
        snapshot.name,
        tuple(nodes),
        base_kv,
        tuple(elements),
        tuple(loads),
        source,
        V,
        snapshot.controls,
    )


def _is_phase(node: str) -> bool:
    return phase_of(node) in ("1", "2", "3")


def _without_ground(elements: list[Element]) -> list[Element]:
    """Drop the conductors that are at the ground, whose voltage is zero."""
    parts = (_part(own, [node != GROUND for node in own.nodes]) for own in elements)
    return [part for part in parts if part.nodes]


def _part(element: Element, wanted: list[bool]) -> Element:
    if all(wanted):
        return element
    kept = np.flatnonzero(wanted)
    nodes = tuple(element.nodes[k] for k in kept)
    return Element(nodes, element.Y[np.ix_(kept, kept)], tuple(element.paths[k] for k in kept))


def _sort_nodes(
    snapshot: Snapshot, lines: list[Element], transformers: list[Element]
) -> tuple[list[str], list[str]]:
    """Return the nodes that the source supplies, and the neutrals that go with them."""
    names = list(snapshot.voltages)
    index = {node: k for k, node in enumerate(names)}
    size = np.abs(list(snapshot.voltages.values()))
    n = len(names)

    # Lines keep the voltage level. Comparing within a level needs no voltage base to be right.
    _, first_of_bus, bus = np.unique(
        [bus_of(node) for node in names], return_index=True, return_inverse=True
    )
    ends = [(index[line.nodes[0]], index[line.nodes[-1]]) for line in lines]
    ends += enumerate(first_of_bus[bus].tolist())
    level = connected_components(n, *np.array(ends).T.copy())
    highest = np.zeros(n)
    np.maximum.at(highest, level, size)
    is_neutral = ~np.array([_is_phase(node) for node in names]) & (size < _NEUTRAL * highest[level])
    energised = ~is_neutral & (size > _DEAD * highest[level])

    # Supply follows the paths through elements. Induction from a nearby conductor is no supply.
    elements = lines + transformers
    conductors = Conductors(elements, index)
    closed = np.concatenate([np.abs(element.Y.diagonal()) > OPEN for element in elements])
    carrying = np.flatnonzero(closed & energised[conductors.node])
    paths = n + conductors.path_start[carrying]
    part = connected_components(n + len(closed), conductors.node[carrying], paths)[:n]
    supplied = np.isin(part, part[[index[node] for node in snapshot.source.nodes]])

    wired = np.isin(np.arange(n), conductors.node[closed])
    in_use = is_neutral & wired & np.isin(bus, bus[supplied])
    return [names[k] for k in np.flatnonzero(supplied)], [names[k] for k in np.flatnonzero(in_use)]


def _without_dead(element: Element, voltages: dict[str, complex], kv: dict[str, float]) -> Element:
    """Take the conductors that are out of service out of an element.

    They are first taken to carry nothing. The little that they do carry in the snapshot, and induce
    in the others, is then put back as a term that is proportional to the voltages.
    """
    wanted = [node in kv for node in element.nodes]
    if all(wanted):
        return element
    live = np.flatnonzero(wanted)
    dead = np.flatnonzero(np.logical_not(wanted))
    Y = element.Y
    induced = np.linalg.lstsq(Y[np.ix_(dead, dead)], -Y[np.ix_(dead, live)], rcond=1e-10)[0]
    reduced = Y[np.ix_(live, live)] + Y[np.ix_(live, dead)] @ induced

    V = np.array([voltages[node] for node in element.nodes])
    missing = Y[live] @ V - reduced @ V[live]
    reduced += missing[:, None] * np.linalg.pinv(V[live, None])
    return _part(element, wanted)._replace(Y=reduced)


def _in_per_unit(element: Element, kv: dict[str, float]) -> Element:
    bases = [kv[node] for node in element.nodes]
    return element._replace(Y=element.Y * np.outer(bases, bases) / Feeder.base_mva)


def _joined(draws: list[Draw], kv: dict[str, float]) -> list[Draw]:
    """Join the loads that are in series through a node that is left out."""
    left_out: dict[str, int] = {}
    links = [
        (k, left_out.setdefault(node, k))
        for k, draw in enumerate(draws)
        for node in draw.nodes
        if node != GROUND and node not in kv
    ]
    group = connected_components(len(draws), *np.array(links, np.int64).reshape(-1, 2).T.copy())
    members = defaultdict(list)
    for draw, first in zip(draws, group.tolist(), strict=True):
        members[first].append(draw)
    return [
        Draw(sum((draw.nodes for draw in own), ()), np.concatenate([draw.currents for draw in own]))
        for own in members.values()
    ]


def _legs(draw: Draw, voltages: dict[str, complex], is_neutral: dict[str, bool]) -> Iterator[Load]:
    """Split a load into constant powers, from each of its nodes to the one that it returns by."""
    currents: dict[str, complex] = defaultdict(complex)
    for node, current in zip(draw.nodes, draw.currents.tolist(), strict=True):
        if node in is_neutral:  # and so not left out
            currents[node] += current

    neutrals = [node for node in currents if is_neutral[node]]
    returns_all = abs(sum(currents.values())) <= _LEAK * sum(map(abs, currents.values()))
    if GROUND in draw.nodes:
        other = GROUND
    elif neutrals:
        other = neutrals[-1]
    elif returns_all and len(currents) > 1:  # a delta, or a wye whose star point floats
        other = list(currents)[-1]
    else:
        other = GROUND

    for node, current in currents.items():
        if node != other:
            across = voltages[node] - voltages.get(other, 0.0)
            yield Load(node, other, across * current.conjugate() / Feeder.base_mva)


def _require_agreement(feeder: Feeder, V: ComplexArray) -> None:
    """Refuse a feeder whose equations the snapshot's voltages do not satisfy."""
    wrong = ~(np.abs(feeder._power_flow.step(V)) < _AGREEMENT * np.maximum(np.abs(V), 1))
    if wrong.any():
        raise InputError(
            "sepy's model of the circuit does not reproduce the script's solution at "
            f"{name_some(np.array(feeder.node_ids)[wrong])}. Look there for an unusual connection, "
            "or for a part with no ground."
        )
