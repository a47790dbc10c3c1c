"""The network, its admittances and its power flow."""

from sepy.grid.network import BusType, Network
from sepy.grid.power_flow import PowerFlow, solve_power_flow
from sepy.grid.state import State

__all__ = ["BusType", "Network", "PowerFlow", "State", "solve_power_flow"]
