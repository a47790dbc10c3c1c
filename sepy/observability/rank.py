"""Observability by the numerical rank of ``H``, for a model that does not decouple.

With a vague prior on every state, the covariance ``inv(G + I / prior**2)`` exists whatever the rank
of ``H``. A voltage in the null space of ``H`` stays about as uncertain as the prior. Any other gets
the standard deviation that the measurements give it, which also shows where they are weak.
"""

from functools import lru_cache

import numpy as np

from sepy._frozen import BoolArray, FloatArray
from sepy.errors import advice, name_some
from sepy.linalg.covariance import state_variances
from sepy.linalg.givens import prior_triangle, rotate
from sepy.linalg.ldl import forward_product
from sepy.metering import MeasurementModel
from sepy.metering.kinds import I_ANGLE, I_MAG, V

# Standard deviations, as fractions of a node's nominal voltage.
_PRIOR = 1e4
_OPEN = 10.0  # the voltage is not determined at all
_WEAK = 0.1  # it is determined, but says nothing about a limit
# In the test of rank no row is trusted beyond this share of its terms. Otherwise its round-off
# would seem to say something about the null space.
_TRUSTED = 1e-11


def has_full_rank(model: MeasurementModel, used: BoolArray) -> bool:
    """Say whether the rows in use determine every voltage, however weakly."""
    if not _has_a_voltmeter(model, used):
        return False
    if model.surely_observable(used):
        return True
    enough = np.count_nonzero(used) >= model.n_states
    return bool(enough and uncertainty(model, _cautious_weights(model, used)).max() < _OPEN)


def uncertainty(model: MeasurementModel, w: FloatArray) -> FloatArray:
    """Return the standard deviation of each voltage, as a fraction of its nominal size.

    It is the larger of the angle's and the magnitude's, at the start, with the weights ``w``.
    """
    return _uncertainty(model, w.tobytes())


@lru_cache(maxsize=16)  # for further scans of one plan
def _uncertainty(model: MeasurementModel, weights: bytes) -> FloatArray:
    w = np.frombuffer(weights)
    _, H = model.linearise(model.flat())
    prior = prior_triangle(model.pattern, np.full(model.free.shape, _PRIOR**-2))
    triangle = rotate(prior, H, w, np.zeros(len(w)))
    va_std, vm_std = np.sqrt(state_variances(triangle) * model.free)
    return np.maximum(va_std, vm_std / model.nominal_vm)


def _cautious_weights(model: MeasurementModel, used: BoolArray) -> FloatArray:
    """Return the weights for the test of rank."""
    # A current's magnitude counts only with its angle: alone, it fits two directions of flow.
    codes = model.plan.codes
    place = model.plan.buses
    has_angle = np.isin(place, place[used & (codes == I_ANGLE)])
    counted = used & ((codes != I_MAG) | has_angle)

    _, H = model.linearise(model.flat())
    term_sizes = forward_product(model.pattern, np.abs(H), np.ones(model.free.shape))
    return counted / np.maximum(model.plan.sigmas, _TRUSTED * term_sizes) ** 2


def _has_a_voltmeter(model: MeasurementModel, used: BoolArray) -> bool:
    """Without one, only the losses would show the level of the voltages, and hardly."""
    return bool((used & (model.plan.codes == V)).any())


def why_undetermined(model: MeasurementModel, used: BoolArray) -> str:
    """Word the error for rows that leave a voltage open."""
    start = "The measurements do not determine the state."
    if not _has_a_voltmeter(model, used):
        return f"{start} At least one voltage magnitude must be measured."
    spread = uncertainty(model, _cautious_weights(model, used))
    return (
        f"{start} They leave the voltage open, most of all at {name_weakest(model, spread, _WEAK)}"
        ". Give each load a measured P and Q"
        + advice(", or forecasts: feeder.add_forecasts(scan).", ".")
    )


def why_weak(model: MeasurementModel, w: FloatArray) -> str | None:
    """Word the warning for voltages that these weights barely determine, or return None."""
    spread = uncertainty(model, w)
    if spread.max() <= _WEAK:
        return None
    return (
        f"The measurements barely determine the voltage at {name_weakest(model, spread, _WEAK)}: "
        f"it is uncertain by over {_WEAK:.0%}. See vm_std, and give the loads there closer "
        "forecasts or a meter."
    )


def name_weakest(model: MeasurementModel, spread: FloatArray, limit: float) -> str:
    """Name the nodes whose `uncertainty` is over a limit, the weakest first, and at least one."""
    count = max(int(np.count_nonzero(spread > limit)), 1)
    weakest_first = np.argsort(-spread, kind="stable")
    return name_some(model.network.bus_ids[weakest_first[:count]])
