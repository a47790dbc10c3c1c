"""Simulated scans: exact measurements, Gaussian noise and gross errors."""

from numbers import Integral
from typing import Any

import numpy as np

from sepy._arguments import generator, numbers, require_type
from sepy.errors import InputError
from sepy.grid import Network, State
from sepy.metering.model import UnbalancedNetwork, measurement_model
from sepy.metering.plan import Plan
from sepy.metering.scan import Scan

Seed = int | np.random.SeedSequence | np.random.Generator | None


def simulate(
    net: Network | UnbalancedNetwork,
    plan: Plan,
    truth: State,
    *,
    seed: Seed = None,
    noise: bool = True,
) -> Scan:
    """Simulate a plan's measurements in a known state.

    Parameters
    ----------
    net : Network or Feeder
    plan : Plan
    truth : State
        Usually from `solve_power_flow`.
    seed : int or numpy.random.Generator, optional
        The same seed gives the same scan.
    noise : bool
        Add independent Gaussian errors with the plan's standard deviations. Proportional ones
        are taken at the true values.

    Returns
    -------
    Scan
    """
    if not isinstance(noise, bool | np.bool_):
        raise InputError(f"noise is True or False, not {noise!r}. Its size is the plan's sigmas.")
    exact = measurement_model(net, plan).measure(truth)
    sigmas = plan.sigmas_at(exact)
    errors = generator(seed).standard_normal(len(plan)) if noise else 0.0
    return Scan(plan, exact + sigmas * errors, sigmas)


def add_gross_errors(
    scan: Scan,
    count: int,
    *,
    sigmas: tuple[float, float] = (15, 30),
    among: Any = None,
    seed: Seed = None,
) -> tuple[Scan, tuple[str, ...]]:
    """Add errors of random sign and size to measurements drawn at random.

    Parameters
    ----------
    scan : Scan
    count : int
        How many measurements go bad.
    sigmas : (float, float)
        The smallest and the largest size, in standard deviations.
    among : labels, positions or mask, optional
        The measurements that may go bad. By default, all.
    seed : int or numpy.random.Generator, optional

    Returns
    -------
    scan : Scan
        The corrupted copy.
    labels : tuple of str
        The bad measurements.
    """
    require_type("scan", scan, Scan)
    if among is None:
        candidates = np.arange(len(scan))
    else:
        candidates = np.unique(scan.plan.positions(among))
    if not (isinstance(count, Integral) and 0 <= count <= len(candidates)):
        raise InputError(f"Cannot put {count!r} errors on {len(candidates)} measurements.")
    ends = numbers("sigmas", sigmas)
    if ends.shape != (2,) or not 0 <= ends[0] <= ends[1]:
        raise InputError(f"sigmas must be a pair (smallest, largest), not {sigmas}.")

    rng = generator(seed)
    bad = rng.choice(candidates, count, replace=False)
    signs = rng.choice([-1, 1], count)
    sizes = rng.uniform(ends[0], ends[1], count)
    values = scan.values.copy()
    values[bad] += signs * sizes * scan.sigmas[bad]
    labels = tuple(scan.labels[k] for k in bad)
    return Scan(scan.plan, values, scan.sigmas), labels
