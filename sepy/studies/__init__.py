"""Experiments made of many estimates."""

from sepy.studies.monte_carlo import MonteCarlo, monte_carlo, voltage_error

__all__ = ["MonteCarlo", "monte_carlo", "voltage_error"]
