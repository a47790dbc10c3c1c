"""The Givens solver, against dense least squares and exact fractions."""

import pickle

import numpy as np
import pytest
import sympy
from hypothesis import given
from hypothesis import strategies as st
from scipy import sparse

from sepy import InputError
from sepy.linalg import givens_least_squares
from sepy.linalg.givens import prior_triangle, rotate
from sepy.linalg.pattern import analyse_pattern


def problem(seed, n, density=0.15):
    rng = np.random.default_rng(seed)
    H = np.vstack([rng.normal(size=(2 * n, n)) * (rng.random((2 * n, n)) < density), np.eye(n)])
    return rng.permutation(H), rng.normal(size=3 * n), rng.uniform(0.1, 10, 3 * n), rng


@given(st.integers(0, 10**6), st.integers(1, 40), st.sampled_from([0.0, 0.04, 0.15, 1.0]))
def test_agrees_with_dense_least_squares(seed, n, density):
    H, z, w, rng = problem(seed, n, density)
    w[(rng.random(3 * n) < 0.3) & (H.max(axis=1) != 1)] = 0
    prior, known = rng.normal(size=n), rng.random(n) * (rng.random(n) < 0.5)
    found = givens_least_squares(sparse.csr_array(H), z, w, prior=prior, prior_weights=known)

    root = np.sqrt(np.concatenate([w, known]))
    A, b = np.vstack([H, np.eye(n)]) * root[:, None], np.concatenate([z, prior]) * root
    x = np.linalg.lstsq(A, b, rcond=None)[0]
    assert np.allclose(found.x, x, rtol=0, atol=1e-11)
    assert found.objective == pytest.approx(np.sum((b - A @ x) ** 2))
    U, order = found.U.toarray(), found.order
    assert np.array_equal(np.tril(U), np.eye(n))
    assert np.allclose(U.T * found.d @ U, (A.T @ A)[np.ix_(order, order)])
    assert np.allclose(U @ x[order], found.y)


@pytest.mark.parametrize("seed", range(4))
def test_weights_thirty_orders_apart_against_fractions(seed):
    rng = np.random.default_rng(seed)
    H = rng.permutation(np.vstack([rng.integers(-9, 10, (7, 6)), np.eye(6, dtype=int)]))
    z, w = rng.integers(-9, 10, 13), [10**30 if i % 6 == 1 else 1 for i in range(13)]
    A, W = sympy.Matrix(H), sympy.diag(*w)
    exact = np.array((A.T * W * A).LUsolve(A.T * W * sympy.Matrix(z)), float).ravel()
    assert np.allclose(givens_least_squares(H, z, np.array(w, float)).x, exact, rtol=0, atol=1e-11)


def test_a_chain_of_tiny_pivots_does_not_underflow():
    n = 24
    H = np.vstack([1e-12 * np.eye(n) + np.eye(n, k=1), np.eye(n)])
    H[:, -1] += 1
    z = np.random.default_rng(0).normal(size=2 * n)
    assert np.allclose(givens_least_squares(H, z).x, np.linalg.lstsq(H, z, rcond=None)[0])


def test_rows_can_arrive_in_two_batches():
    H, z, w, rng = problem(1, 20)
    paired = sparse.bsr_array(H, blocksize=(1, 2))
    pattern = analyse_pattern(paired.indptr.astype(np.int64), paired.indices.astype(np.int64), 10)
    entries, early = paired.data.reshape(-1, 2), rng.random(60) < 0.2
    first = rotate(prior_triangle(pattern, np.zeros((2, 10))), entries, w * early, z)
    kept = first.blocks.copy()
    both = rotate(first, entries, w * ~early, z)

    G = H.T * w @ H
    x = np.linalg.solve(G, H.T @ (w * z))
    assert np.allclose(both.solve().T.ravel(), x) and np.array_equal(first.blocks, kept)
    assert both.objective == pytest.approx(w @ (z - H @ x) ** 2)
    t = rng.normal(size=20)
    assert np.allclose(G @ both.gain_factor().solve(t.reshape(-1, 2).T.copy()).T.ravel(), t)


def test_recorded_rotations_match_the_ones_on_paper():
    H, z = [[-10, 0], [0, -5], [5, -5], [7, 7]], [0.71, 0.77, 0.46, 99]
    found = givens_least_squares(H, z, [1, 1, 1, 0], record=True)
    table = pickle.loads(pickle.dumps(found)).to_frame()
    assert table.row.tolist() == [0, 1, 2, 2] and table.column.tolist() == [0, 1, 0, 1]
    assert np.allclose(table.d_new, [100, 25, 125, 45])
    assert np.allclose(table.w_new, [0, 0, 4 / 5, 4 / 9])
    assert givens_least_squares(H, z).to_frame().shape == (2, 1)


@pytest.mark.parametrize(
    ("H", "options", "message"),
    [
        ([[0.1, 0.3], [0.7, 2.1], [0.3, 0.9]], {}, "do not determine column 0 or 1"),
        (np.eye(3), {"weights": [1, 1, 0]}, "do not determine column 2"),
        (np.zeros((3, 1)), {}, "do not determine column 0"),
        (np.eye(3), {"weights": [1, -1, 1]}, "negative"),
        (np.eye(3), {"prior": np.nan}, "finite"),
        (np.eye(4), {}, "z needs 4 values"),
        ([1, 2, 3], {}, "real matrix"),
    ],
)
def test_bad_input_is_named(H, options, message):
    with pytest.raises(InputError, match=message):
        givens_least_squares(H, [1, 2, 3], **options)
