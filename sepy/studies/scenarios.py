"""Random operating points and plans, in the manner of Freitas (2020), section 6.2."""

from numbers import Real

import numpy as np

from sepy._arguments import generator, require_type
from sepy.errors import InputError
from sepy.grid import Network, State, solve_power_flow
from sepy.metering import Plan, full_plan, measurement_model
from sepy.metering.kinds import P, Q, V
from sepy.metering.simulation import Seed
from sepy.observability import is_observable


def varied_state(net: Network, *, seed: Seed = None) -> State:
    """Solve the power flow at 70% to 100% of the load, with 3% of scatter from bus to bus.

    The generators follow the common level.

    Parameters
    ----------
    net : Network
    seed : int or numpy.random.Generator, optional

    Returns
    -------
    State
    """
    require_type("net", net, Network)
    rng = generator(seed)
    level = rng.uniform(0.7, 1.0)
    return solve_power_flow(_loaded(net, level, 0.03, rng))


def _loaded(net: Network, level: float, scatter: float, rng: np.random.Generator) -> Network:
    """Scale the generation by a level, and each load by that level with a relative scatter."""
    load_factors = level * rng.normal(1, scatter, net.n_bus)
    return net.with_load(load_factors).replace(gen_p=level * net.gen_p)


def thinned_plan(
    net: Network, *, voltages: int, injections: int, flows: int, seed: Seed = None
) -> Plan:
    """Draw an observable SCADA plan of a given size, for a source that prints only counts.

    Parameters
    ----------
    net : Network
    voltages, injections, flows : int
        The numbers of V measurements, of P and Q pairs at buses, and of pairs at branch ends.
    seed : int or numpy.random.Generator, optional

    Returns
    -------
    Plan
        With the sigmas of `full_plan`. It may have critical measurements.
    """
    rng = generator(seed)
    plan = full_plan(net, both_ends=True)
    model = measurement_model(net, plan)
    keep = np.ones(len(plan), bool)
    at_bus = model.location.branch < 0
    groups = {
        "flows": (flows, ~at_bus, (P, Q)),
        "injections": (injections, at_bus, (P, Q)),
        "voltages": (voltages, at_bus, (V,)),
    }
    for name, (wanted, where, codes) in groups.items():
        require_type(name, wanted, Real)
        # A row for each place: the position of its V, or those of its P and its Q.
        by_kind = [np.flatnonzero(where & (plan.codes == code)) for code in codes]
        places = np.transpose(by_kind)

        # Take places away in a random order, and put back any that observability needs.
        left = len(places)
        for meters in rng.permutation(places):
            if left <= wanted:
                break
            keep[meters] = False
            if is_observable(model, keep):
                left -= 1
            else:
                keep[meters] = True
        if left != wanted:
            raise InputError(
                f"No observable plan was found with {wanted} {name}, only with {left}."
            )
    return plan.select(keep)
