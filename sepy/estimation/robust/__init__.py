"""Estimators whose criterion itself resists bad data."""

from sepy.estimation.robust.correntropy import estimate_correntropy
from sepy.estimation.robust.log import WindowLog, WindowPass
from sepy.estimation.robust.m_estimators import estimate_huber, estimate_lav

__all__ = ["WindowLog", "WindowPass", "estimate_correntropy", "estimate_huber", "estimate_lav"]
