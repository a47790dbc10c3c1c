"""The scan of exercise 3.6, kept here so that the exercise does not show its own answer."""

from sepy import cases
from sepy.grid import Network, solve_power_flow
from sepy.metering import Scan, full_plan, simulate

LOADED_BUS = 64
_LOAD = 0.08  # pu


def forgotten_load() -> tuple[Network, Scan]:
    """Return IEEE 118 as its database has it, and a scan taken with one load more."""
    net = cases.ieee118()
    actual = net.replace(load_p=net.load_p + _LOAD * (net.bus_ids == LOADED_BUS))
    scan = simulate(actual, full_plan(net), solve_power_flow(actual), seed=2)
    return net, scan
