"""Two-level estimation: each area on its own, then a coordinator (Gouvêa, 1990)."""

from sepy.hierarchy.estimator import HierarchyLog, estimate_hierarchical
from sepy.hierarchy.messages import AreaReport, Coordination
from sepy.hierarchy.partition import find_areas
from sepy.hierarchy.split import Area, Split, split_network

__all__ = [
    "Area",
    "AreaReport",
    "Coordination",
    "HierarchyLog",
    "Split",
    "estimate_hierarchical",
    "find_areas",
    "split_network",
]
