"""Estimators, and the one result type that they all return."""

from sepy.estimation.dc import estimate_dc
from sepy.estimation.gauss_newton import History
from sepy.estimation.result import Estimate
from sepy.estimation.thresholds import chi_square_threshold, residual_threshold
from sepy.estimation.wls import estimate_wls

__all__ = [
    "Estimate",
    "History",
    "chi_square_threshold",
    "estimate_dc",
    "estimate_wls",
    "residual_threshold",
]
