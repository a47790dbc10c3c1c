"""Build the bundled feeder from its tables in ``data/``."""

import csv
from pathlib import Path

import numpy as np
from numpy.typing import ArrayLike

from sepy._frozen import column
from sepy.errors import InputError
from sepy.feeders import Feeder
from sepy.feeders.parts import Element, Load, Source, bus_of, series_element

_KV = 4.16 / np.sqrt(3)
_OHMS = _KV**2 / Feeder.base_mva
_NEGLIGIBLE = 1e-5 * np.eye(3, dtype=complex)  # per unit, for the ideal regulator and switch


def ieee13(taps: ArrayLike = (10, 8, 11)) -> Feeder:
    """Return the IEEE 13-node test feeder (IEEE Distribution System Analysis Subcommittee).

    Parameters
    ----------
    taps : sequence of three int
        The regulator's position in each phase, from -16 to 16 in steps of 0.625%. The default is
        that of the published solution, as OpenDSS's script of this feeder gives it.

    Returns
    -------
    Feeder
    """
    steps = column("taps", taps, 3, np.int64)
    if np.abs(steps).max() > 16:
        raise InputError(f"taps must be from -16 to 16, not {steps.tolist()}.")
    three = (1, 2, 3)
    no_charging = np.zeros((3, 3), complex)
    ones = np.ones(3)
    transformer = (0.011 + 0.02j) * Feeder.base_mva / (0.5 / 3) * np.eye(3)  # on 500 kVA
    elements = [
        series_element(("650", "rg60"), three, _NEGLIGIBLE, no_charging, 1 + 0.00625 * steps),
        *(_line(row) for row in _table("lines")),
        series_element(("671", "692"), three, _NEGLIGIBLE, no_charging, ones),
        series_element(("633", "634"), three, transformer, no_charging, ones),
        Element(("675.1", "675.2", "675.3"), 0.2j * np.eye(3)),  # capacitors of 200 kvar
        Element(("611.3",), 0.1j * np.eye(1)),
    ]
    loads = [
        Load(row["node"], row["other"], _megavoltamperes(row), int(row["exponent"]))
        for row in _table("loads")
    ]
    nodes = tuple(dict.fromkeys(node for element in elements for node in element.nodes))
    base_kv = np.array([0.48 / np.sqrt(3) if bus_of(node) == "634" else _KV for node in nodes])
    source = Source(nodes[:3], 1.0, np.zeros((3, 3), complex))
    return Feeder("ieee13", nodes, base_kv, tuple(elements), tuple(loads), source)


def _megavoltamperes(row: dict[str, str]) -> complex:
    return complex(float(row["kw"]), float(row["kvar"])) / 1000


def _line(line: dict[str, str]) -> Element:
    """Make a line from its length and its configuration's matrices, of which half is stored."""
    Z = np.zeros((3, 3), complex)
    B = np.zeros((3, 3), complex)
    for row in _table("configurations"):
        if row["configuration"] == line["configuration"]:
            i = int(row["row"]) - 1
            j = int(row["column"]) - 1
            Z[i, j] = Z[j, i] = complex(float(row["r_ohm_per_mile"]), float(row["x_ohm_per_mile"]))
            B[i, j] = B[j, i] = 1e-6 * float(row["b_microsiemens_per_mile"])
    present = np.flatnonzero(Z.diagonal())  # the phases that the line has
    miles = float(line["feet"]) / 5280
    Z_pu = miles * Z[np.ix_(present, present)] / _OHMS
    B_pu = miles * B[np.ix_(present, present)] * _OHMS
    phases = (present + 1).tolist()
    return series_element((line["from"], line["to"]), phases, Z_pu, B_pu, np.ones(len(phases)))


def _table(name: str) -> list[dict[str, str]]:
    path = Path(__file__).parent / "data" / "ieee13" / f"{name}.csv"
    return list(csv.DictReader(path.read_text(encoding="utf-8").splitlines()))
