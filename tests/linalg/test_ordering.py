"""The ordering, against elimination on a full table and against SciPy's minimum degree."""

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from scipy import sparse
from scipy.sparse.linalg import splu

import sepy
from sepy.linalg.pattern import analyse_pattern


def analyse(rows, n):
    start = np.cumsum([0] + [len(row) for row in rows])
    return analyse_pattern(start, np.array([k for row in rows for k in row], np.int64), n)


@given(st.integers(1, 40), st.integers(0, 60), st.integers(0, 10_000))
def test_the_pattern_is_what_elimination_in_that_order_leaves(n, m, seed):
    rng = np.random.default_rng(seed)
    rows = [rng.choice(n, rng.integers(0, min(n, 4) + 1), replace=False) for _ in range(m)]
    pattern = analyse(rows, n)
    assert pattern.position[pattern.order].tolist() == list(range(n))

    links = np.eye(n, dtype=bool)
    for row in rows:
        links[np.ix_(row, row)] = True
    links = links[np.ix_(pattern.order, pattern.order)]
    for j in range(n):
        column = j + np.flatnonzero(links[j:, j])
        links[np.ix_(column, column)] = True
        assert pattern.rows[pattern.start[j] : pattern.start[j + 1]].tolist() == column.tolist()


def test_a_radial_feeder_with_its_flows_has_no_fill_in():
    rng = np.random.default_rng(0)
    n = 3000
    names = rng.permutation(n)
    rows = [(names[bus], names[rng.integers(max(0, bus - 5), bus)]) for bus in range(1, n)]
    assert len(analyse(rows, n).rows) == 2 * n - 1


def mesh(side):
    nodes = np.arange(side * side).reshape(side, side)
    across = zip(nodes[:, :-1].flat, nodes[:, 1:].flat, strict=True)
    down = zip(nodes[:-1].flat, nodes[1:].flat, strict=True)
    return analyse([*across, *down], side * side)


def full_plan(net):
    return sepy.measurement_model(net, sepy.full_plan(net)).pattern


@pytest.mark.parametrize("make", [lambda: full_plan(sepy.cases.ieee118()), lambda: mesh(40)])
def test_the_fill_in_is_close_to_that_of_scipys_minimum_degree(make):
    pattern = make()
    H = sparse.csr_array(
        (np.ones(len(pattern.row_columns)), pattern.row_columns, pattern.row_start)
    )
    G = (H.T @ H + sparse.eye_array(H.shape[1])).tocsc()
    peer = splu(G, permc_spec="MMD_AT_PLUS_A", diag_pivot_thresh=0)
    assert len(pattern.rows) < 1.1 * peer.L.nnz
