import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from scipy import sparse
from scipy.sparse import csgraph

from sepy.linalg.graph import connected_components
from sepy.linalg.inverse import inverse_diagonals
from sepy.linalg.ldl import SingularGainError, factorise_gain, transposed_product
from sepy.linalg.pattern import analyse_pattern


def random_problem(n, m, seed):
    rng = np.random.default_rng(seed)
    rows = [rng.choice(n, rng.integers(1, min(n, 4) + 1), replace=False) for _ in range(m)]
    start = np.cumsum([0] + [len(row) for row in rows])
    columns = np.concatenate(rows)
    H = rng.normal(size=(len(columns), 2))
    dense = np.zeros((m, 2, n))
    dense[np.repeat(np.arange(m), np.diff(start)), :, columns] = H
    return analyse_pattern(start, columns, n), H, dense.reshape(m, 2 * n), rng


@given(st.integers(1, 25), st.integers(1, 60), st.integers(0, 10_000))
def test_solution_and_sparse_inverse_agree_with_dense_algebra(n, m, seed):
    pattern, H, dense, rng = random_problem(n, m, seed)
    w, v, prior = rng.integers(0, 3, m) * 1.0, rng.normal(size=m), rng.uniform(0.1, 1, (2, n))
    inverse = np.linalg.inv(dense.T * w @ dense + np.diag(prior.ravel()))
    factor = factorise_gain(pattern, H, w, prior)
    states, rows = inverse_diagonals(factor, H)
    x = factor.solve(transposed_product(pattern, H, v))
    assert x.ravel() == pytest.approx(inverse @ dense.T @ v, abs=1e-10)
    assert states.ravel() == pytest.approx(np.diag(inverse), rel=1e-10)
    assert rows == pytest.approx(np.diag(dense @ inverse @ dense.T), rel=1e-10)


def test_a_singular_gain_names_its_column():
    pattern = analyse_pattern(np.array([0, 1, 2]), np.array([0, 0]), 2)
    with pytest.raises(SingularGainError) as caught:
        factorise_gain(pattern, np.eye(2), np.ones(2), np.zeros((2, 2)))
    assert caught.value.column == 1


def test_the_ordering_leaves_no_fill_in_a_star():
    n = 50
    columns = np.column_stack([np.zeros(n - 1, np.int64), np.arange(1, n)]).ravel()
    assert len(analyse_pattern(np.arange(0, 2 * n, 2), columns, n).rows) == 2 * n - 1


@given(st.lists(st.tuples(st.integers(0, 19), st.integers(0, 19)), max_size=25))
def test_components_agree_with_scipy(edges):
    a, b = np.array(edges, np.int64).reshape(-1, 2).T.copy()
    _, expected = csgraph.connected_components(
        sparse.csr_matrix((np.ones(len(a)), (a, b)), (20, 20)), directed=False
    )
    lowest = [np.flatnonzero(expected == label)[0] for label in expected]
    assert connected_components(20, a, b).tolist() == lowest
