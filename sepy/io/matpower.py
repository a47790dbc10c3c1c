"""MATPOWER case files."""

import re
from pathlib import Path

import numpy as np

from sepy.errors import InputError
from sepy.grid import Network


def read_network(path: str | Path) -> Network:
    """Read a plain MATPOWER case file."""
    text = re.sub(r"%.*", "", Path(path).read_text(encoding="latin-1"))

    def matrix(name: str) -> np.ndarray:
        if not (found := re.search(rf"mpc\.{name}\s*=\s*\[?([^\]]*?)(\]|;\s*mpc)", text)):
            raise InputError(f"{path} has no mpc.{name}.")
        rows = [row.split() for row in re.split(r"[;\n]", found[1])]
        return np.array([row for row in rows if row], float).T

    base, bus, gen, branch = matrix("baseMVA").item(), *map(matrix, ("bus", "gen", "branch"))
    columns = dict(
        bus_ids=bus[0],
        bus_types=bus[1],
        load_p=bus[2] / base,
        load_q=bus[3] / base,
        shunt_g=bus[4] / base,
        shunt_b=bus[5] / base,
        bus_areas=bus[6],
        stored_vm=bus[7],
        stored_va=np.radians(bus[8]),
        base_kv=bus[9],
        gen_bus=gen[0],
        gen_p=gen[1] / base,
        gen_q=gen[2] / base,
        gen_vm=gen[5],
        gen_in_service=gen[7] > 0,
        from_bus=branch[0],
        to_bus=branch[1],
        r=branch[2],
        x=branch[3],
        b=branch[4],
        tap=np.where(branch[8] == 0, 1, branch[8]),
        shift=np.radians(branch[9]),
        in_service=branch[10] > 0,
    )
    return Network(name=Path(path).stem, base_mva=base, **columns)
