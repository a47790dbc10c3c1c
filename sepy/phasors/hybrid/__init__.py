"""The two-stage estimator for SCADA and phasors (Freitas, 2020, chapter 5)."""

from sepy.phasors.hybrid.estimator import estimate_hybrid
from sepy.phasors.hybrid.log import HybridLog, HybridRound

__all__ = ["HybridLog", "HybridRound", "estimate_hybrid"]
