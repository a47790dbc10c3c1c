"""Phasor measurements: where to put PMUs, and how to estimate with them."""

from sepy.phasors.hybrid import HybridLog, HybridRound, estimate_hybrid
from sepy.phasors.linear import estimate_linear, polar_to_rectangular
from sepy.phasors.placement import place_pmus

__all__ = [
    "HybridLog",
    "HybridRound",
    "estimate_hybrid",
    "estimate_linear",
    "place_pmus",
    "polar_to_rectangular",
]
