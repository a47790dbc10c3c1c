"""Files in and tables out."""

from sepy.io.matpower import read_network
from sepy.io.measurements import read_measurements

__all__ = ["read_measurements", "read_network"]
