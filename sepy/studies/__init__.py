"""Experiments made of many estimates."""

from sepy.studies.accuracy import MonteCarlo, monte_carlo, voltage_error
from sepy.studies.scenarios import thinned_plan, varied_state

__all__ = ["MonteCarlo", "monte_carlo", "thinned_plan", "varied_state", "voltage_error"]
