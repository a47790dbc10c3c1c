"""Arithmetic modulo the prime, against Python's unbounded integers."""

import numpy as np

from sepy.linalg.modular import PRIME, factorise_modular, products
from sepy.linalg.pattern import analyse_pattern


def test_products_do_not_overflow():
    edges = [0, 1, 2**30, 2**31 - 1, 2**31, PRIME - 2**31, PRIME - 2, PRIME - 1]
    numbers = np.array(edges + np.random.default_rng(0).integers(0, PRIME, 30).tolist())
    a, b = np.repeat(numbers, len(numbers)), np.tile(numbers, len(numbers))
    assert products(a, b).tolist() == (a.astype(object) * b.astype(object) % PRIME).tolist()


def test_a_singular_gain_gives_its_null_vectors_and_solutions():
    rng, m, n = np.random.default_rng(1), 7, 10
    columns = np.array([rng.choice(n, 3, replace=False) for _ in range(m)])
    values, weights = rng.integers(1, PRIME, (m, 3)), rng.integers(1, PRIME, m)
    pattern = analyse_pattern(3 * np.arange(m + 1), columns.ravel(), n)
    factor = factorise_modular(pattern, values.ravel(), weights, np.zeros(n, np.int64))
    H = np.zeros((m, n), object)
    np.put_along_axis(H, columns, values.astype(object), axis=1)
    G, x = H.T * weights.astype(object) @ H, rng.integers(1, PRIME, n)

    assert len(factor.zero_pivots) == n - m
    v = factor.null_vector(x)
    assert v.any()
    assert not (H @ v.astype(object) % PRIME).any()
    t = G @ x.astype(object) % PRIME
    assert (G @ factor.solve(t.astype(np.int64)).astype(object) % PRIME == t).all()
