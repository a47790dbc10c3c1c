"""Take the admittances, voltages and load currents out of a circuit that OpenDSS has solved."""

from collections.abc import Iterator
from typing import Any

import numpy as np
from scipy.sparse import csgraph

from sepy._frozen import ComplexArray
from sepy.errors import InputError
from sepy.feeders.parts import GROUND, Element, Source, bus_of
from sepy.feeders.snapshot import OPEN, Draw, Snapshot

_LINES = ("line", "capacitor", "reactor")
_TRANSFORMERS = ("transformer", "autotrans")
_LOADS = ("load", "generator", "pvsystem", "storage")


def take_snapshot(dss: Any) -> Snapshot:
    """Describe the solved circuit of an OpenDSS engine, in kV, kA and siemens."""
    # An element refers to a node by its place in the system's matrix, after the ground.
    references = [GROUND, *(node.lower() for node in dss.Circuit.YNodeOrder())]
    nodes = [node.lower() for node in dss.Circuit.AllNodeNames()]
    kilovolts = _complex(dss.Circuit.AllBusVolts()) / 1e3
    voltages = dict(zip(nodes, kilovolts.tolist(), strict=True))

    bases = {}
    for k, bus in enumerate(dss.Circuit.AllBusNames()):
        dss.Circuit.SetActiveBusi(k)
        bases[bus.lower()] = dss.Bus.kVBase()

    lines = [_line(dss, own) for own in _each(dss, _LINES, references)]
    transformers = [_transformer(dss, own) for own in _each(dss, _TRANSFORMERS, references)]
    draws = [_draw(dss, own) for own in _each(dss, _LOADS, references)]
    if not np.isfinite(kilovolts).all():
        raise InputError("OpenDSS's solution is not finite. Does a part have no ground at all?")
    return Snapshot(
        name=dss.Circuit.Name(),
        voltages=voltages,
        bases={node: bases[bus_of(node)] for node in nodes},
        lines=lines,
        transformers=transformers,
        draws=draws,
        source=_source(dss, references),
        controls=_controls(dss),
    )


def _controls(dss: Any) -> tuple[str, ...]:
    """Name the enabled controls that move a tap or switch a capacitor as the load changes."""
    names = []
    for kind, controls in (("regcontrol", dss.RegControls), ("capcontrol", dss.CapControls)):
        more = controls.First()  # these pass over the disabled ones
        while more:
            names.append(f"{kind}.{controls.Name()}")
            more = controls.Next()
    return tuple(names)


def _each(dss: Any, classes: tuple[str, ...], references: list[str]) -> Iterator[tuple[str, ...]]:
    """Make each element of these classes active, and give the nodes of its conductors."""
    for kind in classes:
        dss.Circuit.SetActiveClass(kind)
        found = dss.ActiveClass.First()
        while found:
            if dss.CktElement.Enabled():
                yield tuple(references[k] for k in dss.CktElement.NodeRef())
            found = dss.ActiveClass.Next()


def _line(dss: Any, nodes: tuple[str, ...]) -> Element:
    """Take a line, capacitor or reactor, whose conductors run from one terminal to the other."""
    conductors = tuple(range(dss.CktElement.NumConductors()))
    return Element(nodes, _admittances(dss, nodes), conductors * dss.CktElement.NumTerminals())


def _transformer(dss: Any, nodes: tuple[str, ...]) -> Element:
    """Take a transformer, in which power can pass between any conductors that windings couple."""
    Y = _admittances(dss, nodes)
    names = np.array(nodes)
    coupled = (np.abs(Y) > OPEN) | (names[:, None] == names)
    coupled &= (names != GROUND) & (names[:, None] != GROUND)
    _, paths = csgraph.connected_components(coupled, directed=False)
    return Element(nodes, Y, tuple(paths.tolist()))


def _draw(dss: Any, nodes: tuple[str, ...]) -> Draw:
    """Take the currents of a load or generator."""
    if dss.CktElement.IsOpen(1, 0):  # in any conductor
        raise InputError(
            f"{dss.CktElement.Name()} has an open conductor, which OpenDSS does not solve "
            "reliably. Use Disable, or open the line that leads to it."
        )
    return Draw(nodes, _complex(dss.CktElement.Currents()).ravel() / 1e3)


def _source(dss: Any, references: list[str]) -> Source:
    sources = [(own, _admittances(dss, own)) for own in _each(dss, ("vsource",), references)]
    if len(sources) != 1 or [node == GROUND for node in sources[0][0]] != [False] * 3 + [True] * 3:
        raise InputError("A feeder needs exactly one source, with three phases and a ground.")
    nodes, Y = sources[0]

    dss.Vsources.First()
    frequency = dss.Vsources.Frequency()
    if not np.isclose(frequency, dss.Solution.Frequency()):
        raise InputError(
            f"The source has {frequency:g} Hz, but OpenDSS solves the circuit at "
            f"{dss.Solution.Frequency():g} Hz, where the source is dead. Put "
            f"Set DefaultBaseFrequency={frequency:g} before New Circuit."
        )
    kv = dss.Vsources.PU() * dss.Vsources.BasekV() / np.sqrt(3)
    if not kv > 0 or np.abs(Y.diagonal()[:3]).min() < OPEN:
        raise InputError("The source has no voltage, or one of its phases is open.")
    voltage = kv * np.exp(1j * np.radians(dss.Vsources.AngleDeg()))
    return Source(nodes[:3], voltage, np.linalg.inv(Y[:3, :3]).astype(complex))


def _admittances(dss: Any, nodes: tuple[str, ...]) -> ComplexArray:
    return _complex(dss.CktElement.YPrim()).reshape(len(nodes), len(nodes), order="F")


def _complex(values: Any) -> ComplexArray:
    """OpenDSS gives pairs of real numbers, unless its user has asked for complex ones."""
    array = np.array(values)
    return array if np.iscomplexobj(array) else array.view(complex)
