"""Zero-injection buses: with no load and no generator, ``P = Q = 0`` is known without a meter."""

from collections.abc import Iterable, Sequence

import numpy as np

from sepy.errors import InputError, advice, name_some
from sepy.grid import Network
from sepy.grid.validation import bus_list
from sepy.metering.kinds import P, Q
from sepy.metering.plan import Plan


def zero_injection_buses(net: Network, option: bool | Iterable[int]) -> tuple[int, ...]:
    """Read the ``zero_injections`` option as bus numbers, and refuse any that cannot be held."""
    if isinstance(option, bool | np.bool_):
        buses = list(net.zero_injection_buses) if option else []
        # A file without loads would make nearly every bus look passive.
        if buses and not (net.load_p.any() or net.load_q.any()):
            raise InputError(
                "The network has no load data to show where the zero injections are. "
                + advice(
                    "List their bus numbers in zero_injections.",
                    "Give each as a P and a Q of 0 with a small sigma, and leave out the option.",
                )
            )
    else:
        buses = bus_list("zero_injections", option)
    if not buses:
        return ()

    held = np.zeros(net.n_bus, bool)
    held[net.bus_index(buses)] = True
    dead = held & ~net.energised
    if dead.any():
        raise InputError(f"Zero-injection bus {name_some(net.bus_ids[dead])} is not energised.")

    # Each part needs one bus that is free to inject, if only to cover the losses.
    supplied_parts = net.reference_index[~held]
    starved = held & ~np.isin(net.reference_index, supplied_parts)
    if starved.any():
        raise InputError(
            f"Bus {name_some(net.bus_ids[starved])} cannot all have a zero injection: "
            "nothing would supply that part of the grid."
        )
    return tuple(net.bus_ids[held].tolist())


def zero_injection_plan(buses: Sequence[int]) -> Plan:
    """Return the constraints as rows of a plan: P at each bus, then Q. Their sigma is a dummy."""
    numbers = np.array(buses, np.int64)
    kinds = np.repeat([P, Q], len(numbers))
    return Plan(kinds, np.tile(numbers, 2), 1.0)
