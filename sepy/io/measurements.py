"""Measurement tables."""

import csv
from pathlib import Path

from sepy.grid import Network
from sepy.metering import Plan, Scan


def read_measurements(path: str | Path, net: Network) -> Scan:
    """Read a plain CSV file of per-unit readings."""
    rows = list(csv.DictReader(Path(path).read_text(encoding="utf-8").splitlines()))
    plan = Plan(
        [row["kind"] for row in rows],
        [int(row["bus"]) for row in rows],
        [float(row["sigma"]) for row in rows],
        to_buses=[int(row["to"] or -1) for row in rows],
        circuits=[int(row.get("circuit") or 0) for row in rows],
    )
    plan.locate(net)
    return Scan(plan, [float(row["value"]) for row in rows])
