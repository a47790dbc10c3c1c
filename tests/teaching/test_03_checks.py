"""Check 3.6b takes any method that holds a constraint exactly, and no large weight in its place."""

from functools import partial

import numpy as np
import pytest

from sepy.teaching.build import constrained_wls, flat_start, h, jacobian, wls
from sepy.teaching.verdicts import RIGHT, WRONG, find, verdict


def by_kkt(model, z, w, x=None):
    x = flat_start(model) if x is None else x
    held = np.isinf(w)
    real = np.where(held, 0, w)
    for _ in range(30):
        r = z - h(x, model)
        H = jacobian(x, model)
        zeros = np.zeros((held.sum(), held.sum()))
        kkt = np.block([[H.T * real @ H, -H[held].T], [H[held], zeros]])
        x = x + np.linalg.solve(kkt, [*H.T @ (real * r), *r[held]])[: len(x)]
    return x, z - h(x, model), jacobian(x, model)


def by_a_large_weight(estimator, weight, model, z, w, x=None):
    return estimator(model, z, np.where(np.isinf(w), weight, w), x)


def test_the_kkt_system_is_right_too():
    assert verdict(find("3.6b")(), by_kkt) == RIGHT


@pytest.mark.parametrize(("estimator", "weight"), [(wls, 1e10), (constrained_wls, 1e8)])
def test_a_large_weight_is_no_constraint(estimator, weight):
    answer = partial(by_a_large_weight, estimator, weight)
    assert verdict(find("3.6b")(), answer).startswith(WRONG)
