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
    reference_of_part = np.empty(n, np.int64)
    has_branch = np.empty(n, np.int64)
    for bus in range(n):
        reference_of_part[bus] = -1
        has_branch[bus] = 0

    far = np.empty(len(f), np.int64)
    for k in range(len(f)):
        if closed[k]:
            far[k] = t[k]
            has_branch[f[k]] = 1
            has_branch[t[k]] = 1
        else:
            far[k] = f[k]  # an open branch leads back to its own bus, and so joins nothing
    part = connected_components(n, f, far)

    # Slack buses come first, and generators serve the parts that are left.
    for bus in range(n):
        if is_slack[bus] and reference_of_part[part[bus]] < 0:
            reference_of_part[part[bus]] = bus
    for bus in generators:
        if has_branch[bus] and reference_of_part[part[bus]] < 0:
            reference_of_part[part[bus]] = bus

    reference = np.empty(n, np.int64)
    for bus in range(n):
        reference[bus] = reference_of_part[part[bus]]
    return reference
