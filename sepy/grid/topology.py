"""Which buses are energised, and which bus is the reference of each part."""

import numpy as np

from sepy._compiled import compiled
from sepy._frozen import BoolArray, IntArray
from sepy.linalg.graph import connected_components


@compiled
def find_references(
    f: IntArray, t: IntArray, closed: BoolArray, is_slack: BoolArray, generators: IntArray
) -> IntArray:
    """Give each bus the first slack bus of its part, or else its first generator bus, or -1.

    A generator that no closed branch reaches energises nothing.
    """
    n = len(is_slack)
    far = np.empty(len(f), np.int64)
    of_part, linked = np.empty(n, np.int64), np.empty(n, np.int64)
    for bus in range(n):
        of_part[bus], linked[bus] = -1, 0
    for k in range(len(f)):
        far[k] = t[k] if closed[k] else f[k]
        if closed[k]:
            linked[f[k]] = linked[t[k]] = 1
    part = connected_components(n, f, far)
    for bus in range(n):
        if is_slack[bus] and of_part[part[bus]] < 0:
            of_part[part[bus]] = bus
    for bus in generators:
        if linked[bus] and of_part[part[bus]] < 0:
            of_part[part[bus]] = bus
    for bus in range(n):
        part[bus] = of_part[part[bus]]
    return part
